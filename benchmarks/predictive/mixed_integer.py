"""`lookahead` beside the mixed-integer solver SCIP, which is given the whole of a run without noise.

    python -m benchmarks.predictive.mixed_integer

The plants are random and unstable, with inputs within 1. SCIP stops after a minute, with the best that it has.
"""

from __future__ import annotations

import time

import numpy as np
import pyscipopt as scip

from blocks import Problem, simulate

from ..bounded import random_matrix

SIZES = ((4, 1, 8), (6, 2, 8), (10, 2, 10))  # states and candidates; K; steps
SEEDS, SECONDS = 3, 60


def by_scip(problem: Problem, count: int, steps: int) -> tuple[float, bool]:
    """The least cost found, and whether it is proved to be within 0.01% of the least."""
    model, A, B, x = scip.Model(), problem.A.at(0), problem.B.at(0), problem.x0
    model.hideOutput()
    model.setParams({"limits/time": SECONDS, "limits/gap": 1e-4})
    total = x @ x
    for _ in range(steps):
        u, on = model.addMatrixVar(B.shape[1], lb=-1, ub=1), model.addMatrixVar(B.shape[1], vtype="B")
        model.addMatrixCons(u <= on)
        model.addMatrixCons(-u <= on)
        model.addCons(on.sum() <= count)
        x, earlier = model.addMatrixVar(len(A), lb=None), x
        model.addMatrixCons(x == A @ earlier + B @ u)
        for each in (*x, *u):  # a bound for each square is far tighter than one for their sum
            model.addCons((square := model.addVar()) >= each * each)
            total = total + square
    model.setObjective(total)
    model.optimize()
    return model.getObjVal(), model.getStatus() != "timelimit"


def main() -> None:
    print(
        "| states | K | steps | cost over SCIP's | proved | SCIP's time over `lookahead`'s |\n"
        + "|---" * 6
        + "|"
    )
    for n, count, steps in SIZES:
        rows = []
        for seed in range(SEEDS):
            rng = np.random.default_rng(seed)
            problem = Problem(random_matrix(rng, n, 1.1), x0=2 * rng.standard_normal(n), input_limits=(-1, 1))
            run, began = simulate(problem, actuators=count, steps=steps), time.perf_counter()
            least, proved = by_scip(problem, count, steps)
            rows.append((run.cost / least, proved, (time.perf_counter() - began) / run.seconds))
        costs, proved, times = np.transpose(rows)
        print(
            f"| {n} | {count} | {steps} | {costs.min():.4f} to {costs.max():.4f} | {proved.sum():.0f} of {SEEDS} "
            f"| {times.min():.0f} to {times.max():.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
