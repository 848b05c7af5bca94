"""A small-world network with unknown weights, all of which change in mid-run."""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Experiment, Problem, Structured
from scenarios.cli import run_script


def small_world(seed: int, draws: int = 1) -> list[np.ndarray]:
    """Matrices on one graph of 50 nodes, degree 4 and self-loops: standard normal weights at radius 1.1."""
    rng = np.random.default_rng(seed)
    pattern = nx.to_numpy_array(nx.watts_strogatz_graph(50, 4, 0.2, seed=seed)) + np.eye(50)
    matrices = [pattern * rng.standard_normal((50, 50)) for _ in range(draws)]
    return [1.1 * A / np.abs(np.linalg.eigvals(A)).max() for A in matrices]


def experiment(
    seed: int = 0, steps: int = 200, policy: str = "lookahead", actuators: int = 2, estimation_period: int = 1
) -> Experiment:
    before, after = small_world(seed, draws=2)
    problem = Problem(lambda tick: before if tick < steps // 2 else after, W=0.01, X0=25)
    estimators = {
        "structured": Structured(),
        "structured, no detection": Structured(detect_changes=False),
        "least-squares": "least-squares",
    }
    cases: dict[str, Any] = {"known": {}}
    cases |= {
        label: {"estimator": each, "estimation_period": estimation_period}
        for label, each in estimators.items()
    }
    return Experiment(problem, cases, policy=policy, actuators=actuators, steps=steps, seed=seed)


if __name__ == "__main__":
    run_script(__name__)
