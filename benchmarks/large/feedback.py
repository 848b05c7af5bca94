"""Output feedback on large networks: the low-rank filter's error, its scaling, and the approximate `best-fixed`."""

from __future__ import annotations

import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np

from benchmarks import plants
from blocks import Outbreak, Problem, Run, regulator, simulate
from blocks.threads import one_blas_thread
from graphs import failing_edges, read_graph

GRID = Path(__file__).resolve().parents[3] / "shared" / "data" / "networks" / "power_grid.gml"


def error_ratios(problem: Problem, steps: int, seeds: range, **options: object) -> np.ndarray:
    """For each tick, the filter's squared error and that of a textbook filter with the same readings and inputs."""
    A, C, errors = problem.A.at(0), problem.C, np.zeros((steps, 2))
    for seed in seeds:
        with one_blas_thread():
            diagram = regulator(problem, "one-step", steps=steps, **options)
            log = diagram.run(steps, seed, log=["plant", "filter.x", "sensors.active", "actuators.u"])
        mean, error = problem.x0_mean, problem.X0 @ np.eye(problem.n)
        for tick, x in enumerate(log["plant.x"]):
            rows = np.flatnonzero(log["sensors.active"][tick])
            seen = C[rows] @ error
            gain = np.linalg.solve(C[rows] @ seen.T + problem.V[rows][:, rows], seen).T
            mean, error = mean + gain @ (log["plant.y"][tick][rows] - C[rows] @ mean), error - gain @ seen
            errors[tick] += np.sum((log["filter.x"][tick] - x) ** 2), np.sum((mean - x) ** 2)
            mean = A @ mean + problem.B.at(0) @ log["actuators.u"][tick]
            error = np.asarray(A @ (A @ (error + error.T) / 2).T + problem.W)
    return errors


def part_of_the_grid(nodes: int) -> nx.Graph:
    grid = read_graph(GRID)
    return grid.subgraph(list(nx.bfs_tree(grid, max(grid, key=grid.degree)))[:nodes])


def accuracy() -> None:
    graphs = {"small world": nx.watts_strogatz_graph(1000, 4, 0.1, seed=0)}
    graphs["hubs"] = nx.barabasi_albert_graph(1000, 2, seed=0)
    if GRID.exists():
        graphs["power grid"] = part_of_the_grid(1000)
    for name, graph in graphs.items():
        problem = Problem.from_graph(graph, radius=1.05 if name == "small world" else 1.2)
        ours, exact = error_ratios(problem, 80, range(3), actuators=10, sensors=10).T
        figures = ours.sum() / exact.sum(), ours[40:].sum() / exact[40:].sum(), (ours / exact).max()
        print(
            "{}: whole run {:.3f}, second half {:.3f}, worst tick {:.2f}".format(name, *figures), flush=True
        )


def scaling() -> None:
    def run(nodes: int) -> Run:
        problem = Problem.from_graph(nx.barabasi_albert_graph(nodes, 2, seed=0), radius=1.2)
        return simulate(problem, actuators=20, sensors=20, steps=15)

    measured = []
    for nodes in (2_000, 20_000):
        seconds = run(nodes).seconds
        tracemalloc.start()  # slows the run, so it is timed apart
        run(nodes)
        measured.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
        print("{:,} nodes: {:.1f} s, {:.0f} MB".format(nodes, *measured[-1]), flush=True)
    print("ten times the nodes: {:.1f}x the time, {:.1f}x the memory".format(*np.divide(*measured[::-1])))


def approximate_baseline() -> None:
    """At a size where the full search can be compared, as the mean cost on three seeds."""
    hubs = nx.barabasi_albert_graph(150, 2, seed=0)
    problems = {
        "hubs": Problem.from_graph(hubs, radius=1.2),
        "masses": plants.masses(0.2, count=75),
        "heat": plants.heat(0.2, side=12),
        "failing edges": Problem.from_graph(failing_edges(hubs, steps=60, hold=10), "epidemic", radius=1.2),
        "outbreak": Outbreak(hubs),
    }
    for name, problem in problems.items():
        costs, seconds = [], []
        for solver in ("dense", "sparse"):
            options = {"actuators": 4, "steps": 60, "solver": solver}
            runs = [simulate(problem, "best-fixed", seed=seed, **options) for seed in range(3)]
            costs.append(sum(run.cost for run in runs))
            seconds.append(sum(run.seconds for run in runs))
        print(
            f"{name}: {costs[1] / costs[0]:.2f} of the cost, in {seconds[1] / seconds[0]:.2f} of the time",
            flush=True,
        )


if __name__ == "__main__":
    approximate_baseline()
    accuracy()
    scaling()
