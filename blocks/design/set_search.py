"""The search for one set that serves several models."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..network.devices import Set
from ..network.limits import Rules, as_set
from ..numerics import SetScorer

_ALL_SETS_UP_TO = 300  # sets times models
_EXCHANGE_ROUNDS = 3


class Weighted(NamedTuple):
    """A model, and the X of its share tr(PX) of the cost."""

    scorer: SetScorer
    weight: np.ndarray


def search_sets(models: Sequence[Weighted], rules: Rules, steps: int) -> list[Set]:
    """The allowed sets that the search met, best first, for a run of so many steps. Outages are not foreseen.

    A set that stabilizes more of the models comes first, and then the one with the least cost plus price.
    """
    if not any(model.weight.any() for model in models):
        models = [Weighted(model.scorer, np.eye(len(model.weight))) for model in models]
    free = [each for each in np.flatnonzero(rules.permitted).tolist() if each not in rules.required]
    most = min(rules.most, len(free) + len(rules.required))
    sizes = range(max(rules.least, len(rules.required)) if rules.running.any() else most, most + 1)
    met: dict[Set, tuple[int, float]] = {}

    def meet(chosen: Set, failed: int, cost: float) -> None:
        if len(chosen) in sizes:
            met.setdefault(chosen, (int(failed), float(cost + steps * rules.running[list(chosen)].sum())))

    def solve(chosen: Set) -> None:
        solutions = [(model.scorer.solve(chosen), model.weight) for model in models]
        failed = sum(not solution.stabilizing for solution, _ in solutions)
        meet(chosen, failed, sum(np.vdot(solution.P, weight) for solution, weight in solutions))

    def extend(base: Set) -> Set:
        others = [each for each in free if each not in base]
        scores = [model.scorer.scores(base, others, model.weight, rough=True) for model in models]
        failures = np.sum([~score.stabilizing for score in scores], axis=0)
        costs = np.sum([score.values for score in scores], axis=0)
        grown = [as_set((*base, other)) for other in others]
        for each in zip(grown, failures, costs, strict=True):
            meet(*each)
        if failures.min() == len(models):  # cost alone would not lead towards a stabilizing set
            return grown[others.index(models[0].scorer.best_addition(base, others, models[0].weight))]
        return grown[np.lexsort((costs + steps * rules.running[others], failures))[0]]

    extras = [size - len(rules.required) for size in sizes]
    if sum(math.comb(len(free), extra) for extra in extras) * len(models) <= _ALL_SETS_UP_TO:
        for extra in extras:
            for others in combinations(free, extra):
                solve(as_set((*rules.required, *others)))
        return sorted(met, key=met.__getitem__)

    best, tried = rules.required, set()
    if len(best) in sizes:
        solve(best)
    while len(best) < most:
        tried.add(best)
        best = extend(best)
    best = min(met, key=met.__getitem__)
    for _ in range(_EXCHANGE_ROUNDS):
        for leaving in sorted(set(best) - set(rules.required)):
            if leaving in best and (base := tuple(each for each in best if each != leaving)) not in tried:
                tried.add(base)
                best = min(best, extend(base), key=met.__getitem__)
    return sorted(met, key=met.__getitem__)
