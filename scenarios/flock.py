"""A flock of eight birds is turned to the east by two leaders, which may change on every tick.

A bird has a position and a velocity in the plane, and matches its velocity to those of the birds within a
radius. The graph thus follows the flight, and a bird that loses touch with the leaders keeps its course.
Only the velocities have a cost.
"""

from typing import Any

import numpy as np

from blocks import Comparison, Experiment, NonlinearProblem, plot_snapshots
from graphs import Proximity
from scenarios.cli import run_script

STEP = 0.2  # an Euler step. It is quicker than an ODE, and `best-fixed` simulates every pair of candidates


def node(x: np.ndarray, u: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The next states, with a row for each bird. `pull` is the sum of `edge` over its neighbours."""
    return x + STEP * np.hstack([x[:, 2:], 0.5 * pull + u])


def edge(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A neighbour's velocity less the bird's own, with a row for each directed edge."""
    return other[:, 2:] - own[:, 2:]


def experiment(
    seed: int = 0,
    steps: int = 25,
    policy: str = "best-fixed,one-step",
    actuators: int = 2,
    birds: int = 8,
    radius: float = 2.0,
) -> Experiment:
    start = np.random.default_rng(seed).normal([0, 0, 0, 1], [1, 1, 0.3, 0.3], (birds, 4))  # flying north
    problem = NonlinearProblem.from_agents(
        Proximity(birds, radius),
        node,
        edge,
        states=4,
        inputs=2,
        position=(0, 1),
        Q=[0, 0, 1, 1],
        R=0.2,
        reference=[0, 0, 1, 0],
        x0=start,
        x0_mean=start,  # `best-fixed` knows the start, or all birds would be alike to it
        X0=0,
    )
    return Experiment(problem, policy, actuators=actuators, steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    """The last policy's snapshots, coloured by the speed to the north, which the leaders must take away."""
    return {"flight": plot_snapshots(list(runs.values())[-1], component=3).figure}


if __name__ == "__main__":
    run_script(__name__)
