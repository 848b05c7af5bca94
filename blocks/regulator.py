"""The self-tuning regulator, wired and ready to run or to edit."""

from __future__ import annotations

from typing import Any

from graphs.checks import whole_number

from .basic import Noise, Sequence
from .design import Designer, Policy, Task
from .design.catalogue import as_policy
from .engine import Block, Diagram
from .network import ActuatorSelector, Controller, Cost, ModelSource, NetworkPlant, Problem, SensorSelector
from .network.series import stretches


def regulator(
    problem: Problem,
    policy: Policy | str = "lookahead",
    *,
    actuators: int,
    steps: int | None = None,
    architecture_period: int = 1,
    gain_period: int = 1,
    preview: bool = False,
) -> Diagram:
    """Both loops as an ordinary `Diagram`.

    Its blocks are plant, disturbance, sensors, model, designer, controller, actuators and cost.

    Parameters
    ----------
    policy : a `Policy`, or a name in `POLICIES`.
    actuators : K, the number of active actuators.
    steps : the length T of the run. Run the diagram for T + 1 ticks: the last one logs x(T) and its
        terminal cost. None leaves the end open, unless the problem's own data set it.
    architecture_period, gain_period : the ticks between two choices of the set, and of the gain.
    preview : whether the designer knows the future of A and B. Otherwise it takes the present model to stay.
    """
    policy = as_policy(policy)
    spec = problem.specification(problem.steps if steps is None else steps)
    task = Task(
        spec,
        spec.actuators.checked_count(actuators),
        whole_number("architecture_period", architecture_period, 1),
        whole_number("gain_period", gain_period, 1),
        future=(problem.A, problem.B) if preview or policy.offline else None,
        changes=sum(1 for _ in stretches(spec.steps or 1, problem.A, problem.B, spec.Q, spec.R)) - 1,
    )
    outer = Designer(policy, task)

    d = Diagram()
    plant = d.add("plant", NetworkPlant(problem))
    disturbance = d.add("disturbance", _noise(problem.w, problem.W))
    sensors = d.add("sensors", SensorSelector(spec.sensors))
    model = d.add("model", ModelSource(problem), period=outer.period)
    designer = d.add("designer", outer, period=outer.period)
    controller = d.add("controller", Controller())
    selector = d.add("actuators", ActuatorSelector(spec.actuators))
    cost = d.add("cost", Cost(spec))

    d.connect(disturbance.y, plant.w)
    d.connect(plant.y, sensors.readings)
    d.connect(sensors.y, controller.x, designer.x)
    d.connect(model.model, designer.model)
    d.connect(designer.design, controller.design, selector.design)
    d.connect(controller.command, selector.command)
    d.connect(selector.u, plant.u, cost.u)
    d.connect(plant.x, cost.x)
    return d


def _noise(recorded: Any, covariance: Any) -> Block:
    # The tick that logs the last state needs a row too.
    return Noise(covariance) if recorded is None else Sequence([*recorded, 0 * recorded[0]])
