"""The exact expected cost of a run with sets that are held, under the gains that `best-fixed` uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import dense
from ...numerics.mpc.stage import Law
from ...numerics.set_scoring.lqg import Step, measurement_update
from ...problems.devices import Set
from ..caches import Cache
from ..feedforward import steady_feedforward
from ..mpc.problem import problem_of
from ..situation import Situation
from ..whole_run import first_mean, knows_whole_run, laws_to_the_end, lifted

Pair = tuple[Set, Set | None]  # actuators, and sensors unless the state is known

OPEN_ENDED_STEPS = 100  # the length assumed for a run without a set end

_VARIES: Cache[bool] = Cache(1)


def steps_left(situation: Situation) -> int:
    return OPEN_ENDED_STEPS if situation.spec.steps is None else situation.spec.steps - situation.tick


def follows_the_run(situation: Situation) -> bool:
    """Whether a held set gets the gain that is optimal for the whole run, and not the LQR gain."""

    def varies() -> bool:
        return next(iter(situation.stretches(situation.spec.steps or 1))).stop != situation.spec.steps

    return knows_whole_run(situation) and (
        problem_of(situation).is_affine
        or problem_of(situation).holds_idle
        or situation._caches.get(_VARIES, None, varies)
    )


def expected_costs(situation: Situation, pairs: Sequence[Pair]) -> np.ndarray:
    """With the running costs. The filter's error and the estimate are uncorrelated, so their costs add."""
    task, steps = situation.task, steps_left(situation)
    spec, (actuators, sensors) = situation.spec, zip(*pairs, strict=True)
    acting, reading = list(dict.fromkeys(actuators)), list(dict.fromkeys(sensors))
    by_actuators, by_sensors = (
        [acting.index(each) for each in actuators],
        [reading.index(each) for each in sensors],
    )
    W, Q, costs = (
        lifted(situation, spec.W),
        lifted(situation, spec.Q.at(situation.tick)),
        np.zeros(len(pairs)),
    )
    errors = np.array([lifted(situation, spec.X0)] * len(reading))
    estimates = np.array([np.outer(mean := first_mean(situation), mean)] * len(pairs))
    rows = None if reading == [None] else spec.sensors.channel_table(reading)
    reads = np.pad(dense(spec.C).T, ((0, len(mean) - spec.n), (0, 0)))
    update, columns = Step(reads, dense(spec.V), W, W, W), spec.actuators.channel_table(acting)
    with np.errstate(all="ignore"):  # a set that overflows ranks last
        laws = [] if task.estimates_only else [_law(situation, each) for each in acting]
        for tick in range(situation.tick, situation.tick + steps + 1):
            left = 0 * errors if rows is None else measurement_update(errors, update, rows)[0]
            costs += (left * Q).sum(axis=(1, 2))[by_sensors]
            if laws:
                estimates += (errors - left)[by_sensors]
                costs += (estimates * Q).sum(axis=(1, 2))
            if tick == situation.tick + steps:
                break
            stage = problem_of(situation).stage_at(tick, dense_always=True).lifted
            errors, Q = W + (left if rows is None else stage.A @ left @ stage.A.T), stage.Q
            if laws:
                gains = np.zeros((*columns.shape, len(mean)))
                for padded, law in zip(gains, laws, strict=True):
                    K, f = law(tick)
                    padded[: len(K)] = K if f is None else np.column_stack([K, -f])
                charges = gains.swapaxes(1, 2) @ stage.R[columns[:, :, None], columns[:, None, :]] @ gains
                closed = (stage.A - stage.B.T[columns].swapaxes(1, 2) @ gains)[by_actuators]
                costs += (estimates * charges[by_actuators]).sum(axis=(1, 2))
                estimates = closed @ estimates @ closed.swapaxes(1, 2)
    costs += steps * np.array([running_price(situation, each) for each in pairs])
    return np.where(np.isfinite(costs) & (costs >= 0), costs, np.inf)


def running_price(situation: Situation, pair: Pair) -> float:
    sensors = situation.task.sensors
    return situation.task.actuators.running_price(pair[0]) + (
        sensors.running_price(pair[1] or ()) if sensors else 0
    )


def _law(situation: Situation, actuators: Set) -> Callable[[int], Law]:
    """The law on each tick."""
    columns = situation.spec.actuators.channels(actuators)
    if follows_the_run(situation):
        laws = laws_to_the_end(situation, [actuators] * steps_left(situation))
        lost = Law(
            np.full((len(columns), situation.spec.n), np.inf),
            np.zeros(len(columns)) if problem_of(situation).is_affine else None,
        )
        return lambda tick: laws[tick - situation.tick] if laws else lost
    known: dict[tuple[bytes, ...], Law] = {}

    def lqr(tick: int) -> Law:
        if (key := situation.key(tick)) not in known:
            K = situation.scorer(tick).solve(actuators).K
            known[key] = Law(
                K, steady_feedforward(situation, columns, K) if problem_of(situation).is_affine else None
            )
        return known[key]

    return lqr
