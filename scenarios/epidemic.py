"""A nonlinear SIS epidemic on a changing contact network without hubs, with K treatment sites.

x is the infected share at each node. Treatment removes at most 0.3 a tick at an active site, and a few
cases keep arriving from outside. One run knows the rates of infection and recovery, and one learns them.
`largest` treats the sickest, which is hard to beat where all nodes are alike.
"""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Experiment, Outbreak
from graphs import failing_edges
from scenarios.cli import run_script

INFECTION, RECOVERY = 0.05, 0.2


def sis(x: np.ndarray, u: np.ndarray, w: np.ndarray, contacts: Any) -> np.ndarray:
    """The equation of `Outbreak`, as the f of a `NonlinearProblem`: a start for a model of your own."""
    return (1 - RECOVERY) * x + INFECTION * (1 - x) * (contacts @ x) + u + w


def experiment(seed: int = 0, steps: int = 60, policy: str = "lookahead", actuators: int = 3) -> Experiment:
    town = nx.watts_strogatz_graph(40, 6, 0.3, seed=seed)
    graph = failing_edges(town, steps, fail=0.1, repair=0.5, hold=5, seed=seed)
    problem = Outbreak(
        graph,
        infection=INFECTION,
        recovery=RECOVERY,
        x0=np.random.default_rng(seed).uniform(0, 0.4, 40),
        x0_mean=0.2,
    )
    cases: dict[str, Any] = {
        "best-fixed": "best-fixed",
        "largest": "largest",
        "known": policy,
        "learnt": {"policy": policy, "estimator": "rates"},
    }
    return Experiment(problem, cases, actuators=actuators, steps=steps, seed=seed)


if __name__ == "__main__":
    run_script(__name__)
