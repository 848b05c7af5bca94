"""How well a fitted model predicts rows that it has not seen."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ...engine.display.markup import html_table, text_table
from .ridge import Regression

_MOST_LISTED = 30


@dataclass(frozen=True, eq=False, repr=False)
class FitReport:
    """The errors of one-step predictions on the last fifth of a log, by a model of the rest.

    Attributes
    ----------
    labels : the states' labels.
    errors, no_change_errors : for each state, in its own unit, the root mean square error of the model, and
        of predicting the last value again. NaN where no row could be held out.
    steps, held_out : how many steps the final model was fitted to, and how many of them the test held out.
    warnings : what the log cannot tell.
    """

    labels: tuple[Hashable, ...]
    errors: np.ndarray
    no_change_errors: np.ndarray
    steps: int
    held_out: int
    warnings: tuple[str, ...]

    @property
    def ratio(self) -> float | None:
        """The model's error over that of "no change", as a root mean square over the states. Below 1 is good."""
        known = self.no_change_errors > 0
        ratios = self.errors[known] / self.no_change_errors[known]
        return float(np.sqrt(np.mean(ratios**2))) if known.any() else None

    def _headline(self) -> str:
        if self.ratio is None:
            return f"Fitted to {self.steps:,} steps, with none to test the model on."
        return (
            f"Fitted to {self.steps:,} steps. On the last {self.held_out:,}, held out, the error of the next "
            f'state is {self.ratio:.2g} times that of "no change".'
        )

    def _rows(self) -> list[tuple[str, ...]]:
        def row(label: Hashable, error: float, plain: float) -> tuple[str, ...]:
            figures = (error, plain, error / plain if plain > 0 else np.nan)
            return str(label), *(f"{each:.3g}" if np.isfinite(each) else "-" for each in figures)

        rows = [row(*each) for each in zip(self.labels, self.errors, self.no_change_errors, strict=True)]
        if len(rows) > _MOST_LISTED:
            rows[_MOST_LISTED:] = [(f"and {len(rows) - _MOST_LISTED} more", "", "", "")]
        if (known := np.isfinite(self.errors)).sum() > 1:
            totals = (np.sqrt(np.mean(each[known] ** 2)) for each in (self.errors, self.no_change_errors))
            rows.append(row("(all, in their units)", *totals))
        return [("state", "error", "no change", "ratio"), *rows]

    def __repr__(self) -> str:
        return self._headline() + (
            "" if self.ratio is None else f"\n\n{text_table(self._rows(), right=(1, 2, 3))}"
        )

    def _repr_html_(self) -> str:
        return html_table(self._rows(), caption=self._headline(), notes=self.warnings, right=(1, 2, 3))


def prediction_errors(x: np.ndarray, u: np.ndarray, steps: np.ndarray, model: Regression) -> np.ndarray:
    """For each of the steps, the next state less its prediction; NaN where the state is missing on either side.

    Other states that are missing are predicted too, or else taken at their mean, so that no later row is used.
    """
    filled, missing = np.nan_to_num(x), np.isnan(x)
    for step in steps[missing[steps + 1].any(axis=1)]:
        gap = missing[step + 1]
        filled[step + 1, gap] = (model.gains @ np.append(filled[step], u[step]) + model.constant)[gap]
    predicted = np.hstack([filled[steps], u[steps]]) @ model.gains.T + model.constant
    return np.where(missing[steps], np.nan, x[steps + 1] - predicted)


def root_mean_squares(errors: np.ndarray) -> np.ndarray:
    counts = np.isfinite(errors).sum(axis=0)
    return np.sqrt(np.where(counts > 0, np.nansum(errors**2, axis=0) / np.maximum(counts, 1), np.nan))
