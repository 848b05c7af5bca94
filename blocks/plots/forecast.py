"""A fitted model's forecasts, beside what was logged."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from graphs.errors import InputError, suggest
from graphs.pictures.style import PAGE, new_figure, small_print
from graphs.text import visible

from .frame import Plot, line_style, plain_legend

_MOST_PANELS = 8


def plot_forecast(fitted: Any, *, columns: Sequence[Hashable] | None = None) -> Plot:
    """The held-out rows of a log, and the forecasts of a model that has not seen them. Each starts at a dot.

    Parameters
    ----------
    fitted : FittedProblem or FitReport
        What `fit` gave, or its `report`. The log must have been long enough to hold rows out.
    columns : sequence, optional
        The labels of those to draw; by default the first 8.

    Returns
    -------
    Plot
        A new figure, a journal's page wide, with a panel for each column. Its `ax` is the top one.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import fit, plot_forecast
    >>> level = np.convolve(np.random.default_rng(0).normal(size=100), 0.8 ** np.arange(30))[:100]
    >>> plot_forecast(fit({"level": level})).ax.get_title(loc="left")
    'level'
    """
    report = getattr(fitted, "report", fitted)
    if not hasattr(report, "forecast"):
        raise InputError(f"fitted is a {type(fitted).__name__}. Give what fit() returned.")
    if report.forecast is None:
        raise InputError("The log was too short to hold any rows out, so there is no forecast. Log more.")
    labels = list(report.labels[:_MOST_PANELS] if columns is None else columns)
    for label in labels or [None]:
        if label not in report.labels:
            raise InputError(f"The fit has no column {label!r}. {suggest(label, report.labels)}")
    (ticks, logged, predicted), lines = report.forecast, {}
    figure = new_figure(PAGE, 0.9 + 1.1 * len(labels))
    axes = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
    for ax, label in zip(map(small_print, axes), labels, strict=True):
        k = report.labels.index(label)
        marker = "." if np.isnan(logged[:, k]).mean() > 0.3 else ""
        (lines["logged"],) = ax.plot(
            ticks, logged[:, k], color="0.35", linewidth=0.8, marker=marker, markersize=2
        )
        low, high = ax.get_ylim()
        for origin, values in predicted:
            (lines[f"forecast, up to {report.horizon} rows ahead"],) = ax.plot(
                origin + np.arange(len(values)),
                values[:, k],
                "o",
                markevery=[0],
                markersize=2.5,
                **line_style(1),
            )
        # A forecast that diverges must not flatten the log.
        ax.set_ylim(*np.clip(ax.get_ylim(), 2 * low - high, 2 * high - low))
        ax.set_title(visible(label), loc="left", parse_math=False, fontsize=8, pad=2)
        ax.grid(alpha=0.25, linewidth=0.5)
    axes[-1].set_xlabel("row of the log")
    plain_legend(figure, lines)
    return Plot(axes[0], lines)
