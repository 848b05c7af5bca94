"""How many lags a log supports, judged by the forecasts of rows that a model was not fitted to."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from . import kernels
from .lagged import HORIZON, Lagged, Stretches
from .setting import Setting

_CANDIDATES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 30)
MOST_COEFFICIENTS = 400  # for each reading
_MOST_STATES = 120  # so that a plan stays quick
_FOLDS, _ORIGINS = 5, 200  # and origins of forecasts in each
_INSTABILITY = np.log(2)  # an unstable model must halve the errors, as a plant that could be logged seldom is
_ROWS_AT_ONCE = 20_000

Lags = tuple[int, int]  # of the readings, and of what drives them


class Choice(NamedTuple):
    """The model of the whole log and that of its first four fifths. `score` is the logarithm of a typical error."""

    model: Lagged
    earlier: Lagged
    covariances: np.ndarray
    score: float


def most_lags(setting: Setting, log: Stretches) -> int:
    """The longest model that the log's size and its experiments' lengths allow; 0 if no model with lags does."""
    inside = log.before >= 0
    seen = np.isfinite(log.log[1:, : setting.p] + log.log[:-1, : setting.p]).sum(axis=0).min()
    length = np.median((log.before + log.after + 1)[inside]) if inside.any() else 0
    return int(min(_CANDIDATES[-1], MOST_COEFFICIENTS // log.log.shape[1], seen // 8, length // 3))


class Fits:
    """The regressions of each reading on up to `longest` lags, on the whole log or without one of its folds."""

    def __init__(self, setting: Setting, log: Stretches, longest: int, done: Callable[[], object]) -> None:
        self._setting, self._log, self._longest, p = setting, log, longest, setting.p
        rows = np.flatnonzero((log.before >= longest // 2) & (log.after > 0))
        rows = rows[np.isfinite(log.log[rows, p:]).all(axis=1)]
        if 2 * (whole := np.isfinite(log.log[rows]).all(axis=1)).sum() > len(rows):
            rows = rows[whole]  # a filled gap does most harm on the latest row
        self._folds, self._seen = np.array_split(rows, _FOLDS), np.isfinite(log.log[:, :p])
        self.rows, shared = rows, [self._moments(fold) for fold in self._folds]
        self._moments_of, self._settings = [], []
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

    def best(self, lags: int | None) -> Choice:
        """With so many lags; or the smallest model whose forecasts are about as good as any."""
        score, chosen = cache(self._score), (lags or 1, lags or 1)
        if lags is None:
            p, columns = self._setting.allowed.shape
            counts = sorted({min(each, self._longest) for each in _CANDIDATES})
            # What the rows cannot tell apart is a tie, and a large log tells more.
            tie = min(0.02, 10 / len(self.rows))

            def states(pair: Lags) -> int:
                return p * pair[0] + (columns - p) * (pair[1] - 1)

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
        return Choice(model, self._model(chosen, _FOLDS - 1)[0], covariances, score(chosen))

    def _score(self, lags: Lags) -> float:
        """The mean, over the readings and the steps ahead, of the logarithm of the root mean square error."""
        squares = 0.0
        for number, fold in enumerate(self._folds):
            origins = fold[:: -(-len(fold) // _ORIGINS)]
            errors = self._log.errors(self._model(lags, number)[0], origins, HORIZON)
            squares = squares + np.nansum(errors**2, axis=0)
        # Without the floor, rounding would choose the model of a log that has no noise.
        score = float(np.log(squares + 1e-12 * _ORIGINS).mean() / 2)
        return score + _INSTABILITY * (np.abs(self._model(lags, None)[0].poles()).max() ** HORIZON > 1.1)

    def _model(self, lags: Lags, without: int | None, spread: bool = False) -> tuple[Lagged, np.ndarray]:
        (p, columns), longest = self._setting.allowed.shape, max(lags)
        gains, constant = np.zeros((p, columns, longest)), np.zeros(p)
        covariances = np.zeros((p * spread, *[columns * longest + 1] * 2))
        counts = np.where(np.arange(columns) < p, *lags)
        for reading, signals in enumerate(self._setting.allowed):
            sums, centre, level = self._sums(reading, self._places(reading, longest), without)
            constant[reading], kept = level, np.arange(longest) < counts[signals, None]
            if signals.any():
                root = kernels.prior_root(self._settings[reading], longest) * kept[..., None]
                found = kernels.posterior(sums, root, spread=spread)
                gains[reading, signals] = found.mean.reshape(-1, longest)
                constant[reading] -= centre @ found.mean
                if spread:
                    own = np.append(np.repeat(signals, longest), True)
                    root = np.vstack([found.root, -centre @ found.root])
                    covariances[reading][np.ix_(own, own)] = root @ root.T
                    covariances[reading, -1, -1] += found.noise / sums.rows * (self._setting.pivot is None)
            gains[reading, reading, 0] += signals[reading]
        return Lagged(gains, constant), covariances

    def _places(self, reading: int, lags: int) -> np.ndarray:
        return (
            np.flatnonzero(self._setting.allowed[reading])[:, None] * self._longest + np.arange(lags)
        ).ravel()

    def _moments(self, rows: np.ndarray) -> np.ndarray:
        """The sums of the products of [the past, each reading's change, 1]."""
        log, p = self._log, self._setting.p
        total = np.zeros([log.log.shape[1] * self._longest + p + 1] * 2)
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            own = rows[first : first + _ROWS_AT_ONCE]
            past, change = log.past(own, self._longest), log.filled[own + 1, :p] - log.filled[own, :p]
            table = np.column_stack([past.reshape(len(own), -1), change, np.ones(len(own))])
            total += table.T @ table
        return total

    def _sums(
        self, reading: int, places: np.ndarray, without: int | None
    ) -> tuple[kernels.Sums, np.ndarray, float]:
        """About the point that the regression passes through: the mean, or that of a known constant."""
        columns, pivot = len(self._setting.labels), self._setting.pivot
        own = np.append(places, [columns * self._longest + reading, -1])
        total: Any = sum(
            each[own[:, None], own] for k, each in enumerate(self._moments_of[reading]) if k != without
        )
        count = max(total[-1, -1], 1.0)
        centre = mean = total[-1, :-1] / count
        if pivot is not None:
            centre = np.append(pivot[places // self._longest], pivot[columns + reading] - pivot[reading])
        total = total[:-1, :-1] + count * (np.outer(mean - centre, mean - centre) - np.outer(mean, mean))
        return kernels.Sums(total[:-1, :-1], total[:-1, -1], total[-1, -1], count), centre[:-1], centre[-1]
