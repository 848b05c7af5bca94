"""A chaotic flame front, the Kuramoto-Sivashinsky equation, written here. It is to be held flat.

Of its 64 points eight are read, each with an input about it, and three inputs may act. The log has 600 ticks of chaos.
netloop is told that a flat front is an equilibrium.
"""

from __future__ import annotations

import numpy as np

from blocks import OutsidePlant, Problem, excite, fit

from .trial import Trial, only_largest

LENGTH, POINTS, SITES, STEP = 22.0, 64, 8, 0.025  # ten steps make a tick
WAVES = 2 * np.pi * np.fft.rfftfreq(POINTS, LENGTH / POINTS)
APART = (np.arange(POINTS)[:, None] / POINTS - np.arange(SITES) / SITES + 0.5) % 1 - 0.5
INPUTS = np.exp(-((2 * SITES * APART) ** 2))


class Front:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.x = 0.3 * self.rng.standard_normal(POINTS)
        self.x -= self.x.mean()
        for _ in range(240):
            self.step(np.zeros(SITES))

    def reset(self) -> np.ndarray:
        return self.x[:: POINTS // SITES] + 0.01 * self.rng.standard_normal(SITES)

    def step(self, u: np.ndarray) -> np.ndarray:
        modes, forcing = np.fft.rfft(self.x), np.fft.rfft(INPUTS @ u)
        for _ in range(10):
            steepening = -0.5j * WAVES * np.fft.rfft(np.fft.irfft(modes) ** 2)
            modes = np.exp(STEP * (WAVES**2 - WAVES**4)) * (modes + STEP * (forcing + steepening))
        self.x = np.fft.irfft(modes) + 0.01 * self.rng.standard_normal(POINTS)
        return self.reset()


def model(seed: int) -> Problem:
    x, u = excite(OutsidePlant(Front), 600, input_limits=(-0.5, 0.5), inputs=SITES, seed=1000 + seed)
    return fit(x, u, order="auto", load=0, R=0.01, input_limits=(-3, 3))


def oppose_the_largest(readings: np.ndarray) -> np.ndarray:
    return -5 * only_largest(readings, 3)  # the best of five gains


TRIAL = Trial(OutsidePlant(Front), model, oppose_the_largest, 3, 300)
