"""Cost and computing time against the architecture period.

The paper remarks that a slowly adapting architecture keeps much of the benefit. The network is that of
the scenario `learning`, without the change. The gain has a period of its own, --gain-period.
"""

from typing import Any

from blocks import Comparison, Experiment, Problem
from scenarios.cli import run_script
from scenarios.learning import small_world

PERIODS = (1, 2, 5, 10, 25)
ESTIMATORS = ("known", "structured")


def experiment(
    seed: int = 0, steps: int = 50, policy: str = "lookahead", actuators: int = 2, gain_period: int = 1
) -> Experiment:
    cases: dict[str, Any] = {"best-fixed": "best-fixed"}
    for estimator in ESTIMATORS:
        for period in PERIODS:
            cases[f"{estimator}, period {period}"] = {
                "policy": policy,
                "estimator": estimator,
                "architecture_period": period,
            }
    problem = Problem(small_world(seed)[0], W=1e-4, X0=25)
    return Experiment(problem, cases, actuators=actuators, gain_period=gain_period, steps=steps, seed=seed)


def remarks(runs: Comparison) -> str:
    savings = [runs["best-fixed"].cost - runs[f"known, period {period}"].cost for period in PERIODS]
    if savings[0] <= 0:
        return "In this draw the policy saves nothing over best-fixed, even at period 1."
    shares = ", ".join(
        f"{saving / savings[0]:.0%} at {period}" for period, saving in zip(PERIODS, savings, strict=True)
    )
    return f"Share of the saving over best-fixed that is kept, by period, with the model known: {shares}."


def figures(runs: Comparison) -> dict[str, Any]:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(7, 2.5), layout="constrained")
    for ax, measure in zip(axes, ("cost", "seconds"), strict=True):
        for estimator, style in zip(ESTIMATORS, ("o-", "s--"), strict=True):
            values = [getattr(runs[f"{estimator}, period {period}"], measure) for period in PERIODS]
            ax.semilogx(PERIODS, values, style, label=estimator)
        ax.axhline(
            getattr(runs["best-fixed"], measure), color="0.3", linestyle=":", label="best-fixed, known"
        )
        ax.set(xlabel="architecture period (ticks)", ylabel=measure, ylim=(0, None))
        ax.set_xticks(PERIODS, [str(period) for period in PERIODS])
        ax.minorticks_off()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return {"rates": figure}


if __name__ == "__main__":
    run_script(__name__)
