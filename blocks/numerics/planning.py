"""The search for a schedule: which actuators act in each segment of a horizon."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .exchange import Fit, Table, fill, polish
from .horizon import Horizon, Inputs
from .tariff import TableTariff, Tariff

Set = tuple[int, ...]

_WHOLE_TABLE = 1200  # inputs up to which every candidate is in the table
_COLD_ROUNDS, _WARM_ROUNDS = 8, 2  # of refilling the pools, for the first plan and for the later ones
_FLOPS_FOR_EXCHANGES = 2e9
_RESTARTS = 40  # at full effort
_SMALL_SCHEDULE = 20  # inputs beyond which restarts are thinned out
_KEPT_SHARE = 0.4


class Planner:
    """Forward selection and exchanges over one horizon, split into segments of `lengths` ticks.

    `channels` has a row for each actuator with its columns of B, padded with -1. Where the candidates
    are too many for one table, each segment has a pool of those with the steepest slopes.
    """

    def __init__(self, horizon: Horizon, lengths: Sequence[int], channels: np.ndarray, count: int) -> None:
        self.horizon, self.lengths, self.channels, self.count = horizon, np.array(lengths), channels, count
        self.candidates = len(channels)
        self._starts = np.cumsum(lengths) - self.lengths
        self._width = max(lengths) * channels.shape[1]
        self._slots = min(self.candidates, count + max(count, 20) + int((channels[:, 0] < 0).sum()))
        if len(lengths) * self.candidates * self._width <= _WHOLE_TABLE:
            self._slots = self.candidates
        self._whole: Table | None = None

    def plan(self, x: np.ndarray, start: Sequence[Set], effort: float, seed: int) -> list[Set]:
        """A set of `count` for each segment.

        `start` gives the sets to begin from, which may be empty. `effort`, from 0 to 1, buys restarts.
        """
        return self._plan(x, start, effort, np.random.default_rng(seed), None)[0]

    def plan_priced(self, x: np.ndarray, start: Sequence[Set], tariff: Tariff) -> tuple[list[Set], float]:
        """The same from a full and allowed `start`, by exchanges alone, with a cost for comparing such plans."""
        return self._plan(x, start, 0.0, np.random.default_rng(0), tariff)

    def _plan(
        self,
        x: np.ndarray,
        start: Sequence[Set],
        effort: float,
        rng: np.random.Generator,
        tariff: Tariff | None,
    ) -> tuple[list[Set], float]:
        size = max(np.abs(x).max(), 1e-100)
        x = x / size  # a decayed state's square would underflow
        b, free_cost = self.horizon.slopes(x), self.horizon.free_cost(x)
        sets, slopes = list(start), b
        pooled = self._slots < self.candidates
        if pooled and any(start):
            slopes = self._slopes_under(x, b, sets)
        rounds = 1 if not pooled else _WARM_ROUNDS if any(start) else _COLD_ROUNDS
        for _ in range(rounds):
            pool = self._pool(sets, slopes, tariff)
            inputs, real = self._inputs(pool)
            own_b = np.zeros(len(real))
            own_b[real] = b[inputs]
            chosen = np.array([np.isin(row, each) for row, each in zip(pool, sets, strict=True)])
            with np.errstate(all="ignore"):  # lost digits show as an infinite value
                prices = None if tariff is None else TableTariff(tariff, pool, size**-2)
                fit = self._search(
                    Fit(self._table(inputs, real), own_b, chosen, prices), free_cost, rng, effort / rounds
                )
            before, sets = (
                sets,
                [tuple(row[mask].tolist()) for row, mask in zip(pool, fit.chosen, strict=True)],
            )
            if not pooled or sets == before or not np.isfinite(fit.value):
                break
            values = np.zeros(len(real))
            values[fit.entries] = fit.inputs
            slopes = self.horizon.slopes(x, inputs, values[real])
        return sets, fit.value

    def _search(self, fit: Fit, free_cost: float, rng: np.random.Generator, effort: float) -> Fit:
        segments, size = len(self.lengths), len(self.lengths) * self.count * self._width
        rounds = int(np.clip(_FLOPS_FOR_EXCHANGES / (size * size * len(fit.b)), 4, 200))
        if fit.tariff is not None:
            return polish(fit, free_cost, rounds)
        if not np.isfinite(fit.value):
            fit = Fit(fit.table, fit.b, np.zeros_like(fit.chosen))
        fit = polish(fill(fit, self.count), free_cost, rounds)
        # Exchanges stop at a local optimum. Rebuilding most of the plan round one random item gets out of it.
        restarts = int(effort * _RESTARTS * min(1, _SMALL_SCHEDULE / size) ** 2)
        for _ in range(restarts if self.count < self.candidates else 0):
            chosen = fit.chosen & (rng.random(fit.chosen.shape) < _KEPT_SHARE)
            early = rng.integers(max(1, segments // 2))
            chosen[early] = False
            chosen[early, rng.choice(np.flatnonzero(~fit.chosen[early]))] = True
            other = polish(fill(Fit(fit.table, fit.b, chosen), self.count), free_cost, rounds)
            fit = other if other.value < fit.value else fit
        return fit

    def _slopes_under(self, x: np.ndarray, b: np.ndarray, sets: Sequence[Set]) -> np.ndarray:
        pool = np.full((len(sets), self.count), -1)
        for row, chosen in zip(pool, sets, strict=True):
            row[: len(chosen)] = chosen
        inputs, _ = self._inputs(pool)
        values = np.linalg.lstsq(self.horizon.gram(inputs), -b[inputs], rcond=None)[0]
        return self.horizon.slopes(x, inputs, values)

    def _pool(self, sets: Sequence[Set], slopes: np.ndarray, tariff: Tariff | None) -> np.ndarray:
        """For each segment, its chosen actuators and the most promising others, in rising order."""
        if self._slots == self.candidates:
            return np.tile(np.arange(self.candidates), (len(sets), 1))
        promise = np.add.reduceat(slopes**2 / self.horizon.curvatures(), self._starts)
        promise = (promise[:, self.channels] * (self.channels >= 0)).sum(axis=2)
        if tariff is not None:
            promise[:, ~tariff.available] = -1.0
            promise[:, ~tariff.real] = np.finfo(float).max
        for row, chosen in zip(promise, sets, strict=True):
            row[list(chosen)] = np.inf
        return np.sort(np.argpartition(-promise, self._slots - 1, axis=1)[:, : self._slots], axis=1)

    def _inputs(self, pool: np.ndarray) -> tuple[Inputs, np.ndarray]:
        """The inputs of a table of actuators, and which of its padded entries they are."""
        offsets = np.arange(self.lengths.max())[None, None, :, None]
        ticks, columns = np.broadcast_arrays(
            self._starts[:, None, None, None] + offsets, self.channels[pool][:, :, None, :]
        )
        real = (offsets < self.lengths[:, None, None, None]) & (columns >= 0) & (pool >= 0)[:, :, None, None]
        return Inputs(ticks[real], columns[real]), real.ravel()

    def _table(self, inputs: Inputs, real: np.ndarray) -> Table:
        if self._whole is not None:
            return self._whole
        gram = self.horizon.gram(inputs)
        if not real.all():
            gram, known = np.eye(len(real)), gram
            gram[np.ix_(real, real)] = known
        table = Table(gram, len(self.lengths), self._slots, self._width)
        if self._slots == self.candidates:
            self._whole = table
        return table
