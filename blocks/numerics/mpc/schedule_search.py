"""The search for a schedule: which actuators act in each segment of a horizon.

    minimise over the schedule z:   price(z) + min_u (c + 2 b'u + u'Gu),   with u = 0 wherever z is

It runs the exchange search from the last plan, and from random restarts. On a large network, the exchanges draw on
a pool of the actuators with the steepest gradient, which is refilled as the plan changes (column generation).
A search that starts from the last plan and stops early is suboptimal MPC: P. Scokaert, D. Mayne and J. Rawlings,
IEEE TAC 44(3), 1999.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ..linalg.bounded import Box, solve_in_box
from ..linalg.ties import rounded
from .beam import beam_search
from .condensing import CondensedCost, Inputs
from .exchange import Selection, Table, fill, polish
from .local_search import QPEvaluator, local_search
from .qp import SoftQP, StateLimits
from .rules import ScheduleRules, Set, TableRules

_WHOLE_TABLE = 1200  # inputs up to which every candidate is in the table
_SHORTLIST = 4096  # of a larger network's candidates, from which the pools are filled
_COLD_ROUNDS, _WARM_ROUNDS = 8, 2  # of refilling the pools, for the first plan and for the later ones
_FLOPS_FOR_EXCHANGES = 2e9  # for one plan, which bounds a tick's time
_RESTARTS = 40  # at full effort; exchanges alone stop in a local minimum
_SMALL_SCHEDULE = 20  # inputs beyond which restarts are thinned out
_KEPT_SHARE = 0.4  # of the plan, that a restart keeps; the rest is chosen anew
_WIDEST_BEAM, _NARROWEST_BEAM = 24, 4  # schedules, at full effort and at none
_NEWCOMERS = 6  # that the search with the exact QP may add to the devices of its starts
_MOST_RESPONSES = 2e7  # entries, which that search may have to go through


class ScheduleSearch:
    """The searches over one horizon, which is split into segments of `lengths` moves.

    `channels` has a row for each actuator with its columns of B, padded with -1. A set has `least` to `most` of them.
    """

    def __init__(
        self, cost: CondensedCost, lengths: Sequence[int], channels: np.ndarray, least: int, most: int
    ) -> None:
        self._cost, self._lengths, self._most = cost, np.array(lengths), most
        self._limits: Box | None = None
        # The exchanges keep the size of a set, so a slot that may stay empty is a placeholder without channels.
        self._devices = len(channels)
        self._channels = np.pad(channels, ((0, most - least), (0, 0)), constant_values=-1)
        self._starts, self._width = np.cumsum(lengths) - self._lengths, max(lengths) * channels.shape[1]
        self._slots = min(len(self._channels), most + max(most, 20) + most - least)
        if len(lengths) * len(self._channels) * self._width <= _WHOLE_TABLE:
            self._slots = len(self._channels)
        self._whole: list[
            tuple[np.ndarray, Inputs, np.ndarray, Table]
        ] = []  # once it is made; copies share it
        self._start: tuple[np.ndarray, float, np.ndarray, float] | None = None

    def within(self, limits: Box) -> ScheduleSearch:
        """The same, with limits (moves x columns) on the inputs."""
        bounded = copy.copy(self)
        bounded._limits = limits
        return bounded

    def shortlisted(
        self, x: np.ndarray, available: np.ndarray, needed: Sequence[int]
    ) -> tuple[ScheduleSearch, np.ndarray | None]:
        """A search among the `needed` actuators and those with the steepest gradient at x, and which they are.

        Its sets are places among those. Where the actuators are few, it is this search, and None.
        """
        if self._devices <= _SHORTLIST + len(needed):
            return self, None
        size, b, cost = self._scaled(x)
        worth = self._worth(b, self._cost.stages[-1].curvature, size)
        worth[~available] = -1.0
        devices = np.unique([*np.argpartition(worth, -_SHORTLIST)[-_SHORTLIST:], *needed])
        fewer = copy.copy(self)
        fewer._channels = np.concatenate([self._channels[devices], self._channels[self._devices :]])
        fewer._devices, fewer._start = len(devices), (x, size, b, cost)
        fewer._slots = min(self._slots, len(fewer._channels))
        return fewer, devices

    def by_exchanges(
        self,
        x: np.ndarray,
        warm_start: Sequence[Set],
        held: Set,
        rules: ScheduleRules,
        effort: float,
        seed: int,
    ) -> list[Set]:
        """A set for each segment, within the rules and the limits on the inputs.

        `warm_start` has sets for the first segments, or for none. Holding `held` throughout must be allowed.
        `effort`, from 0 to 1, buys restarts, which the `seed` draws.
        """
        (size, b, free_cost), segments = self._scaled(x), len(self._lengths)
        limits = None if self._limits is None else Box(self._limits.low / size, self._limits.high / size)
        *sets, held = self._padded([*warm_start, held])
        pooled = self._slots < len(self._channels)
        acting = self._best_inputs(b, sets, limits) if pooled and sets else None
        rounds = 1 if not pooled else _WARM_ROUNDS if sets else _COLD_ROUNDS
        thinning = min(1, _SMALL_SCHEDULE / (segments * self._most * self._width)) ** 2
        restarts = int(effort / rounds * _RESTARTS * thinning)
        draws = np.random.default_rng(seed) if restarts else None
        for _ in range(rounds):
            missing = segments - len(sets)
            starts = [[*sets, *[()] * missing], sets + (sets[-1:] or [held]) * missing, [held] * segments]
            pool, inputs, real, table = self._table(starts[1:], b, acting, rules, limits)
            own_b, table_rules = _spread(b[inputs], real), TableRules(rules, pool, size**-2)
            box = None if limits is None else Box(*[_spread(each[inputs], real) for each in limits])
            masks = [_mask(pool, start) for start in starts]
            masks[0][len(sets) :] = table_rules.locked[len(sets) :]
            with np.errstate(all="ignore"):  # lost digits show as an infinite value
                best, *others = [
                    fill(Selection(table, own_b, mask, table_rules, box), self._most) for mask in masks
                ]
                for other in others:
                    best = other if other.beats(best) else best
                if not best.value < np.inf:
                    best = fill(best.of(table_rules.locked), self._most)
                best = self._improved(best, free_cost, pool, draws, restarts)
            if not table_rules.price(best.chosen) < np.inf:
                sets = starts[-1]
                break
            before, sets = sets, list(map(tuple, pool[best.chosen].reshape(segments, -1).tolist()))
            if not pooled or sets == before or not best.value < np.inf:
                break
            values = np.zeros(len(real))
            values[best.entries] = best.inputs
            used = values[real] != 0
            acting = Inputs(inputs.moves[used], inputs.columns[used]), values[real][used]
        return self._unpadded(sets)

    def by_beam(
        self, x: np.ndarray, starts: Sequence[Sequence[Set]], rules: ScheduleRules, effort: float
    ) -> list[Set]:
        """The best schedule that the beam search makes of the starts, which obey the rules. `effort` widens it."""
        (size, b, _), segments = self._scaled(x), len(self._lengths)
        limits = None if self._limits is None else Box(self._limits.low / size, self._limits.high / size)
        search, padded, acting, barred = self, [self._padded(list(each)) for each in starts], None, None
        if self._slots < len(self._channels):
            # The pools have the starts, and what could enter the first of them.
            search = copy.copy(self)
            search._slots, search._whole = (
                min(self._slots + self._most * len(starts), len(self._channels)),
                [],
            )
            acting, barred = self._best_inputs(b, padded[0], limits), _out_of_reach(rules, starts[0])
        pool, inputs, real, table = search._table(padded, b, acting, rules, limits, barred)
        own_b, prices = _spread(b[inputs], real), TableRules(replace(rules, constraints=()), pool, size**-2)
        box = None if limits is None else Box(*[_spread(each[inputs], real) for each in limits])
        thinning = min(1, _SMALL_SCHEDULE / (segments * self._most * self._width))
        width = max(int(effort * thinning * _WIDEST_BEAM), _NARROWEST_BEAM)
        with np.errstate(all="ignore"):  # lost digits show as an infinite value
            found = [Selection(table, own_b, _mask(pool, each), prices, box) for each in padded]
            if not (found := [each for each in found if each.value < np.inf]):
                return list(starts[0])
            best = beam_search(found, rules, pool, width, passes=min(self._most, 4) + 1)
        return self._unpadded(list(map(tuple, pool[best.chosen].reshape(segments, -1).tolist())))

    def worthiest(self, x: np.ndarray, available: np.ndarray, count: int) -> list[int]:
        """So many of the available actuators, by what each would save alone, from the most."""
        size, b, _ = self._scaled(x)
        worth = rounded(self._worth(b, self._cost.stages[-1].curvature, size)) * available
        return [each for each in np.argsort(-worth, kind="stable")[:count].tolist() if worth[each] > 0]

    def by_exact_qp(
        self,
        x: np.ndarray,
        starts: Sequence[Sequence[Set]],
        rules: ScheduleRules,
        cost: CondensedCost,
        limits_for: Callable[[np.ndarray], StateLimits],
    ) -> Sequence[Set]:
        """The best schedule that the local search makes of the starts, on a `cost` without penalties.

        Beside their devices, a few with a steep gradient may enter. `limits_for` is given the columns of all those.
        """
        used = np.array(
            sorted({*chain(*chain(*starts)), *np.flatnonzero(rules.locked.any(axis=0))}), dtype=int
        )
        worth = self._worth(cost.linear_terms(x)[0], cost.stages[-1].curvature, 1.0)
        order = np.argsort(-worth, kind="stable")
        devices = np.union1d(used, order[rules.available[order] & ~np.isin(order, used)][:_NEWCOMERS])
        if rules.before is not None:
            devices = np.union1d(devices, np.flatnonzero(rules.before))
        pool = np.tile(devices, (len(self._lengths), 1))
        inputs, real = self._inputs(pool)
        count = len(inputs.moves)
        if not 0 < count <= _WHOLE_TABLE or cost.n * len(cost) * count > _MOST_RESPONSES:
            return starts[0]
        box = Box.unlimited(count) if self._limits is None else self._limits.take(inputs)
        with np.errstate(all="ignore"):  # lost digits show as an infinite cost
            programme = SoftQP(cost, x, inputs, box, limits_for(np.unique(inputs.columns)))
            evaluator = QPEvaluator(programme, np.flatnonzero(real) // self._width)
            best = local_search([_mask(pool, each) for each in starts], evaluator, rules.among(devices))
        return [tuple(devices[each].tolist()) for each in best]

    def _scaled(self, x: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The size of x, and b and c for x over it, as a decayed state's square would underflow."""
        if self._start is not None and self._start[0] is x:
            return self._start[1:]
        size = max(x.max(), -x.min(), 1.0 if self._cost.is_affine else 1e-100)
        return size, *self._cost.linear_terms(x, size)

    def _worth(self, b: np.ndarray, curvatures: np.ndarray, size: float) -> np.ndarray:
        """For each actuator, the sum over the moves of what it would save alone. b is for a state over its `size`."""
        if self._limits is None:
            worth = np.einsum("ij,ij->j", b, b) / curvatures
        else:
            u = self._limits.clip(-b * size / curvatures)
            worth = -(u * (2 * size * b + curvatures * u)).sum(axis=0)
        channels = self._channels[: self._devices]
        return np.append(worth, 0.0)[channels].sum(axis=1) if channels.shape[1] > 1 else worth[channels[:, 0]]

    def _padded(self, sets: list[Set]) -> list[Set]:
        """Filled up with placeholders."""
        placeholders = tuple(range(self._devices, len(self._channels)))
        return [chosen + placeholders[: self._most - len(chosen)] for chosen in sets]

    def _unpadded(self, sets: list[Set]) -> list[Set]:
        if self._devices == len(self._channels):
            return sets
        return [tuple(each for each in chosen if each < self._devices) for chosen in sets]

    def _improved(
        self,
        best: Selection,
        free_cost: float,
        pool: np.ndarray,
        draws: np.random.Generator | None,
        restarts: int,
    ) -> Selection:
        """After exchanges, and restarts that rebuild most of the plan round one random item."""
        segments, size = len(self._lengths), len(self._lengths) * self._most * self._width
        rounds = int(min(max(_FLOPS_FOR_EXCHANGES / (size * size * len(best.b)), 4), 200))
        best, rules = polish(best, free_cost, rounds), best.rules
        for _ in range(restarts):
            assert draws is not None
            chosen = rules.locked.copy()
            chosen.flat[best.items[draws.random(len(best.items)) < _KEPT_SHARE]] = True
            early = draws.integers(max(1, segments // 2))
            # Each device has its own lot, so that barring one leaves the draws of the others as they were.
            lots = np.random.default_rng(draws.integers(2**32)).random(len(self._channels))[pool[early]]
            lots *= rules.open[early] & ~best.chosen[early]
            if not lots.any() or rules.locked[early].sum() == self._most:
                continue
            chosen[early] = rules.locked[early]
            chosen[early, lots.argmax()] = True
            other = polish(fill(best.of(chosen), self._most), free_cost, rounds)
            best = other if other.beats(best) else best
        return best

    def _best_inputs(
        self, b: np.ndarray, sets: Sequence[Set], limits: Box | None
    ) -> tuple[Inputs, np.ndarray]:
        """The inputs of a schedule for the first segments, and their optimal values."""
        pool = np.full((len(self._lengths), self._most), -1)
        pool[: len(sets)] = sets
        inputs, _ = self._inputs(pool)
        hessian = self._cost.hessian(inputs)
        if limits is None:
            return inputs, np.linalg.lstsq(hessian, -b[inputs], rcond=None)[0]
        return inputs, np.nan_to_num(solve_in_box(hessian, b[inputs], limits.take(inputs))[0])

    def _table(
        self,
        starts: Sequence[Sequence[Set]],
        b: np.ndarray,
        acting: tuple[Inputs, np.ndarray] | None,
        rules: ScheduleRules,
        limits: Box | None,
        barred: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Inputs, np.ndarray, Table]:
        """A pool of actuators for each segment, their inputs, which entries of the table those are, and its G."""
        if self._whole:
            return self._whole[0]
        everyone = self._slots == len(self._channels)
        if everyone:
            pool = np.tile(np.arange(self._slots), (len(self._lengths), 1))
        else:
            pool = self._pool(starts, b, acting, ~rules.available if barred is None else barred, limits)
        inputs, real = self._inputs(pool)
        hessian = self._cost.hessian(inputs)
        if not real.all():
            hessian, known = np.eye(len(real)), hessian
            hessian[np.ix_(real, real)] = known
        made = pool, inputs, real, Table(hessian, len(self._lengths), self._slots, self._width)
        if everyone:
            self._whole.append(made)
        return made

    def _pool(
        self,
        starts: Sequence[Sequence[Set]],
        b: np.ndarray,
        acting: tuple[Inputs, np.ndarray] | None,
        barred: np.ndarray,
        limits: Box | None,
    ) -> np.ndarray:
        """For each segment, the starts' actuators and those with the steepest gradient while some are `acting`."""
        columns = self._channels.ravel().clip(0)
        slopes = b[:, columns] + (0.0 if acting is None else self._cost.hessian_product(*acting, columns))
        curvatures = np.array([stage.curvature[columns] for stage in self._cost.stages])
        u = -slopes / curvatures
        if limits is not None:
            u = Box(*(each[:, columns] for each in limits)).clip(u)
        benefit = np.add.reduceat(-u * (2 * slopes + curvatures * u), self._starts)
        benefit = (benefit.reshape(-1, *self._channels.shape) * (self._channels >= 0)).sum(axis=2)
        np.copyto(benefit[:, : self._devices], -1.0, where=barred)
        benefit[:, self._devices :] = np.inf
        for start in starts:
            np.put_along_axis(benefit, np.array(start), np.inf, axis=1)
        return np.sort(np.argpartition(-benefit, self._slots - 1, axis=1)[:, : self._slots], axis=1)

    def _inputs(self, pool: np.ndarray) -> tuple[Inputs, np.ndarray]:
        """The inputs of a table of actuators, and which of its padded entries they are."""
        offsets = np.arange(self._lengths.max())[None, None, :, None]
        moves, columns = np.broadcast_arrays(
            self._starts[:, None, None, None] + offsets, self._channels[pool][:, :, None, :]
        )
        real = (offsets < self._lengths[:, None, None, None]) & (columns >= 0) & (pool >= 0)[:, :, None, None]
        return Inputs(moves[real], columns[real]), real.ravel()


def _out_of_reach(rules: ScheduleRules, sets: Sequence[Set]) -> np.ndarray:
    """For each segment, the devices that the rules keep out of it after the earlier of those sets."""
    columns, ahead = np.arange(len(rules.devices)), rules.segment(0)
    barred = np.zeros(rules.locked.shape, dtype=bool)
    for segment, chosen in enumerate(sets):
        barred[segment] = ~ahead.allowed_additions(np.zeros_like(ahead.locked), 0, columns)
        ahead = rules.segment(min(segment + 1, len(sets) - 1), ahead, np.isin(columns, chosen))
    return barred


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
