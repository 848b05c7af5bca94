"""A nonlinear SIS epidemic on a changing contact network, with K treatment sites.

x is the infected share at each node. Treatment removes at most 0.3 a tick at an active site, and a few
cases keep arriving from outside. One run knows the rates of infection and recovery, and one learns them.
"""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Affine, Experiment, NonlinearProblem
from graphs import failing_edges
from scenarios.cli import run_script

INFECTION, RECOVERY = 0.05, 0.2


def sis(x: np.ndarray, u: np.ndarray, w: np.ndarray, contacts: Any) -> np.ndarray:
    return (1 - RECOVERY) * x + INFECTION * (1 - x) * (contacts @ x) + u + w


def experiment(seed: int = 0, steps: int = 60, policy: str = "lookahead", actuators: int = 3) -> Experiment:
    town = nx.watts_strogatz_graph(40, 6, 0.3, seed=seed)
    graph = failing_edges(town, steps, fail=0.1, repair=0.5, hold=5, seed=seed)
    problem = NonlinearProblem(
        sis,
        states=40,
        theta=graph.adjacency,
        disturbance=lambda rng: 0.05 * (rng.random(40) < 0.02),
        x0=np.random.default_rng(seed).uniform(0, 0.4, 40),
        R=0.1,
        input_limits=(-0.3, 0),
        state_limits=(0, 1),
        linearise_at="origin",  # overstates the spread, which is the safe side
        graph=graph,
    )
    rates = Affine([np.eye(40), graph.adjacency], forgetting=0.9, detect_changes=False)
    cases: dict[str, Any] = {
        "best-fixed": "best-fixed",
        "known": policy,
        "learnt": {"policy": policy, "estimator": rates},
    }
    return Experiment(problem, cases, actuators=actuators, steps=steps, seed=seed)


if __name__ == "__main__":
    run_script(__name__)
