"""The ticks ahead of a situation, in the form that planning takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import DENSE_UP_TO, Matrix, dense
from ..numerics.scheduling.horizon import Stage
from .situation import Situation

_MOST_GROWTH = 1e4  # of the open loop over a least-squares plan, which squares it


def is_small(situation: Situation) -> bool:
    return situation.plain.spec.n <= DENSE_UP_TO


def stage_key(situation: Situation, tick: int) -> tuple[bytes, ...]:
    """Equal for ticks with equal stages."""
    spec = situation.spec
    weight = b"terminal" if tick + 1 == spec.steps else spec.Q.key(tick + 1)
    return situation.model_at(tick).key, spec.R.key(tick), weight


def stage_at(situation: Situation, tick: int, dense_always: bool = False) -> Stage:
    spec, as_dense = situation.spec, dense_always or is_small(situation)

    def make() -> Stage:
        model = situation.model_at(tick)
        Q = spec.terminal if tick + 1 == spec.steps else spec.Q.at(tick + 1)
        matrices = (model.A, model.B, Q, spec.R.at(tick))
        return Stage(*(map(dense, matrices) if as_dense else matrices))

    return situation.recall("stages", (stage_key(situation, tick), as_dense), make, 16)


def stages_ahead(
    situation: Situation, count: int, terminal: Matrix | None = None, *, dense_always: bool = False
) -> list[Stage]:
    """The next `count` stages. `terminal` replaces the weight of the last one's state."""
    stages = [stage_at(situation, situation.tick + offset, dense_always) for offset in range(count)]
    return stages if terminal is None else [*stages[:-1], replace(stages[-1], Q=terminal)]


def ticks_within_growth(situation: Situation, most: int) -> int:
    """For how many of the next `most` ticks a least-squares plan keeps its digits, as a typical state grows."""
    stages = stages_ahead(situation, most)

    def count() -> int:
        probe = np.random.default_rng(0).standard_normal((situation.spec.n, 2))
        for ticks, stage in enumerate(stages):
            probe = stage.A @ probe
            if not np.abs(probe).max() < _MOST_GROWTH:
                return ticks
        return most

    key = tuple(situation.model_at(situation.tick + ahead).key for ahead in range(most))
    return situation.recall("growths", key, count, 4)
