"""The most useful actuators and a sensor fail in mid-run, and return.

The network is Zachary's karate club under output feedback, and the devices at its two hubs go out of
order for the middle third of the run. A fixed architecture goes without them; a self-tuning one moves on.
"""

from typing import Any

import networkx as nx

from blocks import Comparison, Experiment, Limits, Problem, plot_cost
from scenarios.cli import run_script

HUBS = (0, 33)


def _outage(steps: int) -> tuple[int, int]:
    return steps // 3, 2 * steps // 3 + 1


def experiment(seed: int = 0, steps: int = 90, policy: str = "best-fixed,swap,lookahead") -> Experiment:
    problem = Problem.from_graph(nx.karate_club_graph(), "epidemic", radius=1.3, W=0.01, V=0.01, X0=0.01)
    actuators = Limits(1, 3, outages=dict.fromkeys(HUBS, _outage(steps)))
    sensors = Limits(1, 3, outages={HUBS[0]: _outage(steps)})
    return Experiment(problem, policy, actuators=actuators, sensors=sensors, steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    plot = plot_cost(runs)
    plot.ax.axvspan(*_outage(runs.experiment.steps), color="0.9", zorder=0)
    plot.ax.set_xlabel("tick (grey: the hubs' devices are out of order)")
    return {"outage": plot.figure}


if __name__ == "__main__":
    run_script(__name__)
