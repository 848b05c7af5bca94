"""Sensors on batteries, and sensors that travel.

A filter's covariance does not depend on the readings, so there is no lucky tick to wait for, and a battery is best
spent evenly. A mobile sensor is steered by rollout: D. Bertsekas, Dynamic Programming and Optimal Control, volume 1,
2017, section 6.4.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....arrays import dense
from ....numerics.linalg.ties import rounded
from ....problems.devices import Set
from ...choice import Choice, for_whole_run
from ...sensors.worth import with_some_noise
from ..problem import ControlProblem
from ..schedule import LONGEST_PLAN

Greedy = Callable[[Choice, np.ndarray], Set]  # the best allowed set for a covariance


def paced(problem: ControlProblem, choice: Choice, weight: np.ndarray) -> Choice:
    """Among the sensors that have spent no more of their charge than the share of the run that has passed.

    All of them together keep that pace too, so that their readings do not come in bursts. The start counts as
    sqrt(tr(N X0) / tr(N W)) ticks, where N is the `weight` of an error; without noise, nothing is held back.
    """
    spec, left, full = problem.spec, choice.rules.charge, problem.sensor_rules.charge
    if np.isinf(full).all():
        return choice
    if spec.steps is None:
        problem.note("batteries are not rationed, as the run has no set end. Give steps")
        return choice
    start, noise = (np.vdot(weight, dense(each)) for each in (spec.X0, spec.W))
    binding = np.flatnonzero(left < spec.steps - choice.tick)
    if not (noise > 0 and len(binding)):
        return choice
    head = np.sqrt(start / noise)
    ahead = full[binding] * rounded((spec.steps - choice.tick) / (spec.steps + head)) - left[binding]
    waiting = binding if ahead.sum() > 0 and choice.rules.least == 0 else binding[ahead > 0]
    fewer = choice.among(tuple({*range(len(left))}.difference(waiting.tolist()).union(choice.locked)))
    return choice if len(fewer._yielded) > len(choice._yielded) else fewer


def steered(
    problem: ControlProblem,
    choice: Choice,
    covariance: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray],
    greedy: Greedy,
) -> Set:
    """The first set of the better of two routes: always to the best place within reach, or straight to the best of all.

    `weights` are those of an error on its own tick, and in all.
    """
    spec, travel = problem.spec, choice.rules.travel
    assert travel is not None
    everywhere = for_whole_run(choice.rules, 1).among(tuple(np.flatnonzero(choice.available).tolist()))
    near, goal = greedy(choice, covariance), greedy(everywhere, covariance)
    if near == (first := choice.nearest(goal)):
        return near
    A, C, (W, V) = dense(problem.model.A), dense(spec.C), with_some_noise(spec)
    ticks = max(min(travel.farthest() + 2, LONGEST_PLAN, problem.ticks_left - 1), 1)

    def cost(chosen: Set, heading: bool) -> float:
        now, error, total = choice, covariance, 0.0
        for ahead in range(ticks):
            if ahead:
                now, error = now.later(chosen, now.tick + 1), A @ error @ A.T + W
                heading = heading and chosen != goal
                chosen = now.nearest(goal) if heading else greedy(now, error)
            rows = spec.sensors.channels(chosen)
            seen = C[rows] @ error
            error = error - seen.T @ np.linalg.solve(seen @ C[rows].T + V[np.ix_(rows, rows)], seen)
            total += np.vdot(weights[ahead == ticks - 1], error)
        return rounded(total)

    return first if cost(first, True) < cost(near, False) else near
