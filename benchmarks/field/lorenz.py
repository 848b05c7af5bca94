"""Lorenz's chaotic ring of 1996, written here, to be held at its unstable equilibrium by four of ten inputs.

The log has 300 ticks on the attractor, which never comes near the equilibrium. netloop is told where that is.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp

from blocks import OutsidePlant, Problem, excite, fit

from .trial import Trial, only_largest

CELLS, FORCING, TICK = 10, 5.0, 0.05


class Ring:
    """The readings are the distances from the equilibrium."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.x = FORCING + self.rng.standard_normal(CELLS)
        for _ in range(100):
            self.step(np.zeros(CELLS))

    def reset(self) -> np.ndarray:
        return self.x - FORCING

    def step(self, u: np.ndarray) -> np.ndarray:
        def rates(_: float, x: np.ndarray) -> np.ndarray:
            return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + FORCING + u

        moved = solve_ivp(rates, (0, TICK), self.x, first_step=TICK).y[:, -1]
        self.x = moved + 0.02 * self.rng.standard_normal(CELLS)
        return self.reset()


def model(seed: int) -> Problem:
    x, u = excite(OutsidePlant(Ring), 300, input_limits=(-3, 3), inputs=CELLS, seed=1000 + seed)
    return fit(x, u, order="auto", load=0, R=1e-3, input_limits=(-30, 30))


def oppose_the_largest(readings: np.ndarray) -> np.ndarray:
    return -20 * only_largest(readings, 4)  # the best of six gains


TRIAL = Trial(OutsidePlant(Ring), model, oppose_the_largest, 4, 200)
