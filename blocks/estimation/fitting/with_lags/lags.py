"""Order selection: chooses the numbers of lags by cross-validating forecasts of several steps."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..setting import Setting
from . import drift, kernels
from .lagged import HORIZON, Lagged, Products, Stretches

_CANDIDATES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 30)
MOST_COEFFICIENTS = 400  # for each reading
_MOST_STATES = 120  # so that a plan stays quick
_FOLDS, _ORIGINS = 5, 200  # folds, and forecast origins in each
_INSTABILITY_PENALTY = np.log(
    2
)  # an unstable model must halve the errors, as logged plants are seldom unstable
_PRODUCTS_PENALTY = 0.1  # products must lower the errors by so much, as they are extrapolated
_ROWS_AT_ONCE = 20_000

Lags = tuple[int, int]  # of the readings, and of what drives them


class Choice(NamedTuple):
    """The model of the whole log and that of its first four fifths. `score` is the logarithm of a typical error.

    `drift` has for each reading the pole of its drifting load, or 0.
    """

    model: Lagged
    earlier: Lagged
    covariances: np.ndarray
    score: float
    drift: np.ndarray


def most_lags(setting: Setting, log: Stretches) -> int:
    """The longest model that the log's size and its experiments' lengths allow; 0 if no model with lags does."""
    inside = log.before >= 0
    seen = np.isfinite(log.log[1:, : setting.p] + log.log[:-1, : setting.p]).sum(axis=0).min()
    length = np.median((log.before + log.after + 1)[inside]) if inside.any() else 0
    return int(min(_CANDIDATES[-1], MOST_COEFFICIENTS // log.log.shape[1], seen // 8, length // 3))


class Fits:
    """The regressions of each reading on up to `longest` lags, on the whole log or with one fold left out.

    A reading's regression also includes those `products` that have a weight in its row. `done` reports progress.
    """

    def __init__(
        self,
        setting: Setting,
        log: Stretches,
        longest: int,
        products: Products | None,
        done: Callable[[], object],
    ) -> None:
        self._products = products
        self._needs = np.zeros((setting.p, 0), dtype=bool) if products is None else products.weights != 0
        self._setting, self._log, self._longest, p = setting, log, longest, setting.p
        rows = np.flatnonzero((log.before >= longest // 2) & (log.after > 0))
        rows = rows[np.isfinite(log.log[rows, p:]).all(axis=1)]
        if 2 * (whole := np.isfinite(log.log[rows]).all(axis=1)).sum() > len(rows):
            rows = rows[whole]  # a filled gap does most harm on the latest row
        self._folds, self._seen = np.array_split(rows, _FOLDS), np.isfinite(log.log[:, :p])
        self.rows, shared = rows, [self._moments(fold) for fold in self._folds]
        self._moments_of, self._settings, self._drift = [], [], np.zeros(p)
        for reading, signals in enumerate(setting.allowed):
            seen = self._seen[:, reading]
            unseen = [fold[~(seen[fold] & seen[fold + 1])] for fold in self._folds]
            own = [
                each - self._moments(lost) if len(lost) else each
                for each, lost in zip(shared, unseen, strict=True)
            ]
            self._moments_of.append(own)
            sums = self._sums(reading, self._places(reading, longest), None)[0]
            self._settings.append(
                kernels.likeliest(sums, signals.sum(), longest) if signals.any() else np.zeros((0, 3))
            )
            done()

    def drifts(self, lags: int, done: Callable[[], object]) -> dict[int, drift.Drift]:
        """The likeliest drifting load on each reading that may have one, in a model of up to so many lags."""
        found, lags = {}, min(lags, self._longest)
        for reading, signals in enumerate(self._setting.allowed):
            if signals[reading] and self._longest > 1:
                short, long = (
                    self._sums(reading, self._places(reading, k), None)[0] for k in (lags, self._longest)
                )
                without = kernels.deviance(long, self._settings[reading], self._longest)
                found[reading] = drift.likeliest(short, int(signals[:reading].sum()), lags, without)
            done()
        return found

    def with_drifts(self, drifts: dict[int, drift.Drift]) -> Fits:
        """The same regressions, with those loads."""
        other = copy.copy(self)
        other._settings, other._drift = list(self._settings), self._drift.copy()
        for reading, each in drifts.items():
            other._settings[reading], other._drift[reading] = each.settings, each.pole
        return other

    def best(self, lags: int | None) -> Choice:
        """Fit with so many `lags`, or for None choose the smallest model that forecasts about as well as any."""
        score, chosen = cache(self._score), (lags or 1, lags or 1)
        if lags is None:
            p, columns = self._setting.allowed.shape
            more = int(self._drift.any())  # the lag that a drifting load takes
            counts = sorted({min(each, self._longest - more) for each in _CANDIDATES})
            # Scores within this tolerance count as equal. A longer log resolves smaller differences.
            tie = min(0.02, 10 / len(self.rows))

            def states(pair: Lags) -> int:
                return p * pair[0] + (columns - p) * (pair[1] - 1) + columns * more

            def smallest(pairs: list[Lags]) -> Lags:
                tried.extend(each for each in pairs if states(each) <= max(_MOST_STATES, 2 * columns))
                least = min(map(score, tried))
                return min((each for each in tried if score(each) <= least + tie), key=states)

            tried: list[Lags] = []
            chosen = smallest([(each, each) for each in counts])
            for _ in range(2 * (columns > p)):
                chosen = smallest([(each, chosen[1]) for each in counts])
                chosen = smallest([(chosen[0], each) for each in counts])
        model, covariances = self._model(chosen, None, spread=True)
        return Choice(model, self._model(chosen, _FOLDS - 1)[0], covariances, score(chosen), self._drift)

    def _score(self, lags: Lags) -> float:
        """The mean, over the readings and the steps ahead, of the logarithm of the root mean square error."""
        squares = 0.0
        for number, fold in enumerate(self._folds):
            origins = fold[:: -(-len(fold) // _ORIGINS)]
            errors = self._log.errors(self._model(lags, number)[0], origins, HORIZON)
            squares = squares + np.nansum(errors**2, axis=0)
        # Without the floor, rounding would choose the model of a log that has no noise.
        score = float(np.log(squares + 1e-12 * _ORIGINS).mean() / 2)
        if self._products is not None:  # a point that the log stays away from may well be unstable
            return score + _PRODUCTS_PENALTY
        return score + _INSTABILITY_PENALTY * (
            np.abs(self._model(lags, None)[0].poles()).max() ** HORIZON > 1.1
        )

    def _model(self, lags: Lags, without: int | None, spread: bool = False) -> tuple[Lagged, np.ndarray]:
        (p, columns), longest = self._setting.allowed.shape, max(lags) + int(self._drift.any())
        gains, constant = np.zeros((p, columns, longest)), np.zeros(p)
        covariances = np.zeros((p * spread, *[columns * longest + 1] * 2))
        counts, weights = np.where(np.arange(columns) < p, *lags), np.zeros(self._needs.shape)
        for reading, signals in enumerate(self._setting.allowed):
            sums, others, variance = self._sums(reading, self._places(reading, longest), without)
            mean = np.zeros(len(sums.cross))
            if signals.any():
                found = self._posterior(reading, sums, counts[signals], spread)
                gains[reading, signals] = (mean := found.mean).reshape(-1, longest)
                if spread:
                    own = np.append(np.repeat(signals, longest), True)
                    root = np.vstack([found.root, -others[-1, :-1] @ found.root])
                    covariances[reading][np.ix_(own, own)] = root @ root.T
                    covariances[reading, -1, -1] += found.noise * variance
            *weights[reading, self._needs[reading]], constant[reading] = others @ np.append(-mean, 1.0)
            gains[reading, reading, 0] += signals[reading]
        return Lagged(
            gains, constant, self._products and self._products._replace(weights=weights)
        ), covariances

    def _posterior(
        self, reading: int, sums: kernels.Sums, counts: np.ndarray, spread: bool
    ) -> kernels.Posterior:
        """Return the posterior of a reading's coefficients, where `counts` has the number of lags of each signal."""
        lags, pole = len(sums.cross) // len(counts), self._drift[reading]
        free = lags - bool(pole)
        root = (
            kernels.prior_root(self._settings[reading], free) * (np.arange(free) < counts[:, None])[..., None]
        )
        if not pole:
            return kernels.posterior(sums, root, spread=spread)
        own, tied = (
            int(self._setting.allowed[reading, :reading].sum()),
            np.kron(np.eye(len(counts)), drift.tied(pole, lags)),
        )
        found = kernels.posterior(drift.differenced(sums, pole, own, lags), root, spread=spread)
        mean = tied @ found.mean + drift.carried(pole, own, len(counts), lags)
        return kernels.Posterior(mean, tied @ found.root if spread else found.root, found.noise)

    def _places(self, reading: int, lags: int) -> np.ndarray:
        return (
            np.flatnonzero(self._setting.allowed[reading])[:, None] * self._longest + np.arange(lags)
        ).ravel()

    def _moments(self, rows: np.ndarray) -> np.ndarray:
        """The sums of the products of [the past, each reading's change, the products, 1]."""
        log, p = self._log, self._setting.p
        total = np.zeros([log.log.shape[1] * self._longest + p + self._needs.shape[1] + 1] * 2)
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            own = rows[first : first + _ROWS_AT_ONCE]
            past, change = log.past(own, self._longest), log.filled[own + 1, :p] - log.filled[own, :p]
            products = [] if self._products is None else [self._products.values(log.filled[own, :p])]
            table = np.column_stack([past.reshape(len(own), -1), change, *products, np.ones(len(own))])
            total += table.T @ table
        return total

    def _sums(
        self, reading: int, places: np.ndarray, without: int | None
    ) -> tuple[kernels.Sums, np.ndarray, float]:
        """Return a reading's sufficient statistics, with the products and the constant eliminated.

        The second result is a matrix that recovers their weights when multiplied by [-coefficients, 1]. The third is
        the constant's conditional variance, in units of the noise. If the constant is known, the regression is centred
        on the pivot. The fold `without` is left out.
        """
        columns, pivot, kept = len(self._setting.labels), self._setting.pivot, len(places) + 1
        changes, needed = columns * self._longest, np.flatnonzero(self._needs[reading])
        own = np.concatenate([places, [changes + reading], changes + self._setting.p + needed, [-1]])
        total: Any = sum(
            each[own[:, None], own] for k, each in enumerate(self._moments_of[reading]) if k != without
        )
        count = max(total[-1, -1], 1.0)
        centre = mean = total[-1, :-1] / count
        if pivot is not None:
            change = pivot[columns + reading] - pivot[reading]
            centre = np.concatenate([pivot[places // self._longest], [change], 0.0 * needed])
        total = total[:-1, :-1] + count * (np.outer(mean - centre, mean - centre) - np.outer(mean, mean))
        gram, cross = total[kept:, kept:] + 1e-12 * count * np.eye(len(needed)), total[kept:, :kept]
        solved = np.linalg.solve(gram, np.column_stack([cross, centre[kept:]]))
        total = total[:kept, :kept] - cross.T @ solved[:, :-1]
        return (
            kernels.Sums(total[:-1, :-1], total[:-1, -1], total[-1, -1], max(count - len(needed), 1.0)),
            np.vstack([solved[:, :-1], centre[:kept] - centre[kept:] @ solved[:, :-1]]),
            (pivot is None) / count + centre[kept:] @ solved[:, -1],
        )
