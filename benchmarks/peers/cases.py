"""The diagrams, as numbers. No signal dies out, so a slip of one tick shows and no number is subnormal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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
