"""Policy `lookahead` on large sparse networks: a power grid, ten times the nodes, and finely sampled plants.

The power grid's file is the first argument, by default ../shared/data/networks/power_grid.gml.
"""

from __future__ import annotations

import resource
import sys
import time
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np

from benchmarks.plants import heat, masses
from blocks import Problem, Run, compare, simulate


def run_on(graph: nx.Graph, radius: float, steps: int) -> tuple[Run, float]:
    began = time.perf_counter()
    run = simulate(Problem.from_graph(graph, radius=radius), "lookahead", actuators=20, steps=steps)
    return run, time.perf_counter() - began


def power_grid(path: Path) -> None:
    run, seconds = run_on(nx.read_gml(path, label="id"), 1.5, 100)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    sizes = np.abs(run.x).max(axis=1)
    print(f"power grid: {seconds:.1f} s, process peak {peak:.0f} MB")
    print(
        f"  largest state: {sizes[0]:.1f} at the start, {sizes.max():.1f} at most, {sizes[50:].max():.2f} after tick 50"
    )


def scaling() -> None:
    measured = []
    for nodes in (2_000, 20_000, 200_000):
        graph = nx.watts_strogatz_graph(nodes, 4, 0.1, seed=0)
        seconds = run_on(graph, 1.1, 20)[1]
        tracemalloc.start()  # slows the run, so it is timed apart
        run_on(graph, 1.1, 20)
        measured.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
        ratios = (
            "" if len(measured) == 1 else " ({:.1f}x, {:.1f}x)".format(*np.divide(measured[-1], measured[-2]))
        )
        print("{:,} nodes: {:.1f} s, {:.0f} MB{}".format(nodes, *measured[-1], ratios))


def finely_sampled() -> None:
    """1,000 masses between walls and a plate of 2,025 cells, at 50 Hz for 6 s."""
    for name, problem in (("masses", masses(0.02, count=1000)), ("heat", heat(0.02, side=45))):
        runs = compare(problem, "lookahead,one-step,largest,round-robin", actuators=20, steps=300)
        print(f"{name}, {problem.n:,} states:\n{runs}")


if __name__ == "__main__":
    grid = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data/networks/power_grid.gml")
    if grid.exists():
        power_grid(grid)
    else:
        print(f"power grid: skipped, as {grid} is absent")
    scaling()
    finely_sampled()
