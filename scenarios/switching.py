"""The paper's two-mode example, with the mode known and with it estimated.

Each mode has one unstable direction, which only one of the two actuators reaches. Mode 2 is active
most of the time, so a fixed architecture with actuator 1 grows without bound.
"""

from typing import Any

import numpy as np

from blocks import Comparison, Experiment, MultipleModel, Problem
from scenarios.cli import run_script

MODES = np.array([[[1, 0.5], [0.5, 1]], [[1, -0.5], [-0.5, 1]]])


def experiment(seed: int = 0, steps: int = 150, policy: str = "lookahead") -> Experiment:
    rng = np.random.default_rng(seed)
    modes: list[int] = []
    while len(modes) < steps:
        modes += [0] * rng.integers(4, 9) + [1] * rng.integers(20, 31)
    problem = Problem(
        MODES[modes[:steps]], [[1, 1], [1, -1]], W=0.01, actuator_columns={"b1": [0], "b2": [1]}
    )
    cases: dict[str, Any] = {
        "fixed": "fixed",
        "mode known": policy,
        "mode estimated": {"policy": policy, "estimator": MultipleModel(list(MODES))},
    }
    return Experiment(problem, cases, actuators=1, steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    from matplotlib import pyplot

    run = runs["mode estimated"]
    figure, ax = pyplot.subplots(figsize=(7, 2), layout="constrained")
    second = [run.problem.A.at(tick)[0, 1] < 0 for tick in range(run.steps)]
    ax.fill_between(range(run.steps), second, step="post", color="0.85", label="mode 2 is active")
    ax.step(
        range(run.steps), run.result["estimator.probabilities"][:-1, 1], where="post", label="its probability"
    )
    ax.set(xlabel="tick", ylabel="probability")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return {"mode": figure}


if __name__ == "__main__":
    run_script(__name__)
