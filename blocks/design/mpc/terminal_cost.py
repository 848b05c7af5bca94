"""The terminal cost e'Pe: the cost of the rest of the run, in which a plan ends.

The set will go on changing, so that future is *relaxed*: each of M free actuators is on for the share z = K / M of
the time, and so costs R / z. That is what fast switching achieves on a finely sampled plant (S. Sager, H. Bock and
M. Diehl, Mathematical Programming 133, 2012). A set that is held has the shares 1 and 0. From the run's last weight,

    P <- Q + A'P (I + G P)^-1 A,    G = B (R / z)^-1 B'.
"""

from __future__ import annotations

from bisect import bisect
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from ...arrays import Matrix, dense
from ...numerics.linalg.arrays import bordered
from ...numerics.mpc.stage import Quadratic
from ...numerics.riccati.block_diagonal import BlockDiagonal, block_size
from ...numerics.riccati.cost_to_go import CostToGo, RiccatiMap, Stretch
from ...problems.devices import Set
from ..caches import Cache
from ..choice import Choice
from .problem import ControlProblem, Key
from .schedule import FOREVER, Schedule, phases

_SEEN_AHEAD = 32  # while the model may change unforeseen, Q and R count for one to two times so many ticks
_NEGLIGIBLE = 1e-10  # a weight on every state, so that an unstable mode that costs nothing is still held


class TerminalCost(NamedTuple):
    """`key` is equal for equal costs. Where the cost grows out of range, it is for fewer ticks and not `bounded`."""

    key: bytes
    cost: Quadratic
    bounded: bool


class _Epochs(NamedTuple):
    """The runs of ticks with equal stages: for each, its matrices' key, its first tick and its end."""

    keys: list[Key]
    starts: list[int]
    ends: list[int]


# Some equal ticks: their matrices' key, the set that is held or None, and their number.
_Span = tuple[Key, Set | None, int]

_FUTURES: Cache[_Future] = Cache(3)
_EPOCHS: Cache[_Epochs] = Cache(2, foresees=True)
_FAR_COSTS: Cache[dict[int, TerminalCost]] = Cache(4, foresees=True)
_DENSE_COSTS: Cache[TerminalCost] = Cache(16)
_SPARSE_COSTS: Cache[TerminalCost] = Cache(2)
_SCATTERED: Cache[Quadratic] = Cache(1)
_SOLVERS: Cache[CostToGo] = Cache(1)
_BLOCKS: Cache[BlockDiagonal] = Cache(1)


def terminal_cost(
    problem: ControlProblem,
    schedule: Schedule,
    tick: int,
    *,
    exact: bool = False,
    input_scaling: float = 1.0,
    linear: bool = False,
) -> TerminalCost:
    """The least state and input cost from `tick` on under the schedule, without noise.

    Unless `exact`, lengths are rounded to three binary digits, or by the sparse solver to one, so that most ticks
    reuse an earlier solution. That is small beside the error of the relaxation, unless all actuators can be on.
    `input_scaling` multiplies the price of every input. `linear` leaves the reference and the load out.
    """
    exact = exact or problem.choice.rules.most == len(problem.choice.available)
    future, digits = _future(problem, linear, input_scaling), 3 if problem.dense else 1
    (keys, starts, ends), remaining = future.epochs, phases(problem, schedule, tick)
    spans: list[_Span] = []
    ticks, last = [], None
    for number, (chosen, first, stop) in enumerate(remaining, 1):
        for index in range(bisect(ends, first), len(ends)):
            if first >= stop:
                break
            if number == len(remaining) and spans and index % _SEEN_AHEAD == 0 and first == starts[index]:
                last = future.far_costs(chosen, stop)[index]
                break
            length = min(stop, ends[index]) - first
            spare = 0 if exact else max(length.bit_length() - digits, 0)
            spans.append((keys[index], chosen, length >> spare << spare))
            ticks.append(starts[index])
            first += length
    return future.solved(spans, ticks, last)


def cost_over(
    problem: ControlProblem,
    ticks: int,
    held: Set | None = None,
    input_scaling: float = 1.0,
    *,
    tick: int | None = None,
    linear: bool = False,
) -> Quadratic:
    """The cost of so many ticks alone, on the present model or that of `tick`: relaxed ones, or with a set `held`."""
    tick, future = problem.tick if tick is None else tick, _future(problem, linear, input_scaling)
    return future.solved([(future.key(tick), held, ticks)], [tick], None, ends_run=False).cost


def assumptions(problem: ControlProblem) -> tuple[Any, ...]:
    """Equal on ticks whose terminal costs take the same view of the future."""
    rules, working = problem.choice.rules, problem.availability
    if rules.set_rules:  # a plan foresees that its batteries run out
        working = rules.changed(set_rules=()).available(problem.tick).tobytes()
    return working, _future(problem, False, 1.0).view


def is_steady(problem: ControlProblem) -> bool:
    """Whether every coming tick is expected to be like this one."""
    reference = problem.spec.reference
    return _future(problem, False, 1.0).view[:2] == (0, 1) and not (
        problem.preview and reference and reference.varies
    )


def shares(choice: Choice) -> np.ndarray:
    """For each device, its share z of the time in the relaxed future."""
    rules = choice.rules
    required = rules.devices.mask(rules.required)
    free = choice.available & ~required
    own = required + free * min(1.0, (rules.most - required.sum()) / max(free.sum(), 1))
    for rule in rules.set_rules:
        own = rule.limit_shares(own)
    return own


def share_of_largest(shares: np.ndarray) -> np.ndarray:
    """The part of a Gaussian's mean square that such a share of its draws carries, if they are the largest."""
    edge = ndtri(1 - np.clip(shares, 1e-300, 1) / 2).clip(max=40)
    return shares + np.sqrt(2 / np.pi) * edge * np.exp(-(edge**2) / 2)


def actuator_shares(problem: ControlProblem) -> np.ndarray:
    """The same for the actuators, allowing for lost commands.

    An even share understates what choosing by the state achieves, and surcharges on top of it would make the gain too
    high. As losses grow, it therefore rises to the part of a Gaussian's mean square that its largest draws carry.
    """
    even = shares(problem.choice) if problem.shares is None else problem.shares
    if problem.delivery == 1:
        return even
    return np.minimum(even / problem.delivery**2, share_of_largest(even))


def input_authority(B: Matrix, R: Matrix, shares: np.ndarray) -> Matrix:
    """G = B (R / z)^-1 B', for a share z of each column. For a sparse B, only the diagonal of R counts."""
    used = np.flatnonzero(shares)
    B, weights = B[:, used], R.diagonal()[used] / shares[used]
    if sp.issparse(B):
        return B @ sp.diags_array(1 / weights) @ B.T
    R = dense(R)[np.ix_(used, used)]
    np.fill_diagonal(R, weights)
    return B @ np.linalg.solve(R, B.T)


def regularisation(Q: Matrix, variances: np.ndarray) -> np.ndarray:
    """A negligible weight for each state, with which an unstable mode is held even if it costs nothing."""
    return _NEGLIGIBLE * np.mean(Q.diagonal() * variances) / variances


def riccati_solver(problem: ControlProblem) -> CostToGo:
    """It has room for the doublings of one set, 50 matrices, and for those of several while memory allows."""

    def make() -> CostToGo:
        matrix = 8 * problem.spec.n * (_block_size(problem) or problem.spec.n)  # bytes
        return CostToGo(max(min(2**26, 2000 * (matrix + 1000)), 50 * matrix, min(2**29, 128 * matrix)))

    return problem.caches.get(_SOLVERS, None, make)


def _block_size(problem: ControlProblem) -> int | None:
    """Of the block-diagonal P that stands in for a dense one on a large network."""
    return None if problem.dense or not sp.issparse(problem.model.A) else block_size(problem.spec.n)


def _future(problem: ControlProblem, linear: bool, input_scaling: float) -> _Future:
    affine = problem.is_affine and not linear
    return problem.caches.get(
        _FUTURES, (problem, affine, input_scaling), partial(_Future, problem, affine, input_scaling)
    )


class _Future:
    """The stages that the designer expects, and their cost. The doubling takes affine ones as those of [e; 1].

    `view` has the ticks whose matrices count, and the present model unless it is part of a known future.
    The last of the `epochs` stands for ever.
    """

    def __init__(self, problem: ControlProblem, affine: bool, input_scaling: float) -> None:
        self._problem, self._affine, self._input_scaling = problem, affine, input_scaling
        self._size = _block_size(problem)
        self._layout = b"" if self._size is None else problem.model.key
        self.view = self._view()
        self.epochs = problem.caches.get(_EPOCHS, self.view, self._scan)

    def key(self, tick: int) -> Key:
        problem = self._problem
        return *problem.key_at(tick), problem.drift_at(tick)[0] if self._affine else b""

    def _view(self) -> tuple[Any, ...]:
        problem, spec, now = self._problem, self._problem.spec, self._problem.tick
        future, n, model = list(problem.future or ()), spec.n + self._affine, None
        if not problem.is_as_foreseen(self._affine):
            model = problem.model.key + (problem.drift_key if self._affine else b"")
        if problem.preview and self._affine:
            future.append(problem.foreseen_drifts())
        if not (problem.weights_vary or any(each.varies for each in future)) and (
            not future or model is None
        ):
            return 0, 1, model, n
        if model is None and spec.steps is not None:
            return 0, spec.steps, model, n
        first = now - now % _SEEN_AHEAD
        stop = min(first + 2 * _SEEN_AHEAD, spec.steps or FOREVER)
        return (first if not future or model is None else now), stop, model, n

    def _scan(self) -> _Epochs:
        starts = [next(ticks) for _, ticks in groupby(range(*self.view[:2]), self.key)]
        return _Epochs(list(map(self.key, starts)), starts, [*starts[1:], FOREVER])

    def far_costs(self, chosen: Set | None, stop: int) -> dict[int, TerminalCost]:
        """The cost from every so-manyth epoch to `stop`, so that no tick has to go through all of them."""
        keys, starts, ends = self.epochs

        def solve() -> dict[int, TerminalCost]:
            costs, last = {}, None
            for index in reversed(range(0, len(keys), _SEEN_AHEAD)):
                own = [k for k in range(index, min(index + _SEEN_AHEAD, len(keys))) if starts[k] < stop]
                spans = [(keys[k], chosen, min(ends[k], stop) - starts[k]) for k in own]
                costs[index] = last = self.solved(spans, [starts[k] for k in own], last)
            return costs

        key = self._problem.availability, self.view, chosen, stop, self._input_scaling
        return self._problem.caches.get(_FAR_COSTS, key, solve)

    def solved(
        self, spans: list[_Span], ticks: list[int], last: TerminalCost | None, ends_run: bool = True
    ) -> TerminalCost:
        """The cost of the spans, which have the matrices of those `ticks`, and then the `last` cost.

        Without that, they end in the run's terminal weight, or in nothing.
        """
        problem = self._problem
        key = ends_run, last and last.key, self._layout, problem.availability, self._input_scaling, *spans
        return problem.caches.get(
            _SPARSE_COSTS if self._size else _DENSE_COSTS,
            key,
            partial(self._solve, spans, ticks, last, ends_run),
        )

    def _solve(
        self, spans: list[_Span], ticks: list[int], last: TerminalCost | None, ends_run: bool
    ) -> TerminalCost:
        problem, n = self._problem, self._problem.spec.n
        last_key = last.key if last else b"terminal" if ends_run else b"nothing"

        def last_cost() -> Quadratic:
            return (
                last.cost if last else Quadratic(problem.spec.terminal if ends_run else sp.csr_array((n, n)))
            )

        if not spans:
            cost = last_cost()
            return TerminalCost(last_key, cost if self._size else cost._replace(P=dense(cost.P)), True)

        def scattered(stack: np.ndarray) -> Quadratic:
            P = self._blocks().scatter(stack)
            return (
                Quadratic(P[:n, :n].copy(), dense(P[[n]])[0, :n], P[n, n]) if self._affine else Quadratic(P)
            )

        stretches = [
            Stretch(
                (key, self._layout, problem.availability if chosen is None else chosen, self._input_scaling),
                partial(self._one_tick, tick, chosen),
                length,
            )
            for (key, chosen, length), tick in zip(spans, ticks, strict=True)
        ]
        key, stack, bounded = riccati_solver(problem).solve(
            stretches,
            last_key + self._layout,
            lambda: self._blocks().gather(last_cost().lifted() if self._affine else last_cost().P),
        )
        return TerminalCost(key, problem.caches.get(_SCATTERED, key, partial(scattered, stack)), bounded)

    def _blocks(self) -> BlockDiagonal:
        problem = self._problem
        return problem.caches.get(_BLOCKS, self._layout, lambda: BlockDiagonal(problem.model.A, self._size))

    def _one_tick(self, tick: int, chosen: Set | None) -> RiccatiMap:
        problem, gather = self._problem, self._blocks().gather
        spec, model = problem.spec, problem.model_at(tick)
        own = actuator_shares(problem) if chosen is None else problem.devices.mask(chosen)
        B = dense(model.B) if self._size is None else sp.csc_array(model.B)
        G = input_authority(B, spec.R.at(tick), problem.devices.by_channel(own)) / self._input_scaling
        A, Q, variances = model.A, spec.Q.at(tick), spec.variances
        if self._affine:
            A, variances = bordered(A, problem.drift_at(tick)[1], None, 1.0), np.append(variances, 1.0)
            G, Q = bordered(G), bordered(Q)
        floor = sp.diags_array(regularisation(Q, variances))
        return RiccatiMap(gather(A, 1.0), gather(G), gather(Q) + gather(floor))
