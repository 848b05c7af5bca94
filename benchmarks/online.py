"""The latency of `online` on each tick, and its memory over a long run."""

from __future__ import annotations

import resource
import sys
import time
from typing import Any

import networkx as nx
import numpy as np
import scipy.linalg

from blocks import OnlineLoop, Problem, Structured, online
from blocks.arrays import dense
from blocks.threads import one_blas_thread

from .plants import pendula

LONG_RUN = 100_000


def drive(loop: OnlineLoop, x: np.ndarray, rng: np.random.Generator, seconds: np.ndarray) -> np.ndarray:
    """Run against a plant that is written here, for as many ticks as `seconds` has room for their times."""
    problem = loop.problem
    A, B, C = dense(problem.A.at(0)), dense(problem.B.at(0)), dense(problem.C)
    w, v = np.sqrt(problem.W.diagonal()), np.sqrt(problem.V.diagonal())
    for tick in range(len(seconds)):
        readings = C @ x + v * rng.standard_normal(len(v)) if "filter" in loop.diagram else x
        began = time.perf_counter()
        u = loop.step(readings).u
        seconds[tick] = time.perf_counter() - began
        x = A @ x + B @ u + w * rng.standard_normal(len(w))
    return x


def cases() -> dict[str, tuple[Problem, dict[str, Any]]]:
    club = Problem.from_graph(nx.karate_club_graph(), "epidemic", radius=1.2)
    return {
        "pendula, the state": (pendula(0.05), {"actuators": 2}),
        "pendula, 2 sensors": (pendula(0.05), {"actuators": 2, "sensors": 2}),
        "karate club, the state": (club, {"actuators": 3}),
        "karate club, learning": (club, {"actuators": 3, "estimator": Structured(forgetting=0.99)}),
    }


def riccati_seconds() -> float:
    A = np.random.default_rng(0).standard_normal((50, 50)) / 6
    times = []
    for _ in range(5):
        began = time.perf_counter()
        scipy.linalg.solve_discrete_are(A, np.eye(50, 5), np.eye(50), np.eye(5))
        times.append(time.perf_counter() - began)
    return min(times)


def latency(ticks: int = 1000) -> None:
    print(f"Milliseconds for a tick, over {ticks:,}.")
    print(f"SciPy's Riccati solver takes {1e3 * riccati_seconds():.1f} at 50 states.")
    print(f"{'':24}{'':11}{'first':>8}{'median':>8}{'99%':>8}{'worst':>8}")
    for name, (problem, options) in cases().items():
        for policy in ("one-step", "lookahead"):
            rng, seconds = np.random.default_rng(0), np.zeros(ticks)
            drive(online(problem, policy, **options), rng.standard_normal(problem.n), rng, seconds)
            figures = 1e3 * np.array([seconds[0], *np.percentile(seconds[1:], [50, 99, 100])])
            print(f"{name:24}{policy:11}" + "".join(f"{each:8.2f}" for each in figures), flush=True)


def memory(ticks: int) -> None:
    problem, options = cases()["pendula, 2 sensors"]
    rng, seconds = np.random.default_rng(0), np.zeros(ticks // 10)
    loop, x, peaks = online(problem, **options), rng.standard_normal(problem.n), []
    for _ in range(10):
        x = drive(loop, x, rng, seconds)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    print(
        f"The process's peak memory after each {len(seconds):,} ticks of lookahead with sensors, over the first:"
    )
    print(*(f"{each / peaks[0]:.4f}" for each in peaks))
    print(
        f"The last tenth took {1e3 * np.median(seconds):.2f} ms a tick; the state ends within {abs(x).max():.2g}.\n"
    )


if __name__ == "__main__":
    with one_blas_thread():
        memory(int(sys.argv[1]) if sys.argv[1:] else LONG_RUN)  # first, while the peak is its own
        latency()
