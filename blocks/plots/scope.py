"""The scope: any diagram's signals against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from graphs.errors import InputError
from graphs.pictures.style import COLUMN, checked_axes, new_figure, small_print
from graphs.text import visible

from ..engine import Result
from .frame import Plot, axes_or_new, line_style, plain_legend, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 8  # entries of a vector. A longer one has one colour, and one name in the legend


def plot_signal(
    result: Result, signal: Any, *more: Any, stacked: bool = False, ax: Axes | Sequence[Axes] | None = None
) -> Plot:
    """Any numeric signals of any diagram against time, each held between its own ticks: a scope.

    Parameters
    ----------
    result : Result
        What a diagram's run gave, or the `result` of a `Run`.
    signal, *more : str, Port, or list of them
        Logged signals, as "block.port" or `port[index]`. Each must hold real numbers of one shape.
    stacked : bool, default False
        Whether each argument gets axes of its own, over one time axis. The signals of a list share theirs.
    ax : matplotlib.axes.Axes or sequence of them, optional
        The axes to draw on, one for each panel; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` have, under each signal's name, a list with a line for each component.

    Examples
    --------
    >>> from netloop import Clock, Diagram, Sine, plot_signal
    >>> diagram = Diagram()
    >>> clock, wave = diagram.add("clock", Clock()), diagram.add("wave", Sine(0.1), period=2)
    >>> (line,) = plot_signal(diagram.run(4), "clock.y").artists["clock.y"]
    >>> line.get_ydata().tolist()
    [0.0, 1.0, 2.0, 3.0]
    >>> [ax.get_ylabel() for ax in plot_signal(diagram.run(20), clock.y, wave.y, stacked=True).figure.axes]
    ['clock.y', 'wave.y']
    """
    if not isinstance(result, Result):
        raise InputError(
            f"result is a {type(result).__name__}. Give what Diagram.run returned, or a Run's result."
        )
    lists = [[*map(str, each)] if isinstance(each, list | tuple) else [str(each)] for each in (signal, *more)]
    if not all(lists):
        raise InputError("A list of signals is empty. Name at least one, such as 'plant.y'.")
    names = [name for each in lists for name in each]
    for name in names:
        if result[name].dtype.kind not in "biuf":
            raise InputError(f"{name} does not hold real numbers of one shape, so it cannot be plotted.")
    panels, artists = lists if stacked else [names], dict[str, Any]()
    axes, alone = _axes(ax, len(panels)), len(names) == 1
    for panel, own in zip(axes, panels, strict=True):
        lines = {name: _held(panel, result, name, to_the_end=not alone) for name in dict.fromkeys(own)}
        time_axis(panel, None, own[0] if len(lines) == 1 else "")
        if result.dt != 1:
            unit = "s" if alone else visible(result.time_unit)
            panel.set_xlabel(f"time ({unit})" if unit else "time", parse_math=False)
            panel.locator_params(axis="x", integer=False)
        if not alone:
            _tell_apart(panel, lines)
        for name, drawn in lines.items():
            artists.setdefault(name, []).extend(drawn)
    if ax is None and len(axes) > 1:
        for panel in axes:
            panel.label_outer()
        axes[0].figure.align_ylabels()
    return Plot(axes[0], artists)


def _axes(given: Any, count: int) -> list[Any]:
    if given is None and count > 1:
        return [*map(small_print, new_figure(COLUMN, 0.4 + 1.2 * count).subplots(count, sharex=True))]
    axes = [*map(checked_axes, np.ravel(given))] if np.ndim(given) else [axes_or_new(given)]
    if len(axes) != count:
        raise InputError(
            f"ax must be one matplotlib Axes for each panel: {count}, not {len(axes)}. "
            "With stacked=True, each signal or list of signals is a panel."
        )
    return axes


def _held(ax: Axes, result: Result, name: str, to_the_end: bool) -> list[Any]:
    """A line for each entry. Beside faster signals, a slow one must not seem to stop early."""
    times, values = result.times(name), result[name]
    if to_the_end and len(times) and result.ticks(name)[-1] < result.steps - 1:
        times = np.append(times, float((result.steps - 1) * result.dt))
        values = np.concatenate([values, values[-1:]])
    return ax.step(times, values.reshape(len(values), -1) if values.size else values, where="post")


def _tell_apart(ax: Axes, signals: dict[str, list[Any]]) -> None:
    """Give each signal, or each entry of a short vector, a style and a place in the legend."""
    named: dict[str, list[Any]] = {}
    for name, lines in signals.items():
        if 1 < len(lines) <= _MOST_NAMED:
            named |= {f"{name}[{entry}]": [line] for entry, line in enumerate(lines)}
        elif lines:
            named[name] = lines
    for position, lines in enumerate(named.values()):
        for line in lines:
            line.set(**line_style(position))
    if len(named) > 1 or len(signals) > 1:
        plain_legend(ax, {name: lines[0] for name, lines in named.items()})
