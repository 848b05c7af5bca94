"""A run's network at chosen ticks, with its active devices."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from graphs import draw_snapshot, draw_snapshots
from graphs.pictures.style import SMALL

from ..experiments.run import Run
from .view import NetworkView, spread_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from graphs.pictures.drawing import SnapshotDrawing, SnapshotRow


def plot_snapshot(run: Run, tick: int = 0, *, ax: Axes | None = None, **options: Any) -> SnapshotDrawing:
    """The network on one tick, on the layout and colour scale of the whole run.

    Nodes are coloured by their state less its reference, and a node with several states by the norm of that.
    Active actuators are large squares and, under output feedback, active sensors have a ring.
    A problem without a graph shows the nonzeros of A, or the 3n strongest if it is dense. Of over 20,000 nodes,
    only the surroundings of the active devices are drawn.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    tick : int, default 0
        The tick to show, below `run.steps`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.
    **options
        The `positions`, `limits`, `labels`, `title`, `cmap`, `value_label`, `colorbar` and `legend` of
        `draw_snapshot`.

    Returns
    -------
    SnapshotDrawing
        As for `draw_snapshot`.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Problem, plot_snapshot, simulate
    >>> run = simulate(Problem.from_graph(nx.star_graph(4), radius=1.1), "greedy", actuators=2, steps=5)
    >>> drawing = plot_snapshot(run, 3)
    >>> drawing.ax.get_title(), len(drawing.actuators)
    ('tick 3', 2)
    """
    view = NetworkView(run)
    values, options = (
        view.values[view.checked(tick)],
        _shared(view, {"title": f"{view.moment(tick)}\n{view.omission}".strip(), **options}),
    )
    return draw_snapshot(
        view.graph,
        tick,
        values=values,
        actuators=view.actuators(tick),
        sensors=view.sensors(tick),
        ax=ax,
        **options,
    )


def plot_snapshots(
    run: Run, ticks: Iterable[int] | None = None, *, axes: Iterable[Axes] | None = None, **options: Any
) -> SnapshotRow:
    """A row of snapshots, each as `plot_snapshot` draws it.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    ticks : iterable of int, optional
        The ticks to show, each below `run.steps`. By default up to five are spread over the run.
    axes : iterable of matplotlib.axes.Axes, optional
        One for each tick; by default a new figure, at most a journal's page wide.
    **options
        The `positions`, `limits`, `labels`, `titles`, `cmap` and `value_label` of `draw_snapshots`.

    Returns
    -------
    SnapshotRow
        As for `draw_snapshots`.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Problem, plot_snapshots, simulate
    >>> run = simulate(Problem.from_graph(nx.star_graph(4), radius=1.1), "greedy", actuators=1, steps=5)
    >>> len(plot_snapshots(run, [0, 4]).panels)
    2
    """
    view = NetworkView(run)
    ticks = spread_ticks(run, 5) if ticks is None else [view.checked(tick) for tick in ticks]
    actuators, sensors = [view.actuators(tick) for tick in ticks], [view.sensors(tick) for tick in ticks]
    row = draw_snapshots(
        view.graph,
        ticks,
        values=view.values[ticks],
        actuators=actuators,
        sensors=sensors,
        axes=axes,
        **_shared(view, {"titles": [view.moment(tick) for tick in ticks], **options}),
    )
    if view.omission:
        row.axes[0].text(
            0, 0, view.omission, transform=row.axes[0].transAxes, va="top", fontsize=SMALL, in_layout=False
        )
    return row


def _shared(view: NetworkView, options: dict[str, Any]) -> dict[str, Any]:
    defaults = {"limits": view.scale().norm, "value_label": view.value_label}
    if "positions" not in options:
        defaults["positions"] = view.positions
    return {**defaults, **options}
