"""Each controller's cost over that of a rule of thumb, on simulators from other projects. It needs the extra `field`.

    python -m benchmarks.field [PLANT ...] [--seeds N]

A cell is the median over the seeds. The last column has the worst seed with learning.
"""

from __future__ import annotations

import argparse
import importlib

import numpy as np
from joblib import Parallel, delayed

from .trial import CONTROLLERS, costs

PLANTS = ("heaters", "ponds", "reactors", "towns", "lorenz", "flame", "voltages")


def _costs(name: str, seed: int) -> list[float]:
    return costs(importlib.import_module(f"{__package__}.{name}").TRIAL, seed)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("plants", nargs="*", default=PLANTS, help=", ".join(PLANTS))
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    print(
        f"| plant | the rule's cost | {' | '.join(CONTROLLERS)} | worst |\n{'|---' * (len(CONTROLLERS) + 3)}|"
    )
    for name in args.plants:
        measured = np.array(Parallel(n_jobs=-1)(delayed(_costs)(name, seed) for seed in range(args.seeds)))
        ratios = measured[:, 1:] / measured[:, :1]
        cells = [np.median(measured[:, 0]), *np.median(ratios, axis=0), ratios[:, -1].max()]
        print(f"| {name} | {' | '.join(f'{cell:.3g}' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
