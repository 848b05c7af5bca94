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
from ...numerics.linalg.arrays import bordered
from ...numerics.riccati.block_diagonal import BlockDiagonal, block_size
from ...numerics.riccati.cost_to_go import CostToGo, RiccatiMap, Stretch
from ...numerics.scheduling.stage import Quadratic
from ...problems.devices import Set
from ...problems.limits import Rules
from ...problems.series import fingerprint
from ..situation import Situation
from ..stages import drift_at, foreseen_drifts, is_affine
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


class Terminal(NamedTuple):
    """`key` is equal for equal costs. Where the cost grows out of range, it is for fewer ticks and not `bounded`."""

    key: bytes
    cost: Quadratic
    bounded: bool


def terminal_cost(
    situation: Situation,
    schedule: Schedule,
    tick: int,
    *,
    exact: bool = False,
    input_scaling: float = 1.0,
    linear: bool = False,
) -> Terminal:
    """The least state and input cost from `tick` on under the schedule, without noise.

    Unless `exact`, lengths are rounded to three binary digits, or by the sparse solver to one, so that most ticks
    reuse an earlier solution. That is small beside the error of the relaxation, unless all actuators can be on.
    `input_scaling` multiplies the price of every input. `linear` leaves the reference and the load out.
    """
    exact = exact or situation.task.count == len(situation.spec.actuators)
    future, digits = _Future(situation, linear, input_scaling), 3 if situation.task.dense else 1
    known, spans = future.known(), list(phases(situation, schedule, tick))
    stretches: list[Stretch] = []
    last = Terminal(b"terminal", Quadratic(situation.spec.terminal), True)
    for number, (chosen, first, stop) in enumerate(spans, 1):
        for index in range(bisect(known, first, key=lambda each: each.until), len(known)):
            if first >= stop:
                break
            if number == len(spans) and stretches and index % _SEEN_AHEAD == 0 and first == known[index].tick:
                last = future.far(known, chosen, stop, last)[index]
                break
            length = min(stop, known[index].until) - first
            spare = 0 if exact else max(length.bit_length() - digits, 0)
            stretches.append(future.stretch(known[index], chosen, length >> spare << spare))
            first += length
    return future.solved(stretches, last)


def cost_over(
    situation: Situation,
    ticks: int,
    held: Set | None = None,
    input_scaling: float = 1.0,
    *,
    tick: int | None = None,
    linear: bool = False,
) -> Quadratic:
    """The cost of so many ticks alone, on the present model or that of `tick`: relaxed ones, or with a set `held`."""
    tick, future = situation.tick if tick is None else tick, _Future(situation, linear, input_scaling)
    nothing = Terminal(b"nothing", Quadratic(sp.csr_array((situation.spec.n,) * 2)), True)
    return future.solved([future.stretch(_Known(future.key(tick), tick, FOREVER), held, ticks)], nothing).cost


def assumptions(situation: Situation) -> tuple[Any, ...]:
    """Equal on ticks whose terminal costs take the same view of the future."""
    return _available_key(situation), _Future(situation, False, 1.0).view()


def is_steady(situation: Situation) -> bool:
    """Whether every coming tick is expected to be like this one."""
    reference, moving = situation.spec.reference, situation.task.preview
    return _Future(situation, False, 1.0).view()[:2] == (0, 1) and not (
        moving and reference and reference.varies
    )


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


def _available_key(situation: Situation) -> bytes:
    choice = situation.actuators
    return fingerprint(choice.available) if choice.rules.outages else b""


def _block_size(situation: Situation) -> int | None:
    return (
        None if situation.task.dense or not sp.issparse(situation.model.A) else block_size(situation.spec.n)
    )


class _Future:
    """The stages that the designer expects, and their cost. The doubling takes affine ones as those of [x; 1]."""

    def __init__(self, situation: Situation, linear: bool, input_scaling: float) -> None:
        self._situation, self._input_scaling = situation, input_scaling
        self._affine, self._size = not linear and is_affine(situation), _block_size(situation)
        self._layout = b"" if self._size is None else situation.model.key

    def key(self, tick: int) -> tuple[bytes, ...]:
        return *self._situation.key(tick), self._drift_key(tick)

    def view(self) -> tuple[Any, ...]:
        """The ticks whose matrices count, and the present model unless it is part of a known future."""
        cache, name = self._situation.ctx.cache, ("view", self._affine)
        if cache.get(name, [None])[0] is not self._situation:
            cache[name] = self._situation, self._view()
        return cache[name][1]

    def _view(self) -> tuple[Any, ...]:
        situation, spec, now = self._situation, self._situation.spec, self._situation.tick
        future, n = list(situation.task.future or ()), spec.n + self._affine
        model = (
            None if is_as_foreseen(situation, self._affine) else situation.model.key + self._drift_key(now)
        )
        if situation.task.preview and self._affine:
            future.append(foreseen_drifts(situation))
        if not any(series.varies for series in (spec.Q, spec.R, *future)) and (not future or model is None):
            return 0, 1, model, n
        if model is None and spec.steps is not None:
            return 0, spec.steps, model, n
        first = now - now % _SEEN_AHEAD
        stop = min(first + 2 * _SEEN_AHEAD, spec.steps or FOREVER)
        return (first if not future or model is None else now), stop, model, n

    def known(self) -> list[_Known]:
        """The stretches of equal stages. The last one stands for ever."""
        first, stop, *_ = view = self.view()

        def scan() -> list[_Known]:
            starts = [next(ticks) for _, ticks in groupby(range(first, stop), self.key)]
            return [_Known(self.key(tick), tick, until) for tick, until in pairwise([*starts, FOREVER])]

        return self._situation.recall("known futures", view, scan)

    def far(self, known: list[_Known], chosen: Set | None, stop: int, end: Terminal) -> dict[int, Terminal]:
        """The cost from every so-manyth stretch to `stop`, so that no tick has to go through all of them."""

        def solve() -> dict[int, Terminal]:
            costs, last = {}, end
            for index in reversed(range(0, len(known), _SEEN_AHEAD)):
                stretches = [
                    self.stretch(each, chosen, min(each.until, stop) - each.tick)
                    for each in known[index : index + _SEEN_AHEAD]
                    if each.tick < stop
                ]
                costs[index] = last = self.solved(stretches, last)
            return costs

        key = _available_key(self._situation), self.view(), chosen, stop, self._input_scaling
        return self._situation.recall("far futures", key, solve, 4)

    def stretch(self, known: _Known, chosen: Set | None, ticks: int) -> Stretch:
        acting = _available_key(self._situation) if chosen is None else chosen
        key = known.key, self._layout, acting, self._input_scaling
        return Stretch(key, partial(self._one_tick, known.tick, chosen), ticks)

    def solved(self, stretches: list[Stretch], last: Terminal) -> Terminal:
        situation, n = self._situation, self._situation.spec.n
        if not stretches:
            P = last.cost.P if self._size else dense(last.cost.P)
            return Terminal(last.key, last.cost._replace(P=P), True)

        def scattered(stack: np.ndarray) -> Quadratic:
            P = self._blocks().scatter(stack)
            return (
                Quadratic(P[:n, :n].copy(), dense(P[[n]])[0, :n], P[n, n]) if self._affine else Quadratic(P)
            )

        def solve() -> Terminal:
            key, stack, bounded = solver_of(situation).solve(
                stretches,
                last.key + self._layout,
                lambda: self._blocks().gather(last.cost.lifted() if self._affine else last.cost.P),
            )
            return Terminal(key, situation.recall("scattered", key, partial(scattered, stack), 1), bounded)

        key = (last.key, *((each.key, each.ticks) for each in stretches))
        return situation.recall("terminal costs", key, solve, 2 if self._size else 8)

    def _drift_key(self, tick: int) -> bytes:
        return drift_at(self._situation, tick)[0] if self._affine else b""

    def _blocks(self) -> BlockDiagonal:
        situation = self._situation
        return situation.recall(
            "blocks", self._layout, lambda: BlockDiagonal(situation.model.A, self._size), 1
        )

    def _one_tick(self, tick: int, chosen: Set | None) -> RiccatiMap:
        situation, gather = self._situation, self._blocks().gather
        choice, spec, model = situation.actuators, situation.spec, situation.model_at(tick)
        own = shares(choice.rules, choice.available) if chosen is None else spec.actuators.mask(chosen)
        B = dense(model.B) if self._size is None else sp.csc_array(model.B)
        G = reach(B, spec.R.at(tick), spec.actuators.by_channel(own)) / self._input_scaling
        A, Q, variances = model.A, spec.Q.at(tick), spec.variances
        if self._affine:
            A, variances = bordered(A, drift_at(situation, tick)[1], None, 1.0), np.append(variances, 1.0)
            G, Q = bordered(G), bordered(Q)
        floor = sp.diags_array(trace_of_weight(Q, variances))
        return RiccatiMap(gather(A, 1.0), gather(G), gather(Q) + gather(floor))
