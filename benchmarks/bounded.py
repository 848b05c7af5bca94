"""Plans with bounded inputs: against brute force, against clipping, in time, and against the rules of thumb."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import lsq_linear

from blocks import ActuatorSelector, Outbreak, Problem, Run, compare, regulator, simulate
from graphs import failing_edges
from scenarios import epidemic, heating, quickstart

from .lookahead_cost import show
from .timing import side_by_side

LIMITS = {"two-sided": (-0.5, 0.5), "one-sided": (0, np.inf), "one-sided and bounded": (0, 1)}
HUBS = {
    "preferential attachment, 50 nodes": lambda seed: nx.barabasi_albert_graph(50, 2, seed=seed),
    "karate club": lambda seed: failing_edges(nx.karate_club_graph(), 40, hold=5, seed=seed),
}


def random_matrix(rng: np.random.Generator, n: int, radius: float) -> np.ndarray:
    A = rng.standard_normal((n, n))
    return radius * A / np.abs(np.linalg.eigvals(A)).max()


def lifted(A: np.ndarray, B: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The states of ticks 1 to `steps` are free @ x0 + forced @ inputs."""
    powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    forced = np.block([[powers[t - k] @ B if k <= t else 0 * B for k in range(steps)] for t in range(steps)])
    return np.vstack(powers[1:]), forced


def ratio_to_brute_force(seed: int, limits: tuple[float, float], steps: int = 5) -> float:
    """4 states and 4 candidates, of which one is active."""
    rng = np.random.default_rng(seed)
    A, B, x0 = random_matrix(rng, 4, 1.2), rng.standard_normal((4, 4)), 2 * rng.standard_normal(4)
    free, forced = lifted(A, B, steps)
    target = np.concatenate([-free @ x0, np.zeros(steps)])
    least = min(
        lsq_linear(
            np.vstack([forced[:, 4 * np.arange(steps) + each], np.eye(steps)]), target, limits, "bvls"
        ).cost
        for each in product(range(4), repeat=steps)
    )
    return simulate(Problem(A, B, x0=x0, input_limits=limits), actuators=1, steps=steps).cost / (
        x0 @ x0 + 2 * least
    )


def thirty_states(seed: int, **options: Any) -> Problem:
    return Problem(random_matrix(np.random.default_rng(seed), 30, 1.1), W=1e-4, X0=25, **options)


def clipped_over_planned(seed: int, limits: tuple[float, float] = (0, np.inf), steps: int = 40) -> float:
    problem = thirty_states(seed, input_limits=limits)
    unaware = regulator(thirty_states(seed), actuators=2, steps=steps)
    unaware.replace("actuators", ActuatorSelector(problem.actuators, problem.input_limits))
    clipped = Run.from_result(problem, unaware.run(steps + 1, seed))
    return clipped.cost / simulate(problem, actuators=2, steps=steps, seed=seed).cost


def tick_times(seed: int, limits: tuple[float, float]) -> float:
    """A bounded run's time over an unbounded one's."""
    problems = thirty_states(seed, input_limits=limits), thirty_states(seed)
    jobs = (partial(simulate, each, actuators=2, steps=100, seed=seed) for each in problems)
    bounded, free = side_by_side(*jobs, repeats=2)[0]
    return bounded / free


def on_hubs(network: str, seed: int) -> float:
    runs = compare(Outbreak(HUBS[network](seed)), "lookahead,largest", actuators=2, steps=40, seed=seed)
    return runs["lookahead"].cost / runs["largest"].cost


def in_scenario(scenario: Any, label: str, seed: int) -> float:
    experiment = scenario(seed)
    return experiment.simulate(label).cost / experiment.simulate("largest").cost


def over_seeds(
    function: Any, *arguments: Any, seeds: Iterable[int] = range(20), **options: Any
) -> list[float]:
    return Parallel(-1)(delayed(function)(*arguments, seed=seed, **options) for seed in seeds)


if __name__ == "__main__":
    for name, limits in LIMITS.items():
        show(
            f"lookahead / brute force, {name}",
            over_seeds(ratio_to_brute_force, seeds=range(100), limits=limits),
        )
    for limits in ((0, np.inf), (-3, 3)):
        show(f"clipped / planned, {limits}", over_seeds(clipped_over_planned, limits=limits))
        show(f"bounded / unbounded time, {limits}", [tick_times(seed, limits) for seed in range(10)])
    for network in HUBS:
        show(f"lookahead / largest, {network}", over_seeds(on_hubs, network))
    for scenario, label in ((heating, "lookahead"), (quickstart, "lookahead"), (epidemic, "known")):
        show(f"{label} / largest, {scenario.__name__}", over_seeds(in_scenario, scenario.experiment, label))
