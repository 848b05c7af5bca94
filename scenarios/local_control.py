"""Actuators on a grid that hear only their neighbours, beside centralised control.

Each node is coupled to its neighbours and to itself, and the whole grows by a tenth on each tick.
"""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Comparison, Experiment, Links, Local, Problem, plot_snapshot
from graphs.checks import whole_number
from graphs.pictures.style import FONT, PAGE, SMALL, new_figure, small_print
from scenarios.cli import run_script


def grid(side: int = 6) -> Problem:
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    nx.set_node_attributes(graph, {node: divmod(node, side) for node in graph}, "pos")
    graph.add_edges_from((node, node) for node in range(side**2))
    return Problem.from_graph(graph, radius=1.1, Q=1, R=1, W=1, X0=1)


def experiment(
    seed: int = 0,
    steps: int = 200,
    side: int = 6,
    actuators: int = 7,
    hops: int = 1,
    links: int | None = None,
    delay: int = 0,
) -> Experiment:
    pattern = Links(hops, most=links, delay=delay)
    cases: dict[str, Any] = {
        "best-fixed": "best-fixed",
        "lookahead": "lookahead",
        "local": {"policy": "local", "links": pattern},
        "no coordinator": {"policy": Local(coordinator=False), "links": pattern},
    }
    return Experiment(grid(whole_number("side", side, 2)), cases, actuators=actuators, steps=steps, seed=seed)


def remarks(runs: Comparison) -> str:
    active = runs["no coordinator"].actuators.sum(axis=1)
    return f"Without a coordinator, {active.min()} to {active.max()} actuators acted, {active.mean():.1f} on average."


def figures(runs: Comparison) -> dict[str, Any]:
    """The links in use on one tick, and a bar for each case's cost."""
    figure = new_figure(PAGE, 3.1)
    network, bars = figure.subplots(1, 2, width_ratios=[1.3, 1])
    local = runs["local"]
    plot_snapshot(local, local.steps // 2, ax=network, labels=False, title=f"local, tick {local.steps // 2}")
    ratios = np.array([run.cost for run in runs.values()]) / runs["lookahead"].cost
    colours = ["#8e24aa" if run.options.get("links") else "0.6" for run in runs.values()]
    drawn = small_print(bars).barh(list(runs), np.where(np.isfinite(ratios), ratios, 0), 0.6, color=colours)
    texts = [
        "diverges" if run.diverged else f"{ratio:.2f}"
        for run, ratio in zip(runs.values(), ratios, strict=True)
    ]
    bars.bar_label(drawn, texts, padding=2, fontsize=SMALL)
    bars.set_title("grey: centralised; purple: within the links", fontsize=FONT)
    bars.set_xlabel("cost over lookahead's")
    bars.margins(x=0.15)
    bars.invert_yaxis()
    return {"links": figure}


if __name__ == "__main__":
    run_script(__name__)
