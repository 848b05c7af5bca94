"""The paper's two-state example: which actuator is optimal where.

The run starts from x0 = (1, 1), without noise. The figure shows the optimal actuator over [-4, 4]^2
on the first four ticks. As in the paper, this scenario counts actuators from 1.
"""

from typing import Any

import numpy as np

from blocks import Comparison, Experiment, Problem, ValueFunction, solve_optimal
from scenarios.cli import run_script

_EDGE = 4
_COLOURS = ("#f6c9ea", "#1f3f8f")  # the paper's magenta and blue, one light and one dark


def problem() -> Problem:
    return Problem([[-2.2639, 0.6379], [-0.2619, 0.6383]], Q=[1, 2], R=1, x0=[1, 1])


def experiment(seed: int = 0, steps: int = 5, policy: str = "fixed,greedy,optimal") -> Experiment:
    return Experiment(problem(), policy, actuators=1, steps=steps, seed=seed)


def _solved(runs: Comparison) -> ValueFunction:
    return solve_optimal(runs.experiment.problem, actuators=1, steps=runs.experiment.steps)


def _partition(solution: ValueFunction, tick: int, cells: int = 600) -> np.ndarray:
    """The optimal actuator at the centre of each cell, with x2 down the rows."""
    centres = _EDGE * (2 * (np.arange(cells) + 0.5) / cells - 1)
    return solution.actuators(np.stack(np.meshgrid(centres, centres), axis=-1), tick)[..., 0]


def remarks(runs: Comparison) -> str:
    solution, x0 = _solved(runs), runs.experiment.problem.x0
    schedule = " ".join(str(each + 1) for each in solution.schedule(x0)[:, 0])
    return (
        f"From (1, 1), J* = {solution.value(x0):.6f} with the schedule {schedule} (actuators count from 1).\n"
        f"Actuator 2 comes first on {_partition(solution, 0).mean():.1%} of [-4, 4]^2."
    )


def figures(runs: Comparison) -> dict[str, Any]:
    from matplotlib import colors, patches, pyplot

    solution = _solved(runs)
    panels = min(4, solution.steps)
    figure = pyplot.figure(figsize=(7, 2.5) if panels > 1 else (3.4, 3.6), layout="constrained")
    for tick, ax in enumerate(figure.subplots(1, panels, sharey=True, squeeze=False)[0]):
        ax.imshow(
            _partition(solution, tick),
            cmap=colors.ListedColormap(list(_COLOURS)),
            vmin=0,
            vmax=1,
            origin="lower",
            extent=(-_EDGE, _EDGE, -_EDGE, _EDGE),
        )
        ax.set(title=f"t = {tick}", xlabel="x1", ylabel="" if tick else "x2")
    keys = [
        patches.Patch(facecolor=colour, edgecolor="black", label=f"actuator {number}")
        for number, colour in enumerate(_COLOURS, 1)
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(f"The optimal actuator, T = {solution.steps}")
    return {"partition": figure}


if __name__ == "__main__":
    run_script(__name__)
