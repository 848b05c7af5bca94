"""The figures that every comparison gets."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from graphs.pictures.style import COLUMN, PAGE, journal_style, new_figure, picture
from graphs.text import visible

from ..experiments.comparison import Comparison
from ..experiments.run import Run
from .frame import plain_legend
from .network import plot_snapshots
from .offscreen import off_screen
from .signals import plot_activity, plot_cost, plot_estimation_error, plot_inputs, plot_outputs, plot_states


def featured(runs: Comparison) -> str:
    """The run to show: the cheapest, preferring those that switch, have links, have a channel, and learn, in turn."""

    def rank(label: str) -> tuple[float, ...]:
        run = runs[label]
        return (
            run.diverged,
            not (run.sensor_switches if run.estimates_only else run.switches),
            "links.pattern" not in run.result,
            not run._channels,
            run.estimation_error is None,
            run.cost,
        )

    return min(runs, key=rank)


def standard_figures(runs: Comparison, links: bool = True, **look: Any) -> Iterator[tuple[str, Any]]:
    """The figures that every comparison gets, by name. The diagram is that of the `featured` run.

    `look` has further options for the snapshots.
    """
    figure = new_figure(PAGE, 2.5 + 0.12 * (len(runs) // 4))
    stage, total = figure.subplots(1, 2)
    plot_cost(runs, ax=stage)
    plot_cost(runs, cumulative=True, ax=total)
    yield "cost", _with_one_legend(figure)
    peaks = [max(run.x.max(), -run.x.min()) for run in runs.values()]
    yield "states", _panel_for_each(runs, plot_states, 1.8, same_scale=max(peaks) <= 20 * min(peaks))
    problem = runs.experiment.problem
    if problem.output_limits is not None:
        yield "outputs", _panel_for_each(runs, plot_outputs, 1.6)
    intercepted = any(not np.array_equal(run.u, run.commanded) for run in runs.values())
    if intercepted or problem.input_limits is not None or problem.actuation.remembers:
        yield "inputs", _panel_for_each(runs, plot_inputs, 1.6, same_scale=True)
    yield "actuators", _panel_for_each(_activity_titles(runs), plot_activity, 2.8)
    if any(run.estimation_error is not None for run in runs.values()):
        yield "estimation", plot_estimation_error(runs).figure
    label = featured(runs)
    if runs[label].steps:
        figure = plot_snapshots(runs[label], links=links, **look).figure
        figure.suptitle(visible(label), parse_math=False)
        figure.set_figheight(figure.get_figheight() + 0.2)
        yield "snapshots", figure
    if (sketch := runs._sketch(label)) is not None:
        from ..engine.display.drawing import draw_sketch  # it loads matplotlib

        yield "diagram", draw_sketch(sketch, None).figure


def _activity_titles(runs: Comparison) -> Mapping[str, Run]:
    """Beside runs whose losses are marked, one whose link is an edit would seem to have had none."""
    if not any(run.actuator_packets for run in runs.values()):
        return runs
    unmarked = [
        label
        for label, run in runs.items()
        if run.options.get("edit") and not run.actuator_packets and not np.array_equal(run.u, run.commanded)
    ]
    return {label + " (losses not marked)" * (label in unmarked): run for label, run in runs.items()}


def _panel_for_each(runs: Mapping[str, Run], plot: Any, height: float, same_scale: bool = False) -> Any:
    rows = -(-len(runs) // (2 if len(runs) == 4 else 3))
    columns = -(-len(runs) // rows)
    figure = new_figure(PAGE if columns > 1 else COLUMN, min(height * rows, 1.7 * rows + 2) + 0.2)
    for position, (label, run) in enumerate(runs.items()):
        ax = figure.add_subplot(
            rows, columns, position + 1, sharey=figure.axes[0] if same_scale and position else None
        )
        ax.set_title(textwrap.fill(visible(label) + " (diverged)" * run.diverged, 28), parse_math=False)
        plot(run, ax=ax)
        if position % columns and ax.get_ylabel() == figure.axes[0].get_ylabel():
            ax.set_ylabel("")
    return _with_one_legend(figure)


def _with_one_legend(figure: Any) -> Any:
    """In place of each panel's own."""
    entries: dict[str, Any] = {}
    for legend in filter(None, [ax.get_legend() for ax in figure.axes]):
        entries.update(
            zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True)
        )
        legend.remove()
    if entries:
        plain_legend(figure, entries)
    return figure


def pictures(
    figures: Callable[[], Iterable[tuple[str, Any]]], formats: Iterable[str]
) -> dict[str, dict[str, bytes]]:
    """For each format, each of the `figures()` by name. They have the journal's style, and none is left open."""
    drawn: dict[str, dict[str, bytes]] = {format: {} for format in formats}
    with off_screen(), journal_style():
        for name, figure in figures():
            figure = getattr(figure, "figure", figure)  # a plot's result, or its axes, will do as well
            for format in drawn:
                drawn[format][name] = picture(figure, format)
                # The next format keeps this layout, and need not find it again.
                figure.set_layout_engine("none")
    return drawn
