"""Networks of agents: a nonlinear tick beside the linearised one, and a flock's time against its size."""

from __future__ import annotations

import time
from typing import Any

import networkx as nx
import numpy as np

from blocks import NonlinearProblem, Problem, regulator, simulate
from blocks.threads import one_blas_thread
from graphs import Proximity


def oscillators(count: int, dt: float | None) -> NonlinearProblem:
    """Van der Pol oscillators on a small world, to be brought to rest. Without `dt`, in Euler steps of 0.1."""

    def rates(x: np.ndarray, u: np.ndarray, pull: np.ndarray) -> np.ndarray:
        return np.column_stack([x[:, 1], 0.1 * (1 - x[:, 0] ** 2) * x[:, 1] - x[:, 0] + 0.3 * pull + u[:, 0]])

    def step(x: np.ndarray, u: np.ndarray, pull: np.ndarray) -> np.ndarray:
        return x + 0.1 * rates(x, u, pull)

    graph = nx.connected_watts_strogatz_graph(count, 4, 0.2, seed=0)
    return NonlinearProblem.from_agents(
        graph,
        rates if dt else step,
        lambda own, other: np.sin(other - own).sum(axis=1),
        states=2,
        dt=dt,
        W=0.01,
        X0=0.5,
    )


def flock(count: int, dt: float | None) -> NonlinearProblem:
    """Each agent matches the velocities of its five or so neighbours, and all are to fly east."""

    def node(x: np.ndarray, u: np.ndarray, pull: np.ndarray) -> np.ndarray:
        rates = np.hstack([x[:, 2:], 0.2 * pull + u])
        return rates if dt else x + 0.1 * rates

    rng = np.random.default_rng(0)
    x0 = np.hstack([np.sqrt(count) * rng.random((count, 2)), 0.3 * rng.standard_normal((count, 2))])
    options: dict[str, Any] = {
        "x0": x0,
        "Q": [0, 0, 1, 1],
        "reference": [0, 0, 1, 0],
        "position": (0, 1),
        "dt": dt,
    }
    return NonlinearProblem.from_agents(
        Proximity(count, 1.3),
        node,
        lambda own, other: other[:, 2:] - own[:, 2:],
        states=4,
        inputs=2,
        **options,
    )


def seconds(problem: Problem, policy: Any, **options: Any) -> float:
    began = time.process_time()
    simulate(problem, policy, **options)
    return time.process_time() - began


def tick_ms(problem: Problem) -> float:
    """The mean, without the first tick, on which a linear problem searches for its fallback set."""
    run = regulator(problem, actuators=5, steps=100).start(log=[])
    run.step()
    began = time.process_time()
    run.run(99, progress=False)
    return 1e3 * (time.process_time() - began) / 99


def ticks() -> None:
    print("| 50 oscillators, K = 5 | ms a tick | linearised | ratio |\n|---|---|---|---|")
    for name, dt in (("a map", None), ("an ODE", 0.1)):
        problem = oscillators(50, dt)
        linear = Problem(
            problem.A.at(0), problem.B.at(0), Q=problem.Q.at(0), R=problem.R.at(0), W=problem.W, X0=problem.X0
        )
        own, plain = np.median([(tick_ms(problem), tick_ms(linear)) for _ in range(5)], axis=0)
        print(f"| {name} | {own:.1f} | {plain:.1f} | {own / plain:.1f} |", flush=True)


def flocks() -> None:
    print("| a flock, 10 ticks | 1,000 agents, s | 10,000 | ratio |\n|---|---|---|---|")
    for name, dt in (("a map", None), ("an ODE", 0.1)):
        for label, policy in (("no control", lambda x: np.zeros(len(x) // 2)), ("one-step", "one-step")):
            small, large = (
                seconds(flock(count, dt), policy, actuators=10, steps=10) for count in (1000, 10_000)
            )
            print(f"| {name}, {label} | {small:.2f} | {large:.2f} | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    with one_blas_thread():
        ticks()
        flocks()
