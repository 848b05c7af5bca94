"""The data that reach an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.checks import whole_number
from graphs.errors import InputError

from .. import arrays
from ..arrays import Matrix
from ..engine import Block, Context, Immutable
from ..network import Problem
from ..network.goals import vector_at
from ..network.series import Series


@dataclass(frozen=True, eq=False)
class Sample(Immutable):
    """One transition: target = A x + w, where the target is x(tick + 1) - B u - load."""

    tick: int
    x: np.ndarray
    target: np.ndarray
    topology: Matrix
    load: Any = 0.0  # the known one


@dataclass(frozen=True, eq=False)
class Samples(Immutable):
    """The latest transitions, and what is known on this tick: B, where A is nonzero, and the variances of w.

    `load_scale` is the size that an unknown load may have.
    """

    recent: tuple[Sample, ...]
    B: Matrix
    topology: Matrix
    variances: np.ndarray
    load_scale: float = 1.0

    def since(self, tick: int | None) -> Sequence[Sample]:
        """The transitions from `tick` on, all of which must still be here. None takes whatever is."""
        if tick is not None and self.recent and self.recent[0].tick > tick:
            raise InputError(
                f"it runs too seldom for its SampleBuffer, which keeps {len(self.recent)} transitions. "
                "Set estimation_period in regulator(), or give the buffer a greater capacity."
            )
        return [sample for sample in self.recent if tick is None or sample.tick >= tick]


def load_scale(problem: Problem) -> float:
    """The prior deviation of an unknown constant term: the size of the start, the reference and the noise."""
    squares = (
        problem.X0.diagonal()
        + problem.W.diagonal()
        + problem.x0_mean**2
        + vector_at(problem.reference, 0) ** 2
    )
    return float(np.sqrt(squares.mean())) or 1.0


def topology_of(A: Series) -> Series:
    """Ones where A is nonzero. None of its values get through."""

    def pattern(tick: int) -> Matrix:
        return sp.csr_array(A.at_or_last(tick) != 0, dtype=float)

    return Series("topology", pattern if A.varies else pattern(0), arrays.square, index=A.position)


class SampleBuffer(Block):
    """Collects the transitions of every tick, so that an estimator that runs less often misses none.

    It takes B, W, the load and the pattern of A from the problem, and keeps the last `capacity` transitions.
    """

    pure = True
    inputs = ("x", "u")
    outputs = ("samples",)
    feedthrough = ("x",)

    def __init__(self, problem: Problem, capacity: int = 1) -> None:
        self.capacity = whole_number("capacity", capacity, 1)
        self._B, self._topology = problem.B, topology_of(problem.A)
        self._load, self._load_scale = problem.load, load_scale(problem)
        # A noise-free state still has rounding errors.
        variances = problem.W.diagonal()
        floor = 1e-12 * (max(variances.max(), problem.X0.diagonal().mean()) or 1.0)
        self._variances = np.maximum(variances, floor)

    def start(self, ctx: Context) -> tuple[tuple[Sample, ...], Sample | None]:
        if ctx.period != 1:
            raise InputError("a SampleBuffer must run on every tick. Slow the estimator down in its place.")
        return (), None

    def output(self, ctx: Context, state: tuple[tuple[Sample, ...], Sample | None], x: Any) -> Samples:
        recent, begun = state
        x, tick = arrays.signal_vector("x", x, len(self._variances)), ctx.tick
        if begun is not None:
            recent = (*recent, replace(begun, target=x + begun.target))[-self.capacity :]
        ctx.work = (
            x,
            Samples(
                recent, self._B.at_or_last(tick), self._topology.at(tick), self._variances, self._load_scale
            ),
        )
        return ctx.work[1]

    def update(self, ctx: Context, state: Any, x: Any, u: Any) -> tuple[tuple[Sample, ...], Sample]:
        x, samples = ctx.work
        pushed = samples.B @ arrays.signal_vector("u", u, samples.B.shape[1])
        load = vector_at(self._load, ctx.tick)
        return samples.recent, Sample(ctx.tick, x, -pushed - load, samples.topology, load)
