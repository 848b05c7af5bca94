"""The search for a schedule: which actuators act in each segment of a horizon."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import chain

import numpy as np

from ..linalg.bounded import Box, solve_in_box
from .exchange import HURRIED, THOROUGH, Fit, Pace, Table, fill, polish
from .horizon import Horizon, Inputs
from .refinement import Refinement, StateLimits
from .schedule_rules import ScheduleRules, TableRules

Set = tuple[int, ...]

_WHOLE_TABLE = 1200  # inputs up to which every candidate is in the table
_SHORTLIST = 4096  # of a larger network's candidates, from which the pools are filled
_COLD_ROUNDS, _WARM_ROUNDS = 8, 2  # of refilling the pools, for the first plan and for the later ones
_FLOPS_FOR_EXCHANGES = 2e9  # for one plan, which bounds a tick's time
_RESTARTS = 40  # at full effort; exchanges alone stop in a local minimum
_SMALL_SCHEDULE = 20  # inputs beyond which restarts are thinned out
_LEAST_THINNING = 0.25  # with which a tick that earns no restart is told from one that is too large for any
_KEPT_SHARE = 0.4  # of the plan, that a restart keeps; the rest is chosen anew
_NEWCOMERS = 6  # that a refinement may add to the devices of its starts
_MOST_RESPONSES = 2e7  # entries, which a refinement holds


class Planner:
    """Forward selection and exchanges over one horizon, split into segments of `lengths` moves.

    `channels` has a row for each actuator with its columns of B, padded with -1. Where the candidates
    are too many for one table, each segment has a pool of those with the steepest slopes.
    """

    def __init__(self, horizon: Horizon, lengths: Sequence[int], channels: np.ndarray, count: int) -> None:
        self._limits: Box | None = None
        self.horizon, self.lengths, self.channels, self.count = horizon, np.array(lengths), channels, count
        self.candidates = len(channels)
        self._starts = np.cumsum(lengths) - self.lengths
        self._width = max(lengths) * channels.shape[1]
        self._slots = min(self.candidates, count + max(count, 20) + int((channels[:, 0] < 0).sum()))
        if len(lengths) * self.candidates * self._width <= _WHOLE_TABLE:
            self._slots = self.candidates
        self._whole: list[tuple[Inputs, np.ndarray, Table]] = []  # once it is made; copies share it
        self._start: tuple[np.ndarray, float, np.ndarray, float] | None = None

    def within(self, limits: Box | None) -> Planner:
        """The same, with limits (moves x columns) on the inputs."""
        bounded = copy.copy(self)
        bounded._limits = limits
        return bounded

    def shortlisted(
        self, x: np.ndarray, available: np.ndarray, needed: Sequence[int]
    ) -> tuple[Planner, np.ndarray]:
        """A planner for the `needed` actuators and those with the steepest slopes at x, and which they are.

        Its sets are places among those. `available` has an entry for each real actuator.
        """
        if self.candidates <= _SHORTLIST + len(needed):
            return self, np.arange(self.candidates)
        size, b, cost = self._scaled(x)
        curvatures = self.horizon.stages[-1].curvature
        if self._limits is None:
            worth = np.einsum("ij,ij->j", b, b) / curvatures
        else:
            u = self._limits.clip(-b * size / curvatures)
            worth = -(u * (2 * size * b + curvatures * u)).sum(axis=0)
        real = self.channels[: len(available)]
        worth = np.append(worth, 0.0)[real].sum(axis=1) if real.shape[1] > 1 else worth[real[:, 0]]
        worth[~available] = -1.0
        best = np.argpartition(worth, -min(_SHORTLIST, len(worth)))[-_SHORTLIST:]
        devices = np.unique([*best, *needed, *range(len(available), self.candidates)])
        fewer = copy.copy(self)
        fewer.channels, fewer.candidates, fewer._start = (
            self.channels[devices],
            len(devices),
            (x, size, b, cost),
        )
        fewer._slots = min(self._slots, len(devices))
        return fewer, devices

    def _scaled(self, x: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The size of x, and b and c for x over it, as a decayed state's square would underflow."""
        if self._start is not None and self._start[0] is x:
            return self._start[1:]
        size = max(x.max(), -x.min(), 1.0 if self.horizon.is_affine else 1e-100)
        return size, *self.horizon.free(x, size)

    def plan(
        self,
        x: np.ndarray,
        warm_start: Sequence[Set],
        held: Set,
        rules: ScheduleRules,
        effort: float,
        tick: int,
        is_steady: bool,
    ) -> list[Set]:
        """A set of `count` for each segment, within the rules.

        `warm_start` has full sets for the first segments, or for none. Holding `held` throughout must be
        allowed. `effort`, from 0 to 1, buys restarts. Where the model `is_steady` and the run is under way, a tick with
        too little for one only touches up the last plan.
        """
        (size, b, free_cost), rng = self._scaled(x), cache(partial(np.random.default_rng, tick))
        limits = None if self._limits is None else Box(*(each / size for each in self._limits))
        sets, pooled = list(warm_start), self._slots < self.candidates
        acting = self._best_inputs(b, sets, limits) if pooled and sets else None
        rounds = 1 if not pooled else _WARM_ROUNDS if sets else _COLD_ROUNDS
        thinning = min(1, _SMALL_SCHEDULE / (len(self.lengths) * self.count * self._width)) ** 2
        earned = max(effort, 1 / (tick + 1)) * _RESTARTS * max(thinning, _LEAST_THINNING)
        # With pools, the time goes into making their table, so haste would save little.
        pace = HURRIED if sets and is_steady and earned < 1 and not pooled else THOROUGH
        for _ in range(rounds):
            missing = len(self.lengths) - len(sets)
            starts = [
                [*sets, *[()] * missing],
                sets + (sets[-1:] or [held]) * missing,
                [held] * len(self.lengths),
            ]
            pool = self._pool(starts[1:], b, acting, rules, limits)
            inputs, real, table = self._table(pool)
            own_b, table_rules = _spread(b[inputs], real), TableRules(rules, pool, size**-2)
            box = None if limits is None else Box(*(_spread(each[inputs], real) for each in limits))
            # Without rules that favour staying, the last plan is nearly always the best start.
            masks = [
                _mask(pool, start) for start in starts[: 1 if pace is HURRIED and rules.are_free else None]
            ]
            masks[0][len(sets) :] = table_rules.locked[len(sets) :]
            with np.errstate(all="ignore"):  # lost digits show as an infinite value
                fits = [fill(Fit(table, own_b, mask, table_rules, box), self.count) for mask in masks]
                fit = reduce(lambda best, each: each if each.beats(best) else best, fits)
                if not np.isfinite(fit.value):
                    fit = fill(fit.of(table_rules.locked), self.count)
                fit = self._search(
                    fit, free_cost, pool, rng, int(effort / rounds * _RESTARTS * thinning), pace
                )
            if not np.isfinite(table_rules.price(fit.chosen)):
                return starts[-1]
            before, sets = sets, list(map(tuple, pool[fit.chosen].reshape(len(pool), -1).tolist()))
            if not pooled or sets == before or not np.isfinite(fit.value):
                break
            values = np.zeros(len(real))
            values[fit.entries] = fit.inputs
            used = values[real] != 0
            acting = Inputs(inputs.ticks[used], inputs.columns[used]), values[real][used]
        return sets

    def refined(
        self,
        x: np.ndarray,
        starts: Sequence[Sequence[Set]],
        rules: ScheduleRules,
        horizon: Horizon,
        limits_for: Callable[[np.ndarray], StateLimits],
    ) -> Sequence[Set]:
        """The best schedule that a `Refinement` makes of the starts, on a `horizon` without penalties.

        Beside their devices, a few with steep slopes may enter. `limits_for` is given the columns of all those.
        """
        used = np.unique([*chain.from_iterable(chain.from_iterable(starts)), *np.flatnonzero(~rules.real)])
        slopes, curvatures = horizon.free(x)[0], horizon.stages[-1].curvature
        u = -slopes / curvatures if self._limits is None else self._limits.clip(-slopes / curvatures)
        worth = np.append(-(u * (2 * slopes + curvatures * u)).sum(axis=0), 0.0)[self.channels].sum(axis=1)
        others = [
            each
            for each in np.argsort(-worth, kind="stable")[: 4 * len(used) + _NEWCOMERS]
            if rules.available[each]
        ]
        devices = np.union1d(used, [each for each in others if each not in used][:_NEWCOMERS]).astype(int)
        pool = np.tile(devices, (len(self.lengths), 1))
        inputs, real = self._inputs(pool)
        if len(inputs.ticks) > _WHOLE_TABLE or horizon.n * len(horizon) * len(inputs.ticks) > _MOST_RESPONSES:
            return starts[0]
        unlimited = Box(*np.outer([-1, 1], np.full(len(inputs.ticks), np.inf)))
        box = unlimited if self._limits is None else self._limits.take(inputs)
        items, states = np.flatnonzero(real) // self._width, limits_for(np.unique(inputs.columns))
        with np.errstate(all="ignore"):  # lost digits show as an infinite cost
            refinement = Refinement(horizon, x, inputs, items, box, states, TableRules(rules, pool, 1.0))
            best = refinement.best([_mask(pool, each) for each in starts])
        return [tuple(devices[each].tolist()) for each in best]

    def _search(
        self,
        fit: Fit,
        free_cost: float,
        pool: np.ndarray,
        draws: Callable[[], np.random.Generator],
        restarts: int,
        pace: Pace,
    ) -> Fit:
        segments, size = len(self.lengths), len(self.lengths) * self.count * self._width
        rounds = int(np.clip(_FLOPS_FOR_EXCHANGES / (size * size * len(fit.b)), 4, 200))
        fit, rules = polish(fit, free_cost, rounds, pace), fit.rules
        # Exchanges stop at a local optimum. Rebuilding most of the plan round one random item gets out of it.
        for _ in range(restarts):
            chosen, rng = rules.locked.copy(), draws()
            chosen.flat[fit.items[rng.random(len(fit.items)) < _KEPT_SHARE]] = True
            early = rng.integers(max(1, segments // 2))
            # Each device has its own lot, so that barring one leaves the draws of the others as they were.
            lots = np.random.default_rng(rng.integers(2**32)).random(self.candidates)[pool[early]]
            lots *= rules.open[early] & ~fit.chosen[early]
            if not lots.any() or rules.locked[early].sum() == self.count:
                continue
            chosen[early] = rules.locked[early]
            chosen[early, lots.argmax()] = True
            other = polish(fill(fit.of(chosen), self.count), free_cost, rounds, pace)
            fit = other if other.beats(fit) else fit
        return fit

    def _best_inputs(
        self, b: np.ndarray, sets: Sequence[Set], limits: Box | None
    ) -> tuple[Inputs, np.ndarray]:
        pool = np.full((len(self.lengths), self.count), -1)
        pool[: len(sets)] = sets
        inputs, _ = self._inputs(pool)
        gram = self.horizon.gram(inputs)
        if limits is None:
            return inputs, np.linalg.lstsq(gram, -b[inputs], rcond=None)[0]
        return inputs, np.nan_to_num(solve_in_box(gram, b[inputs], limits.take(inputs))[0])

    def _pool(
        self,
        starts: Sequence[Sequence[Set]],
        b: np.ndarray,
        acting: tuple[Inputs, np.ndarray] | None,
        rules: ScheduleRules,
        limits: Box | None,
    ) -> np.ndarray:
        """For each segment, the actuators of the starts and those with the steepest slopes while some are `acting`."""
        if self._slots == self.candidates:
            return np.arange(self.candidates)[None].repeat(len(self.lengths), axis=0)
        columns = self.channels.ravel().clip(0)
        slopes = b[:, columns] + (0.0 if acting is None else self.horizon.effects(*acting, columns))
        curvatures = np.array([stage.curvature[columns] for stage in self.horizon.stages])
        u = -slopes / curvatures
        if limits is not None:
            u = Box(*(each[:, columns] for each in limits)).clip(u)
        benefit = np.add.reduceat(-u * (2 * slopes + curvatures * u), self._starts)
        benefit = (benefit.reshape(-1, *self.channels.shape) * (self.channels >= 0)).sum(axis=2)
        benefit[:, ~rules.available] = -1.0
        benefit[:, ~rules.real] = np.inf
        for start in starts:
            np.put_along_axis(benefit, np.array(start), np.inf, axis=1)
        return np.sort(np.argpartition(-benefit, self._slots - 1, axis=1)[:, : self._slots], axis=1)

    def _inputs(self, pool: np.ndarray) -> tuple[Inputs, np.ndarray]:
        """The inputs of a table of actuators, and which of its padded entries they are."""
        offsets = np.arange(self.lengths.max())[None, None, :, None]
        ticks, columns = np.broadcast_arrays(
            self._starts[:, None, None, None] + offsets, self.channels[pool][:, :, None, :]
        )
        real = (offsets < self.lengths[:, None, None, None]) & (columns >= 0) & (pool >= 0)[:, :, None, None]
        return Inputs(ticks[real], columns[real]), real.ravel()

    def _table(self, pool: np.ndarray) -> tuple[Inputs, np.ndarray, Table]:
        if self._whole:
            return self._whole[0]
        inputs, real = self._inputs(pool)
        gram = self.horizon.gram(inputs)
        if not real.all():
            gram, known = np.eye(len(real)), gram
            gram[np.ix_(real, real)] = known
        table = Table(gram, len(self.lengths), self._slots, self._width)
        if self._slots == self.candidates:
            self._whole.append((inputs, real, table))
        return inputs, real, table


def _spread(values: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The values at a table's real entries, and 0 at its padding."""
    entries = np.zeros(len(real))
    entries[real] = values
    return entries


def _mask(pool: np.ndarray, sets: Sequence[Set]) -> np.ndarray:
    mask = np.zeros(pool.shape, dtype=bool)
    for row, devices, chosen in zip(mask, pool, sets, strict=True):
        row[devices.searchsorted(chosen)] = True
    return mask
