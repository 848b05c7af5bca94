"""Every policy on every plant, under every restriction, against `best-fixed` and the lower bound.

python -m benchmarks.policies [--plants P,...] [--variants V,...] [--policies P,...] [--seeds N]

It prints each cost over that of `best-fixed`, as the median over the seeds. `--variants estimator` needs `plain`.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from blocks import POLICIES, Limits, Problem, Run, lower_bound, simulate

from .plants import BUILDING, PLANTS

VARIANTS = ("plain", "forbidden", "dwell", "switching", "slow", "sensors", "estimator")
FINER = 10
_GREEDY_FINE_UP_TO = 40  # states; on the finely sampled swing model one run takes over a quarter of an hour
# `all` is a bound, and the other two are for small problems.
COMPARED = [name for name in POLICIES if name not in ("all", "exhaustive", "optimal")]
UNDER_RESTRICTIONS = ["one-step", "round-robin"]


class Cell(NamedTuple):
    """A plant, sampled `finer` times more finely than its coarse dt, under one restriction."""

    plant: str
    finer: int
    variant: str

    def problem(self, seed: int) -> Problem:
        plant = PLANTS[self.plant]
        return plant.problem(plant.dt / self.finer, seed)

    def options(self, seed: int) -> dict[str, Any]:
        """Times are the same in seconds at either sampling, and so is the price of a switch."""
        plant, options = PLANTS[self.plant], {}
        count: Any = plant.devices
        if self.variant in ("forbidden", "switching"):
            fixed = Cell(self.plant, 1, "plain").run("best-fixed", seed)
        match self.variant:
            case "forbidden":
                count = Limits(count, forbidden=fixed.active_actuators(0)[:1])
            case "dwell":
                count = Limits(count, dwell=5 * self.finer)
            case "switching":
                count = Limits(count, switching_cost=fixed.cost / 200)
            case "slow":
                options = {"architecture_period": 10 * self.finer}
            case "sensors":
                options = {"sensors": plant.devices}
            case "estimator":
                options = {"estimator": "least-squares"}
        return {"actuators": count, "steps": plant.steps * self.finer, "seed": seed, **options}

    def run(self, policy: str, seed: int) -> Run:
        return simulate(self.problem(seed), policy, **self.options(seed))


class Outcome(NamedTuple):
    cost: float
    settled: bool = True
    explained: bool = False


def has_settled(run: Run) -> bool:
    """Whether a tick in the run's last fifth costs under a quarter of what its first state does."""
    costs = run.result["cost.state"][:-1]
    return not run.diverged and costs[-len(costs) // 5 :].mean() < costs[0] / 4


def measure(cell: Cell, seed: int, policies: list[str]) -> dict[str, Outcome]:
    """Each policy's outcome. "bound" stands for the lower bound on the run of the first."""
    problem, options = cell.problem(seed), cell.options(seed)
    if cell.finer > 1 and problem.n > _GREEDY_FINE_UP_TO:
        policies = [each for each in policies if each != "greedy"]
    runs = {policy: simulate(problem, policy, **options) for policy in policies if policy != "bound"}
    outcomes = {name: Outcome(run.cost, has_settled(run), bool(run.notes)) for name, run in runs.items()}
    if "bound" in policies:
        outcomes["bound"] = Outcome(float(lower_bound(runs[policies[0]])))
    return outcomes


def policies_for(variant: str, chosen: list[str] | None) -> list[str]:
    wanted = chosen or ([*COMPARED, "bound"] if variant == "plain" else UNDER_RESTRICTIONS)
    return list(dict.fromkeys(["best-fixed", "lookahead", *wanted]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("plants", list(PLANTS)), ("variants", list(VARIANTS)), ("policies", None)):
        parser.add_argument(f"--{flag}", type=lambda text: text.split(","), default=default)
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    if "building" in args.plants and not BUILDING.exists():
        print(f"building: skipped, as {BUILDING} is absent")
        args.plants.remove("building")
    columns = [
        (plant, finer) for plant in args.plants for finer in ((1, FINER) if PLANTS[plant].dt else (1,))
    ]
    jobs = [
        (Cell(*column, variant), seed)
        for variant in args.variants
        for column in columns
        for seed in range(args.seeds)
    ]
    outcomes = defaultdict(list)
    measured = Parallel(-1, return_as="generator")(
        delayed(measure)(cell, seed, policies_for(cell.variant, args.policies)) for cell, seed in jobs
    )
    for (cell, _), each in zip(jobs, tqdm(measured, total=len(jobs), disable=None), strict=True):
        outcomes[cell].append(each)

    def ratio(cell: Cell, policy: str) -> str:
        if policy not in outcomes[cell][0]:
            return "-"
        # With an estimator, best-fixed is chosen on the prior and says nothing.
        base = outcomes[cell._replace(variant="plain") if cell.variant == "estimator" else cell]
        median = np.median(
            [
                own[policy].cost / other["best-fixed"].cost
                for own, other in zip(outcomes[cell], base, strict=False)
            ]
        )
        return (
            f"{median:.2f}"
            if median < 10
            else f"{median:.0f}"
            if median < 1000
            else f"1e{np.log10(median):.0f}"
        )

    names = [f"{plant} {PLANTS[plant].dt / finer:g}".removesuffix(" 0") for plant, finer in columns]
    print("| restriction | policy |", " | ".join(names), "|\n" + "|---" * (len(names) + 2) + "|")
    for variant in args.variants:
        for policy in policies_for(variant, args.policies)[1:]:
            row = [ratio(Cell(*column, variant), policy) for column in columns]
            print(f"| {variant} | `{policy}` |", " | ".join(row), "|")

    known = [
        (own["lookahead"].cost / own["best-fixed"].cost)
        for cell, seeds in outcomes.items()
        for own in seeds
        if cell.variant != "estimator"
    ]
    print(f"\nlookahead / best-fixed with a known model: at most {max(known):.3f} in {len(known)} runs")
    for cell, seeds in outcomes.items():
        if cell.finer > 1:
            pairs = zip(seeds, outcomes[cell._replace(finer=1)], strict=True)
            change = np.median([fine["lookahead"].cost / coarse["lookahead"].cost for fine, coarse in pairs])
            print(f"{cell}: lookahead costs {change:.3f} times what it does at the coarse sampling")
        unsettled = [own["lookahead"] for own in seeds if not own["lookahead"].settled]
        if unsettled:
            explained = sum(each.explained for each in unsettled)
            print(
                f"{cell}: lookahead had not settled on {len(unsettled)} seeds, of which {explained} had a note"
            )


if __name__ == "__main__":
    main()
