"""A regulator's run over time: its costs, states, inputs and active devices."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError
from graphs.pictures.style import SMALL, log_scale
from graphs.text import one_line

from ..experiments.run import Run
from ..problems.goals import Bounds, limits_over
from ..problems.series import Series
from .frame import Plot, axes_or_new, line_style, plain_legend, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ACTUATOR, _SENSOR = "#8b1500", "#56B4E9"  # dark and light, for print
# A lost packet's cell is pale, and has a mark, which tells in greyscale.
_LOST = {"actuator": ("command lost", "#f7c9a8", "x"), "sensor": ("reading lost", "#dddddd", ".")}
_MOST_LINES, _MOST_NAMED = 200, 8
_MOST_IDLE_ROWS = 150
_WORST_ERROR = 100.0


def _against_time(ax: Axes, run: Run, values: np.ndarray, **style: Any) -> list[Any]:
    return ax.plot(np.arange(len(values)) * (run.problem.dt or 1), values, **style)


def labelled_runs(runs: Run | Mapping[str, Run]) -> Mapping[str, Run]:
    if not isinstance(runs, Run | Mapping):
        raise InputError(
            f"runs is a {type(runs).__name__}. Give a Run, the result of compare, or a dict of runs."
        )
    return {"run": runs} if isinstance(runs, Run) else runs


def require_run(run: Any) -> None:
    if not isinstance(run, Run):
        raise InputError(f"run is a {type(run).__name__}. Give one Run, such as runs['lookahead'].")


def lost_packets(run: Run) -> dict[str, np.ndarray]:
    """For each kind of device that is drawn and has a channel, a mask of the active ones whose packet was lost."""
    return {
        kind: packets.was_lost & (run._working if kind == "actuator" else run.sensors)
        for kind, packets in run._channels.items()
        if kind == "actuator" or run.estimate is not None
    }


def plot_cost(runs: Run | Mapping[str, Run], *, cumulative: bool = False, ax: Axes | None = None) -> Plot:
    """Each run's stage cost, or its running total, on a logarithmic scale.

    Parameters
    ----------
    runs : Run, Comparison or mapping
        One run, or several by label.
    cumulative : bool, default False
        Whether to draw the cost so far in place of each tick's.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` have a line for each label. That of a single `Run` is "run".

    Examples
    --------
    >>> from netloop import Problem, compare, plot_cost
    >>> runs = compare(Problem([[1.1, 0], [0, 0.5]]), "fixed,greedy", actuators=1, steps=5)
    >>> list(plot_cost(runs).artists)
    ['fixed', 'greedy']
    """
    runs, ax = labelled_runs(runs), axes_or_new(ax)
    costs = {
        label: np.cumsum(run.stage_cost) if cumulative else run.stage_cost for label, run in runs.items()
    }
    lines = {
        label: _against_time(ax, runs[label], costs[label], **line_style(k))[0]
        for k, label in enumerate(runs)
    }
    positive = np.concatenate([cost[cost > 0] for cost in costs.values()])
    if positive.size:
        log_scale(ax.yaxis)
        # A diverged run would flatten all the others.
        ceiling = 1e4 * max(
            (costs[label].max() for label, run in runs.items() if not run.diverged), default=0.0
        )
        if ceiling:  # but each must at least begin on the page
            ceiling = max(ceiling, *(1e2 * cost[:2].max() for cost in costs.values()))
        if 0 < ceiling < positive.max():
            ax.set_ylim(positive.min() / 2, ceiling)
    quantity = "cumulative cost" if cumulative else "stage cost"
    if all(run.estimates_only for run in runs.values()):
        quantity = "cumulative " * cumulative + "estimation error"
    time_axis(ax, next(iter(runs.values())), quantity)
    plain_legend(ax, {label + " (diverged)" * runs[label].diverged: line for label, line in lines.items()})
    return Plot(ax, lines)


def plot_estimation_error(runs: Run | Mapping[str, Run], *, ax: Axes | None = None) -> Plot:
    """The relative error of the estimated A, for each run that had an estimator.

    For `adaptive` it also shows those of B and the load, and marks the ticks on which it reported a change. Among more
    than two runs, only the first such has those.

    Parameters
    ----------
    runs : Run, Comparison or mapping
        One run, or several by label. At least one must have had an estimator.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` have the line of A under each label and, where they are drawn, "LABEL: B", "LABEL: load"
        and "LABEL: change found".

    Examples
    --------
    >>> from netloop import Problem, plot_estimation_error, simulate
    >>> problem = Problem([[0.9, 0.2], [0, 0.5]], W=0.01)
    >>> run = simulate(problem, "greedy", actuators=1, steps=10, estimator="least-squares")
    >>> plot_estimation_error(run).ax.get_ylabel()
    'relative error of A'
    """
    runs = labelled_runs(runs)
    learnt: list[tuple[int, str, Any]] = [
        (k, label, run) for k, (label, run) in enumerate(runs.items()) if run.estimation_error is not None
    ]
    if not learnt:
        raise InputError("No run had an estimator, so there is no error to plot. Pass estimator=.")
    detailed = [label for _, label, run in learnt if "error.B" in run.result][: 1 + (len(learnt) == 2)]
    ax, lines, others = axes_or_new(ax), {}, itertools.count(len(runs))
    for k, label, run in learnt:
        by_part = label in detailed
        lines[label] = _against_time(ax, run, run.estimation_error, **line_style(k))[0]
        for part in ("B", "load") * by_part:
            ticks, errors = run.result.ticks(f"error.{part}"), run.result[f"error.{part}"]
            # A log scale cannot show zeros.
            errors = np.where((errors > 0) | (not run.estimation_error.all()), errors, np.nan)
            (lines[f"{label}: {part}"],) = ax.plot(
                ticks * (run.problem.dt or 1), errors, **line_style(next(others))
            )
    if all(lines[label].get_ydata().all() for _, label, _ in learnt):
        log_scale(ax.yaxis)
    if ax.get_ylim()[1] > _WORST_ERROR:  # of a run that diverged, which would flatten the others
        ax.set_ylim(ax.dataLim.minposy / 2 * (ax.get_yscale() == "log"), _WORST_ERROR)
    for k, label, run in learnt:
        if label in detailed and len(times := _changes_found(run)):
            style = {"color": line_style(k)["color"], "transform": ax.get_xaxis_transform(), "markersize": 4}
            (lines[f"{label}: change found"],) = ax.plot(times, np.full(len(times), 0.97), "v", **style)
    time_axis(ax, learnt[0][2], "relative error" + " of A" * (len(lines) == len(learnt)))
    names = [name + ": A" * (f"{name}: B" in lines) for name in lines]
    names = [name.removeprefix(f"{learnt[0][1]}: " * (len(learnt) == 1)) for name in names]
    plain_legend(ax, dict(zip(names, lines.values(), strict=True)))
    return Plot(ax, lines)


def _changes_found(run: Run) -> np.ndarray:
    signals = [
        name for name in ("estimator.reopened", "filter.reopened", "learner.reopened") if name in run.result
    ]
    ticks = [tick for name in signals for tick in run.result.ticks(name)[run.result[name]]]
    return np.array(ticks) * (run.problem.dt or 1)


def plot_states(run: Run, *, states: Sequence[int] | None = None, ax: Axes | None = None) -> Plot:
    """Every state over time, with its reference and soft limits; of more than 200, those with the largest peaks.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    states : sequence of int, optional
        The positions, from 0, of those to draw, such as the ones that share a unit. If at most 8 are drawn,
        the legend names them.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` have lists of lines: "states" and, where the problem has them, "reference" and "limit".

    Examples
    --------
    >>> from netloop import Problem, plot_states, simulate
    >>> run = simulate(Problem([[1.1, 0], [0, 0.5]]), "greedy", actuators=1, steps=5)
    >>> len(plot_states(run, states=[0]).artists["states"])
    1
    """
    require_run(run)
    n = run.problem.shown
    if states is None:
        shown = np.sort(
            np.argsort(np.minimum(run.x.min(axis=0), -run.x.max(axis=0)), kind="stable")[:_MOST_LINES]
        )
    else:
        shown = np.array(
            [whole_number("Each of states", each) for each in np.ravel(states).tolist()], dtype=int
        )
        if not shown.size or shown.max() >= n:
            raise InputError(f"states must list positions below {n}; got {states!r:.60}.")
    ax = axes_or_new(ax)
    lines = _coloured(_against_time(ax, run, run.x[:, shown], linewidth=0.6), shown)
    time_axis(
        ax, run, "state" if states is not None or len(shown) == n else f"the {len(shown)} largest states"
    )
    names = [run.problem._state_name(each) for each in shown] if len(shown) <= _MOST_NAMED else []
    artists: dict[str, Any] = {"states": lines}
    if run.problem.reference is not None:
        distinct = np.unique(run.reference[:, shown], axis=1)
        artists["reference"] = _against_time(
            ax, run, distinct, ls="--", color="black", lw=0.9, ds="steps-post"
        )
    return _with_limits(
        ax, run, artists, run.problem.soft_limits, shown, dict(zip(names, lines, strict=False))
    )


def plot_inputs(run: Run, *, ax: Axes | None = None) -> Plot:
    """Every input that is ever used, over time, with its limits; of more than 200, those with the largest peaks.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` have lists of lines: "inputs" and, where the problem has input limits, "limit".

    Examples
    --------
    >>> from netloop import Problem, plot_inputs, simulate
    >>> run = simulate(Problem([[1.1, 0], [0, 0.5]], input_limits=(-1, 1)), "greedy", actuators=1, steps=5)
    >>> list(plot_inputs(run).artists)
    ['inputs', 'limit']
    """
    require_run(run)
    ax, peaks = axes_or_new(ax), np.maximum(run.u.max(axis=0, initial=0), -run.u.min(axis=0, initial=0))
    shown = np.sort(np.argsort(-peaks, kind="stable")[: min(_MOST_LINES, np.count_nonzero(peaks))])
    held = np.vstack([run.u[:, shown], run.u[-1:, shown]])
    lines = _coloured(
        _against_time(ax, run, held, linewidth=0.6, drawstyle="steps-post") if held.size else [], shown
    )
    devices, named = run.problem.actuators, {}
    for column, line in zip(shown, lines if devices.channel_count <= _MOST_NAMED else (), strict=False):
        own = list(devices.groups[owner := devices.owners[column]])
        named[f"{devices.labels[owner]}" + f" ({own.index(column) + 1})" * (len(own) > 1)] = line
    time_axis(
        ax, run, "input" if len(shown) == np.count_nonzero(peaks) else f"the {len(shown)} largest inputs"
    )
    return _with_limits(ax, run, {"inputs": lines}, run.problem.input_limits, shown, named)


def plot_outputs(run: Run, *, ax: Axes | None = None) -> Plot:
    """C x over time, with its limits. If some outputs have limits, only those are drawn; and at most 200.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` have lists of lines: "outputs" and, where the problem has output limits, "limit".

    Examples
    --------
    >>> from netloop import Problem, plot_outputs, simulate
    >>> run = simulate(Problem([[1.1, 0], [0, 0.5]], C=[[1, 1]]), "greedy", actuators=1, steps=5)
    >>> len(plot_outputs(run).artists["outputs"])
    1
    """
    require_run(run)
    ax, problem = axes_or_new(ax), run.problem
    limited = np.flatnonzero(
        np.isfinite(np.atleast_2d(*limits_over(problem.output_limits, run.steps + 1))).any((0, 1))
    )
    shown = (limited if len(limited) else np.arange(problem.C.shape[0]))[:_MOST_LINES]
    lines = _coloured(_against_time(ax, run, run.outputs[:, shown], linewidth=0.6), shown)
    time_axis(ax, run, "output")
    names = [str(problem._output_name(each)) for each in shown] if len(shown) <= _MOST_NAMED else []
    return _with_limits(
        ax, run, {"outputs": lines}, problem.output_limits, shown, dict(zip(names, lines, strict=False))
    )


def _coloured(lines: list[Any], positions: np.ndarray) -> list[Any]:
    """So that a state or an input has one colour in every plot."""
    for line, position in zip(lines, positions, strict=False):
        line.set_color(f"C{position}")
    return lines


def _with_limits(
    ax: Axes, run: Run, artists: dict[str, Any], limits: Bounds, shown: np.ndarray, named: dict[str, Any]
) -> Plot:
    if isinstance(limits, Series):
        levels = np.unique(np.hstack([each[:, shown] for each in limits_over(limits, run.steps + 1)]), axis=1)
        levels = np.where(np.isfinite(levels), levels, np.nan)[:, np.isfinite(levels).any(axis=0)]
        style = {"color": "0.2", "ls": ":", "lw": 0.9, "ds": "steps-post"}
        artists["limit"] = _against_time(ax, run, levels, **style) if levels.size else []
    elif limits is not None:
        levels = np.unique([each[shown] for each in limits])
        artists["limit"] = [
            ax.axhline(level, color="0.2", ls=":", lw=0.9) for level in levels[np.isfinite(levels)]
        ]
    if marks := named | {name: artists[name][0] for name in ("reference", "limit") if artists.get(name)}:
        plain_legend(ax, marks)
    return Plot(ax, artists)


def plot_activity(run: Run, *, ax: Axes | None = None) -> Plot:
    """Which device is active when. Under output feedback a row is split: its actuator above, its sensor below.

    Sensors whose labels are not the actuators' get rows of their own. Of more than 150 candidates, only those
    that are ever used have a row. Under a channel, a cell is pale and marked if its packet was lost.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` have the whole image, with any sensors, under "actuators", and the marks of any "command lost"
        and "reading lost". An image of over 400 ticks or rows has no marks.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Problem, plot_activity, simulate
    >>> run = simulate(Problem.from_graph(nx.path_graph("abc"), radius=1.1), "greedy", actuators=1, steps=5)
    >>> [label.get_text() for label in plot_activity(run).ax.get_yticklabels()]
    ['a', 'b', 'c']
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    require_run(run)
    ax, problem = axes_or_new(ax), run.problem
    both = run.estimate is not None and not run.estimates_only
    labels = problem.sensors.labels if run.estimates_only else problem.actuators.labels
    # Each layer has a mask, a colour and a first row.
    layers = [(run.sensors, 2, 0)] if run.estimates_only else [(run._working, 1, 0)]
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
    lost = lost_packets(run)
    for number, (mask, colour, first) in enumerate(layers):
        own = (first <= rows) & (rows < first + mask.shape[1])
        codes = np.int8(colour) * mask + np.int8(2) * lost.get([*_LOST][colour - 1], False)
        table[own, 0 if apart else number] = codes[:, rows[own] - first].T
    cells = table.reshape(-1, run.steps) if rows.size and run.steps else np.zeros((1, 1))
    smoothed = max(cells.shape) > 400
    image = ax.imshow(
        # Smoothing is for the ticks. A few rows get several pixels each, or they would blur into one another.
        np.repeat(cells, np.clip(200 // len(cells), 1, 32) if smoothed else 1, axis=0),
        cmap=ListedColormap(["white", _ACTUATOR, _SENSOR, *(pale for _, pale, _ in _LOST.values() if lost)]),
        vmin=0,
        vmax=4 if lost else 2,
        aspect="auto",
        interpolation="antialiased" if smoothed else "nearest",
        interpolation_stage="rgba",
        extent=(0, cells.shape[1] * (problem.dt or 1), max(len(rows), 1) - 0.5, -0.5),
    )
    kind = "device" if both else "sensor" if run.estimates_only else "actuator"
    time_axis(ax, run, kind if len(rows) == len(labels) else f"{kind} ({len(rows):,} of {len(labels):,})")
    if len(rows) < len(labels):
        ax.set_ylim(max(len(rows), 30) - 0.5, -0.5)  # a few rows would fill the panel
    label_rows(ax, [labels[row] for row in rows])
    artists, keys = {"actuators": image}, dict[str, Any]()
    for _, colour, _ in layers if both or lost else ():
        keys[kind := [*_LOST][colour - 1]] = Patch(color=(_ACTUATOR, _SENSOR)[colour - 1])
        if kind in lost:
            name, pale, marker = _LOST[kind]
            style: dict[str, Any] = {
                "marker": "" if smoothed else marker,
                "mec": "black",
                "mfc": "black",
                "mew": 0.5,
            }
            keys[name] = Line2D([], [], color=pale, lw=5, solid_capstyle="butt", ms=3.5, **style)
            if not smoothed:
                artists[name] = _mark_cells(image, cells == colour + 2, style)
    if keys:
        plain_legend(ax, keys)
    return Plot(ax, artists)


def _mark_cells(image: Any, marked: np.ndarray, style: Mapping[str, Any]) -> Any:
    """A marker of about a cell's size in the middle of each."""
    ax, (_, right, bottom, top), (rows, columns) = image.axes, image.get_extent(), np.nonzero(marked)
    height, width = (bottom - top) / marked.shape[0], right / marked.shape[1]
    points = np.abs(np.diff(ax.transData.transform([(0, 0), (width, height)]), axis=0)) * 72 / ax.figure.dpi
    x, y, size = (columns + 0.5) * width, top + (rows + 0.5) * height, np.clip(0.8 * points.min(), 1.5, 4)
    return ax.plot(x, y, linestyle="", ms=size, scalex=False, scaley=False, **style)[0]


def label_rows(ax: Axes, labels: Sequence[Any]) -> None:
    points = ax.get_position().height * ax.figure.bbox.height * 72 / ax.figure.dpi
    stride = max(1, int(np.ceil(10 * len(labels) / points)))
    places = range(0, len(labels), stride)
    ax.set_yticks(
        places, [one_line(labels[place])[:16] for place in places], fontsize=SMALL, parse_math=False
    )
