"""Models in which each reading follows the past of all columns, and their forecasts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

HORIZON = 20  # steps ahead, at which a model is judged
_LONGEST_FILLED = 3  # rows without any reading, or without an input; more end an experiment


class Products(NamedTuple):
    """Polynomial terms in the readings' offsets from `centre`.

    Each of the `terms` lists three readings to multiply. The index after the last reading stands for the factor 1.
    `weights` is readings x terms. To limit extrapolation, readings are first clipped to the log's range, `low` to
    `high`, extended to include the centre.
    """

    terms: np.ndarray
    weights: np.ndarray
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def values(self, readings: np.ndarray) -> np.ndarray:
        apart = (
            np.clip(readings, np.minimum(self.low, self.centre), np.maximum(self.high, self.centre))
            - self.centre
        )
        factors = np.column_stack([apart, np.ones(len(apart))])
        return factors[:, self.terms[:, 0]] * factors[:, self.terms[:, 1]] * factors[:, self.terms[:, 2]]


class Lagged(NamedTuple):
    """y(t+1) = sum over k of gains[:, :, k] z(t-k), plus the constant and any `products` of y(t).

    z has the readings, and what drives them.
    """

    gains: np.ndarray
    constant: np.ndarray
    products: Products | None = None

    def forecast(self, past: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """Origins x steps x readings. `past` is origins x columns x lags, and `driving` origins x steps x drivers.

        The first row of `driving` is for the origin itself.
        """
        (p, columns, lags), steps = self.gains.shape, driving.shape[1]
        rows = np.empty((len(past), lags + steps, columns))
        rows[:, :lags], rows[:, lags - 1 : -1, p:] = past[..., lags - 1 :: -1].swapaxes(1, 2), driving
        flat = self.gains[..., ::-1].transpose(2, 1, 0).reshape(-1, p)
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable model shows in its errors
            for step in range(steps):
                rows[:, lags + step, :p] = (
                    rows[:, step : step + lags].reshape(len(past), -1) @ flat + self.constant
                )
                if (products := self.products) is not None:
                    rows[:, lags + step, :p] += (
                        products.values(rows[:, lags + step - 1, :p]) @ products.weights.T
                    )
        return rows[:, lags:, :p]

    def lengths(self) -> np.ndarray:
        """Return, for each column, the number of lags up to its last nonzero coefficient, and at least 1."""
        acting = self.gains.any(axis=0)
        return np.maximum((acting * np.arange(1, acting.shape[1] + 1)).max(axis=1), 1)

    def companion(self) -> np.ndarray:
        """Return the companion matrix of the autoregressive part."""
        p, _, lags = self.gains.shape
        companion = np.eye(p * lags, k=-p)
        companion[:p] = self.gains[:, :p].swapaxes(1, 2).reshape(p, -1)
        return companion

    def steady_gains(self) -> np.ndarray:
        """Each reading's final change for a unit step in each other column, if the model is stable."""
        p, sums = len(self.gains), self.gains.sum(axis=2)
        return np.linalg.pinv(np.eye(p) - sums[:, :p]) @ sums[:, p:]

    def steady_gain_errors(self, covariances: np.ndarray) -> np.ndarray:
        """For each reading, the standard error of its steady gains together, from those of each row's coefficients."""
        (p, columns, lags), sums = self.gains.shape, self.gains.sum(axis=2)
        of_sums = covariances[:, :-1, :-1].reshape(p, columns, lags, columns, lags).sum(axis=(2, 4))
        at_rest = np.vstack([self.steady_gains(), np.eye(columns - p)])
        variances = np.einsum("ik,rij,jk->r", at_rest, of_sums, at_rest)
        return np.sqrt(np.linalg.pinv(np.eye(p) - sums[:, :p]) ** 2 @ np.abs(variances))

    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.companion())


class Stretches(NamedTuple):
    """A `log`, and a `filled` copy with its gaps interpolated. A long gap splits it into separate experiments.

    `before` and `after` count, for each row, the earlier and later rows of the same experiment.
    """

    log: np.ndarray
    filled: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, log: np.ndarray, p: int) -> Stretches:
        ticks, missing = np.arange(len(log)), np.isnan(log)
        blank = missing[:, :p].all(axis=1)
        first, last = _nearest_marked(~(gap := blank | missing[:, p:].any(axis=1)))
        # A row that is quite empty may stand for any number of them.
        broken = gap & (last - first > _LONGEST_FILLED + 1) | missing.all(axis=1)
        first, last = _nearest_marked(broken & (blank | np.roll(broken, 1)))
        filled = np.column_stack(
            [
                np.interp(ticks, ticks[~own], column[~own])
                for column, own in zip(log.T, missing.T, strict=True)
            ]
        )
        return cls(log, filled, ticks - first - 1, last - ticks - 1)

    def past(self, rows: np.ndarray, lags: int) -> np.ndarray:
        """Rows x columns x lags. Before its start, an experiment is taken to have stood still."""
        back = np.minimum(np.arange(lags), np.maximum(self.before[rows], 0)[:, None])
        return self.filled[rows[:, None] - back].swapaxes(1, 2)

    def as_foreseen(self, model: Lagged, rows: np.ndarray) -> Stretches:
        """Fill the gaps after these `rows` with the model's predictions, as interpolation would use future data."""
        (p, _, lags), foreseen = model.gains.shape, self._replace(filled=self.filled.copy())
        for row in rows[np.isnan(self.log[rows + 1, :p]).any(axis=1) & (self.before[rows + 1] > 0)]:
            past = foreseen.past(row[None], lags)
            predicted = model.forecast(past, past[:, None, p:, 0])[0, 0]
            gap = np.flatnonzero(np.isnan(self.log[row + 1, :p]))
            foreseen.filled[row + 1, gap] = np.clip(predicted[gap], -1e6, 1e6)
        return foreseen

    def errors(self, model: Lagged, rows: np.ndarray, steps: int) -> np.ndarray:
        """Return the forecast errors, as rows x steps x readings. NaN marks a reading missing then or at the origin."""
        p, _, lags = model.gains.shape
        driving, logged = self.ahead(rows, steps, p)
        predicted = np.clip(
            np.nan_to_num(model.forecast(self.past(rows, lags), driving), nan=1e100), -1e100, 1e100
        )
        return logged - predicted + 0 * self.log[rows, None, :p]

    def ahead(self, rows: np.ndarray, steps: int, p: int) -> tuple[np.ndarray, np.ndarray]:
        """What drove the readings from each of the rows on, and what they did; NaN beyond the experiment's end."""
        ticks = np.minimum(rows[:, None] + np.arange(steps + 1), len(self.log) - 1)
        inside = np.arange(1, steps + 1) <= self.after[rows, None]
        return self.filled[ticks[:, :-1], p:], np.where(inside[..., None], self.log[ticks[:, 1:], :p], np.nan)


def _nearest_marked(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the nearest marked one at or before it, and at or after it. The log's ends count as marked."""
    ticks = np.arange(len(marked))
    return (
        np.maximum.accumulate(np.where(marked, ticks, -1)),
        np.minimum.accumulate(np.where(marked, ticks, len(marked))[::-1])[::-1],
    )
