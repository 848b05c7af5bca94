"""Signals over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from graphs.errors import InputError

from ..engine import Result
from ..run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, each with a dash pattern of its own for print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_ACTUATOR, _SENSOR = "#8b1500", "#56B4E9"  # dark and light, for print
_MOST_LINES = 200
_MOST_IDLE_ROWS = 150


@dataclass(frozen=True)
class Plot:
    """What a function drew: the axes, and its artists by name."""

    ax: Axes
    artists: dict[str, Any]

    @property
    def figure(self) -> Any:
        return self.ax.figure


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def line_style(position: int) -> dict[str, Any]:
    return {"color": _COLOURS[position % len(_COLOURS)], "linestyle": _DASHES[position % len(_DASHES)]}


def plain_legend(ax: Axes, lines: Mapping[str, Any], **options: Any) -> None:
    """A legend that shows labels as they are, with any dollar signs or leading underscores."""
    if len(lines) > 6:  # too many to fit beside the curves
        options = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2, **options}
    legend = ax.legend(list(lines.values()), ["label"] * len(lines), fontsize=9, **options)
    for text, label in zip(legend.get_texts(), lines, strict=True):
        text.set(text=label, parse_math=False)


def tick_axis(ax: Axes, ylabel: str) -> None:
    ax.set_xlabel("tick")
    ax.set_ylabel(ylabel, parse_math=False)
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)


def labelled_runs(runs: Run | Mapping[str, Run]) -> Mapping[str, Run]:
    if not isinstance(runs, Run | Mapping):
        raise InputError(
            f"runs is a {type(runs).__name__}. Give a Run, the result of compare, or a dict of runs."
        )
    return {"run": runs} if isinstance(runs, Run) else runs


def require_run(run: Any) -> None:
    if not isinstance(run, Run):
        raise InputError(f"run is a {type(run).__name__}. Give one Run, such as runs['lookahead'].")


def plot_cost(runs: Run | Mapping[str, Run], *, cumulative: bool = False, ax: Axes | None = None) -> Plot:
    """Each run's stage cost, or its running total, on a logarithmic scale."""
    runs, ax = labelled_runs(runs), axes_or_new(ax)
    costs = {
        label: np.cumsum(run.stage_cost) if cumulative else run.stage_cost for label, run in runs.items()
    }
    lines = {label: ax.plot(costs[label], **line_style(k))[0] for k, label in enumerate(runs)}
    positive = np.concatenate([cost[cost > 0] for cost in costs.values()])
    if positive.size:
        ax.set_yscale("log")
        # A diverged run would flatten all the others.
        ceiling = 1e4 * max(
            (costs[label].max() for label, run in runs.items() if not run.diverged), default=0.0
        )
        if ceiling:  # but each must at least begin on the page
            ceiling = max(ceiling, *(1e2 * cost[:2].max() for cost in costs.values()))
        if 0 < ceiling < positive.max():
            ax.set_ylim(positive.min() / 2, ceiling)
    if all(run.estimates_only for run in runs.values()):
        tick_axis(ax, "cumulative " * cumulative + "estimation error")
    else:
        tick_axis(ax, "cumulative cost" if cumulative else "stage cost")
    plain_legend(ax, {label + " (diverged)" * runs[label].diverged: line for label, line in lines.items()})
    return Plot(ax, lines)


def plot_estimation_error(runs: Run | Mapping[str, Run], *, ax: Axes | None = None) -> Plot:
    """The relative error of the estimated A, for each run that had an estimator."""
    errors = [(k, label, run.estimation_error) for k, (label, run) in enumerate(labelled_runs(runs).items())]
    learnt = [(k, label, error) for k, label, error in errors if error is not None]
    if not learnt:
        raise InputError("No run had an estimator, so there is no error to plot. Pass estimator=.")
    ax = axes_or_new(ax)
    lines = {label: ax.plot(error, **line_style(k))[0] for k, label, error in learnt}
    if all(error.all() for _, _, error in learnt):
        ax.set_yscale("log")
    tick_axis(ax, "relative error of the estimated A")
    plain_legend(ax, lines)
    return Plot(ax, lines)


def plot_states(run: Run, *, ax: Axes | None = None) -> Plot:
    """Every state over time, with its reference and soft limits; of more than 200, those with the largest peaks."""
    require_run(run)
    ax = axes_or_new(ax)
    shown = np.sort(
        np.argsort(np.minimum(run.x.min(axis=0), -run.x.max(axis=0)), kind="stable")[:_MOST_LINES]
    )
    lines = ax.plot(run.x[:, shown], linewidth=0.8)
    tick_axis(ax, "state" if len(shown) == run.problem.n else f"the {len(shown)} largest states")
    artists: dict[str, Any] = {"states": lines}
    if run.problem.reference is not None:
        distinct = np.unique(run.reference[:, shown], axis=1)
        artists["reference"] = ax.plot(distinct, "--", color="black", linewidth=1, drawstyle="steps-post")
    if run.problem.soft_limits is not None:
        levels = np.unique([each[shown] for each in run.problem.soft_limits])
        artists["limit"] = [
            ax.axhline(level, color="0.3", linestyle=":") for level in levels[np.isfinite(levels)]
        ]
    if marks := {name: drawn[0] for name, drawn in artists.items() if drawn and name != "states"}:
        plain_legend(ax, marks, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
    return Plot(ax, artists)


def plot_activity(run: Run, *, ax: Axes | None = None) -> Plot:
    """Which device is active when. Under output feedback a row is split: its actuator above, its sensor below.

    Of more than 150 candidates, only those that are ever used have a row.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    require_run(run)
    ax, problem = axes_or_new(ax), run.problem
    both = run.estimate is not None and not run.estimates_only
    labels = problem.sensors.labels if run.estimates_only else problem.actuators.labels
    layers = (
        [(run.sensors, 2, 0)] if run.estimates_only else [(run.actuators, 1, 0)]
    )  # mask, colour, first row
    apart = both and problem.sensors.labels != labels  # then the sensors get rows of their own
    if both:
        layers.append((run.sensors, 2, len(labels) * apart))
        labels += problem.sensors.labels * apart
    rows = np.arange(len(labels))
    if len(labels) > _MOST_IDLE_ROWS:
        rows = np.unique(
            np.concatenate([first + np.flatnonzero(mask.any(axis=0)) for mask, _, first in layers])
        )
    table = np.zeros((len(rows), 1 if apart else len(layers), run.steps), dtype=np.int8)
    for number, (mask, colour, first) in enumerate(layers):
        own = (first <= rows) & (rows < first + mask.shape[1])
        table[own, 0 if apart else number] = colour * mask[:, rows[own] - first].T
    cells = table.reshape(-1, run.steps) if rows.size and run.steps else np.zeros((1, 1))
    smoothed = max(cells.shape) > 400
    image = ax.imshow(
        # Smoothing is for the ticks. A few rows get several pixels each, or they would blur into one another.
        np.repeat(cells, np.clip(200 // len(cells), 1, 32) if smoothed else 1, axis=0),
        cmap=ListedColormap(["white", _ACTUATOR, _SENSOR]),
        vmin=0,
        vmax=2,
        aspect="auto",
        interpolation="antialiased" if smoothed else "nearest",
        interpolation_stage="rgba",
        extent=(0, cells.shape[1], max(len(rows), 1) - 0.5, -0.5),
    )
    kind = "device" if both else "sensor" if run.estimates_only else "actuator"
    tick_axis(ax, kind if len(rows) == len(labels) else f"{kind} ({len(rows)} used, of {len(labels)})")
    if len(rows) < len(labels):
        ax.set_ylim(max(len(rows), 30) - 0.5, -0.5)  # a few rows would fill the panel
    label_rows(ax, [labels[row] for row in rows])
    if both:
        marks = {"actuator": Patch(color=_ACTUATOR), "sensor": Patch(color=_SENSOR)}
        plain_legend(ax, marks, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
    return Plot(ax, {"actuators": image})


def label_rows(ax: Axes, labels: Sequence[Any]) -> None:
    points = ax.get_position().height * ax.figure.bbox.height * 72 / ax.figure.dpi
    stride = max(1, int(np.ceil(7.5 * len(labels) / points)))
    places = range(0, len(labels), stride)
    ax.set_yticks(places, [str(labels[place])[:24] for place in places], fontsize=7, parse_math=False)


def plot_signal(result: Result, signal: Any, *, ax: Axes | None = None) -> Plot:
    """Any numeric signal of any diagram against time, held between its ticks."""
    values = result[signal]
    if values.dtype.kind not in "biuf":
        raise InputError(f"{signal} does not hold real numbers of one shape, so it cannot be plotted.")
    ax = axes_or_new(ax)
    lines = ax.step(
        result.times(signal), values.reshape(len(values), -1) if values.size else values, where="post"
    )
    tick_axis(ax, str(signal))
    if result.dt != 1:
        ax.set_xlabel("time (s)")
        ax.locator_params(axis="x", integer=False)
    return Plot(ax, {str(signal): lines})
