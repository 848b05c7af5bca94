"""The cost of the rest of the run, for a plan to end in.

The future is relaxed: each of M free actuators is on for the share z = K / M of the time, and so costs R / z.
That is what switching achieves on a finely sampled plant. A set that is held has the shares 1 and 0.
"""

from __future__ import annotations

from bisect import bisect
from functools import partial
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix, dense
from ...numerics.riccati.block_diagonal import BlockDiagonal, block_size
from ...numerics.riccati.cost_to_go import CostToGo, RiccatiMap, Solution, Stretch
from ...problems.devices import Set
from ...problems.limits import Rules
from ...problems.series import fingerprint
from ..situation import Situation
from ..stages import is_small
from ..whole_run import is_as_foreseen
from .schedule import FOREVER, Schedule, phases

RELAXED: Schedule = ((None, FOREVER),)
_SEEN_AHEAD = 32  # while the model may change unforeseen, Q and R count for one to two times so many ticks
_NEGLIGIBLE = 1e-10  # a weight on every state, so that an unstable mode that costs nothing is still held


class _Known(NamedTuple):
    """The matrices of `tick`, whose `key` this is, are expected to stand `until` a later one."""

    key: tuple[bytes, ...]
    tick: int
    until: int


def terminal_cost(
    situation: Situation, schedule: Schedule, tick: int, *, exact: bool = False, input_scaling: float = 1.0
) -> Solution:
    """P, where x'Px is the least state and input cost from `tick` on under the schedule, without noise.

    Unless `exact`, lengths are rounded to three binary digits, or on a large network to one, so that most ticks
    reuse an earlier P. That is small beside the error of the relaxation, unless all actuators can be on.
    `input_scaling` multiplies the price of every input.
    """
    exact = exact or situation.task.count == len(situation.spec.actuators)
    known, spans = _known_future(situation), list(phases(situation, schedule, tick))
    stretches: list[Stretch] = []
    last = b"terminal", situation.spec.terminal
    for number, (chosen, first, stop) in enumerate(spans, 1):
        for index in range(bisect(known, first, key=lambda each: each.until), len(known)):
            if first >= stop:
                break
            if number == len(spans) and stretches and index % _SEEN_AHEAD == 0 and first == known[index].tick:
                last = _far_future(situation, known, chosen, stop, input_scaling)[index]
                break
            length = min(stop, known[index].until) - first
            spare = 0 if exact else max(length.bit_length() - (3 if is_small(situation) else 1), 0)
            stretches.append(
                _stretch(situation, known[index], chosen, length >> spare << spare, input_scaling)
            )
            first += length
    return _solved(situation, stretches, *last)


def cost_over(
    situation: Situation,
    ticks: int,
    held: Set | None = None,
    input_scaling: float = 1.0,
    tick: int | None = None,
) -> Matrix:
    """P for so many ticks alone, on the present model or that of `tick`: relaxed ones, or with a set `held`."""
    tick = situation.tick if tick is None else tick
    now = _Known(situation.key(tick), tick, FOREVER)
    return _solved(
        situation,
        [_stretch(situation, now, held, ticks, input_scaling)],
        b"nothing",
        sp.csr_array((situation.spec.n,) * 2),
    ).P


def assumptions(situation: Situation) -> tuple[Any, ...]:
    """Equal on ticks whose terminal costs take the same view of the future."""
    return _available_key(situation), _view(situation)


def shares(rules: Rules, available: np.ndarray) -> np.ndarray:
    """For each device, its share of the time in the relaxed future."""
    required = rules.devices.mask(rules.required)
    free = available & ~required
    return required + free * min(1.0, (rules.most - required.sum()) / max(free.sum(), 1))


def reach(B: Matrix, R: Matrix, shares: np.ndarray) -> Matrix:
    """B (R / z)^-1 B', for a share z of each column. For a sparse B, only the diagonal of R counts."""
    used = np.flatnonzero(shares)
    B, weights = B[:, used], R.diagonal()[used] / shares[used]
    if sp.issparse(B):
        return B @ sp.diags_array(1 / weights) @ B.T
    R = dense(R)[np.ix_(used, used)]
    np.fill_diagonal(R, weights)
    return B @ np.linalg.solve(R, B.T)


def trace_of_weight(Q: Matrix, variances: np.ndarray) -> np.ndarray:
    """A negligible weight for each state, with which an unstable mode is held even if it costs nothing."""
    return _NEGLIGIBLE * np.mean(Q.diagonal() * variances) / variances


def solver_of(situation: Situation) -> CostToGo:
    """It has room for the doublings of one set, 50 matrices, and for those of several while memory allows."""
    matrix = 8 * situation.spec.n * (_block_size(situation) or situation.spec.n)  # bytes
    room = max(min(2**26, 2000 * (matrix + 1000)), 50 * matrix, min(2**29, 128 * matrix))
    return situation.recall("cost to go", None, lambda: CostToGo(room))


def _view(situation: Situation) -> tuple[Any, ...]:
    """The ticks whose matrices count, and the present model unless it is part of a known future."""
    spec, future, now = situation.spec, situation.task.future, situation.tick
    model = None if future is not None and is_as_foreseen(situation) else situation.model.key
    if not any(series.varies for series in (spec.Q, spec.R, *(future or ()))) and (
        future is None or model is None
    ):
        return 0, 1, model, spec.n
    if model is None and spec.steps is not None:
        return 0, spec.steps, model, spec.n
    first = now - now % _SEEN_AHEAD
    stop = min(first + 2 * _SEEN_AHEAD, spec.steps or FOREVER)
    return (first if future is None or model is None else now), stop, model, spec.n


def _known_future(situation: Situation) -> list[_Known]:
    """The stretches of equal matrices that the designer expects. The last one stands for ever."""
    first, stop, *_ = view = _view(situation)

    def scan() -> list[_Known]:
        starts = [next(ticks) for _, ticks in groupby(range(first, stop), situation.key)]
        return [_Known(situation.key(tick), tick, until) for tick, until in pairwise([*starts, FOREVER])]

    return situation.recall("known futures", view, scan)


def _far_future(
    situation: Situation, known: list[_Known], chosen: Set | None, stop: int, input_scaling: float
) -> dict[int, tuple[bytes, Matrix]]:
    """The cost from every so-manyth stretch to `stop`, so that no tick has to go through all of them."""

    def solve() -> dict[int, tuple[bytes, Matrix]]:
        costs, last = {}, (b"terminal", situation.spec.terminal)
        for index in reversed(range(0, len(known), _SEEN_AHEAD)):
            stretches = [
                _stretch(situation, each, chosen, min(each.until, stop) - each.tick, input_scaling)
                for each in known[index : index + _SEEN_AHEAD]
                if each.tick < stop
            ]
            costs[index] = last = _solved(situation, stretches, *last)[:2]
        return costs

    return situation.recall("far futures", (assumptions(situation), chosen, stop, input_scaling), solve, 4)


def _available_key(situation: Situation) -> bytes:
    choice = situation.actuators
    return fingerprint(choice.available) if choice.rules.outages else b""


def _stretch(
    situation: Situation, known: _Known, chosen: Set | None, ticks: int, input_scaling: float
) -> Stretch:
    key = (
        known.key,
        _approximation(situation)[0],
        _available_key(situation) if chosen is None else chosen,
        input_scaling,
    )
    return Stretch(key, partial(_one_tick, situation, known.tick, chosen, input_scaling), ticks)


def _one_tick(situation: Situation, tick: int, chosen: Set | None, input_scaling: float) -> RiccatiMap:
    choice, spec, model = situation.actuators, situation.spec, situation.model_at(tick)
    own = shares(choice.rules, choice.available) if chosen is None else spec.actuators.mask(chosen)
    B, Q = dense(model.B) if _block_size(situation) is None else sp.csc_array(model.B), spec.Q.at(tick)
    G = reach(B, spec.R.at(tick), spec.actuators.by_channel(own)) / input_scaling
    floor = sp.diags_array(trace_of_weight(Q, spec.variances))
    gather = _approximation(situation)[1].gather
    return RiccatiMap(gather(model.A, 1.0), gather(G), gather(Q) + gather(floor))


def _block_size(situation: Situation) -> int | None:
    if is_small(situation) or not sp.issparse(situation.model.A):
        return None
    return block_size(situation.plain.spec.n)


def _approximation(situation: Situation) -> tuple[bytes, BlockDiagonal]:
    size, model = _block_size(situation), situation.plain.model
    key = b"" if size is None else model.key
    return key, situation.recall("patches", key, lambda: BlockDiagonal(model.A, size), 1)


def _solved(situation: Situation, stretches: list[Stretch], last_key: bytes, last: Matrix) -> Solution:
    size, (layout, patches) = _block_size(situation), _approximation(situation)
    if not stretches:
        return Solution(last_key, last if size else dense(last), True)

    def solve() -> Solution:
        solved = solver_of(situation).solve(stretches, last_key + layout, lambda: patches.gather(last))
        return solved._replace(
            P=situation.recall("scattered", solved.key, lambda: patches.scatter(solved.P), 1)
        )

    key = (last_key, *((each.key, each.ticks) for each in stretches))
    return situation.recall("terminal costs", key, solve, 2 if size else 8)
