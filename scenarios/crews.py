"""Two crews drive along a town's roads to the floods that a forecast announces.

Water seeps along the roads and drains slowly. A crew pumps where it stands, and drives one road on each tick. With the
forecast, `lookahead` sets out before a flood starts. The baselines chase the deepest water, or hold the best posts.
"""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Comparison, Experiment, Limits, Mobile, Problem, plot_snapshots
from graphs import Diffusion
from scenarios.cli import run_script

SIDE = 5
FLOOD_EVERY, FLOOD_LASTS = 6, 5  # ticks


def town() -> nx.Graph:
    """A grid of junctions, through which a river runs with two bridges."""
    roads = nx.grid_2d_graph(SIDE, SIDE)
    roads.remove_edges_from(((1, row), (2, row)) for row in range(1, SIDE - 1))
    nx.set_node_attributes(roads, {junction: junction for junction in roads}, "pos")
    return nx.convert_node_labels_to_integers(roads)


def floods(seed: int, steps: int) -> np.ndarray:
    """The inflow at each junction on each tick."""
    rng, inflow = np.random.default_rng(seed), np.zeros((steps + 1, SIDE**2))
    for first in range(FLOOD_EVERY, steps, FLOOD_EVERY):
        inflow[first : first + FLOOD_LASTS, rng.integers(SIDE**2)] += 1.0
    return inflow


def experiment(seed: int = 0, steps: int = 40, crews: int = 2) -> Experiment:
    roads = town()
    problem = Problem.from_graph(
        roads, Diffusion(0.03), radius=0.97, R=0.1, x0=np.zeros(len(roads)), load=floods(seed, steps)
    )
    cases = {
        "best posts": "best-fixed",
        "chase the deepest": "largest",
        "lookahead": "lookahead",
        "lookahead, forecast": {"policy": "lookahead", "preview": True},
    }
    return Experiment(problem, cases, actuators=Limits(crews, rules=[Mobile(roads)]), steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    run = runs["lookahead, forecast"]
    ticks = range(FLOOD_EVERY + 1, run.steps, FLOOD_EVERY)[:5] or [0]
    return {"routes": plot_snapshots(run, ticks, value_label="water level, from normal").figure}


if __name__ == "__main__":
    run_script(__name__)
