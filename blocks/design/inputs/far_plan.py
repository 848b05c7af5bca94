"""The inputs for a schedule on a dense, linear model, planned for as far ahead as the limits matter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.linalg.bounded import Box
from ...numerics.scheduling.limited import Leg, Limited, limited, planned_laws
from ...numerics.scheduling.stage import Law, Quadratic
from ...problems.actuation import with_zero
from ...problems.devices import Set
from ...problems.series import fingerprint
from ..situation import Situation
from ..stages import stage_key
from .bounds import has_hard_states, holds_idle, input_box, limits_move, tied_columns
from .feedback import stages_of, ticks_to_serve
from .schedule import Schedule, move_starts, set_on, ticks_left
from .terminal_cost import is_steady, shares, terminal_cost
from .time_scale import move_length
from .trajectory import state_bounds, watched_states

_SHORTEST, _LONGEST = 8, 256  # moves after the schedule's own
# Limited quantities in one leg. The relaxed future is only a guide: it gets fewer, and none on an estimated model.
_MOST_QUANTITIES, _MOST_RELAXED = 2048, 256
# Further moves times the cube of the states, as a changing model needs them anew on each tick.
_MOST_WORK = 60_000_000
_AGREEMENT = 0.05  # of the limits' pull on the state, between a plan and one twice as long
_SETTLED = 0.1  # of a typical state, that is left when the loop without limits has come to rest


class FarPlan(NamedTuple):
    """The schedule's own `moves` are the `head`. It is `short` if it should have looked further."""

    situation: Situation
    moves: list[int]
    head: Leg
    plan: Limited
    short: bool = False

    @property
    def cost(self) -> float:
        return self.head.cost(self.situation.x) + self.plan.excess

    @property
    def planned(self) -> np.ndarray:
        """The inputs, with a row for each move."""
        table, head = np.zeros((len(self.moves), self.situation.spec.actuators.channel_count)), self.head
        for move, own in enumerate(head.columns):
            table[move, own] = head.box.take(head.inputs_of(move)).clip(
                self.plan.values[head.inputs_of(move)]
            )
        return table

    @property
    def states(self) -> list[np.ndarray]:
        states = [self.situation.x]
        for stage, u in zip(self.head.stages, self.planned, strict=True):
            states.append(stage.unforced(states[-1]) + stage.B @ u)
        return states

    def laws(self) -> list[Law] | None:
        """None if no limit is met, and the moves are too long for their laws to be the best."""
        if self.short:
            self.situation.ctx.note(
                "the limits matter for longer than a plan can look ahead, so it may act too late. "
                "Sample the plant less often, or widen the limits"
            )
        if not len(self.plan.met) and self.moves[-1] > 1:
            return None
        count = min(ticks_to_serve(self.situation), self.moves.count(1))
        return planned_laws(self.head, self.plan, self.situation.x, count)


def far_plan(situation: Situation, schedule: Schedule, moves: list[int]) -> FarPlan | None:
    """Further moves are added until the loop has settled and they change nothing. None if it is too large."""
    tick, move, left = situation.tick, move_length(situation), ticks_left(situation) - sum(moves)
    sets = [set_on(schedule, start) for start in move_starts(situation, moves).tolist()]
    then, watched = set_on(schedule, tick + sum(moves)), len(_watched(situation, sets))
    if sum(len(_columns(situation, each)) + watched for each in sets) > _MOST_QUANTITIES:
        return None
    relaxed = then is None and situation.task.count < len(situation.spec.actuators)
    most = min(_affordable_moves(situation, then, relaxed), -(-left // move))
    count, best = min(_SHORTEST, -(-most // 2) if most * move < left else most), None
    if limits_move(situation):  # a quiet near future says nothing about the far one
        count = max(count, min(most, _LONGEST // 2))
    with np.errstate(all="ignore"):
        if (head := limited_leg(situation, schedule, tick, moves, sets)) is None:
            return None
        while True:
            count = min(count, most)
            later = [min(move, left - k * move) for k in range(count)]
            tail = (
                limited_leg(situation, schedule, tick + sum(moves), later, [then] * count) if count else None
            )
            if 2 * count < most and tail is not None and not _settles(situation, head, tail):
                count *= 2
                continue
            plan = limited(situation.x, head, tail, np.zeros(0, int) if best is None else best.met)
            if plan is None or (tail is None and count):
                return best and FarPlan(situation, moves, head, best)
            enough = sum(later) == left or (
                tail is not None and _is_enough(situation, head, tail, plan, best)
            )
            if enough or count == most:
                return FarPlan(situation, moves, head, plan, len(plan.met) > 0 and not (enough or relaxed))
            count, best = 2 * count, plan


def _affordable_moves(situation: Situation, then: Set | None, relaxed: bool) -> int:
    """After the schedule's own."""
    budget = _MOST_RELAXED * (situation.model.uncertainty is None) if relaxed else _MOST_QUANTITIES
    room = budget // max(len(_columns(situation, then)) + len(_watched(situation, [then])), 1)
    room *= not relaxed or room >= 2 * _SHORTEST  # fewer would only cost time
    return min(room, _LONGEST, _MOST_WORK // situation.spec.n**3)


def _settles(situation: Situation, head: Leg, tail: Leg) -> bool:
    def test() -> bool:
        sizes = np.sqrt(situation.spec.variances)
        left = tail.last[:, :-1] @ head.last[:, :-1] * sizes / sizes[:, None]
        return np.sum(left**2) < _SETTLED**2 * len(sizes)

    return situation.recall("settled", (head, tail), test, 8)


def _is_enough(situation: Situation, head: Leg, tail: Leg, plan: Limited, shorter: Limited | None) -> bool:
    """Whether the tail's second half meets no limit, or makes no difference."""
    if plan.met.max(initial=0) < head.ends[-1] + tail.ends[-1] // 2:
        return True
    return shorter is not None and not _pulls_otherwise(situation, plan, shorter)


def _pulls_otherwise(situation: Situation, plan: Limited, shorter: Limited) -> bool:
    sizes = np.sqrt(situation.spec.variances)
    change = np.linalg.norm((plan.pull - shorter.pull) * sizes)
    return bool(change > _AGREEMENT * np.linalg.norm(plan.pull * sizes))


def limited_leg(
    situation: Situation, schedule: Schedule, first: int, moves: list[int], sets: list[Set | None]
) -> Leg | None:
    """Those moves from the tick `first` on, with their limits. None if the numbers run out."""
    spec, end = situation.spec, first + sum(moves)
    terminal = terminal_cost(situation, schedule, end)
    rounded, key = situation.recall("rounded costs", terminal.key, lambda: _rounded(terminal.cost), 16)
    ticks = [situation.tick] if is_steady(situation) else range(first, end + 1)
    known = [stage_key(situation, each) for each in ticks if each != spec.steps]
    available = situation.actuators.available.tobytes()

    def make() -> Leg | None:
        stages = stages_of(situation, first, moves, rounded)
        if None in sets:
            on = spec.actuators.by_channel(shares(situation.actuators.rules, situation.actuators.available))
            stages = [stage.shared(on) for stage in stages]
        try:
            return Leg(stages, [_columns(situation, each) for each in sets], _watched(situation, sets))
        except np.linalg.LinAlgError:
            return None

    leg = situation.recall("legs", (key, tuple(known), tuple(moves), tuple(sets), available), make, 12)
    if leg is None:
        return None
    when = (situation.tick, first) if limits_move(situation) else ()
    goals = spec.reference and tuple(
        spec.reference.key(situation.known_tick(each)) for each in ticks if each != spec.steps
    )
    return situation.recall(
        "limited legs",
        (leg, when, goals),
        lambda: leg.within(*_limits(situation, leg, first, moves, sets)),
        12,
    )


def _limits(
    situation: Situation, leg: Leg, first: int, moves: list[int], sets: list[Set | None]
) -> tuple[Box, np.ndarray]:
    """For each of a leg's quantities, its limits and their softness. In the relaxed future an input may be idle."""
    states, tied, parts = (
        state_bounds(situation, first, moves, leg.watched),
        tied_columns(situation)[leg.watched],
        [],
    )
    starts = (first + np.cumsum(moves) - moves).tolist()
    for start, chosen, own, bounds in zip(starts, sets, leg.columns, states.swapaxes(0, 1), strict=True):
        low, high = input_box(situation, start).take(own)
        parts += [
            np.array([*((low, high) if chosen is not None else with_zero((low, high))), np.zeros(len(own))]),
            bounds,
        ]
        if holds_idle(situation):
            idle = ~np.isin(tied, [-1] if chosen is None else [-1, *own])
            bounds[:2, idle] = with_zero(bounds[:2, idle])
    low, high, softness = np.hstack(parts)
    return Box(low, high), softness


def _columns(situation: Situation, chosen: Set | None) -> np.ndarray:
    """Of a set, or of all that act in the relaxed future. There each keeps its own limits, which is hopeful."""
    choice, devices = situation.actuators, situation.spec.actuators

    def find() -> np.ndarray:
        if chosen is not None:
            return devices.channels(chosen)
        return np.flatnonzero(devices.by_channel(shares(choice.rules, choice.available)))

    return situation.recall("columns", choice.available.tobytes() if chosen is None else chosen, find, 64)


def _watched(situation: Situation, sets: list[Set | None]) -> np.ndarray:
    if not has_hard_states(situation):
        return watched_states(situation, np.zeros(0, dtype=int))
    return watched_states(situation, np.concatenate([_columns(situation, each) for each in set(sets)]))


def _rounded(cost: Quadratic) -> tuple[Quadratic, bytes]:
    """To ten digits, so that the legs are reused once the cost to the run's end has converged."""
    sizes = 2.0 ** np.ceil(np.log2(np.abs(cost.P.diagonal()) + 1e-200) / 2)
    grid = 2.0**-36 * np.outer(sizes, sizes)
    P, p = np.rint(cost.P / grid) * grid + 0.0, cost.p
    if p is not None:
        step = 2.0 ** np.ceil(np.log2(np.abs(p / sizes).max() + 1e-200) - 36) * sizes
        p = np.rint(p / step) * step + 0.0
    return Quadratic(P, p), fingerprint(P, *([] if p is None else [p]))
