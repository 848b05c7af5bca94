"""`lookahead` under real actuators, over the exact optimum of the whole run.

    python -m benchmarks.predictive.actuators [SEEDS]

The plants are random, with a spectral radius from 0.8 to 1.1. With every actuator on, a run has 40 steps. With K of M
it has 6 to 16, and `best-fixed` is set beside the best of all fixed sets. Last comes an on/off device with a dwell
time, beside a tuned thermostat.
"""

from __future__ import annotations

import sys
from itertools import combinations
from typing import Any

import numpy as np

from blocks import Limits, Problem, simulate

from ..bounded import random_matrix
from . import thermostat
from .whole_run import WholeRun

FEATURES = (
    "rate limits",
    "rate cost",
    "delay",
    "least power",
    "on/off",
    "hold",
    "output limits",
    "limits in time",
    "together",
)
STATES = 4
SIZES = (1, 3, 10), (2, 4, 8), (1, 2, 16)  # K, M and the steps


def random_case(feature: str, seed: int, candidates: int, steps: int) -> dict[str, Any]:
    """The arguments of a `Problem`. Its soft limits can be kept with one actuator at a time."""
    rng = np.random.default_rng([seed, FEATURES.index(feature)])
    A, B = random_matrix(rng, STATES, rng.uniform(0.8, 1.1)), rng.standard_normal((STATES, candidates))
    case = {"A": A, "B": B, "x0": 3 * rng.standard_normal(STATES), "R": 0.1}
    step, delays = rng.uniform(0.1, 0.5, candidates), rng.integers(0, 4, candidates)
    if feature == "rate limits":
        return case | {"rate_limits": (-step, step), "input_limits": (-1, 1)}
    if feature == "rate cost":
        return case | {"rate_cost": 10 * step}
    if feature == "delay":
        return case | {"delay": delays, "input_limits": (-1, 1) if seed % 2 else (-np.inf, np.inf)}
    if feature in ("least power", "on/off"):
        return case | {"input_limits": (2 * step, 2 * step if feature == "on/off" else 2), "load": -B @ step}
    if feature == "hold":
        limits = {"input_limits": (-1, 1)} if seed % 2 else {}
        return case | {"idle": "hold", "load": rng.standard_normal(STATES) / 2} | limits
    if feature == "together":
        return case | {
            "rate_limits": (-step, step),
            "rate_cost": step,
            "delay": delays,
            "input_limits": (-0.5, 1),
        }
    # An output that is free of cost swings widely. It is held to a part of its swing.
    case |= {
        "Q": np.r_[0.0, 0.0, 1.0, 1.0],
        "x0": case["x0"] * [0, 0, 1, 1],
        "C": np.array([[1.0, 1.0, 0, 0]]),
    }
    swing = np.abs(simulate(Problem(**case), actuators=candidates, steps=steps).outputs).max()
    if feature == "output limits":
        return case | {"output_limits": (-0.4 * swing, 0.4 * swing)}

    def output_limits(tick: int) -> tuple[float, float]:
        return 0.3 * swing if steps // 2 <= tick < 3 * steps // 4 else -np.inf, np.inf

    return case | {"input_limits": lambda tick: (-2, 1 + np.cos(tick) / 2), "output_limits": output_limits}


def ratio_with_all_on(feature: str, seed: int, steps: int = 40) -> tuple[float, float]:
    """The cost over the least, and the excess over the hard limits. NaN if the soft limits cannot be kept."""
    whole = WholeRun(case := random_case(feature, seed, 2, steps), steps)
    run, least = simulate(Problem(**case), actuators=2, steps=steps), whole.cost([(0, 1)] * steps)
    return run.cost / least if np.isfinite(least) else np.nan, whole.excess(run.u, run.actuators)


def ratios_with_a_choice(
    feature: str,
    seed: int,
) -> tuple[float, float, float]:
    """The same for K of M, and between them the cost of `best-fixed` over that of the best fixed set."""
    count, candidates, steps = SIZES[seed % len(SIZES)]
    steps = steps * 3 // 4 if feature == "on/off" else steps  # few of its schedules can be ruled out early
    whole = WholeRun(case := random_case(feature, seed, candidates, steps), steps)
    fewest = 0 if feature == "on/off" and seed % 2 else count
    run = simulate(Problem(**case), actuators=Limits(fewest, count), steps=steps)
    # `best-fixed` never sees the state, so it is told the start as a mean.
    held = simulate(Problem(**case, x0_mean=case["x0"], X0=0), "best-fixed", actuators=count, steps=steps)
    sets = combinations(range(candidates), count)
    least = np.array(
        [
            whole.least_cost(fewest, count, [*map(np.flatnonzero, run.actuators)]),
            min(whole.cost([each] * steps) for each in sets),
        ]
    )
    first, second = [run.cost, held.cost] / np.where(np.isfinite(least), least, np.nan)
    return first, second, max(whole.excess(each.u, each.actuators) for each in (run, held))


def main(seeds: int = 30) -> None:
    print(
        "| feature | all on: worst | K of M: median, worst | `best-fixed`: median, worst | hard limits broken by |"
    )
    print("|---|---|---|---|---|")
    for feature in FEATURES:
        all_on, broken = np.array([ratio_with_all_on(feature, seed) for seed in range(seeds)]).T
        *chosen, excess = np.array([ratios_with_a_choice(feature, seed) for seed in range(seeds)]).T
        cells = [f"{np.nanmedian(each):.3f}, {np.nanmax(each):.3f}" for each in chosen]
        print(
            f"| {feature} | {np.nanmax(all_on):.4f} | {' | '.join(cells)} | {max(*broken, *excess):.0e} |",
            flush=True,
        )
    print()
    thermostat.main()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
