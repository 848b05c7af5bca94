"""The search for the next ticks' schedule, within the limits and at the prices of the actuators."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...numerics.scheduling.planner import Planner
from ...numerics.scheduling.refinement import StateLimits
from ...numerics.scheduling.schedule_rules import ScheduleRules
from ...problems.actuation import with_zero
from ...problems.devices import Set
from ..choice import Choice
from ..inputs.bounds import forces_inputs, holds_idle, tied_columns
from ..inputs.constrained import optimised, remember
from ..inputs.feedback import LONGEST_PLAN, horizon_of
from ..inputs.input_scaling import input_scaling, unstable_energy
from ..inputs.schedule import FOREVER, Schedule, next_choice, set_on, ticks_left
from ..inputs.terminal_cost import terminal_cost
from ..inputs.trajectory import (
    Path,
    Prediction,
    is_constrained,
    remembered_inputs,
    state_bounds,
    watched_states,
)
from ..situation import Situation
from ..stages import distinct_ticks, stage_key, ticks_within_growth
from .holding import best_to_hold, end_of_hold

_REVISIONS = 2  # of a first schedule along its own nonlinear path; each costs a whole search


class Search(NamedTuple):
    """A plan covers `horizon` moves of `move` ticks, in segments of at least `hold` ticks with one set each.

    `effort`, from 0 to 1, buys restarts. `input_scaling` weighs the inputs that follow the plan.
    """

    situation: Situation
    horizon: int
    move: int
    hold: int
    samples: int
    effort: float
    input_scaling: float = 1.0

    def schedule(self, warm_start: Schedule, fallback: Set | None, then: Set | None) -> Schedule:
        """The best schedule found that is followed by the set `then`, or by the relaxed future."""
        situation, choice, tick = self.situation, self.situation.actuators, self.situation.tick
        held = choice.nearest(fallback or () if choice.previous is None else choice.kept)
        ends, searched = self._segments(held)
        starts = [tick, *ends[:-1]]
        lengths = np.diff([*starts, min(ends[-1], tick + searched)])
        candidates, most = len(choice.rules.devices), choice.rules.most

        def padded(chosen: Set) -> Set:
            return (*chosen, *range(candidates, candidates + most - len(chosen)))

        known = (set_on(warm_start, start) for start in starts)
        # While too many devices were out of order, a plan had fewer than it must have now.
        usable = takewhile(lambda each: each is not None and len(each) >= choice.rules.least, known)
        warm = [padded(each or ()) for each in usable]
        needed = sorted({*held, *choice.kept, *choice.locked}.union(*warm))
        planner, path = self._planner(lengths, then)
        planner, devices = planner.shortlisted(situation.x, choice.available, needed)

        everyone = devices[-1] + 1 == len(devices)

        def places(chosen: Set) -> Set:
            return chosen if everyone else tuple(devices.searchsorted(chosen).tolist())

        make = partial(_rules, choice, starts, lengths, devices[devices < candidates])
        free = choice.rules.plain and not choice.locked
        rules = situation.recall("free schedules", (len(starts), len(devices)), make) if free else make()
        earlier, staying = [*map(places, warm)], places(padded(held))
        known_model = situation.model.uncertainty is None and situation.dynamics is None
        plan: Sequence[Set] = planner.plan(
            situation.x, earlier, staying, rules, self.effort, tick, known_model
        )
        if path is not None and (situation.spec.state_limits is not None or forces_inputs(situation)):
            going_on = earlier + (earlier[-1:] or [staying]) * (len(ends) - len(earlier))
            contenders = plan, going_on, [staying] * len(ends)
            plan = planner.refined(
                situation.x,
                contenders,
                rules,
                path.plain,
                partial(_state_limits, situation, self._moves(lengths)[1]),
            )
        sets = [
            tuple(each for each in chosen if each < candidates) for chosen in devices[np.array(plan)].tolist()
        ]
        long_hold = min(ends[0] - tick, ticks_left(situation)) > searched  # the plan saw only its start
        if long_hold and not is_constrained(situation):
            firsts = [held, sets[0], *([] if fallback is None else [choice.nearest(fallback)])]
            sets[0] = best_to_hold(situation, firsts, ends[0], then)
        return [*zip(sets, ends, strict=True), (then, FOREVER)]

    def constrained(self, warm_start: Schedule) -> Schedule:
        """The best schedule found under limits on inputs or states, or nonlinear dynamics."""
        situation, best = self.situation, self._along_its_path(warm_start)
        if (factor := input_scaling(situation)) > 1:
            states = optimised(situation, best, self.samples, self.horizon).states
            now, first, last = (unstable_energy(situation, states[move]) for move in (0, 1, -1))
            if max(first, last) > now:  # it lets modes grow that the inputs can barely hold
                return self._replace(input_scaling=factor)._along_its_path(warm_start)
        return best

    def _along_its_path(self, warm_start: Schedule) -> Schedule:
        """The search sees only the linearisation along the last plan's path, so a first plan is revised."""
        situation, best = self.situation, self.schedule(warm_start, None, None)
        if situation.dynamics is None or situation._memory.inputs is not None:
            return best
        path = optimised(situation, best, self.samples, self.horizon)
        for _ in range(_REVISIONS):
            remember(path)
            revised = self.schedule(best, None, None)
            if not (better := optimised(situation, revised, self.samples, self.horizon)).cost < path.cost:
                break
            best, path = revised, better
        return best

    def _segments(self, held: Set) -> tuple[list[int], int]:
        """The tick on which each segment ends, and how many ticks the least-squares plan covers."""
        situation, tick, left = self.situation, self.situation.tick, ticks_left(self.situation)
        ends = [end_of_hold(situation, held, self.hold)]
        while ends[-1] - tick < min(self.horizon * self.move, left):
            ends.append(next_choice(situation, ends[-1] + self.hold))
        searched = min(ends[-1] - tick, left)
        if searched > self.move * max(self.horizon, LONGEST_PLAN if situation.task.dense else 0):
            searched = self.horizon * self.move
        searched = max(min(searched, 2), ticks_within_growth(situation, searched))
        return [
            end for start, end in zip([tick, *ends], ends, strict=False) if start < tick + searched
        ], searched

    def _moves(self, lengths: np.ndarray) -> tuple[list[int], list[int]]:
        """How many moves each segment has, and how many ticks each move."""
        counts = np.maximum(lengths // self.move, 1).tolist()
        spans = zip(lengths.tolist(), counts, strict=True)
        return counts, [
            length // count + (k < length % count) for length, count in spans for k in range(count)
        ]

    def _planner(self, lengths: np.ndarray, then: Set | None) -> tuple[Planner, Path | None]:
        """Under limits or nonlinear dynamics, it is for the last plan's path."""
        situation, rules, ticks = self.situation, self.situation.actuators.rules, int(lengths.sum())
        terminal = terminal_cost(
            situation, [(then, FOREVER)], situation.tick + ticks, input_scaling=self.input_scaling
        )
        (counts, moves), path = self._moves(lengths), None
        if is_constrained(situation):
            prediction = Prediction(situation, moves, terminal.cost, self.samples, gentle=True)
            path = prediction.along(remembered_inputs(situation, moves))

        def make() -> Planner:
            # A slot that may stay empty is a placeholder without channels.
            channels = np.pad(
                rules.devices.padded_channels, ((0, rules.most - rules.least), (0, 0)), constant_values=-1
            )
            horizon = path.horizon if path else horizon_of(situation, moves, terminal.cost, self.samples)
            return Planner(horizon, counts, channels, rules.most)

        if situation.dynamics is not None or (path and path.exceeded):
            return make().within(path.limits if path else None), path
        stages = tuple(
            stage_key(situation, each)
            for each in distinct_ticks(situation, range(situation.tick, situation.tick + ticks))
        )
        key = lengths.tobytes(), rules.least, self.move, terminal.key, stages, self.samples and situation.tick
        return situation.recall("planners", key, make).within(path.limits if path else None), path


def _state_limits(situation: Situation, moves: list[int], columns: np.ndarray) -> StateLimits:
    """An input that holds its value keeps to limits that leave out 0 only once it is moved."""
    watched = watched_states(situation, columns)
    bounds, tied = state_bounds(situation, situation.tick, moves, watched), tied_columns(situation)[watched]
    held = np.flatnonzero((tied >= 0) & holds_idle(situation))
    strict = held[((bounds[0] > 0) | (bounds[1] < 0))[:, held].any(axis=0)]
    bounds = np.concatenate([bounds, bounds[:, :, strict]], axis=2)
    bounds[:2, :, held] = with_zero(bounds[:2, :, held])
    conditions = np.append(np.full(len(watched), -1), tied[strict])
    return StateLimits(np.append(watched, watched[strict]), bounds[0], bounds[1], bounds[2], conditions)


def _rules(choice: Choice, starts: list[int], lengths: np.ndarray, devices: np.ndarray) -> ScheduleRules:
    """For those devices, and a placeholder for each slot that may stay empty."""
    rules = choice.rules

    def padded(values: np.ndarray, filler: bool = False) -> np.ndarray:
        return np.concatenate([values, np.full(rules.most - rules.least, filler)])

    def among(chosen: Set) -> np.ndarray:
        mask = np.zeros(len(devices), dtype=bool)
        mask[devices.searchsorted(chosen)] = True
        return padded(mask)

    later = [len(rules.devices) if rules.max_changes is None else rules.max_changes] * (len(lengths) - 1)
    return ScheduleRules(
        running=np.outer(lengths, padded(rules.running[devices])),
        switching=padded(rules.switching[devices]),
        available=padded(choice.available[devices], True),
        locked=np.array([among(choice.locked_on(start)) for start in starts]),
        before=None if choice.previous is None else among(choice.kept),
        most_on=np.array([choice.most_on, *later]),
        most_off=np.array([choice.most_off, *later]),
        real=padded(np.ones(len(devices), dtype=bool)),
    )
