"""What `adaptive` costs in time and memory: `python -m benchmarks.wrong_models.scaling`."""

from __future__ import annotations

import gc
import tracemalloc
from functools import partial

import networkx as nx
import numpy as np

from blocks import Problem, online, perturbed, simulate

from ..timing import side_by_side


def _network(nodes: int, neighbours: int = 4) -> tuple[Problem, Problem]:
    """A plant whose coefficients are 20% off, and its model."""
    graph = nx.watts_strogatz_graph(nodes, neighbours, 0.2, seed=0)
    model = Problem.from_graph(graph, "epidemic", radius=0.95, W=0.01, V=0.002, X0=0.1, R=0.1)
    return perturbed(model, 0.2 if nodes < 100 else 0.02, seed=0), model


def ticks() -> None:
    plant, model = _network(30)
    print("30 states, K = 3, 300 ticks\n| policy | sensors | known, ms | adaptive, ms | ratio |")
    for policy in ("lookahead", "one-step"):
        for sensors in (None, 8):
            run = partial(simulate, plant, policy, actuators=3, sensors=sensors, steps=300)
            (known, learnt), _ = side_by_side(run, partial(run, model=model, estimator="adaptive"), repeats=3)
            print(f"| {policy} | {sensors} | {known / 0.3:.2f} | {learnt / 0.3:.2f} | {learnt / known:.1f} |")


def sizes() -> None:
    print(
        "\none-step, K = 10, 40 ticks\n| states | edges | s | over known | s for 10,000 edges | MB for 10,000 edges |"
    )
    for nodes, neighbours in ((1250, 4), (2500, 4), (5000, 4), (5000, 8), (20000, 4)):
        (plant, model), edges = _network(nodes, neighbours), nodes * neighbours // 2
        run = partial(simulate, plant, "one-step", actuators=10, steps=40)
        learning = partial(run, model=model, estimator="adaptive")
        (known, learnt), _ = side_by_side(run, learning, repeats=2)
        tracemalloc.start()
        learning()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        each = 1e4 / edges
        print(
            f"| {nodes} | {edges} | {learnt:.2f} | {learnt / known:.1f} | {learnt * each:.2f} | {peak * each:.0f} |"
        )


def endurance(total: int = 100_000) -> None:
    """An online loop whose load and one actuator change again and again."""
    A, rng, x = (
        np.array([[0.9, 0.2, 0], [0, 0.8, 0.3], [0.1, 0, 1.02]]),
        np.random.default_rng(0),
        np.zeros(3),
    )
    loop = online(Problem(A, W=0.01, R=0.1), "one-step", actuators=2, estimator="adaptive")
    print("\n| ticks | MB held | mean square of the state | notes |")
    tracemalloc.start()
    cost = 0.0
    for tick in range(1, total + 1):
        effects, load = np.array([1, 1, tick // 2500 % 2]), np.array([tick // 1000 % 2 * 0.3, 0, 0])
        x = A @ x + effects * loop.step(x).u + load + 0.1 * rng.standard_normal(3)
        cost += x @ x
        if not tick % (total // 5):
            gc.collect()
            held = tracemalloc.get_traced_memory()[0] / 1e6
            print(f"| {tick} | {held:.2f} | {5 * cost / total:.4f} | {len(loop.notes)} |", flush=True)
            cost = 0.0


if __name__ == "__main__":
    ticks()
    sizes()
    endurance()
