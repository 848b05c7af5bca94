"""The figures that every comparison gets."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from typing import Any

from ..comparison import Comparison
from ..engine import Diagram
from ..run import Run
from .network import plot_snapshots
from .offscreen import off_screen
from .signals import plot_activity, plot_cost, plot_estimation_error, plot_states


def featured(runs: Comparison) -> str:
    """The run to show in the network: the cheapest, preferring those that switch, and then those that learn."""

    def rank(label: str) -> tuple[bool, bool, bool, float]:
        run = runs[label]
        return (
            run.diverged,
            not (run.sensor_switches if run.estimates_only else run.switches),
            run.estimation_error is None,
            run.cost,
        )

    return min(runs, key=rank)


def standard_figures(runs: Comparison, diagram: Diagram) -> Iterator[tuple[str, Any]]:
    """The figures that every comparison gets, by name. `diagram` is that of the `featured` run."""
    from matplotlib import pyplot

    figure, (stage, total) = pyplot.subplots(
        1, 2, figsize=(11, 4 if len(runs) <= 6 else 5.4), layout="constrained"
    )
    plot_cost(runs, ax=stage)
    plot_cost(runs, cumulative=True, ax=total)
    yield "cost", figure
    peaks = [max(run.x.max(), -run.x.min()) for run in runs.values()]
    yield "states", _panel_for_each(runs, plot_states, same_scale=max(peaks) <= 20 * min(peaks))
    yield "actuators", _panel_for_each(runs, plot_activity)
    if any(run.estimation_error is not None for run in runs.values()):
        yield "estimation", plot_estimation_error(runs).figure
    label = featured(runs)
    if runs[label].steps:
        figure = plot_snapshots(runs[label]).figure
        figure.suptitle(label, parse_math=False)
        yield "snapshots", figure
    yield "diagram", diagram.draw().figure


def _panel_for_each(runs: Mapping[str, Run], plot: Any, same_scale: bool = False) -> Any:
    from matplotlib import pyplot

    rows = -(-len(runs) // 4)
    columns = -(-len(runs) // rows)
    figure = pyplot.figure(figsize=(4.2 * columns + 0.5, 4.2 * rows), layout="constrained")
    for position, (label, run) in enumerate(runs.items()):
        ax = figure.add_subplot(
            rows, columns, position + 1, sharey=figure.axes[0] if same_scale and position else None
        )
        ax.set_title(label + " (diverged)" * run.diverged, parse_math=False)
        plot(run, ax=ax)
    return figure


def as_png(figure: Any) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return picture.getvalue()


def standard_pictures(runs: Comparison, diagram: Diagram) -> dict[str, bytes]:
    """The standard figures as PNG, with none of them left open."""
    with off_screen():
        return {name: as_png(figure) for name, figure in standard_figures(runs, diagram)}
