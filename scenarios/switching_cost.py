"""Control cost against the number of switches, as their price rises.

The network is that of the scenario `learning`, under steady noise. Each case charges a price whenever an actuator
goes on or off, and the policy weighs that against the state's cost.
"""

from typing import Any

from blocks import Comparison, Experiment, Limits, Problem
from scenarios.cli import run_script
from scenarios.learning import small_world

PRICES = (0, 3, 10, 30, 100, 1000)


def experiment(seed: int = 0, steps: int = 100, policy: str = "lookahead", actuators: int = 3) -> Experiment:
    cases: dict[str, Any] = {"best-fixed": {"policy": "best-fixed", "actuators": actuators}}
    for price in PRICES:
        cases[f"price {price}"] = {"policy": policy, "actuators": Limits(actuators, switching_cost=price)}
    return Experiment(Problem(small_world(seed)[0], W=1, X0=1), cases, steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    from matplotlib import pyplot

    control = {label: run.cost_parts["state"] + run.cost_parts["input"] for label, run in runs.items()}
    points = {price: (runs[f"price {price}"].switches, control[f"price {price}"]) for price in PRICES}
    figure, ax = pyplot.subplots(figsize=(3.4, 2.8), layout="constrained")
    ax.plot(*zip(*points.values(), strict=True), "o-", label="self-tuning, with the price of a switch")
    for price, point in points.items():
        under_the_line = 0.96 < point[1] / control["best-fixed"] < 0.99
        ax.annotate(
            f"{price:g}",
            point,
            xytext=(4, -5 if under_the_line else 3),
            fontsize=7,
            textcoords="offset points",
        )
    ax.axhline(control["best-fixed"], color="0.3", linestyle=":", label="best-fixed")
    ax.set(xlabel="actuators switched on", ylabel="state and input cost")
    ax.margins(0.08)
    figure.legend(loc="outside upper center", frameon=False)
    return {"trade-off": figure}


if __name__ == "__main__":
    run_script(__name__)
