"""Controllers that use only local information, beside centralised ones.

    python -m benchmarks.links [gains | budget | local | random | scale [NODES ...]]

The plants have B = Q = R = W = I, or noise on the forces, and K is a fifth of the nodes.
"""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import networkx as nx
import numpy as np
import scipy.sparse as sp

from blocks import Links, Local, Problem, online, regulator, simulate
from blocks.numerics.structured.budget import Layout, best_pattern
from blocks.numerics.structured.gain import Plant, closed, structured_gain
from blocks.threads import one_blas_thread

from .large.million import seconds

STEPS, SEEDS = 200, range(4)


def weighted(graph: nx.Graph, radius: float, seed: int | None = None, **options: object) -> Problem:
    """A is I plus the adjacency matrix, with N(0, 1) weights if there is a seed, scaled to that radius."""
    A = nx.to_numpy_array(graph, weight=None) + np.eye(len(graph))
    if seed is not None:
        A *= np.random.default_rng(seed).standard_normal(A.shape)
    return Problem(A * radius / np.abs(np.linalg.eigvals(A)).max(), **{"W": 1, "X0": 1, **options})


def springs(count: int = 20, dt: float = 0.2, **options: object) -> Problem:
    """Undamped unit masses between walls. A node is a mass, with its position and its speed."""

    def rates(graph: nx.Graph, nodes: tuple) -> np.ndarray:
        stiffness = 2 * np.eye(count) - nx.to_numpy_array(graph, nodes)
        return np.kron(np.eye(count), [[0, 1], [0, 0]]) - np.kron(stiffness, [[0, 0], [1, 0]])

    forces = np.kron(np.eye(count), [[0], [1]])
    options = {"B": forces, "W": forces @ forces.T, "X0": 1, **options}
    return Problem.from_graph(nx.path_graph(count), rates, state_sizes=2, dt=dt, **options)


def four_plants() -> dict[str, Problem]:
    return {
        "chain": weighted(nx.path_graph(30), 1.1),
        "grid": weighted(nx.grid_2d_graph(6, 6), 1.1),
        "geometric": weighted(nx.random_geometric_graph(40, (2 / 40) ** 0.5, seed=0), 1.2, seed=0),
        "springs": springs(),
    }


def random_plants() -> Iterator[tuple[str, Problem]]:
    kinds = {
        "geometric": partial(nx.random_geometric_graph, 40, (2 / 40) ** 0.5),
        "small world": partial(nx.watts_strogatz_graph, 40, 4, 0.2),
        "scale-free": partial(nx.barabasi_albert_graph, 40, 2),
        "Erdős-Rényi": partial(nx.gnp_random_graph, 40, 0.08),
    }
    for name, make in kinds.items():
        for seed in (1, 2, 3, 4):
            yield f"{name} {seed}", weighted(make(seed=seed), 1.2, seed=None if seed == 4 else seed)


def steady_cost(problem: Problem, policy: str, count: int, links: Links | None) -> tuple[float, float]:
    """tr PW under the first design, and the seconds that it took."""
    began = time.perf_counter()
    design = regulator(problem, policy, actuators=count, links=links).run(1)["designer.design"][0]
    spent, columns = time.perf_counter() - began, list(design.actuators)
    A, B, Q, R = (each.at(0) for each in (problem.A, problem.B, problem.Q, problem.R))
    parts = (
        sp.csr_array(each).toarray() for each in (A, B[:, columns], Q, R[columns][:, columns], problem.W)
    )
    loop = closed(Plant(*parts), design.gains[0])
    return np.inf if loop is None else loop.cost, spent


def gains() -> None:
    print("| `best-fixed`'s set: cost over LQR (seconds) | 0 hops | 1 hop | 2 hops |\n|---|---|---|---|")
    for name, problem in four_plants().items():
        count = len(problem.actuators) // 5
        whole = steady_cost(problem, "best-fixed", count, None)[0]
        found = (steady_cost(problem, "best-fixed", count, Links(hops=hops)) for hops in range(3))
        print(f"| {name} | {' | '.join(f'{cost / whole:.3f} ({spent:.2f})' for cost, spent in found)} |")


def ratio_to_brute_force(seed: int) -> float:
    """For 2 or 3 actuators and 3 or 4 states. NaN if no pattern of that size stabilises."""
    rng = np.random.default_rng(seed)
    m, n = [(2, 3), (2, 4), (3, 3)][seed % 3]
    A, most = rng.standard_normal((n, n)), int(rng.integers(2, m * n - 1))
    A *= rng.uniform(0.7, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    plant, every = (
        Plant(A, rng.standard_normal((n, m)), np.eye(n), np.eye(m), np.eye(n)),
        np.ones((m, n), dtype=bool),
    )
    masks = (np.isin(np.arange(m * n), each).reshape(m, n) for each in combinations(range(m * n), most))
    least = min(structured_gain(plant, mask, tolerance=1e-6).cost for mask in masks)
    found = best_pattern(plant, Layout(np.arange(m), np.arange(n), every), [every], most)
    return found.loop.cost / least if least < np.inf else np.nan


def fifty_masses() -> Problem:
    """Each state is a node, so a link is one entry of the gain."""
    stiffness, none, one = 2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1), np.zeros((50, 50)), np.eye(50)
    forces = np.vstack([none, one])
    return Problem.from_continuous(
        np.block([[none, one], [-stiffness, none]]), forces, dt=0.01, R=10, W=forces @ forces.T
    )


def budget() -> None:
    ratios = np.array([ratio_to_brute_force(seed) for seed in range(100)])
    ratios = ratios[~np.isnan(ratios)]
    close = (ratios <= 1.001).sum()
    print(f"Within 0.1% of brute force in {close} of {len(ratios)} cases; at worst {ratios.max():.3f}.")
    whole = steady_cost(problem := fifty_masses(), "all", 50, None)[0]
    for most in (470, 290, 100):
        cost, spent = steady_cost(problem, "all", 50, Links(most=most))
        print(
            f"50 masses with {most} links lose {100 * (cost / whole - 1):.2f}%, after {spent:.0f} s.",
            flush=True,
        )


def over_lookahead(problem: Problem, seeds: range = SEEDS, steps: int = STEPS) -> np.ndarray:
    """For each seed: `best-fixed` without links, and `local` with one hop, with and without a coordinator."""
    cases = ("lookahead", None), ("best-fixed", None), (Local(), Links(hops=1)), (Local(False), Links(hops=1))
    options = {"actuators": len(problem.actuators) // 5, "steps": steps}
    costs = np.array(
        [
            [simulate(problem, policy, links=links, seed=seed, **options).cost for policy, links in cases]
            for seed in seeds
        ]
    )
    return costs[:, 1:] / costs[:, :1]


def local(plants: dict[str, Problem]) -> None:
    print(
        "| over `lookahead`: mean (worst seed) | `best-fixed` | `local` | without a coordinator |\n|---|---|---|---|"
    )
    for name, problem in plants.items():
        cells = (f"{each.mean():.2f} ({each.max():.2f})" for each in over_lookahead(problem).T)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def scale(*sizes: int) -> None:
    """On a square grid, in rising order of size, as the memory is the process's peak."""
    print(
        "| nodes | design, s | tick, ms | in products with A | without a coordinator | memory, MB |"
        "\n|---|---|---|---|---|---|"
    )
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for side in (round(each**0.5) for each in sizes or (10**4, 10**5)):
        line = sp.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
        problem = Problem(sp.csr_array(sp.kronsum(line, line) + sp.eye_array(side**2)) * (1.1 / 5), W=1)
        x = np.random.default_rng(0).standard_normal(side**2)
        product, times = np.median(seconds(partial(problem.A.at(0).dot, x), 51)), []
        for policy in (Local(), Local(False)):
            loop = online(problem, policy, actuators=side**2 // 5, links=Links(hops=1))
            times.append(seconds(partial(loop.step, x), 22))
        tick, alone = np.median(times, axis=1)
        memory = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / (
            2**20 if sys.platform == "darwin" else 2**10
        )
        print(
            f"| {side**2:,} | {times[0][0]:.1f} | {1e3 * tick:.1f} | {tick / product:.0f} | "
            f"{alone / product:.0f} | {memory:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    parts = {
        "gains": gains,
        "budget": budget,
        "local": lambda: local(four_plants()),
        "random": lambda: local(dict(random_plants())),
        "scale": lambda: scale(*map(int, sys.argv[2:])),
    }
    with one_blas_thread():
        for name in sys.argv[1:2] or parts:
            parts[name]()
