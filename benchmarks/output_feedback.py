"""The scenario `lqg50`: time in SciPy Riccati solves, cost over 20 seeds, and `swap` against exhaustive search."""

from __future__ import annotations

from functools import partial
from itertools import combinations, product

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import solve_discrete_are

from benchmarks.timing import side_by_side
from blocks import Problem, Situation, Swap, simulate
from scenarios import lqg50


class AuditedSwap(Swap):
    """Records the predicted cost of the sets it began with, of those it chose, and of the best of all."""

    def __init__(self) -> None:
        super().__init__()
        self.costs: list[tuple[float, float, float]] = []

    def choose_sensors(self, situation: Situation, actuators: tuple[int, ...]) -> tuple[int, ...]:
        sensors, prediction = super().choose_sensors(situation, actuators), self.prediction(situation)
        pairs = combinations(range(situation.spec.n), 2)
        costs = {sets: prediction.cost(*map(np.array, sets)) for sets in product(pairs, repeat=2)}
        began = costs[situation.previous or (0, 1), situation.reading]
        self.costs.append((began, costs[actuators, sensors], min(costs.values())))
        return sensors


def audit(seed: int, n: int = 6, steps: int = 12) -> list[tuple[float, float, float]]:
    A = np.random.default_rng(seed).standard_normal((n, n))
    policy, problem = AuditedSwap(), Problem(1.2 * A / np.abs(np.linalg.eigvals(A)).max(), W=1, V=1, X0=10)
    simulate(problem, policy, actuators=2, sensors=2, steps=steps, seed=seed)
    return policy.costs


def outcomes(seed: int) -> list[tuple[float, float, bool]]:
    return [(run.cost, np.abs(run.x).max(), run.diverged) for run in lqg50.experiment(seed).run().values()]


if __name__ == "__main__":
    experiment, identity = lqg50.experiment(), np.eye(50)
    solve = partial(solve_discrete_are, experiment.problem.A.at(0), identity[:, :5], identity, np.eye(5))
    runs = [partial(experiment.simulate, policy) for policy in ("lookahead", "swap")]
    (twenty, lookahead, swap), _ = side_by_side(lambda: [solve() for _ in range(20)], *runs, repeats=3)
    print(
        f"one solve: {50 * twenty:.1f} ms; "
        f"lookahead {20 * lookahead / twenty:.0f} solves, swap {20 * swap / twenty:.0f}"
    )

    table = np.array(Parallel(-1)(delayed(outcomes)(seed) for seed in range(20)))
    for policy, (cost, peak, diverged) in zip(experiment.cases, table.transpose(1, 2, 0), strict=True):
        print(f"{policy}: median {np.median(cost):.3g}, most {cost.max():.3g}; ", end="")
        print(f"largest state {peak.max():.3g}; {diverged.sum():.0f} diverged")

    began, chose, best = np.concatenate(Parallel(-1)(delayed(audit)(seed) for seed in range(20))).T
    gaps = 100 * (chose / best - 1)
    print(
        f"swap on {len(gaps)} decisions: worse than it began on {(chose > began).sum()}, "
        f"the best on {(gaps < 1e-8).sum()}"
    )
    print(f"  above the best: mean {gaps.mean():.2f}%, most {gaps.max():.1f}%")
