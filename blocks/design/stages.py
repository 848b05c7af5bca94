"""The ticks ahead of a situation, as the affine stages that planning takes.

With e = x - r, the deviation from the reference moves as e(t+1) = A e + B u + c, where the drift is
c = A r(t) + load - r(t+1).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Matrix, dense
from ..numerics.linalg.arrays import bordered
from ..numerics.scheduling.stage import Quadratic, Stage
from ..problems.goals import vector_at
from ..problems.series import Series, fingerprint
from .situation import Situation

_MOST_GROWTH = 1e4  # of the open loop over a least-squares plan, which squares it


def is_affine(situation: Situation) -> bool:
    """Whether the stages have constant terms, or a plan may give them some."""
    spec = situation.spec
    plain = spec.reference is None and spec.load is None and spec.state_limits is None
    return not (plain and situation.model.load is None and situation.dynamics is None)


def drift(situation: Situation, next_reference: np.ndarray | float) -> np.ndarray:
    """c on the present tick, if that is the next reference."""
    reference, load = np.zeros(situation.spec.n) + situation.reference_at(situation.tick), situation.load
    return situation.model.A @ reference + (0.0 if load is None else load) - next_reference


def foreseen_drifts(situation: Situation) -> Series:
    """c on each tick of a previewed future. Without a future for A, the present one serves, and a learnt load stays."""
    spec, model, future = situation.spec, situation.model, situation.task.future
    learnt = 0.0 if future or model.load is None else model.load - vector_at(spec.load, situation.tick)
    sources = [each for each in (future and future[0], spec.reference, spec.load) if each is not None]

    def at(tick: int) -> np.ndarray:
        A, now = future[0].at(tick) if future else model.A, np.zeros(spec.n) + vector_at(spec.reference, tick)
        return A @ now + (vector_at(spec.load, tick) + learnt) - vector_at(spec.reference, tick + 1)

    key = None if future else (model.key, fingerprint(np.atleast_1d(learnt)))
    return situation.recall("foreseen drifts", key, lambda: Series.derived("drift", at, *sources))


def drift_at(situation: Situation, tick: int) -> tuple[bytes, np.ndarray | None]:
    """The fingerprint of the c that is expected on a tick, and c itself; None if the stages are linear."""
    if situation.task.preview and tick != situation.tick and is_affine(situation):
        series = foreseen_drifts(situation)
        return series.key(tick), series.at(tick)[:, 0]
    cache = situation.ctx.cache
    if cache.get("drift", [None])[0] is not situation:
        c = drift(situation, situation.reference_at(situation.tick + 1)) if is_affine(situation) else None
        cache["drift"] = situation, b"" if c is None else fingerprint(c[:, None]), c
    return cache["drift"][1:]


def stage_key(situation: Situation, tick: int) -> tuple[bytes, ...]:
    """Equal for ticks with equal stages."""
    spec = situation.spec
    weight = b"terminal" if tick + 1 == spec.steps else spec.Q.key(tick + 1)
    return situation.model_at(tick).key, drift_at(situation, tick)[0], spec.R.key(tick), weight


def stage_at(situation: Situation, tick: int, dense_always: bool = False) -> Stage:
    spec, as_dense = situation.spec, dense_always or situation.task.dense

    def make() -> Stage:
        model = situation.model_at(tick)
        Q = spec.terminal if tick + 1 == spec.steps else spec.Q.at(tick + 1)
        A, B, Q, R = (dense(each) if as_dense else each for each in (model.A, model.B, Q, spec.R.at(tick)))
        return Stage(A, B, Q, R, drift_at(situation, tick)[1])

    return situation.recall("stages", (stage_key(situation, tick), as_dense), make, 16)


def distinct_ticks(situation: Situation, ticks: Sequence[int]) -> Sequence[int]:
    """The ticks; or only the first, if they all have its stage, as far as is known without a look at each."""
    spec = situation.spec
    alike = not (situation.task.preview or spec.Q.varies or spec.R.varies or ticks[-1] + 1 == spec.steps)
    return ticks[:1] if alike else ticks


def stages_on(situation: Situation, ticks: Sequence[int], dense_always: bool = False) -> list[Stage]:
    stages = [stage_at(situation, tick, dense_always) for tick in distinct_ticks(situation, ticks)]
    return stages * (len(ticks) // len(stages))


def stages_ahead(
    situation: Situation, count: int, terminal: Quadratic | None = None, *, dense_always: bool = False
) -> list[Stage]:
    """The next `count` stages. `terminal` replaces the weight of the last one's state."""
    stages = stages_on(situation, range(situation.tick, situation.tick + count), dense_always)
    return stages if terminal is None else [*stages[:-1], stages[-1].ending_in(terminal)]


def lifted_stages(situation: Situation, count: int) -> list[Stage]:
    """The same as dense linear stages, of [e; 1] if need be, in which an expected cost is a sum of traces."""
    return [stage.lifted for stage in stages_ahead(situation, count, dense_always=True)]


def lifted(situation: Situation, matrix: Matrix) -> np.ndarray:
    """A covariance or a weight of the state, for those stages."""
    return bordered(dense(matrix)) if is_affine(situation) else dense(matrix)


def first_mean(situation: Situation) -> np.ndarray:
    """The expected first state of those stages."""
    mean = situation.spec.x0_mean - vector_at(situation.spec.reference, 0)
    return np.append(mean, 1.0) if is_affine(situation) else mean


def first_moments(situation: Situation) -> np.ndarray:
    """Its expected square."""
    return lifted(situation, situation.spec.X0) + np.outer(mean := first_mean(situation), mean)


def ticks_within_growth(situation: Situation, most: int) -> int:
    """For how many of the next `most` ticks a least-squares plan keeps its digits, as a typical state grows."""
    ticks = range(situation.tick, situation.tick + most)
    models = [situation.model] * most if situation.task.future is None else [*map(situation.model_at, ticks)]

    def count() -> int:
        probe = np.random.default_rng(0).standard_normal((situation.spec.n, 2))
        for ticks, model in enumerate(models):
            probe = model.A @ probe
            if not np.abs(probe).max() < _MOST_GROWTH:
                return ticks
        return most

    return situation.recall("growths", tuple(model.key for model in models), count, 4)


def steady_feedforward(situation: Situation, columns: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The f in u = f - gain e whose steady state costs least, if the present reference and load stay."""
    spec, tick, model = situation.spec, situation.tick, situation.model
    B, R = dense(model.B[:, columns]), dense(spec.R.at(tick)[columns][:, columns])
    causes = np.column_stack([B, drift(situation, situation.reference_at(tick))])
    # Least squares, as a marginal mode out of reach has no steady state.
    units, closed = np.reshape(spec.units, (-1, 1)), dense(model.A) - B @ gain
    states = (
        units * np.linalg.lstsq(np.eye(spec.n) - closed / units * spec.units, causes / units, rcond=1e-12)[0]
    )
    inputs = np.eye(len(columns), len(columns) + 1) - gain @ states
    cost = states.T @ (spec.Q.at(tick) @ states) + inputs.T @ R @ inputs
    sizes = np.sqrt(R.diagonal())
    return (
        -np.linalg.lstsq(cost[:-1, :-1] / np.outer(sizes, sizes), cost[:-1, -1] / sizes, rcond=None)[0]
        / sizes
    )
