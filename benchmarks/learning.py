"""What learning costs against a known model, and when caution or probing helps: `lookahead`, seeds 0 to 9."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from blocks import Lookahead, MultipleModel, Problem, compare
from scenarios import learning, lqr50

VARIANTS: dict[str, dict[str, Any]] = {
    "certainty equivalence": {},
    "samples=4": {"policy": Lookahead(samples=4)},
    "probing=0.3": {"probing": 0.3},
}
MODES = [np.array([[0.3, coupling], [0.4, 0.3]]) for coupling in (1.0, -1.0)]


def small_world(seed: int) -> Problem:
    return Problem(learning.small_world(seed)[0], W=1e-4, X0=25)


def late_shock(seed: int) -> Problem:
    """The 50-node example at rest, and struck on tick 100."""
    w = 0.01 * np.random.default_rng([seed, 1]).standard_normal((150, 50))
    w[100] *= 500
    return Problem(lqr50.problem(seed).A, W=1e-4, w=w, x0=np.zeros(50))


def coin_toss(seed: int) -> Problem:
    """The sign of a coupling is drawn anew on each tick, so no estimator can learn it."""
    return Problem([MODES[k] for k in np.random.default_rng(seed).integers(2, size=100)], W=0.01)


def measure(make: Callable[[int], Problem], seed: int, estimator: Any, **options: Any) -> list[list[float]]:
    cases = {label: {"estimator": estimator, **each} for label, each in VARIANTS.items()}
    known, *runs = compare(make(seed), {"known": {}, **cases}, seed=seed, **options).values()
    return [[run.cost / known.cost, run.x[-10:].std() / known.x[-10:].std()] for run in runs]


def report(title: str, make: Callable[[int], Problem], estimator: Any, **options: Any) -> None:
    ratios = np.array(Parallel(-1)(delayed(measure)(make, seed, estimator, **options) for seed in range(10)))
    print(title)
    for label, (cost, level) in zip(VARIANTS, ratios.transpose(1, 2, 0), strict=True):
        print(f"  {label:<24}cost / known: median {np.median(cost):.3g}, most {cost.max():.3g}; ", end="")
        print(f"last 10 states / known: most {level.max():.3g}")


if __name__ == "__main__":
    report("small world, structured", small_world, "structured", actuators=2, steps=100)
    report("small world, least-squares", small_world, "least-squares", actuators=2, steps=100)
    report("coin toss", coin_toss, MultipleModel(MODES, switch_probability=0.5), actuators=1)
    report("lqr50, least-squares", lqr50.problem, "least-squares", actuators=2, steps=150)
    report("late shock, least-squares", late_shock, "least-squares", actuators=2)
