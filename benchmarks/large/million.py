"""A tick of the whole loop on a million nodes with K = 20, in units of one product with A."""

from __future__ import annotations

import gc
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from blocks import Problem, regulator
from blocks.threads import one_blas_thread

TICKS = 24


def networks(n: int) -> dict[str, sp.csr_array]:
    """Each node has four links on average. The lattice's product is the quickest, and the random graph spreads most."""
    rng, nodes, side = np.random.default_rng(0), np.tile(np.arange(n), 2), round(n**0.5)
    anywhere, ring = rng.integers(n, size=2 * n), (nodes + np.repeat([1, 2], n)) % n
    ends = {
        "lattice": ((nodes + np.repeat([1, side], n)) % n, 4.0),
        "small world": (np.where(rng.random(2 * n) < 0.1, anywhere, ring), 4.6),
        "random": (anywhere, 5.0),
    }
    matrices = {}
    for name, (others, radius) in ends.items():
        links = sp.csr_array((np.ones(2 * n), (nodes.astype(np.int32), others.astype(np.int32))), (n, n))
        matrices[name] = (links + links.T) * (1.05 / radius)
    return matrices


def seconds(work: Callable[[], object], count: int) -> np.ndarray:
    times = np.zeros(count)
    for k in range(count):
        began = time.perf_counter()
        work()
        times[k] = time.perf_counter() - began
    return times


def main(n: int) -> None:
    print(f"{'':13}{'ms':>6}{'':11}{'first':>7}{'median':>8}{'mean of the rest':>18}")
    for name, A in networks(n).items():
        problem, x = Problem(A, W=1e-4, X0=25), np.ones(n)
        product = np.median(seconds(partial(problem.A.at(0).dot, x), 21))
        for policy in ("one-step", "lookahead"):
            run = regulator(problem, policy, actuators=20, steps=TICKS).start(log=["cost"])
            ticks = seconds(run.step, TICKS) / product
            del run
            gc.collect()  # or the peak would count earlier runs
            figures = f"{ticks[0]:7.0f}{np.median(ticks):8.0f}{ticks[1:].mean():18.0f}"
            print(f"{name:13}{1e3 * product:6.1f} {policy:10}{figures}", flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    print(f"The process peaked at {peak:.1f} GB.")


if __name__ == "__main__":
    with one_blas_thread():
        main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
