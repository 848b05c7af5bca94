"""Six coupled inverted pendula, of which only two can be pushed at a time.

angle'' = (0.3 - L) angle - 0.05 angle' + u, where L is the Laplacian of a path. The cost is the integral of
the squared angles and forces. The model is in continuous time, so a smaller --dt, with more
--steps, hardly changes the cost.
"""

import networkx as nx
import numpy as np

from blocks import Experiment, Problem
from graphs import GraphDynamics
from scenarios.cli import run_script

COUNT = 6


def problem(dt: float = 0.02) -> Problem:
    def rates(chain: nx.Graph, nodes: tuple) -> np.ndarray:
        springs = nx.laplacian_matrix(chain, nodes).toarray()
        return np.kron(np.eye(COUNT), [[0, 1], [0.3, -0.05]]) - np.kron(springs, [[0, 0], [1, 0]])

    chain = GraphDynamics(nx.path_graph(COUNT), rates, state_sizes=2)
    forces, angles = np.kron(np.eye(COUNT), [[0], [1]]), np.kron(np.eye(COUNT), [1, 0])
    return Problem.from_continuous(chain, forces, angles, dt=dt, Q=angles.T @ angles, X0=1)


def experiment(
    seed: int = 0,
    steps: int = 500,
    policy: str = "best-fixed,round-robin,largest,open-loop,one-step,lookahead",
    actuators: int = 2,
    dt: float = 0.02,
    architecture_period: int = 1,
) -> Experiment:
    return Experiment(
        problem(dt),
        policy,
        actuators=actuators,
        architecture_period=architecture_period,
        steps=steps,
        seed=seed,
    )


if __name__ == "__main__":
    run_script(__name__)
