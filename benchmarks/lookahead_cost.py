"""What policy `lookahead` costs, against `greedy` and `fixed` on the 50-node example, and against `optimal`."""

from __future__ import annotations

import numpy as np

from blocks import Problem, compare
from scenarios import lqr50


def costs_on_lqr50(seeds: range) -> np.ndarray:
    """A row for each seed: fixed, greedy, lookahead."""
    runs = (lqr50.experiment(seed, policy="fixed,greedy,lookahead").run() for seed in seeds)
    return np.array([[run.cost for run in each.values()] for each in runs])


def ratios_to_optimal(seeds: range) -> np.ndarray:
    ratios = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((5, 5))
        A *= 1.2 / np.abs(np.linalg.eigvals(A)).max()
        problem = Problem(A, rng.standard_normal((5, 4)), x0=rng.standard_normal(5))
        runs = compare(problem, "optimal,lookahead", actuators=1, steps=7)
        ratios.append(runs["lookahead"].cost / runs["optimal"].cost)
    return np.array(ratios)


if __name__ == "__main__":
    fixed, greedy, lookahead = costs_on_lqr50(range(30)).T
    print(
        f"greedy / lookahead: median {np.median(greedy / lookahead):.2f}, least {min(greedy / lookahead):.2f}"
    )
    print(f"fixed / lookahead: median {np.median(fixed / lookahead):.2f}, least {min(fixed / lookahead):.2f}")
    gaps = 100 * (ratios_to_optimal(range(40)) - 1)
    print(
        f"above optimal: median {np.median(gaps):.2f}%, 9 in 10 {np.quantile(gaps, 0.9):.2f}%, most {gaps.max():.2f}%"
    )
