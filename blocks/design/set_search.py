"""The search for one set that serves several models."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..network.devices import Set
from ..numerics import SetScorer

_ALL_SETS_UP_TO = 300  # sets times models
_EXCHANGE_ROUNDS = 3


class Weighted(NamedTuple):
    """A model, and the X of its share tr(PX) of the cost."""

    scorer: SetScorer
    weight: np.ndarray


def search_sets(models: Sequence[Weighted], candidates: int, count: int) -> list[Set]:
    """The sets of `count` that the search met, best first.

    A set that stabilizes more of the models comes first, and then the one with the least cost.
    """
    if not any(model.weight.any() for model in models):
        models = [Weighted(model.scorer, np.eye(len(model.weight))) for model in models]
    met: dict[Set, tuple[int, float]] = {}

    def extend(base: Set) -> Set:
        others = [each for each in range(candidates) if each not in base]
        scores = [model.scorer.scores(base, others, model.weight, rough=True) for model in models]
        failures = np.sum([~score.stabilizing for score in scores], axis=0)
        costs = np.sum([score.values for score in scores], axis=0)
        grown = [tuple(sorted((*base, other))) for other in others]
        if len(base) + 1 == count:
            for chosen, failed, cost in zip(grown, failures, costs, strict=True):
                met.setdefault(chosen, (int(failed), float(cost)))
        if failures.min() == len(models):  # cost alone would not lead towards a stabilizing set
            return grown[others.index(models[0].scorer.best_addition(base, others, models[0].weight))]
        return grown[np.lexsort((costs, failures))[0]]

    if math.comb(candidates, count) * len(models) <= _ALL_SETS_UP_TO:
        for chosen in combinations(range(candidates), count):
            solutions = [(model.scorer.solve(chosen), model.weight) for model in models]
            failed = sum(not solution.stabilizing for solution, _ in solutions)
            met[chosen] = failed, sum(float(np.vdot(solution.P, weight)) for solution, weight in solutions)
        return sorted(met, key=met.__getitem__)

    best: Set = ()
    for _ in range(count):
        best = extend(best)
    tried = {best[:-1]} if count == 1 else set()
    for _ in range(_EXCHANGE_ROUNDS):
        for leaving in best:
            if leaving in best and (base := tuple(each for each in best if each != leaving)) not in tried:
                tried.add(base)
                best = min(best, extend(base), key=met.__getitem__)
    return sorted(met, key=met.__getitem__)
