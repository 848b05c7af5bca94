"""Forecasts from a user's readings."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError, first_few

from .finding import Found
from .logs.table import table_of
from .setting import Setting
from .with_lags.lagged import Lagged


class Forecaster(NamedTuple):
    """Forecasts with a `model` in the log's units.

    `counts` has the numbers of columns of x, u and d, and `labels` their names, if any. `persistence` has each column's
    lag-one autocorrelation, which is used to guess the next value of a `late` column.
    """

    model: Lagged
    counts: tuple[int, int, int]
    labels: list[list[Hashable] | None]
    late: np.ndarray
    means: np.ndarray
    persistence: np.ndarray

    @classmethod
    def of(
        cls, setting: Setting, found: Found, model: Lagged, labels: list[list[Hashable] | None]
    ) -> Forecaster:
        p, m, log = setting.p, setting.m, setting.log
        products = log[1:] * log[:-1]
        persistence = np.nansum(products, axis=0) / (np.nansum(log[:-1] ** 2 + 0 * products, axis=0) + 1e-300)
        return cls(model, (p, m, log.shape[1] - p - m), labels, found.late, setting.means, persistence)

    def forecast(self, x: Any, u: Any, d: Any) -> np.ndarray:
        y, *others = (
            self._values(k, name, each) for k, (name, each) in enumerate({"x": x, "u": u, "d": d}.items())
        )
        lengths = {len(each) for each in others if each.shape[1]}
        if len(lengths) > 1 or min(lengths, default=len(y)) < len(y):
            raise InputError(
                f"x has {len(y)} rows, so give {len(y) - 1} + h of both u and d, for h steps ahead."
            )
        (p, _, lags), now, rows = self.model.gains.shape, len(y) - 1, max(lengths, default=len(y))
        log = np.hstack(
            [np.pad(y, ((0, rows - len(y)), (0, 0))), *(each for each in others if each.shape[1])]
        )
        if not np.isfinite(log[now:, p:]).all():
            raise InputError("u or d has a gap on the rows to forecast from. Fill it in.")
        late = p + np.flatnonzero(self.late)
        coming = self.means + self.persistence * (log[-1] - self.means)
        log[:, late] = np.vstack([log[1:], coming])[:, late]
        # Before its first row, the log is taken to have stood still.
        first = max(now - 4 * lags, 0) if np.isnan(log[max(now - lags, 0) : now + 1]).any() else now
        past = log[np.maximum(first - np.arange(lags), 0)].T[None]
        past = np.where(np.isnan(past), self.means[:, None], past)
        for row in range(first + 1, now + 1):  # a gap is filled by its own forecast
            expected = np.append(self.model.forecast(past, past[:, None, p:, 0])[0, 0], past[0, p:, 0])
            past = np.dstack([np.where(np.isnan(log[row]), expected, log[row])[None], past[..., :-1]])
        return self.model.forecast(past, log[None, now:, p:])[0]

    def _values(self, part: int, name: str, given: Any) -> np.ndarray:
        count, labels = self.counts[part], self.labels[part]
        if given is None or not count:
            if count:
                raise InputError(f"The model was fitted with {name}. Give its rows too.")
            if given is not None and np.size(given) and np.ndim(given):
                raise InputError(f"The model was fitted without {name}. Leave it out.")
            return np.zeros((0, 0))
        table = table_of(name, given)
        if labels and table.labels:
            if lacking := [each for each in labels if each not in table.labels]:
                raise InputError(
                    f"{name} lacks the columns {first_few(lacking)}. Give those that were fitted."
                )
            return table.values[:, [table.labels.index(each) for each in labels]]
        if table.values.shape[1] != count:
            raise InputError(
                f"{name} has shape {table.values.shape}. Give {count} columns, and a row for each tick."
            )
        return table.values
