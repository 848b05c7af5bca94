"""Loops that are designed on a fit, on plants with hidden states, a dead time and noisy sensors.

    python -m benchmarks.fitting.loops [SEEDS]

A cell has the cost over that of the loop designed on the truth, at the median and on the worst seed. The last
column has the share of the true steady gains that lie within two standard errors, of five times as many logs.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import scipy.linalg
from joblib import Parallel, delayed

from blocks import Problem, fit, simulate

ROWS, STEPS = 1500, 300
PLANTS = ("heaters", "tanks", "masses", "inverse response")
PRICES = (0.1, 0.001)


def _rates(name: str, off: np.ndarray) -> tuple[Any, Any, Any, int]:
    """A and B for each tick in continuous time, C, and the dead time."""
    if name == "heaters":
        own = np.array([[-0.08, 0.02], [0.02, -0.08]]) * off[:2, None]
        A = np.block([[own, np.zeros((2, 2))], [0.3 * np.diag(off[2:4]), -0.3 * np.diag(off[2:4])]])
        return A, 0.1 * np.eye(4, 2), np.eye(4)[2:], 2
    if name == "tanks":
        rates = np.array([0.3, 0.15, 0.1]) * off[:3]
        return np.diag(rates[1:], -1) - np.diag(rates), rates[0] * np.eye(3, 1), np.eye(3)[2:], 4
    if name == "masses":
        springs = 0.15 * off[:2, None] * np.array([[2, -1], [-1, 2]])
        A = np.block([[np.zeros((2, 2)), np.eye(2)], [-springs, -0.08 * np.diag(off[2:4])]])
        return A, 0.15 * np.eye(4)[:, 2:], np.eye(4)[:2], 1
    rates = np.array([0.1, 0.5]) * off[:2]
    return -np.diag(rates), rates[:, None], np.array([[2.0, -1.0]]), 2


def plant(name: str, seed: int, R: float = 0.1) -> Problem:
    """Only the readings cost."""
    A, B, C, delay = _rates(name, np.exp(0.2 * np.random.default_rng(seed).standard_normal(4)))
    (n, m), waiting = B.shape, delay * B.shape[1]
    held = scipy.linalg.expm(np.pad(np.hstack([A, B]), ((0, m), (0, 0))))[:n]
    A, C = scipy.linalg.block_diag(held[:, :n], np.eye(waiting, k=m)), np.pad(C, ((0, 0), (0, waiting)))
    A[:n, n : n + m], W = held[:, n:], np.pad(np.full(n, 0.02**2), (0, waiting))
    return Problem(A, np.eye(n + waiting)[:, -m:], C, Q=C.T @ C, R=R, W=W, V=0.02**2, X0=W)


def experiment(problem: Problem, rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The readings under random levels, each of which is held for 6 ticks."""
    rng, (n, m) = np.random.default_rng([seed, 1]), problem.B.shape
    u, x = np.repeat(rng.uniform(-1, 1, (rows // 6 + 1, m)), 6, axis=0)[:rows], np.zeros((rows + 1, n))
    A, driven = (
        problem.A.at(0),
        u @ problem.B.at(0).T + np.sqrt(problem.W.diagonal()) * rng.standard_normal((rows, n)),
    )
    for tick in range(rows):
        x[tick + 1] = A @ x[tick] + driven[tick]
    return x[:-1] @ problem.C.T + np.sqrt(problem.V.diagonal()) * rng.standard_normal(
        (rows, len(problem.C))
    ), u


def fitted(name: str, seed: int, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(*experiment(plant(name, seed), ROWS, seed), **options)


def ratios(name: str, R: float, seed: int) -> list[float]:
    """With `order="auto"`, the same under `adaptive`, and with the columns taken for the state."""
    truth, model = plant(name, seed, R), fitted(name, seed, order="auto", R=R)
    options: dict[str, Any] = {"actuators": len(truth.actuators), "steps": STEPS, "seed": seed}
    reading = options | {"sensors": len(truth.sensors)}
    runs = [
        simulate(truth, "one-step", model=model, estimator=each, **options) for each in ("known", "adaptive")
    ]
    runs.append(simulate(truth, "one-step", model=fitted(name, seed, R=R), **reading))
    best = simulate(truth, "one-step", **reading).cost
    return [np.inf if run.result.stopped else run.cost / best for run in runs]


def covered(name: str, seed: int) -> np.ndarray:
    truth, report = plant(name, seed), fitted(name, seed, order="auto").report
    gains = truth.C @ np.linalg.solve(np.eye(truth.n) - truth.A.at(0), truth.B.at(0))
    return np.abs(report.steady_gains - gains) <= 2 * report.steady_gain_errors


def main(seeds: int) -> None:
    print('| plant | R | `order="auto"` | with `adaptive` | `order=None` | gains covered |')
    for name in PLANTS:
        share = np.mean(Parallel(n_jobs=-1)(delayed(covered)(name, seed) for seed in range(5 * seeds)))
        for R in PRICES:
            each = np.array(Parallel(n_jobs=-1)(delayed(ratios)(name, R, seed) for seed in range(seeds)))
            cells = " | ".join(f"{np.median(column):.3g}; {column.max():.3g}" for column in each.T)
            print(f"| {name} | {R} | {cells} | {share:.0%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
