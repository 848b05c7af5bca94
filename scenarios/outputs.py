"""What a command leaves in its output folder."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from matplotlib import pyplot

from blocks import (
    Comparison,
    Run,
    plot_activity,
    plot_cost,
    plot_estimation_error,
    plot_snapshots,
    plot_states,
)
from blocks.files import atomic_write


def featured(runs: Comparison) -> str:
    """The run to show in the network: the cheapest, preferring those that switch, and then those that learn."""

    def rank(label: str) -> tuple[bool, bool, bool, float]:
        run = runs[label]
        return run.diverged, not run.switches, run.estimation_error is None, run.cost

    return min(runs, key=rank)


def standard_figures(runs: Comparison) -> Iterator[tuple[str, Any]]:
    """The figures that every comparison gets, by name."""
    figure, (stage, total) = pyplot.subplots(
        1, 2, figsize=(11, 4 if len(runs) <= 6 else 5.4), layout="constrained"
    )
    plot_cost(runs, ax=stage)
    plot_cost(runs, cumulative=True, ax=total)
    yield "cost", figure
    peaks = [abs(run.x).max() for run in runs.values()]
    yield "states", _panel_for_each(runs, plot_states, same_scale=max(peaks) <= 20 * min(peaks))
    yield "actuators", _panel_for_each(runs, plot_activity)
    if any(run.estimation_error is not None for run in runs.values()):
        yield "estimation", plot_estimation_error(runs).figure
    label = featured(runs)
    if runs[label].steps:
        figure = plot_snapshots(runs[label]).figure
        figure.suptitle(label, parse_math=False)
        yield "snapshots", figure
    yield "diagram", runs.experiment.diagram(label).draw().figure


def _panel_for_each(runs: Mapping[str, Run], plot: Any, same_scale: bool = False) -> Any:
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


def write_outputs(
    runs: Comparison,
    folder: Path,
    settings: Mapping[str, Any],
    figures: Any = None,
    animate: str | None = None,
) -> list[str]:
    """Save the numbers, then the standard figures and those of `figures(runs)`. Return the files' names."""
    runs.save(folder, settings)
    written = ["summary.json", "an .npz for each policy"]
    for name, figure in {**dict(standard_figures(runs)), **(figures(runs) if figures else {})}.items():
        with atomic_write(folder / f"{name}.png") as file:
            figure.savefig(file, format="png", dpi=130)
        written.append(f"{name}.png")
    pyplot.close("all")
    return written
