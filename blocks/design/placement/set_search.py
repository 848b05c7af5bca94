"""The search for one set to hold for a whole run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import Protocol

import numpy as np

from ...engine.progress import progress_bar
from ...numerics import SetScorer
from ...numerics.linalg.ties import rounded
from ...problems.devices import Set
from ...problems.limits import Rules, as_set
from ..choice import for_whole_run
from ..selection import descend

_ALL_SETS_UP_TO = 300  # sets times models
_EXCHANGE_ROUNDS = 3  # at most


class Objective(Protocol):
    """Sets rank by how many models they fail to stabilize, and then by cost."""

    affordable: int  # sets that can be ranked outright

    def rank(self, sets: Sequence[Set]) -> tuple[np.ndarray, np.ndarray]:
        """The failures and the cost of each set."""

    def additions(self, base: Set, others: list[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Those of the others that are worth a look, and the same for the base with each."""


class SteadyCost:
    """The sum of tr(PX) over some models, each with its own X and held for ever."""

    def __init__(self, models: Sequence[tuple[SetScorer, np.ndarray]]) -> None:
        weightless = not any(weight.any() for _, weight in models)
        self._models = [(scorer, np.eye(len(weight)) if weightless else weight) for scorer, weight in models]
        self.affordable = _ALL_SETS_UP_TO // len(models)

    def rank(self, sets: Sequence[Set]) -> tuple[np.ndarray, np.ndarray]:
        failures, costs = np.zeros(len(sets), dtype=int), np.zeros(len(sets))
        for scorer, weight in self._models:
            for k, solution in enumerate(map(scorer.solve, sets)):
                failures[k] += not solution.stabilizing
                costs[k] += np.vdot(solution.P, weight)
        return failures, costs

    def additions(self, base: Set, others: list[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
        scores = [scorer.scores(base, others, weight, rough=True) for scorer, weight in self._models]
        failures = np.sum([~score.stabilizing for score in scores], axis=0)
        if failures.min() == len(self._models):  # cost alone would not lead towards a stabilizing set
            scorer, weight = self._models[0]
            failures += np.array(others) != scorer.best_addition(base, others, weight)
        return others, failures, np.sum([score.values for score in scores], axis=0)


def search_sets(objective: Objective, rules: Rules, steps: int, start: Set | None = None) -> list[Set]:
    """The allowed sets that the search met, best first by their cost and running cost. Outages are not foreseen.

    Where the sets are many, it adds devices greedily, unless it has a `start`, and then exchanges them.
    """
    choice, met = for_whole_run(rules, steps), dict[Set, tuple[int, float]]()
    free, priced = choice.additions(choice.locked), bool(rules.running.any())
    most = min(rules.most, len(free) + len(choice.locked))

    def is_candidate(chosen: Set) -> bool:
        """Without a price, one more device never does harm."""
        return choice.allows(chosen) and (priced or len(chosen) == most or not choice.additions(chosen))

    def meet(sets: list[Set], failures: np.ndarray, costs: np.ndarray) -> Set:
        ranks = [
            (int(failed), float(rounded(cost + steps * rules.running_price(each))))
            for each, failed, cost in zip(sets, failures, costs, strict=True)
        ]
        for each, rank in zip(sets, ranks, strict=True):
            if is_candidate(each):
                met[each] = min(rank, met.get(each, rank))
        return sets[ranks.index(min(ranks))]

    def extend(base: Set) -> Set:
        if not (additions := choice.additions(base)):
            return base
        others, failures, costs = objective.additions(base, additions)
        return meet([as_set((*base, other)) for other in others], failures, costs)

    extras = range(
        max(rules.least - len(choice.locked), 0) if priced else most - len(choice.locked),
        most - len(choice.locked) + 1,
    )
    if sum(math.comb(len(free), extra) for extra in extras) <= objective.affordable:
        every = (
            as_set((*choice.locked, *others)) for extra in extras for others in combinations(free, extra)
        )
        if sets := list(filter(choice.allows, every)):
            meet(sets, *objective.rank(sets))
            return sorted(met, key=met.__getitem__)

    best, tried = choice.locked if start is None else start, set()
    if is_candidate(best):
        meet([best], *objective.rank([best]))
    for _ in progress_bar(range(len(best), most), desc=f"choosing {rules.devices.kind}s", unit="device"):
        tried.add(best)
        best = extend(best)

    def replace(leaving: int, current: Set) -> Set:
        if leaving not in current or (base := tuple(each for each in current if each != leaving)) in tried:
            return current
        tried.add(base)
        return min(current, extend(base), key=lambda each: met.get(each, (math.inf, math.inf)))

    def moves(current: Set) -> Iterator[Callable[[Set], Set]]:
        for leaving in progress_bar(
            sorted(set(current) - set(choice.locked)), desc="exchanging", unit="device"
        ):
            yield partial(replace, leaving)

    descend(min(met, key=met.__getitem__), moves, _EXCHANGE_ROUNDS)
    return sorted(met, key=met.__getitem__)
