"""A schedule for a whole run, chosen for its expected cost before the state is seen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.linalg.ties import rounded
from ...numerics.mpc.stage import Stage, riccati_recursion
from ...problems.devices import Set
from ..selection import forward_selection
from ..situation import Situation
from ..whole_run import first_moments, lifted, lifted_stages

_SWEEPS = 6  # at most, as each is a Riccati recursion over the whole run
_WORTHWHILE = 1e-3  # the share of the cost that a sweep must save for another to follow


class _Candidate(NamedTuple):
    cost: float
    sets: list[Set]
    gains: list[np.ndarray]


def expected_schedule(situation: Situation, length: int, starts: Sequence[list[Set]]) -> list[Set]:
    """A set for each turn of `length` ticks, by coordinate descent from each of the `starts`.

    A sweep goes back through the turns. Each is chosen for the covariance with which the state arrives
    under the last sweep's schedule, and for the cost-to-go of the turns after it.
    """
    search = _Descent(situation, length)
    with np.errstate(all="ignore"):  # a schedule that overflows ranks last
        return min((search.improved(start) for start in starts), key=lambda each: each.cost).sets


class _Descent:
    def __init__(self, situation: Situation, length: int) -> None:
        spec = situation.spec
        self._choice, self._devices, self._length = situation.actuators, spec.actuators, length
        self._stages = lifted_stages(situation, (spec.steps or 0) - situation.tick)
        self._W, self._X0 = lifted(situation, spec.W), first_moments(situation)

    def improved(self, sets: list[Set]) -> _Candidate:
        best = _Candidate(np.inf, sets, [])
        try:
            best = self._judged(sets)
            for _ in range(_SWEEPS if np.isfinite(best.cost) else 0):
                last, best = best, min(best, self._judged(self._sweep(best)), key=lambda each: each.cost)
                if not last.cost - best.cost > _WORTHWHILE * best.cost:
                    break
        except np.linalg.LinAlgError:
            pass  # the digits ran out, and the best so far stands
        return best

    def _judged(self, wanted: list[Set]) -> _Candidate:
        choice, rules, sets, price = self._choice, self._choice.rules, [], 0.0
        for turn, each in enumerate(wanted):
            sets.append(chosen := choice.nearest(each))
            price += len(self._turn(turn)) * rules.running_price(chosen) + self._switching(
                chosen, sets[-2:-1]
            )
            choice = choice.later(chosen, self._choice.tick + (turn + 1) * self._length)
        solved = riccati_recursion(
            self._stages,
            [self._devices.channels(sets[tick // self._length]) for tick in range(len(self._stages))],
        )
        cost = solved.expected_cost(self._X0, self._W) + price
        return _Candidate(rounded(cost) if cost >= 0 else np.inf, sets, solved.gains)

    def _sweep(self, last: _Candidate) -> list[Set]:
        covariances = [self._X0]
        for tick, (stage, gain) in enumerate(zip(self._stages, last.gains, strict=True)):
            closed = stage.A - stage.B[:, self._devices.channels(last.sets[tick // self._length])] @ gain
            covariances.append(closed @ covariances[-1] @ closed.T + self._W)
        sets, P, rules = list(last.sets), np.zeros_like(self._W), self._choice.rules
        for turn in reversed(range(len(sets))):
            *earlier, final = stages = self._turn(turn)
            stages = [*earlier, Stage(final.A, final.B, final.Q + P, final.R)]
            arriving = covariances[turn * self._length :][: len(stages)]
            neighbours = [*sets[max(turn - 1, 0) : turn], *sets[turn + 1 : turn + 2]]
            outcomes = []
            for chosen in dict.fromkeys([sets[turn], self._proposal(stages, arriving)]):
                solved = riccati_recursion(stages, [self._devices.channels(chosen)] * len(stages))
                price = len(stages) * rules.running_price(chosen) + self._switching(chosen, neighbours)
                outcomes.append((solved.expected_cost(arriving[0], self._W) + price, chosen, solved.P))
            _, sets[turn], P = min(outcomes, key=lambda outcome: rounded(outcome[0]))
        return sets

    def _proposal(self, stages: list[Stage], covariances: list[np.ndarray]) -> Set:
        """Forward selection for one tick with the turn's mean covariance, against the cost-to-go at its end."""
        stage, choice = stages[-1], self._choice
        weighted = stage.B.T @ stage.Q
        slopes, H = weighted @ stage.A, stage.R + weighted @ stage.B
        spread = slopes @ np.mean(covariances, axis=0) @ slopes.T

        def worth(chosen: Set, additions: list[int]) -> np.ndarray:
            used = self._devices.channels(chosen)
            rest = np.eye(len(H))  # what is left of each input's slope once the chosen ones have adapted
            rest[:, used] -= np.linalg.solve(H[np.ix_(used, used)], H[used]).T
            savings = ((rest @ spread) * rest).sum(axis=1) / np.maximum(
                (rest * H).sum(axis=1), stage.R.diagonal()
            )
            return (self._devices.totals(savings) - choice.rules.running)[additions]

        return forward_selection(choice, worth)

    def _turn(self, turn: int) -> list[Stage]:
        return self._stages[turn * self._length : (turn + 1) * self._length]

    def _switching(self, chosen: Set, others: list[Set]) -> float:
        return sum(self._choice.rules.switching_price(chosen, other) for other in others)
