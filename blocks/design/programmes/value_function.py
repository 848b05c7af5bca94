"""Theorem 2: the piecewise-quadratic value function and its piecewise-linear policy."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from itertools import combinations, islice
from typing import Any

import numpy as np

from graphs.cache import RecentCache
from graphs.checks import finite_number, whole_number
from graphs.errors import InputError, TooLargeError

from ...arrays import dense
from ...models import Model
from ...numerics.dynamic_programming.pieces import Pieces, Stage, pruned, step_back
from ...numerics.dynamic_programming.pruning import Allowance
from ...problems import Problem, Specification
from ...problems.actuation import Actuation
from ...problems.devices import Set
from ...problems.series import fingerprint
from ..situation import Task
from .arguments import checked_states, checked_tick

PIECE_LIMIT = 200_000
_WORK_PER_PIECE = 15


class ValueFunction:
    """J_t(x) = min over pieces of x'Px + q, with the policy that attains it. `solve_optimal` makes one.

    `x` is one state, or an array of states along its last axis; results keep its leading axes.
    Between two ticks of a slower architecture period, `held` names the actuators in force by their
    labels. Without it, the set is chosen freely on that tick.

    The methods' `tick` is 0 by default, and below `steps`. For `value`, `pieces` and `piece_count` it may be `steps`.
    """

    def __init__(
        self,
        task: Task,
        model_at: Callable[[int], Model],
        ticks: range,
        tolerance: float,
        limit: int,
        *,
        prune: bool = True,
        is_held: Callable[[int], bool] | None = None,
    ) -> None:
        spec = self._spec = task.spec
        self._ticks, self._period = ticks, task.architecture_period
        is_held = is_held or (lambda tick: tick % self._period > 0)
        budget = PieceBudget(task, len(ticks), limit)
        self._sets = list(combinations(range(len(spec.actuators)), task.count))
        self._columns = [spec.actuators.channels(chosen) for chosen in self._sets]
        W = dense(spec.W)
        # Once this is spent, the pieces multiply and meet their limit, so a refusal is never slow.
        work = Allowance(_WORK_PER_PIECE * max(limit, PIECE_LIMIT) if prune else 0)
        later = Pieces.terminal(dense(spec.terminal if ticks.stop == spec.steps else spec.Q.at(ticks.stop)))
        self._pieces, self._stages = {ticks.stop: later}, {}

        def earlier(later: Pieces, stage: Stage, tick: int, stays: bool, held: bool) -> Pieces:
            budget.spend(len(later) * (1 if stays else len(self._sets)), ticks.stop - tick)
            formed = step_back(later, stage, W, self._columns, held=stays)
            return pruned(formed, tolerance * stage.Q, work, noisy=bool(W.any()), held=held)

        # With constant matrices the pieces often settle to the last bit, and further ticks are then free.
        recent = RecentCache(64)
        for tick in reversed(ticks):
            stays, held = tick + 1 < ticks.stop and is_held(tick + 1), is_held(tick)
            model = model_at(tick)
            stage = Stage(*map(dense, (model.A, model.B, spec.Q.at(tick), spec.R.at(tick))))
            key = (fingerprint(*stage, later.P, later.q, later.choice), stays, held)
            later = recent.get(key, partial(earlier, later, stage, tick, stays, held))
            self._pieces[tick], self._stages[tick] = later, stage

    @property
    def steps(self) -> int:
        """The tick of the terminal cost."""
        return self._ticks.stop

    def piece_count(self, tick: int = 0) -> int:
        """How many pieces are left after pruning."""
        return len(self._pieces[checked_tick(tick, self.steps + 1)])

    def pieces(self, tick: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the stacked P, and of q."""
        pieces = self._pieces[checked_tick(tick, self.steps + 1)]
        return pieces.P.copy(), pieces.q.copy()

    def value(self, x: Any, tick: int = 0, *, held: Iterable[Hashable] | None = None) -> Any:
        """The cost from this tick to the end."""
        pieces = self._pieces[checked_tick(tick, self.steps + 1)]
        states, shape, best = self._locate(x, tick, held)
        values = np.empty(len(states))
        for piece in np.unique(best):
            rows = best == piece
            values[rows] = ((states[rows] @ pieces.P[piece]) * states[rows]).sum(axis=1) + pieces.q[piece]
        return values.reshape(shape)[()]

    def actuators(self, x: Any, tick: int = 0, *, held: Iterable[Hashable] | None = None) -> np.ndarray:
        """The positions, among the candidates, of the K actuators to use."""
        _, shape, best = self._locate(x, checked_tick(tick, self.steps), held)
        sets = np.array(self._sets)
        return sets[self._pieces[tick].choice[best].reshape(shape)]

    def input(self, x: Any, tick: int = 0, *, held: Iterable[Hashable] | None = None) -> np.ndarray:
        """The input, with an entry for each column of B, zero where inactive."""
        states, shape, best = self._locate(x, checked_tick(tick, self.steps), held)
        pieces, u = self._pieces[tick], np.zeros((len(states), self._spec.actuators.channel_count))
        for piece in np.unique(best):
            rows, columns = np.flatnonzero(best == piece), self._columns[pieces.choice[piece]]
            u[np.ix_(rows, columns)] = -states[rows] @ self._gain(tick, piece, columns).T
        return u.reshape(*shape, u.shape[1])

    def schedule(self, x: Any, tick: int = 0, *, held: Iterable[Hashable] | None = None) -> np.ndarray:
        """The planned sets, with a row of K positions for each tick from this one on."""
        _, shape, best = self._locate(x, checked_tick(tick, self.steps), held)
        choices = np.stack([self._pieces[t].choice[piece] for t, piece in self._follow(tick, best)], axis=-1)
        return np.array(self._sets)[choices.reshape(*shape, self.steps - tick)]

    def _starting_at(self, tick: int) -> ValueFunction:
        """The same table, moved in time."""
        moved, shift = copy.copy(self), tick - self._ticks.start
        moved._ticks = range(tick, self.steps + shift)
        moved._pieces = {t + shift: pieces for t, pieces in self._pieces.items()}
        moved._stages = {t + shift: stage for t, stage in self._stages.items()}
        return moved

    def _planned_gains(self, x: np.ndarray, tick: int, chosen: Set, count: int) -> list[np.ndarray]:
        """The gains of one set along the best plan that starts with it, for up to `count` ticks."""
        choice = self._sets.index(chosen)
        plan = self._follow(tick, self._pieces[tick].lowest(x[None], choice)[0])
        return [self._gain(t, piece, self._columns[choice]) for t, piece in islice(plan, count)]

    def _gain(self, tick: int, piece: int, columns: np.ndarray) -> np.ndarray:
        return self._stages[tick].gain(columns, self._pieces[tick + 1].P[self._pieces[tick].successor[piece]])

    def _follow(self, tick: int, piece: Any) -> Iterator[tuple[int, Any]]:
        for t in range(tick, self.steps):
            yield t, piece
            piece = self._pieces[t].successor[piece]

    def _locate(
        self, x: Any, tick: int, held: Iterable[Hashable] | None
    ) -> tuple[np.ndarray, tuple[int, ...], np.ndarray]:
        states, shape = checked_states(x, self._spec.n)
        choice = None
        if held is not None:
            chosen = self._spec.actuators.positions(held)
            if chosen not in self._sets:
                raise InputError(f"held names {len(chosen)} actuators. Name {len(self._sets[0])}.")
            if tick % self._period and tick < self.steps:
                choice = self._sets.index(chosen)
        return states, shape, self._pieces[tick].lowest(states, choice)

    def __repr__(self) -> str:
        most = max(map(len, self._pieces.values()))
        return f"<ValueFunction: {len(self._ticks)} steps, at most {most:,} pieces on a tick>"


class PieceBudget:
    """Counts the pieces formed, before pruning, against `limit` in all and a tenth of it on one tick.

    A piece with n > 20 states counts (n / 20)^2 times. What cannot fit however well it is pruned is
    refused at once.
    """

    def __init__(self, task: Task, steps: int, limit: int) -> None:
        self._task, self._steps, self._spent = task, steps, 0
        self._limit = limit * 20**2 // max(task.spec.n, 20) ** 2
        self._sets = math.comb(len(task.spec.actuators), task.count)
        if self._sets * max(steps, 10) > self._limit:
            raise self._refusal(f"at least {_rounded(self._sets)} pieces on each tick")

    def fits_unpruned(self) -> bool:
        """Whether the programme is within the limit even if no piece can be dropped."""
        size, total = 1, 0
        for _ in range(self._steps):
            size *= self._sets
            total += size
            if max(total, 10 * size) > self._limit:
                return False
        return True

    def spend(self, pieces: int, ticks_left: int) -> None:
        self._spent += pieces
        if self._spent > self._limit or 10 * pieces > self._limit:
            raise self._refusal(
                f"{pieces:,} pieces on one tick and {self._spent:,} for its last {ticks_left:,} steps"
            )

    def _refusal(self, need: str) -> TooLargeError:
        spec = self._task.spec
        return TooLargeError(
            f"The optimal programme for {self._task.count} of {len(spec.actuators):,} actuators over "
            f"{self._steps:,} steps needs {need}. With {spec.n:,} states its limit is {self._limit // 10:,} on "
            f"one tick and {self._limit:,} in all. Use the policy 'lookahead', "
            "or a tolerance, a horizon or a higher limit."
        )


def _rounded(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"1e{math.floor(math.log10(count))}"


def refuse_constant_terms(spec: Specification, subject: str) -> None:
    if spec.reference is not None or spec.load is not None:
        raise InputError(
            f"{subject} is solved without a reference or a load, or a constant term in f. Use the policy 'lookahead', "
            "or solve_gridded."
        )


def refuse_past_inputs(actuation: Actuation | None, subject: str) -> None:
    if actuation is not None and actuation.remembers:
        raise InputError(f"{subject} is solved without {actuation.options[0]}. Use the policy 'lookahead'.")


def solve_optimal(
    problem: Problem,
    *,
    actuators: int,
    steps: int | None = None,
    architecture_period: int = 1,
    tolerance: float = 0.0,
    limit: int = PIECE_LIMIT,
) -> ValueFunction:
    r"""The least cost over schedules of K = `actuators` and over inputs, from every state and tick.

    Each schedule has a quadratic cost, or piece. For W = 0 their minimum is the optimal cost. With noise it is the
    expected cost of the best committed schedule, which bounds the optimal cost from above.
    See docs/method/dynamic-programming.md.

    Parameters
    ----------
    problem : Problem
        A linear problem without a reference or a load, whose past inputs do not matter.
    actuators : int
        K, the number of active actuators.
    steps : int, optional
        The number of decisions; by default what the problem's data allow.
    architecture_period : int, default 1
        The set may change only on multiples of this.
    tolerance : float, default 0
        Prunes more. The value is at most 1 + tolerance times the exact one, for any `steps`.
    limit : int, default 200000
        The most pieces to form, and a tenth of it on one tick. One with n > 20 states counts (n / 20)^2 times.

    Returns
    -------
    ValueFunction
        The cost, and the best sets and inputs, for any state and tick.

    Raises
    ------
    TooLargeError
        If the pieces exceed `limit`.

    Notes
    -----
    From the terminal weight and q = 0, each piece (P, q) and each set S give a piece of the tick before:

    .. math:: P_t = Q + A^T P A - A^T P B_S (R_S + B_S^T P B_S)^{-1} B_S^T P A

    .. math:: q_t = q + \operatorname{tr} P W

    The value is the least :math:`x^T P_t x + q_t` over the pieces.

    Examples
    --------
    >>> from netloop import Problem, solve_optimal
    >>> solution = solve_optimal(Problem([[1, 0], [0, 1]]), actuators=1, steps=2)
    >>> round(float(solution.value([2, 3])), 2), solution.schedule([2, 3]).tolist()
    (25.0, [[1], [0]])
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}. Wrap it: Problem(A, B).")
    spec = problem.specification(problem.steps if steps is None else steps)
    refuse_constant_terms(spec, "solve_optimal")
    refuse_past_inputs(spec.actuation, "solve_optimal")
    if spec.steps is None:
        raise InputError("The problem's data do not set the number of decisions. Give steps.")
    return ValueFunction(
        Task(spec, spec.actuators.checked_count(actuators), architecture_period=architecture_period),
        lambda tick: Model(problem.A.at(tick), problem.B.at(tick)),
        range(spec.steps),
        finite_number("tolerance", tolerance, 0),
        whole_number("limit", limit, 1),
    )
