"""The fixed set that `lookahead` could always return to, and whose cost therefore bounds its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import dense
from ...network.devices import Set
from ...numerics.horizon import Horizon
from ...numerics.planning import Planner
from ..situation import Situation
from ..stages import DENSE_UP_TO, is_small, stages_ahead, ticks_within_growth

_GREEDY_UP_TO = 100  # states; beyond them Algorithm 1 would take longer than the run
_SEARCH_INTERVAL = 10  # ticks between two searches, for more states than _QUICK_UP_TO
_QUICK_UP_TO = 40
_WORSE_FACTOR = 3  # a set is replaced once a change of model has raised its cost this much
_USABLE = 1e10  # beyond this ratio of P to the stage's weights, planning has no digits left


class Fallback(NamedTuple):
    actuators: Set
    P: np.ndarray


def find_fallback(situation: Situation, tick: int) -> Fallback | None:
    """A set of K that stabilizes the model of `tick`, or None with a note that says why not."""
    if not is_small(situation):
        situation.ctx.note(
            f"no never-worse guarantee: it needs dense matrices, which stop at {DENSE_UP_TO} states"
        )
        return None
    if not situation.task.actuators.plain:
        situation.ctx.note("no never-worse guarantee: there are limits on the actuators")
        return None
    if situation.task.sensors is not None:
        situation.ctx.note("no never-worse guarantee: the state is an estimate")
        return None
    if situation.model.uncertainty is not None:
        situation.ctx.note("no never-worse guarantee: the model is an estimate")
        return None
    memory, key = situation.memory, situation.key(tick)
    chosen, cost, searched_key, searched_tick = memory.get("fallback", (None, 0.0, None, -_SEARCH_INTERVAL))
    found = None if chosen is None else _usable(situation, tick, chosen)
    stale = found is None or found.P.trace() > _WORSE_FACTOR * cost
    if stale and situation.spec.n > _QUICK_UP_TO and situation.tick < searched_tick + _SEARCH_INTERVAL:
        found = None  # a poor set's P would distort the plan
    elif stale and key != searched_key:
        other = _usable(situation, tick, _search(situation, tick))
        if other is not None and (found is None or other.P.trace() < found.P.trace()):
            found = other
        chosen, cost = (None, 0.0) if found is None else (found.actuators, float(found.P.trace()))
        memory["fallback"] = chosen, cost, key, situation.tick
    if found is None:
        situation.ctx.note("no never-worse guarantee: no fixed set was found that stabilizes the model")
    elif memory.setdefault("guaranteed", key) != key:
        memory["guaranteed"] = key
        situation.ctx.note("the never-worse guarantee starts afresh, as the model or the cost has changed")
    return found


def _usable(situation: Situation, tick: int, chosen: Set) -> Fallback | None:
    def solve() -> Fallback | None:
        solution, spec = situation.scorer(tick).solve(chosen), situation.spec
        scale = max(np.abs(dense(spec.Q.at(tick))).max(), np.abs(dense(spec.R.at(tick))).max())
        usable = solution.stabilizing and np.abs(solution.P).max() <= _USABLE * scale
        return Fallback(chosen, solution.P) if usable else None

    return situation.recall("fallbacks", (situation.key(tick), chosen), solve, 8)


def _search(situation: Situation, tick: int) -> Set:
    spec, count = situation.spec, situation.task.count
    if spec.n <= _GREEDY_UP_TO:
        return situation.scorer(tick).greedy(count, np.eye(spec.n))
    # The set that, held over a horizon, does best for a state with something of every mode.
    stages = stages_ahead(situation, tick - situation.tick + 1)[-1:] * int(np.clip(120 // count, 2, 12))
    stages = stages[: max(1, ticks_within_growth(stages, 1e4))]
    planner = Planner(Horizon(stages), [len(stages)], spec.actuators.padded_channels, count)
    return planner.plan(np.random.default_rng(0).standard_normal(spec.n), [()], 0.0, 0)[0]
