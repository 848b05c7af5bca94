"""The cost with `adaptive`, and without learning, over the cost with the true model.

    python -m benchmarks.wrong_models [--policy P] [--readings R] [--seeds N] [--first S] [--finer F] [--units U]

Each cell gives the lowest and highest of the five plants' medians over the seeds. Then comes the worst run, and
`adaptive` over not learning: the highest median, and the worst run.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from .cases import CASES, PLANTS, READINGS, cost

CONTROLLERS = ("true model", "not learning", "adaptive")


def ratios(
    policy: str,
    readings: str,
    seeds: int,
    first: int = 0,
    measure: Callable[..., float] = cost,
    **variant: float,
) -> np.ndarray:
    """Cases x plants x seeds x (not learning, adaptive). A run that diverged is infinite."""
    runs = product(CASES, PLANTS, range(first, first + seeds), CONTROLLERS)
    costs = Parallel(n_jobs=-1)(delayed(measure)(*run, policy, readings, **variant) for run in runs)
    costs = np.reshape(costs, (len(CASES), len(PLANTS), seeds, len(CONTROLLERS)))
    with np.errstate(invalid="ignore"):  # a seed that even the true model loses says nothing
        return np.where(np.isfinite(costs[..., :1]), costs[..., 1:] / costs[..., :1], np.nan)


def _range(values: Sequence[float]) -> str:
    low, high = ("diverged" if np.isinf(each) else f"{each:.2f}" for each in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def table(measured: np.ndarray) -> str:
    rows = ["| plant | not learning | `adaptive` | worst | over not learning | worst |", "|---" * 6 + "|"]
    for case, each in zip(CASES, measured, strict=True):
        fixed, adaptive = np.nanmedian(each, axis=1).T
        with np.errstate(invalid="ignore"):  # where both diverged
            harm = [max(adaptive / fixed), np.nanmax(each[..., 1] / each[..., 0])]
        cells = [fixed, adaptive, [np.nanmax(each[..., 1])], harm[:1], harm[1:]]
        rows.append(f"| {case} | {' | '.join(map(_range, cells))} |")
    lost = np.isnan(measured[..., 1])
    with np.errstate(invalid="ignore"):
        harmed = (measured[..., 1] > 1.1 * measured[..., 0]).sum()
    return "\n".join(rows) + (
        f"\nOf {lost.size} runs, {harmed} cost 10% more than not learning. The true model diverged on {lost.sum()}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--policy", nargs="+", default=["lookahead", "one-step"])
    parser.add_argument("--readings", nargs="+", default=READINGS, choices=READINGS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument(
        "--first", type=int, default=2000, help="the first seed. Lower ones were used for tuning"
    )
    parser.add_argument("--finer", type=int, default=1, help="sample so many times more often")
    parser.add_argument("--units", type=float, default=1.0, help="the largest state's unit over the smallest")
    args = parser.parse_args()
    for policy, readings in product(args.policy, args.readings):
        measured = ratios(policy, readings, args.seeds, args.first, finer=args.finer, units=args.units)
        print(f"\n{policy}, {readings} readings\n{table(measured)}", flush=True)


if __name__ == "__main__":
    main()
