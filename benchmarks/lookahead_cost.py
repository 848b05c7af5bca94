"""What `lookahead` and `one-step` cost, against `greedy`, the lower bound and `optimal`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import networkx as nx
import numpy as np

from blocks import Problem, compare, lower_bound, simulate
from scenarios import lqr50

from .timing import side_by_side


def costs_on_lqr50(seeds: range) -> np.ndarray:
    """A row for each seed: fixed, greedy, lookahead, one-step."""
    runs = (lqr50.experiment(seed, policy="fixed,greedy,lookahead,one-step").run() for seed in seeds)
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


def ratio_to_bound(problem: Problem, seed: int, **options: int) -> float:
    run = simulate(problem, seed=seed, **options)
    return run.cost / lower_bound(run)


def on_the_karate_club(rule: str, seeds: range) -> list[float]:
    """Without noise, at radius 1.2 and with three actuators."""
    problem = Problem.from_graph(nx.karate_club_graph(), rule, radius=1.2, W=0)
    return [ratio_to_bound(problem, seed, actuators=3, steps=30) for seed in seeds]


def spread_over_orders(seed: int, orders: int = 5) -> float:
    """The dearest over the cheapest run of the 50-node example without noise, with its nodes in several orders."""
    A, rng = lqr50.problem(seed).A.at(0), np.random.default_rng(seed)
    x0, costs = rng.standard_normal(len(A)), []
    for order in (rng.permutation(len(A)) for _ in range(orders)):
        costs.append(simulate(Problem(A[np.ix_(order, order)], x0=x0[order]), actuators=2, steps=30).cost)
    return max(costs) / min(costs)


def show(title: str, ratios: Iterable[float]) -> None:
    print("{}: median {:.3f}, from {:.3f} to {:.3f}".format(title, *np.quantile(list(ratios), [0.5, 0, 1])))


if __name__ == "__main__":
    fixed, greedy, lookahead, one_step = costs_on_lqr50(range(30)).T
    show("greedy / lookahead", greedy / lookahead)
    show("greedy / one-step", greedy / one_step)
    times = [
        side_by_side(
            *(
                partial(simulate, lqr50.problem(seed), name, actuators=2, steps=50)
                for name in ("greedy", "one-step")
            ),
            repeats=3,
        )[0]
        for seed in range(30)
    ]
    show("greedy / one-step, in time", (slow / quick for slow, quick in times))
    show(
        "lookahead / bound",
        (ratio_to_bound(lqr50.problem(seed), seed, actuators=2, steps=50) for seed in range(30)),
    )
    for rule in ("adjacency", "epidemic"):
        show(f"lookahead / bound, karate club, {rule}", on_the_karate_club(rule, range(30)))
    show("dearest / cheapest order of the nodes", map(spread_over_orders, range(10)))
    gaps = 100 * (ratios_to_optimal(range(40)) - 1)
    print(
        f"above optimal: median {np.median(gaps):.2f}%, 9 in 10 {np.quantile(gaps, 0.9):.2f}%, most {gaps.max():.2f}%"
    )
