"""What a linear block says of itself, and the hook by which a diagram reaches the package that analyses it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

LINEARISING = (
    "the operating point"  # a key in `ctx.cache` while a block is being linearised, at first with None
)


class Linear(NamedTuple):
    """x+ = A x + B u and y = C x + D u from x0, as dense arrays. u stacks the block's inputs, and y its outputs."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    x0: np.ndarray

    @classmethod
    def static(cls, D: np.ndarray) -> Linear:
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D, np.zeros(0))


class Analysis:
    """The engine knows nothing of control, so `blocks.analysis` fills these in."""

    merged: Callable[..., Any]
    linear_model: Callable[..., Any]
    margins: Callable[..., Any]
