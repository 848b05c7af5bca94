"""Pictures of a study's distributions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from blocks.plots.frame import Plot, axes_or_new, line_style, plain_legend
from graphs.pictures.style import PAGE, SMALL, log_scale
from graphs.text import visible

from .records import setting_text
from .statistics import CONFIDENCE, describe

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread points evenly, without randomness
_MEDIAN = f"median and {CONFIDENCE:.0%} interval"

Row = tuple[int, Sequence[tuple[float | None, bool | None]]]  # a colour, and (value, diverged) for each seed


def strips(rows: Mapping[str, Row], quantity: str, ax: Axes | None, reference: float | None = None) -> Plot:
    """A row of points for each label. What cannot be drawn is counted in the label."""
    own, ax = ax is None, axes_or_new(ax, (PAGE, 3))
    artists, labels, drawn, any_diverged = {}, [], [], False
    for place, (label, (colour, points)) in enumerate(rows.items()):
        values = np.array([np.nan if value is None else value for value, _ in points], float)
        diverged, finite = np.array([bool(flag) for _, flag in points], bool), np.isfinite(values)
        heights = place + 0.5 * ((np.arange(len(values)) * _GOLDEN + 0.5) % 1 - 0.5)
        style = {"color": line_style(colour)["color"], "markersize": 3.5, "alpha": 0.6}
        usual, marked = finite & ~diverged, finite & diverged
        artists[label] = ax.plot(values[usual], heights[usual], "o", markeredgewidth=0, **style)[0]
        ax.plot(values[marked], heights[marked], "x", **style)
        estimate = describe(values[~np.isnan(values)])
        if estimate["median"] is not None:
            ax.plot(estimate["median"], place, "k|", markersize=12, markeredgewidth=1.5)
        if estimate["interval"]:
            ax.plot(estimate["interval"], [place, place], "k-", linewidth=1.5)
        absent = {"infinite": np.isinf(values).sum(), "without a value": np.isnan(values).sum()}
        labels.append(label + "".join(f" ({count} {why})" for why, count in absent.items() if count))
        drawn += values[finite].tolist()
        any_diverged |= marked.any()
    if reference is not None:
        ax.axvline(reference, color="0.4", linestyle=":")
    if _wants_logarithm(drawn):
        log_scale(ax.xaxis)
    ax.set_yticks(range(len(rows)), [*map(visible, labels)], parse_math=False, fontsize=SMALL)
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=quantity)
    ax.grid(axis="x", alpha=0.25)
    marks = {
        "one seed": Line2D([], [], color="0.5", marker="o", linestyle="", markersize=4),
        _MEDIAN: Line2D([], [], color="k", marker="|", markersize=10, markeredgewidth=2),
    }
    if any_diverged:
        marks["diverged"] = Line2D([], [], color="0.5", marker="x", linestyle="")
    plain_legend(ax, marks)
    plot = Plot(ax, artists)
    if own:
        fit_height(plot)
    return plot


def fit_height(plot: Plot) -> None:
    plot.figure.set_figheight(min(0.8 + 0.3 * len(plot.artists), 60))


def medians_against(
    medians: Sequence[Mapping[str, Any]],
    parameter: str,
    values: Sequence[Any],
    quantity: str,
    ax: Axes | None,
) -> Plot:
    """A line for each policy and each setting of the other parameters."""
    ax = axes_or_new(ax)
    numeric = all(type(value) in (int, float) for value in values)
    places = {value: value if numeric else place for place, value in enumerate(values)}
    curves: dict[str, list[list[float]]] = {}
    for row in medians:
        others = {name: value for name, value in row["setting"].items() if name != parameter}
        label = ", ".join(filter(None, (row["policy"], setting_text(others))))
        point = [places[row["setting"][parameter]], row["median"], *(row["interval"] or (None, None))]
        curves.setdefault(label, []).append(point)
    lines, drawn = {}, []
    for position, (label, points) in enumerate(curves.items()):
        table = np.array(sorted(points, key=lambda point: point[0]), float)
        (x, median, low, high), style = table.T, line_style(position)
        absent = int((~np.isfinite(median)).sum())
        label += f" ({absent} not finite)" * bool(absent)
        lines[label] = ax.plot(x, median, marker="o", markersize=4, **style)[0]
        bounded = np.isfinite(low) & np.isfinite(high)
        ax.vlines(x[bounded], low[bounded], high[bounded], color=style["color"], alpha=0.4, linewidth=4)
        drawn += table[:, 1:][np.isfinite(table[:, 1:])].tolist()
    if _wants_logarithm(drawn):
        log_scale(ax.yaxis)
    if numeric and _wants_logarithm(values):
        log_scale(ax.xaxis)
        ax.set_xticks([], minor=True)
    if not numeric or len(values) <= 12:
        texts = [f"{value:g}" if numeric else visible(value) for value in values]
        ax.set_xticks(list(places.values()), texts, parse_math=False)
    ax.set_xlabel(visible(parameter), parse_math=False)
    if any(row["runs"] > 1 for row in medians):
        has_interval = any(row["interval"] for row in medians)
        quantity = f"{quantity}: {_MEDIAN}" if has_interval else f"median {quantity}"
    ax.set_ylabel(visible(quantity), parse_math=False)
    ax.grid(alpha=0.25)
    plain_legend(ax, lines)
    return Plot(ax, lines)


def _wants_logarithm(values: Sequence[float]) -> bool:
    return bool(values) and 0 < 10 * min(values) < max(values)
