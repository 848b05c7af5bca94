"""The diagrams, as numbers. No signal dies out, so a slip of one tick shows and no number is subnormal."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

Job = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Loop:
    """x(k+1) = A x(k) + B u(k) under u(k) = K x(k), with x logged."""

    steps: int
    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    x0: np.ndarray


@dataclass(frozen=True)
class MultiRateLoop(Loop):
    """The law runs on every `period`-th tick k, from the state of tick k - 1. Until then u is zero."""

    period: int


@dataclass(frozen=True)
class Chain:
    """sin(2 pi frequency k) through a gain, a lag 1 / (z - pole), a gain, and so on. The end is logged."""

    steps: int
    frequency: float
    gains: list[float]
    poles: list[float]


@dataclass(frozen=True)
class Pendulum:
    """A pendulum under a saturated PD law, which is sampled every `dt` seconds and follows a sine. The state is logged.

    The torque is at its limit on about a tenth of the samples.
    """

    steps: int
    dt: float = 0.05
    x0: tuple[float, float] = (2.0, 0.0)
    gains: tuple[float, float] = (20.0, 4.0)
    limit: float = 8.0
    frequency: float = 0.2

    @staticmethod
    def slope(t: float, x: np.ndarray, u: float) -> np.ndarray:
        return np.array([x[1], u - 9.81 * math.sin(x[0]) - 0.5 * x[1]])

    def torque(self, target: float, angle: float, speed: float) -> float:
        return min(max(self.gains[0] * (target - angle) - self.gains[1] * speed, -self.limit), self.limit)

    def reference(self) -> np.ndarray:
        """By SciPy's DOP853 at a tolerance of 1e-13, one sample at a time."""
        path = [np.array(self.x0)]
        for t in self.dt * np.arange(self.steps - 1):
            u = self.torque(math.sin(math.tau * self.frequency * t), *path[-1])
            span = t, t + self.dt
            path.append(
                solve_ivp(self.slope, span, path[-1], "DOP853", args=(u,), rtol=1e-13, atol=1e-14).y[:, -1]
            )
        return np.array(path)


def make_cases(loop_steps: int, chain_steps: int, chain_blocks: int = 100) -> dict[str, Loop | Chain]:
    rng = np.random.default_rng(0)
    B, K, x0 = rng.standard_normal((10, 1)), 0.1 * rng.standard_normal((1, 10)), rng.standard_normal(10)
    rotation = np.linalg.qr(rng.standard_normal((10, 10)))[0]
    poles = rng.uniform(0.1, 0.5, chain_blocks // 2)
    return {
        "two-block loop": Loop(loop_steps, rotation - B @ K, B, K, x0),
        f"{chain_blocks}-block chain": Chain(chain_steps, 0.01, (1 - poles).tolist(), poles.tolist()),
        "multi-rate loop": MultiRateLoop(loop_steps, rotation, B, 0.002 * K, x0, period=5),
    }
