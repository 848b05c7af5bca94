"""The paper's 50-node example: a fixed against a self-tuning architecture.

A is standard normal, scaled to spectral radius 1.2; x0 = 5 randn and w = 0.01 randn. The paper's
text lists 25 candidate actuators and its script uses all 50, so --candidates offers both.
"""

import numpy as np

from blocks import Comparison, Experiment, Problem
from graphs.checks import finite_number
from scenarios.cli import run_script


def problem(seed: int = 0, candidates: int = 50) -> Problem:
    finite_number("candidates", candidates, 1, 50)
    A = np.random.default_rng(seed).standard_normal((50, 50))
    A *= 1.2 / np.abs(np.linalg.eigvals(A)).max()
    return Problem(A, np.eye(50)[:, :candidates], W=1e-4, X0=25)


def experiment(
    seed: int = 0,
    steps: int = 50,
    policy: str = "fixed,best-fixed,greedy,lookahead",
    actuators: int = 2,
    candidates: int = 50,
    estimator: str = "known",
    estimation_period: int = 1,
    architecture_period: int = 1,
    gain_period: int = 1,
) -> Experiment:
    return Experiment(
        problem(seed, candidates),
        policy,
        actuators=actuators,
        estimator=estimator,
        estimation_period=estimation_period,
        architecture_period=architecture_period,
        gain_period=gain_period,
        steps=steps,
        seed=seed,
    )


def remarks(runs: Comparison) -> str:
    tuned = [label for label in runs if runs[label].switches and "fixed" in runs]
    lines = [
        f"fixed / self-tuning ({label}) cost: {runs['fixed'].cost / runs[label].cost:.2f}" for label in tuned
    ]
    return "\n".join([*lines, "This is one draw, and the ratio varies widely between seeds."])


if __name__ == "__main__":
    run_script(__name__)
