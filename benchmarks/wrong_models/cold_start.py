"""From no knowledge of A, beside `least-squares`: `python -m benchmarks.wrong_models.cold_start [SEEDS]`.

The model has A = 0, and the inputs get probes that fade. B is guessed, as the nominal one, or is the plant's own.
Each cell has the cost over that with the true model, at the median and on the worst seed.
"""

from __future__ import annotations

import sys

import numpy as np
from joblib import Parallel, delayed

from blocks import LeastSquares, Probe, Problem, simulate

from .cases import ACTUATORS, PLANTS, STEPS, plant_and_model

ESTIMATORS = {
    "`adaptive`": "adaptive",
    "`least-squares`": "least-squares",
    "with `learn_actuators`": LeastSquares(learn_actuators=True),
}


def ratios(name: str, guessed: bool, seed: int) -> list[float]:
    plant, nominal = plant_and_model(PLANTS[name], "coefficients", seed)
    B, same = (nominal if guessed else plant).B.at(0), {"R": plant.R.at(0), "W": plant.W, "X0": plant.X0}
    options = {"actuators": ACTUATORS, "steps": STEPS, "seed": seed}
    model, probe = Problem(0 * plant.A.at(0), B, **same), Probe(0.5, half_life=20)
    best = simulate(plant, "one-step", **options).cost
    runs = [
        simulate(plant, "one-step", model=model, estimator=each, probing=probe, **options)
        for each in ESTIMATORS.values()
    ]
    return [np.inf if run.diverged else run.cost / best for run in runs]


def main(seeds: int) -> None:
    print(f"| plant | B | {' | '.join(ESTIMATORS)} |")
    for guessed in (True, False):
        for name in PLANTS:
            each = np.array(
                Parallel(n_jobs=-1)(delayed(ratios)(name, guessed, seed) for seed in range(seeds))
            )
            cells = " | ".join(f"{np.median(column):.3g}; {column.max():.3g}" for column in each.T)
            print(f"| {name} | {'guessed' if guessed else 'known'} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
