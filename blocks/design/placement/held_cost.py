"""The exact expected cost of a run with sets that are held, under the gains that `best-fixed` uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import dense
from ...numerics.scheduling.horizon import riccati_recursion
from ...numerics.set_scoring.lqg import Step, measurement_update
from ...problems.devices import Set
from ..extension import extended, steady_feedforward
from ..situation import Situation
from ..stages import stage_at, stages_ahead
from ..whole_run import knows_whole_run

Pair = tuple[Set, Set | None]  # actuators, and sensors unless the state is known

OPEN_ENDED_STEPS = 100  # the length assumed for a run without a set end


def steps_left(situation: Situation) -> int:
    return OPEN_ENDED_STEPS if situation.spec.steps is None else situation.spec.steps - situation.tick


def follows_the_run(situation: Situation) -> bool:
    """Whether a held set gets the gain that is optimal for the whole run, and not the LQR gain."""

    def varies() -> bool:
        return next(iter(situation.stretches(situation.spec.steps or 1))).stop != situation.spec.steps

    wider = extended(situation)
    return knows_whole_run(wider) and (wider is not situation or situation.recall("varies", None, varies))


def expected_costs(situation: Situation, pairs: Sequence[Pair]) -> np.ndarray:
    """With the running costs. The filter's error and the estimate are uncorrelated, so their costs add."""
    wider, task, steps = extended(situation), situation.task, steps_left(situation)
    spec, (actuators, sensors) = wider.spec, zip(*pairs, strict=True)
    acting, reading = list(dict.fromkeys(actuators)), list(dict.fromkeys(sensors))
    by_actuators, by_sensors = (
        [acting.index(each) for each in actuators],
        [reading.index(each) for each in sensors],
    )
    W, Q, costs = dense(spec.W), dense(spec.Q.at(wider.tick)), np.zeros(len(pairs))
    errors = np.array([dense(spec.X0)] * len(reading))
    estimates = np.array([np.outer(spec.x0_mean, spec.x0_mean)] * len(pairs))
    rows = None if reading == [None] else spec.sensors.channel_table(reading)
    update, columns = Step(dense(spec.C).T, dense(spec.V), W, W, W), spec.actuators.channel_table(acting)
    with np.errstate(all="ignore"):  # a set that overflows ranks last
        laws = [] if task.estimates_only else [_law(situation, each) for each in acting]
        for tick in range(wider.tick, wider.tick + steps + 1):
            left = 0 * errors if rows is None else measurement_update(errors, update, rows)[0]
            costs += (left * Q).sum(axis=(1, 2))[by_sensors]
            if laws:
                estimates += (errors - left)[by_sensors]
                costs += (estimates * Q).sum(axis=(1, 2))
            if tick == wider.tick + steps:
                break
            stage = stage_at(wider, tick, dense_always=True)
            errors, Q = W + (left if rows is None else stage.A @ left @ stage.A.T), stage.Q
            if laws:
                gains = np.zeros((*columns.shape, spec.n))
                for padded, law in zip(gains, laws, strict=True):
                    gain = law(tick)
                    padded[: len(gain)] = gain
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


def _law(situation: Situation, actuators: Set) -> Callable[[int], np.ndarray]:
    """The gain on each tick, for the state with any constant one appended."""
    wider, columns = extended(situation), situation.spec.actuators.channels(actuators)
    if follows_the_run(situation):
        stages = stages_ahead(wider, steps_left(situation), dense_always=True)
        try:
            gains = riccati_recursion(stages, [columns] * len(stages)).gains
        except np.linalg.LinAlgError:
            return lambda tick: np.full((len(columns), wider.spec.n), np.inf)
        return lambda tick: gains[tick - situation.tick]
    known: dict[tuple[bytes, ...], np.ndarray] = {}

    def lqr(tick: int) -> np.ndarray:
        if (key := situation.key(tick)) not in known:
            known[key] = gain = situation.scorer(tick).solve(actuators).K
            if wider is not situation:
                known[key] = np.column_stack([gain, -steady_feedforward(situation, columns, gain)])
        return known[key]

    return lqr
