"""The blocks that know the truth: the plant with its noise, and the cost."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..basic import Noise, Sequence
from ..engine import Block, Diagram
from ..inner_loop import Cost, NetworkPlant, NonlinearPlant
from ..inner_loop.outside.in_loop import GivenCost, SimulatedOutside
from ..inner_loop.outside.problem import OutsideProblem
from ..inner_loop.past_inputs import PlantLimits
from ..problems import NonlinearProblem, Problem
from ..problems.goals import Bounds, limits_at
from ..problems.limits import Rules
from ..problems.series import Series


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
    # Without actuators, the cost is on the estimate's error.
    spec = spec if actuators.most else replace(spec, reference=None)
    if isinstance(problem, OutsideProblem) and problem.plant.cost is not None:
        d.connect(
            "plant.simulator",
            d.add("cost", GivenCost(problem.plant.cost, spec, actuators, sensors)).simulator,
        )
    else:
        d.add("cost", Cost(spec, actuators, sensors))


def connect_inputs(d: Diagram, plant: Problem, model: Problem) -> None:
    """From the block `actuators`, through the plant's own limits where they may be tighter than the model's."""
    u, real, believed = "actuators.u", plant.actuation, model.actuation
    if _may_be_tighter(real.limits, believed.limits) or _may_be_tighter(real.rates, believed.rates):
        d.connect(u, d.add("plant_limits", PlantLimits(replace(real, steps=d.block("cost").spec.steps))).u)
        u = "plant_limits.y"
    d.connect(u, "plant.u", "cost.u")
    d.connect("actuators.active", "cost.actuators")


def _may_be_tighter(real: Bounds, believed: Bounds) -> bool:
    if real is None or real is believed:
        return False
    (low, high), (least, most) = limits_at(real, 0), limits_at(believed, 0)
    return (
        isinstance(real, Series)
        or isinstance(believed, Series)
        or bool(((low > least) | (high < most)).any())
    )


def _noise(recorded: Any, covariance: Any) -> Block:
    # The tick that logs the last state needs a row too.
    return Noise(covariance) if recorded is None else Sequence([*recorded, 0 * recorded[0]])
