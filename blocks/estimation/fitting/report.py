"""How well a fitted model predicts rows that it has not seen."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from graphs.errors import first_few

from ...engine.display.markup import html_table, text_table

_MOST_LISTED = 30


class Forecast(NamedTuple):
    """The `logged` readings on some held-out rows, and pairs of a row and the readings `predicted` from it on."""

    ticks: np.ndarray
    logged: np.ndarray
    predicted: tuple[tuple[int, np.ndarray], ...]


_NOTHING = partial(np.zeros, 0)


@dataclass(frozen=True, eq=False, repr=False)
class FitReport:
    """A fit's validation errors on the held-out last fifth of the log, and the properties of the final model.

    Attributes
    ----------
    labels : tuple
        The states' labels.
    errors, no_change_errors : numpy.ndarray
        For each state, in its own unit, the root mean square error of the model, and of predicting the last value
        again. NaN where no row could be held out.
    steps, held_out : int
        How many steps the final model was fitted to, and how many of them the test held out.
    warnings : tuple of str
        What the log cannot tell.
    horizon : int
        How many steps ahead the far errors are.
    far_errors, far_no_change_errors : numpy.ndarray
        The same errors `horizon` steps ahead, with the inputs known.
    radius : float or None
        The largest modulus of a pole, which is below 1 if the model is `stable`. None beyond 1,000 states.
    time_constants : numpy.ndarray
        Those of up to three of the slowest modes, in the unit of `dt`, or in rows.
    dt : float or None
        The time between two rows, if it is known.
    drivers : tuple
        The labels of the inputs and the disturbances.
    steady_gains, steady_gain_errors : numpy.ndarray
        Each state's final change for a unit step in each driver, and its standard error, with a row for each state.
        NaN if the model is not stable.
    lags : tuple of int
        How many rows of the states act on the next, and how many of the drivers.
    late : tuple
        The drivers that were found to be logged on the row which they already affect.
    forecast : tuple or None
        What `plot_forecast` draws.
    linearised : bool
        Whether the log is clearly nonlinear. The model is then the linearisation at the set point, and the errors and
        forecasts are those of the nonlinear fit.
    drift : dict
        The states on which an unmeasured load was found to drift, each with that load's time constant, in the unit
        of `dt`, or in rows. Only `order="auto"` looks for one.
    """

    labels: tuple[Hashable, ...]
    errors: np.ndarray
    no_change_errors: np.ndarray
    steps: int
    held_out: int
    warnings: tuple[str, ...]
    horizon: int = 0
    far_errors: np.ndarray = field(default_factory=_NOTHING)
    far_no_change_errors: np.ndarray = field(default_factory=_NOTHING)
    radius: float | None = None
    time_constants: np.ndarray = field(default_factory=_NOTHING)
    dt: float | None = None
    drivers: tuple[Hashable, ...] = ()
    steady_gains: np.ndarray = field(default_factory=_NOTHING)
    steady_gain_errors: np.ndarray = field(default_factory=_NOTHING)
    lags: tuple[int, ...] = (1, 1)
    late: tuple[Hashable, ...] = ()
    forecast: Forecast | None = None
    linearised: bool = False
    drift: dict[Hashable, float] = field(default_factory=dict)

    @property
    def ratio(self) -> float | None:
        """The model's error over that of "no change", as a root mean square over the states. Below 1 is good."""
        return error_ratio(self.errors, self.no_change_errors)

    @property
    def far_ratio(self) -> float | None:
        """The `ratio` of the errors `horizon` steps ahead."""
        return error_ratio(self.far_errors, self.far_no_change_errors)

    @property
    def stable(self) -> bool | None:
        """Whether every pole is inside the unit circle; None where `radius` is."""
        return None if self.radius is None else self.radius < 1

    def _headline(self) -> str:
        if self.ratio is None:
            return f"Fitted to {self.steps:,} steps, with none to test the model on."
        return (
            f"Fitted to {self.steps:,} steps. On the last {self.held_out:,}, held out, the error of the next "
            f'state is {self.ratio:.2g} times that of "no change".'
        )

    def _remarks(self) -> list[str]:
        remarks = []
        if self.far_ratio is not None and self.horizon > 1:
            remarks.append(
                f'{self.horizon} steps ahead, the error is {self.far_ratio:.2g} times that of "no change".'
            )
        if max(self.lags) > 1:
            inputs = f", and {self.lags[1]} of what drives them" * bool(self.drivers)
            remarks.append(f"It uses {self.lags[0]} rows of the readings{inputs}.")
        if self.linearised:
            remarks.append(
                "The log is nonlinear. These errors are a nonlinear fit's, which is linearised at the set point."
            )
        if self.late:
            remarks.append(f"Taken as logged on the row that they already affect: {first_few(self.late)}.")
        if self.radius is not None:
            remarks.append(
                f"The model is {'un' * (self.radius >= 1)}stable, with a largest pole of {self.radius:.4g}."
            )
        unit = "rows" if self.dt is None else "seconds"
        if len(self.time_constants):
            constants = ", ".join(f"{float(f'{each:.3g}'):g}" for each in self.time_constants)
            remarks.append(f"Slowest time constants, in {unit}: {constants}.")
        if self.drift:
            loads = first_few(
                [f"{float(f'{each:.2g}'):g} on {label!r}" for label, each in self.drift.items()]
            )
            remarks.append(f"An unmeasured load drifts. Its time constant, in {unit}, is {loads}.")
        return remarks

    def _rows(self) -> list[tuple[str, ...]]:
        def row(label: Hashable, *errors: float) -> tuple[str, ...]:
            pairs = zip(errors[::2], errors[1::2], strict=True)
            figures = [
                each
                for error, plain in pairs
                for each in (error, plain, error / plain if plain > 0 else np.nan)
            ]
            return str(label), *(f"{each:.3g}" if np.isfinite(each) else "-" for each in figures)

        far = self.horizon > 1
        columns = [self.errors, self.no_change_errors, *[self.far_errors, self.far_no_change_errors] * far]
        rows = [row(*each) for each in zip(self.labels, *columns, strict=True)]
        if len(rows) > _MOST_LISTED:
            rows[_MOST_LISTED:] = [(f"and {len(rows) - _MOST_LISTED} more", *[""] * (len(rows[0]) - 1))]
        if (known := np.isfinite(self.errors)).sum() > 1:
            rows.append(
                row("(all, in their units)", *(np.sqrt(np.mean(each[known] ** 2)) for each in columns))
            )
        return [
            ("state", "error", "no change", "ratio", *(f"{self.horizon} ahead", "no change", "ratio") * far),
            *rows,
        ]

    def _gain_rows(self) -> list[tuple[str, ...]]:
        """Return the table of steady gains. It is empty if there are none, or too many to read."""
        if not (0 < self.steady_gains.size <= 2 * _MOST_LISTED and self.stable):
            return []
        rows: list[tuple[str, ...]] = [("input", "state", "steady gain", "standard error")]
        for k, driver in enumerate(self.drivers):
            for label, gain, error in zip(
                self.labels, self.steady_gains[:, k], self.steady_gain_errors[:, k], strict=True
            ):
                rows.append(
                    (str(driver), str(label), f"{gain:.3g}", f"{error:.2g}" if np.isfinite(error) else "-")
                )
        return rows

    def __repr__(self) -> str:
        parts = ["\n".join([self._headline(), *self._remarks()])]
        parts += [text_table(rows, right=(2, 3)) for rows in [self._gain_rows()] if rows]
        if self.ratio is not None:
            parts.append(text_table(self._rows(), right=range(1, 7)))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        notes, gains = (*self._remarks(), *self.warnings), self._gain_rows()
        errors = html_table(self._rows(), caption=self._headline(), notes=notes, right=range(1, 7))
        return errors + (html_table(gains, caption="Steady gains", right=(2, 3)) if gains else "")


def error_ratio(errors: np.ndarray, plain: np.ndarray) -> float | None:
    known = plain > 0
    return float(np.sqrt(np.mean((errors[known] / plain[known]) ** 2))) if known.any() else None
