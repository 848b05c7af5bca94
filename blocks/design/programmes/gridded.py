"""Theorem 1: the dynamic programme over actuator sets and inputs, on a grid of states."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError, TooLargeError, suggest

from ... import arrays
from ...engine import Block, Context
from ...numerics.dynamic_programming.grid import Grid
from ...problems.devices import Devices
from . import arguments as given
from .arguments import checked_states, checked_tick

_BATCH = 2**15  # pairs of a state and an action in one call of the user's functions
_MOST_ENTRIES = 2**26  # of all the tables, and of the list of actions: 512 MB each
_OUTSIDE = ("forbid", "clip")


@dataclass(frozen=True, eq=False, repr=False)
class GriddedSolution:
    """The tables of J_t, and the policy that they give. `solve_gridded` makes one.

    `x` is one state, or an array of states along its last axis; results keep its leading axes.
    Each method minimises over sets and inputs at x itself, against the next tick's table.

    Attributes
    ----------
    steps : int
        The tick of the terminal cost. The methods' `tick` is below it, but may equal it for `table` and `value`.
    """

    steps: int
    _f: given.UserFunction
    _stage_cost: given.UserFunction
    _terminal_cost: given.UserFunction
    _grid: Grid
    _active: np.ndarray
    _u: np.ndarray
    _noise: tuple[np.ndarray, np.ndarray]
    _outside: str
    _finite: bool
    _tables: np.ndarray

    def table(self, tick: int = 0) -> np.ndarray:
        """A copy of J_t at the grid's points, with an axis for each entry of the state."""
        return self._tables[checked_tick(tick, self.steps + 1)].reshape(self._grid.shape).copy()

    def value(self, x: Any, tick: int = 0) -> Any:
        """The expected cost from this tick to the end; inf where every choice is forbidden."""
        states, shape = checked_states(x, len(self._grid.shape))
        last = checked_tick(tick, self.steps + 1) == self.steps
        return (self._terminal_cost(states) if last else self._minimise(states, tick)[0]).reshape(shape)[()]

    def actuators(self, x: Any, tick: int = 0) -> np.ndarray:
        """The positions of the K actuators to use."""
        active = self._active[self._decide(x, tick)]
        return np.nonzero(active)[-1].reshape(*active.shape[:-1], self._active[0].sum())

    def input(self, x: Any, tick: int = 0) -> np.ndarray:
        """The inputs of all actuators, zero where inactive."""
        return self._u[self._decide(x, tick)].copy()

    def _decide(self, x: Any, tick: int) -> np.ndarray:
        states, shape = checked_states(x, len(self._grid.shape))
        values, best = self._minimise(states, checked_tick(tick, self.steps))
        if np.isinf(values).any():
            raise InputError(
                f"Every choice has an infinite cost at x = {states[np.isinf(values)][0]} on tick {tick}. "
                "Widen or refine the grids of states and inputs, or use outside='clip'."
            )
        return best.reshape(shape)

    def _minimise(self, states: np.ndarray, tick: int) -> tuple[np.ndarray, np.ndarray]:
        values, best = np.full(len(states), np.inf), np.zeros(len(states), dtype=int)
        width = min(len(self._u), _BATCH)
        for start in range(0, len(states), _BATCH // width):
            rows = slice(start, start + _BATCH // width)
            for first in range(0, len(self._u), width):
                costs = self._expected_costs(states[rows], slice(first, first + width), tick)
                least = costs.min(axis=1)
                best[rows] = np.where(least < values[rows], first + costs.argmin(axis=1), best[rows])
                values[rows] = np.minimum(least, values[rows])
        return values, best

    def _expected_costs(self, states: np.ndarray, actions: slice, tick: int) -> np.ndarray:
        u, active = (np.tile(each[actions], (len(states), 1)) for each in (self._u, self._active))
        x = np.repeat(states, len(u) // len(states), axis=0)
        stage = self._stage_cost(x, u, tick, active=active)
        costs, allowed = np.full(len(x), np.inf), np.isfinite(stage)
        if not allowed.all():  # f need not be defined for what the cost forbids
            x, u, active, stage = x[allowed], u[allowed], active[allowed], stage[allowed]
        if len(x):
            for w, weight in zip(*self._noise, strict=True):
                following = self._f(x, u, np.broadcast_to(w, (len(x), len(w))), tick, active=active)
                stage = stage + weight * self._look_up(following, tick + 1)
            costs[allowed] = stage
        return costs.reshape(len(states), -1)

    def _look_up(self, x: np.ndarray, tick: int) -> np.ndarray:
        corner, fractions, outside = self._grid.locate(x)
        forbidden = outside & (self._outside == "forbid")
        if self._finite and (between := np.any([f % 1 > 0 for f in fractions], axis=0) & ~forbidden).any():
            raise InputError(
                f"f leads to {x[between][0]} on tick {tick - 1}, which is none of the states. "
                "Add it to states, or use finite=False to interpolate."
            )
        return np.where(forbidden, np.inf, self._grid.interpolate(self._tables[tick], corner, fractions))

    def __repr__(self) -> str:
        return f"<GriddedSolution: {self.steps} steps, {self._grid.size:,} states, {len(self._u):,} actions>"


class GriddedController(Block):
    """The policy of a `GriddedSolution`: u, zero where inactive, and `active`, True for each actuator in use.

    It takes one step of the programme on each of its own ticks. On the tick of the terminal cost no
    actuator is active, and running beyond it is an error. Its input `x` is the state.

    Parameters
    ----------
    solution : GriddedSolution
        The result of `solve_gridded`.

    Examples
    --------
    >>> from netloop import Constant, Diagram, GriddedController, solve_gridded
    >>> f, cost, grid = lambda x, u, w, tick: x + u, lambda x, *_: x[:, 0] ** 2, [[-1, 0, 1]]
    >>> solution, d = solve_gridded(f, cost, cost, states=grid, inputs=grid, actuators=1, steps=2), Diagram()
    >>> d.connect(d.add("state", Constant([1.0])).y, d.add("law", GriddedController(solution)).x)
    >>> d.run(1)["law.u"].tolist()
    [[-1.0]]
    """

    inputs = ("x",)
    outputs = ("u", "active")

    def __init__(self, solution: GriddedSolution) -> None:
        if not isinstance(solution, GriddedSolution):
            raise InputError(f"solution is a {type(solution).__name__}. Give the result of solve_gridded.")
        self.solution = solution

    def start(self, ctx: Context) -> int:
        return 0

    def initial(self, ctx: Context, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Zero inputs, with no actuator active."""
        return np.zeros_like(self.solution._u[0]), np.zeros_like(self.solution._active[0])

    def output(self, ctx: Context, step: int, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """The best input and set at x. A state outside the grid gets a note."""
        solution = self.solution
        if step == solution.steps:
            return self.initial(ctx, step)
        state = arrays.signal_vector("x", x, len(solution._grid.shape))
        action = solution._decide(state, step)
        if solution._grid.locate(state[None])[2][0]:
            ctx.note("the state is outside the grid")
        return solution._u[action], solution._active[action]

    def update(self, ctx: Context, step: int, x: Any) -> int:
        """Go on to the programme's next step."""
        return step + 1


def solve_gridded(
    f: Callable[..., Any],
    stage_cost: Callable[..., Any],
    terminal_cost: Callable[..., Any],
    *,
    states: Sequence[Any],
    inputs: Sequence[Any],
    actuators: int,
    steps: int,
    noise: Any = None,
    weights: Any = None,
    outside: str = "forbid",
    finite: bool = False,
    limit: int = 10**9,
) -> GriddedSolution:
    r"""Solve the dynamic programme over actuator sets and inputs on a grid of states, for any dynamics and costs.

    The arrays that the three functions get have a row for each case, and are read-only. If `f` or `stage_cost` has a
    parameter `active`, it also gets rows that are True for the active actuators. A cost of inf forbids a case.

    Parameters
    ----------
    f : callable
        `f(x, u, w, tick)` gives the next states.
    stage_cost : callable
        `stage_cost(x, u, tick)` gives each case's cost on that tick.
    terminal_cost : callable
        `terminal_cost(x)` gives the cost of each final state.
    states : sequence of array_like
        For each entry of the state, two or more rising values. J is multilinear between them.
    inputs : sequence of array_like
        For each actuator, the values that its input may take; rows, if it has several channels.
    actuators : int
        K, the number of active actuators. The inputs of the others are zero.
    steps : int
        T, the number of decisions.
    noise : array_like, optional
        A row for each value of w. Without it, w is zero and as wide as x. See `gauss_hermite`.
    weights : array_like, optional
        The probabilities of those rows, which are equal by default.
    outside : {"forbid", "clip"}, default "forbid"
        For a next state beyond the grid, "forbid" gives an infinite cost, and "clip" the cost of the nearest point of
        the grid's box.
    finite : bool, default False
        The grid is the whole state space, so a next state between its points is an error.
    limit : int, default 10**9
        The most table entries to read: steps x states x actions x noise values x 2^n.

    Returns
    -------
    GriddedSolution
        The tables of the cost, and the policy that they give.

    Raises
    ------
    TooLargeError
        If the work exceeds `limit`, or the tables or the actions are too many to store.

    Notes
    -----
    :math:`J_T` is the terminal cost. With the stage cost c, and the weights :math:`p_k` of the noise's values,

    .. math:: J_t(x) = \min_{S, u} \left( c(x, u, t) + \sum_k p_k J_{t+1}(f(x, u, w_k, t)) \right)

    Examples
    --------
    >>> from netloop import solve_gridded
    >>> f, cost = lambda x, u, w, tick: x + u, lambda x, *_: x[:, 0] ** 2
    >>> solution = solve_gridded(f, cost, cost, states=[[0, 1, 2, 3]], inputs=[[-1, 0]], actuators=1, steps=3)
    >>> float(solution.value([3])), solution.input([3]).tolist()
    (14.0, [-1.0])
    """
    grid, levels = Grid(given.checked_axes(states)), given.checked_levels(inputs)
    n, count = len(grid.shape), Devices("actuator", len(levels)).checked_count(actuators)
    steps, limit = whole_number("steps", steps, 1), whole_number("limit", limit, 1)
    if outside not in _OUTSIDE:
        raise InputError(f"There is no rule outside={outside!r}. {suggest(outside, _OUTSIDE)}")
    samples = given.checked_noise(noise, weights, n)
    _check_size(grid, levels, given.action_count(levels, count), len(samples[1]), steps, limit)
    tables = np.empty((steps + 1, grid.size))
    solution = GriddedSolution(
        steps,
        given.UserFunction("f", f, "x, u, w, tick", n),
        given.UserFunction("stage_cost", stage_cost, "x, u, tick"),
        given.UserFunction("terminal_cost", terminal_cost, "x"),
        grid,
        *given.actions(levels, count),
        samples,
        outside,
        bool(finite),
        tables,
    )
    for tick in range(steps, -1, -1):
        for start in range(0, grid.size, _BATCH):
            positions = np.arange(start, min(start + _BATCH, grid.size))
            tables[tick, positions] = solution.value(grid.points(positions), tick)
    return solution


def _check_size(
    grid: Grid, levels: list[np.ndarray], actions: int, samples: int, steps: int, limit: int
) -> None:
    def shown(count: int) -> str:
        return f"{count:,}" if count < 10**15 else f"about 1e{math.log10(count):.0f}"

    reads = steps * grid.size * actions * samples * 2 ** len(grid.shape)
    entries = max((steps + 1) * grid.size, actions * sum(each.shape[1] for each in levels))
    if reads > limit or entries > _MOST_ENTRIES or actions > given.MOST_POINTS:
        raise TooLargeError(
            f"The gridded programme has {shown(grid.size)} grid points, {shown(actions)} actions, {samples:,} "
            f"noise values and {steps:,} steps: it would read {shown(reads)} table entries and store "
            f"{shown(entries)}. Its limits are {limit:,} read, {_MOST_ENTRIES:,} stored and "
            f"{given.MOST_POINTS:,} actions. Use coarser grids or, for linear dynamics, the policy 'lookahead'."
        )
