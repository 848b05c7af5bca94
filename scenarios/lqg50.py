"""Output feedback on 50 nodes, with 5 actuators and 5 sensors.

The experiment of Ganapathy et al., arXiv:2402.16861: A is symmetric, with random orthonormal eigenvectors
and eigenvalues of random sign and modulus in [0.9, 1.1]; Q = R = W = V = I and X0 = 10 I.
"""

import numpy as np

from blocks import Experiment, Problem
from scenarios.cli import run_script


def problem(seed: int = 0) -> Problem:
    rng = np.random.default_rng(seed)
    vectors = np.linalg.qr(rng.standard_normal((50, 50)))[0]
    values = rng.uniform(0.9, 1.1, 50) * rng.choice([-1, 1], 50)
    return Problem(vectors * values @ vectors.T, W=1, V=1, X0=10)


def experiment(
    seed: int = 0,
    steps: int = 100,
    policy: str = "best-fixed,swap,lookahead",
    actuators: int = 5,
    sensors: int = 5,
) -> Experiment:
    return Experiment(problem(seed), policy, actuators=actuators, sensors=sensors, steps=steps, seed=seed)


if __name__ == "__main__":
    run_script(__name__)
