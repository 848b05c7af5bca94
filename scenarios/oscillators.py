"""Eight oscillators on a ring are pinned to a common clock, two at a time.

This is Kuramoto's model with inertia, in Euler steps and in the frame that turns with the clock:
phase'' = -phase' + sum of sin(neighbour's phase - phase) + u + noise. The coupling draws neighbours together,
but only the pinned oscillators know the clock's phase.
"""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.colors import Normalize

from blocks import Comparison, Experiment, NonlinearProblem, plot_snapshots
from scenarios.cli import run_script

STEP = 0.25  # an Euler step. It is quicker than an ODE, and `best-fixed` simulates every pair of candidates


def node(x: np.ndarray, u: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The next phase and frequency, with a row for each oscillator. `pull` is the sum of `edge` over its neighbours."""
    frequency = x[:, 1:] + STEP * (pull - x[:, 1:] + u)
    return np.hstack([x[:, :1] + STEP * frequency, frequency])


def edge(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The Kuramoto coupling, with a row for each directed edge."""
    return np.sin(other[:, :1] - own[:, :1])


def experiment(
    seed: int = 0, steps: int = 30, policy: str = "best-fixed,lookahead", actuators: int = 2, count: int = 8
) -> Experiment:
    start = np.random.default_rng(seed).normal(0, [0.7, 0.3], (count, 2))
    problem = NonlinearProblem.from_agents(
        nx.cycle_graph(count),
        node,
        edge,
        states=2,
        Q=[1, 0.1],
        R=0.1,
        W=[0, 0.003],
        x0=start,
        x0_mean=start,  # `best-fixed` knows the start, or the ring would look the same to it from every node
        X0=0,
    )
    return Experiment(problem, policy, actuators=actuators, steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    """The last policy's snapshots, coloured by the phase."""
    linear = Normalize(-1.5, 1.5)  # a log scale would make the last noise look like discord
    return {"phases": plot_snapshots(list(runs.values())[-1], component=0, limits=linear).figure}


if __name__ == "__main__":
    run_script(__name__)
