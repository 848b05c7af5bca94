"""The blocks that know the truth: the plant with its noise, and the cost."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..basic import Noise, Saturation, Sequence
from ..engine import Block, Diagram
from ..inner_loop import Cost, NetworkPlant, NonlinearPlant
from ..inner_loop.outside.in_loop import GivenCost, SimulatedOutside
from ..inner_loop.outside.problem import OutsideProblem
from ..problems import NonlinearProblem, Problem
from ..problems.goals import Box
from ..problems.limits import Rules


def add_plant(d: Diagram, problem: Problem, steps: int | None) -> None:
    if isinstance(problem, OutsideProblem):
        d.add("plant", SimulatedOutside(problem, steps))
        return
    nonlinear = isinstance(problem, NonlinearProblem)
    plant = d.add("plant", (NonlinearPlant if nonlinear else NetworkPlant)(problem))  # type: ignore[arg-type]
    noise = _noise(problem.w, getattr(problem, "disturbance", None) or problem.W)
    d.connect(d.add("disturbance", noise).y, plant.w)


def noisy_readings(d: Diagram, problem: Problem) -> str:
    """The signal with every sensor's reading."""
    if not isinstance(problem, OutsideProblem):
        noise = _noise(problem.v, getattr(problem, "measurement_noise", None) or problem.V)
        d.connect(d.add("noise", noise).y, "plant.v")
    return "plant.y"


def add_cost(
    d: Diagram, problem: Problem, steps: int | None, actuators: Rules, sensors: Rules | None
) -> None:
    spec = problem.specification(steps)
    spec = (
        spec if actuators.most else replace(spec, reference=None)
    )  # it is then the estimate's error that costs
    if isinstance(problem, OutsideProblem) and problem.plant.cost is not None:
        d.connect(
            "plant.simulator",
            d.add("cost", GivenCost(problem.plant.cost, spec, actuators, sensors)).simulator,
        )
    else:
        d.add("cost", Cost(spec, actuators, sensors))


def connect_inputs(d: Diagram, problem: Problem, believed: Box | None) -> None:
    """From the block `actuators`, through the plant's own limits where they are tighter than `believed`."""
    u, (low, high) = "actuators.u", believed or (-np.inf, np.inf)
    if (limits := problem.input_limits) and ((limits[0] > low) | (limits[1] < high)).any():
        d.connect(u, d.add("plant_limits", Saturation(*limits)).u)
        u = "plant_limits.y"
    d.connect(u, "plant.u", "cost.u")
    d.connect("actuators.active", "cost.actuators")


def _noise(recorded: Any, covariance: Any) -> Block:
    # The tick that logs the last state needs a row too.
    return Noise(covariance) if recorded is None else Sequence([*recorded, 0 * recorded[0]])
