"""The LQR cost of actuator sets on one standing model, and the greedy choice among them."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from graphs.errors import InputError

from ..linalg.arrays import lqr_problem, real_array, symmetrized
from ..linalg.cache import ByteCache
from ..linalg.definite import is_definite, is_semidefinite
from ..linalg.units import cost_units
from ..riccati.equation import Equation, Trial
from ..riccati.modes import UnstableModes, costly_basis
from .anchors import discounted, indefinite_anchor, partial_solution, surrogate_discount
from .updates import COARSE, FINE, Anchor, Piece, changes

__all__ = ["Scores", "SetScorer", "SetSolution"]

TIE = 1e-10  # costs this close, relatively, are equal
CROWD = 8  # with more contenders than this, finer estimates are cheaper than solving for each
Set = tuple[int, ...]


@dataclass(frozen=True)
class SetSolution:
    """The cost matrix and gain (u = -Kx) of one set. The arrays are read-only.

    Where the set is not `stabilizing`, the modes out of its reach are discounted in P, and K
    stabilizes the others. `marginal` says that a mode that costs nothing stays on the unit circle.
    """

    P: np.ndarray
    K: np.ndarray
    stabilizing: bool
    marginal: bool


class Scores(NamedTuple):
    """One entry for each candidate. Where it is not stabilizing, the value is a discounted cost."""

    values: np.ndarray
    stabilizing: np.ndarray


class _Estimates(NamedTuple):
    """Each cost is at least values - errors. If `two_sided`, it is also at most values + errors."""

    values: np.ndarray
    errors: np.ndarray
    two_sided: bool
    discount: float = 1.0


class SetScorer:
    """Costs of sets of actuators for x+ = Ax + Bu with the stage cost x'Qx + u'Ru.

    `groups[a]` lists actuator a's columns of B. A set is a sorted tuple of actuator indices, and its
    gain has rows in the order of their columns. A `weight` is a state x, for the cost x'Px, or a
    positive semidefinite X, for tr(PX). What is solved is kept, within `cache_bytes`; no result
    depends on what was kept.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        groups: Sequence[ArrayLike],
        *,
        cache_bytes: int = 2**28,
    ) -> None:
        given = Equation(*lqr_problem(A, B, Q, R))
        self._units = cost_units(given.A, given.Q)
        self._full = given.in_units(self._units)
        if not is_semidefinite(given.Q):
            raise InputError("Q has a negative eigenvalue. Use a positive semidefinite state weight.")
        if not is_definite(self._full.R):
            raise InputError("R is not positive definite. Give every input a positive weight.")
        self._groups = [np.ravel(group).tolist() for group in groups]
        limit = len(self._full.R)
        for index, group in enumerate(self._groups):
            if not group or not all(type(column) is int and 0 <= column < limit for column in group):
                raise InputError(
                    f"groups[{index}] must list columns of B, from 0 to {limit - 1}: got {group}."
                )
        self._cache: ByteCache[Any] = ByteCache(cache_bytes)

    def solve(self, chosen: Iterable[int]) -> SetSolution:
        """The checked solution for a set, whether or not it stabilizes."""
        members = tuple(sorted(self._indices("chosen", chosen)))
        trial = self._checked(members)
        stabilizing = trial is not None
        if trial is None:
            trial = self._cache.get((self._tag, "partial", members))
        if trial is None:
            with np.errstate(all="ignore"):
                trial = self._keep("partial", members, partial_solution(self._equation(members), self._modes))
        P, K, basis = trial.P, trial.K, self._basis
        if basis is not None:
            P, K = symmetrized(basis @ P @ basis.T), K @ basis.T
        if (self._units != 1).any():
            P, K = P / np.outer(self._units, self._units), K / self._units
        P.flags.writeable = K.flags.writeable = False
        return SetSolution(P, K, stabilizing, basis is not None)

    def scores(
        self, base: Iterable[int], candidates: Iterable[int], weight: ArrayLike, *, rough: bool = False
    ) -> Scores:
        """The cost of the base with each candidate added, to about four digits, or two if `rough`.

        The error is estimated, not proved. A set that does not stabilize gets its cost with A and B scaled by
        0.95 / max(1, spectral radius of A).
        """
        members, others = self._round(base, candidates)
        state = self._weight(weight)
        stabilizing = self._unreached(members, others) == 0
        values = np.zeros(len(others))
        if stabilizing.any():
            values[stabilizing], settled = self._approximate(members, others[stabilizing], state, rough)
            stabilizing[stabilizing] = settled
        if not stabilizing.all():
            values[~stabilizing] = self._surrogate._approximate(members, others[~stabilizing], state, rough)[
                0
            ]
        return Scores(values, stabilizing)

    def best_addition(
        self,
        base: Iterable[int],
        candidates: Iterable[int],
        weight: ArrayLike,
        prices: ArrayLike | None = None,
    ) -> int:
        """The actuator, among the candidates, that gives the least cost plus price when added.

        Stabilizing sets come first. If there is none, the winner leaves the fewest unstable modes out
        of reach, and among those has the least discounted cost. Ties go to the lowest index.
        """
        members, others = self._round(base, candidates)
        if not len(others):
            raise InputError("candidates is empty. Offer at least one actuator.")
        state = self._weight(weight)
        extra = np.zeros(len(others)) if prices is None else real_array("prices", prices)
        if extra.shape != others.shape:
            raise InputError(
                f"prices must have shape {others.shape}, one for each candidate: got {extra.shape}."
            )
        if not extra.any() and state.any():
            # The choice does not depend on the state's size, and a decayed state's square underflows.
            state = np.ldexp(state, -np.frexp(np.abs(state).max())[1])
        unreached = self._unreached(members, others)
        fewest = unreached == unreached.min()
        others, extra = others[fewest], extra[fewest]
        winner = None if unreached.min() else self._argmin(members, others, state, extra)
        if winner is None:
            winner = self._surrogate._argmin(members, others, state, extra)
        return int(others.min()) if winner is None else winner

    def greedy(self, count: int, weight: ArrayLike) -> Set:
        """Algorithm 1: from the empty set, add the best actuator `count` times."""
        total = len(self._groups)
        if not isinstance(count, int | np.integer) or not 0 <= count <= total:
            raise InputError(f"count must be a whole number from 0 to the {total} candidates: got {count!r}.")
        chosen: Set = ()
        for _ in range(count):
            others = [each for each in range(total) if each not in chosen]
            chosen = _joined(chosen, self.best_addition(chosen, others, weight))
        return chosen

    _tag = "exact"  # tells apart the entries of a scorer and of its surrogate, which share one cache

    @cached_property
    def _basis(self) -> np.ndarray | None:
        return costly_basis(self._full.A, self._full.Q)

    @cached_property
    def _model(self) -> Equation:
        """The model without its cost-free marginal modes. Private methods work in its coordinates."""
        return self._full if self._basis is None else self._full.restricted(self._basis)

    @cached_property
    def _modes(self) -> UnstableModes:
        return UnstableModes(self._model.A)

    @cached_property
    def _surrogate(self) -> SetScorer:
        """The scorer of the discounted model, on which every set stabilizes."""
        scorer = object.__new__(SetScorer)
        scorer._model = discounted(self._model, surrogate_discount(self._modes))
        scorer._groups, scorer._cache, scorer._tag = self._groups, self._cache, "discounted"
        return scorer

    def _indices(self, name: str, given: Iterable[int]) -> list[int]:
        try:
            indices = [operator.index(each) for each in given]
        except TypeError as error:
            raise InputError(f"{name} must be a sequence of actuator indices: {error}") from error
        total = len(self._groups)
        if len(set(indices)) < len(indices) or not all(0 <= each < total for each in indices):
            raise InputError(f"{name} must hold distinct indices from 0 to {total - 1}: got {indices}.")
        return indices

    def _round(self, base: Iterable[int], candidates: Iterable[int]) -> tuple[Set, np.ndarray]:
        members, others = self._indices("base", base), self._indices("candidates", candidates)
        if shared := sorted(set(members) & set(others)):
            raise InputError(f"candidates {shared} are already in base. Offer only those that are not.")
        return tuple(sorted(members)), np.array(others, dtype=int)

    def _weight(self, weight: ArrayLike) -> np.ndarray:
        array, n, basis = real_array("weight", weight), len(self._full.A), self._basis
        if array.shape not in ((n,), (n, n)):
            raise InputError(f"weight must have shape {(n,)} or {(n, n)}, but has shape {array.shape}.")
        if array.ndim == 1:
            array /= self._units
            return array if basis is None else array @ basis
        if not is_semidefinite(symmetrized(array)):
            raise InputError("weight has a negative eigenvalue. Pass a state or a covariance matrix.")
        array /= np.outer(self._units, self._units)
        return array if basis is None else basis.T @ array @ basis

    def _columns(self, members: Iterable[int]) -> list[int]:
        return [column for member in members for column in self._groups[member]]

    def _equation(self, members: Set) -> Equation:
        model, used = self._model, self._columns(members)
        return Equation(model.A, model.B[:, used], model.Q, model.R[used][:, used])

    def _keep(self, kind: str, members: Set, trial: Trial) -> Trial:
        self._cache.put((self._tag, kind, members), trial, 2 * trial.P.nbytes + trial.K.nbytes)
        return trial

    def _checked(self, members: Set) -> Trial | None:
        """The stabilizing solution, if there is one."""
        key = (self._tag, "checked", members)
        if (kept := self._cache.get(key)) is not None:
            return kept or None
        equation = self._equation(members)
        if not self._modes.count_unreached(equation.B) and (found := equation.solve()):
            return self._keep("checked", members, found[0])
        self._cache.put(key, False, 0)
        return None

    def _unreached(self, base: Set, others: np.ndarray) -> np.ndarray:
        """For each candidate, the number of unstable modes that stay out of reach."""
        key = (self._tag, "unreached", base, others.tobytes())
        if (counts := self._cache.get(key)) is None:
            B, count = self._model.B, self._modes.count_unreached
            counts = np.zeros(len(others), dtype=int)
            if count(B[:, self._columns(base)]):
                counts[:] = [count(B[:, self._columns((*base, other))]) for other in others]
            self._cache.put(key, counts, 2 * counts.nbytes)
        return counts

    def _anchor(self, base: Set) -> Anchor | None:
        key = (self._tag, "anchor", base)
        if (anchor := self._cache.get(key)) is None:
            equation, trial = self._equation(base), self._checked(base)
            if trial is None:
                anchor = indefinite_anchor(equation, self._modes)
            else:
                anchor = Anchor(trial.P, trial.residual, np.linalg.eigvals(equation.A - equation.B @ trial.K))
            self._cache.put(key, anchor or False, self._model.A.nbytes)
        return anchor or None

    def _changes(self, anchor: Anchor, base: Set, others: np.ndarray, tolerance: float) -> Iterator[Piece]:
        """The updates for candidates of one width: kept if they fit, and otherwise used as they come."""
        key = (self._tag, "changes", tolerance, base, others.tobytes())
        if (kept := self._cache.get(key)) is not None:
            yield from kept
            return
        sets = np.array([self._columns((*base, other)) for other in others])
        kept, size = [], 0
        for piece in changes(self._model, anchor, sets, len(self._groups[others[0]]), tolerance):
            yield piece
            size += piece.nbytes
            kept = [*kept, piece] if size <= self._cache.limit else []
        self._cache.put(key, kept, size)

    def _estimate(self, base: Set, others: np.ndarray, weight: np.ndarray, tolerance: float) -> _Estimates:
        change, slack = np.zeros(len(others)), np.zeros((len(others), 2))
        unknown = _Estimates(np.zeros(len(others)), np.full(len(others), np.inf), False)
        if not weight.any():
            return _Estimates(change, np.zeros(len(others)), True)
        widths = np.array([len(self._groups[other]) for other in others])
        with np.errstate(all="ignore"):  # a candidate that breaks down gets an infinite error
            if (anchor := self._anchor(base)) is None:
                return unknown
            try:
                for width in np.unique(widths):
                    alike = np.flatnonzero(widths == width)
                    for piece in self._changes(anchor, base, others[alike], tolerance):
                        change[alike[piece.positions]] += piece.cost(weight)
                        slack[alike[piece.positions]] += piece.error
            except np.linalg.LinAlgError:
                return unknown
            values = _cost(anchor.P, weight) + change
            size = weight @ weight if weight.ndim == 1 else weight.trace()
            inherited = (1e-12 + 1e4 * anchor.residual) * _cost(np.abs(anchor.P), np.abs(weight))
            errors = slack[:, 0] * size + inherited + (1e-5 if anchor.unstable else 1e-8) * np.abs(change)
            errors += np.abs(values - errors) * slack[:, 1] / (1 + slack[:, 1])
        lost = ~np.isfinite(values + errors)
        values[lost], errors[lost] = 0.0, np.inf
        return _Estimates(values, errors, not anchor.unstable and anchor.discount == 1, anchor.discount)

    def _exact(self, base: Set, other: int, weight: np.ndarray) -> float:
        trial = self._checked(_joined(base, other))
        return np.inf if trial is None else max(_cost(trial.P, weight), 0.0)

    def _approximate(
        self, base: Set, others: np.ndarray, weight: np.ndarray, rough: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, with those that lost their digits solved directly, and which sets stabilize."""
        values, errors, _, discount = self._estimate(base, others, weight, COARSE if rough else FINE)
        allowed = 1e-1 if rough else 1e-4
        if rough and (errors > allowed * values).sum() > CROWD:
            values, errors, _, discount = self._estimate(base, others, weight, FINE)
        for position in np.flatnonzero((errors > allowed * values) | (discount < 1 - allowed / 10)):
            values[position] = self._exact(base, others[position], weight)
        return values, np.isfinite(values)

    def _argmin(self, base: Set, others: np.ndarray, weight: np.ndarray, prices: np.ndarray) -> int | None:
        """Solve for the leaders until the best one stands. None if no candidate stabilizes."""
        costs = np.full(len(others), np.nan)  # of those solved for
        for tolerance in (COARSE, FINE):
            values, errors, two_sided, _ = self._estimate(base, others, weight, tolerance)
            # An estimate sharper than a tie needs no solve, unless it wins.
            sharp = two_sided & (errors <= TIE * values)
            floors = np.where(sharp, values, np.maximum(values - errors, 0.0))
            while True:
                solved = ~np.isnan(costs)
                if (costs < floors - 2 * TIE * floors).any():
                    floors[:], sharp[:] = 0.0, False  # one bound has proved wrong, so none is trusted
                bounds = np.where(solved, costs, floors) + prices
                leader = int(bounds.argmin())
                if np.isinf(least := bounds[leader]):
                    return None
                if solved[leader] or sharp[leader]:
                    tied = np.flatnonzero(bounds <= least + TIE * abs(least))
                    leader = int(tied[others[tied].argmin()])
                    if solved[leader]:
                        return int(others[leader])
                elif tolerance == COARSE and solved.any() and (bounds < bounds[solved].min()).sum() > CROWD:
                    break
                costs[leader] = self._exact(base, others[leader], weight)
        raise AssertionError("the fine pass always returns")


def _joined(base: Set, other: int) -> Set:
    return tuple(sorted((*base, int(other))))


def _cost(P: np.ndarray, weight: np.ndarray) -> float:
    return float(weight @ P @ weight if weight.ndim == 1 else np.vdot(P, weight))
