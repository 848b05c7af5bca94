"""The model is off, and in mid-run two actuators fail unannounced. `adaptive` moves away from them.

The network is that of the Florentine families, and each of the model's coefficients is off by about 20%. From
half-time the actuators at two of its hubs have no effect. Only the case "true model" is told.
"""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Comparison, Experiment, Problem, perturbed, plot_activity, plot_cost, plot_estimation_error
from graphs.pictures.style import PAGE, new_figure, small_print
from scenarios.cli import run_script

HUBS = ("Medici", "Strozzi")


def experiment(
    seed: int = 0, steps: int = 200, policy: str = "lookahead", actuators: int = 2, error: float = 0.2
) -> Experiment:
    graph = nx.florentine_families_graph()
    columns = {family: [place] for place, family in enumerate(sorted(graph))}

    def families(B: Any) -> Problem:
        options: dict[str, Any] = {"B": B, "actuator_columns": columns, "W": 0.01, "X0": 0.05, "R": 0.1}
        return Problem.from_graph(graph, "epidemic", radius=1.2, **options)

    sound = np.eye(len(graph))
    failed = np.diag([float(family not in HUBS) for family in columns])
    plant = families(lambda tick: sound if tick < steps // 2 else failed)
    model = perturbed(families(sound), error, seed=seed)
    cases: dict[str, Any] = {
        "true model": {},
        "not learning": {"model": model},
        "adaptive": {"model": model, "estimator": "adaptive"},
        "least-squares": {"model": model, "estimator": "least-squares"},
    }
    return Experiment(plant, cases, policy=policy, actuators=actuators, steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    figure, learning = new_figure(PAGE, 4.6), runs["adaptive"]
    axes = {name: small_print(ax) for name, ax in figure.subplot_mosaic("ca;ea").items()}
    plot_cost(runs, ax=axes["c"])
    plot_estimation_error({"adaptive": learning}, ax=axes["e"])
    plot_activity(learning, ax=axes["a"])
    axes["a"].set_title("adaptive")
    for ax in axes.values():
        ax.axvspan(runs.experiment.steps // 2, runs.experiment.steps, color="black", alpha=0.07, linewidth=0)
        ax.set_xlabel(f"tick (grey: without {' and '.join(HUBS)})")
    return {"story": figure}


if __name__ == "__main__":
    run_script(__name__)
