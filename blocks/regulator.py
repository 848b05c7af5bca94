"""The self-tuning regulator, wired and ready to run or to edit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from graphs.checks import whole_number
from graphs.errors import InputError, suggest

from .basic import Noise, Sequence
from .design import Designer, Policy, Task
from .design.catalogue import as_policy
from .engine import Block, Diagram
from .estimation import LeastSquares, ModelError, Probe, SampleBuffer, Structured
from .network import (
    ActuatorSelector,
    Controller,
    Cost,
    Linearise,
    ModelSource,
    NetworkPlant,
    NonlinearPlant,
    NonlinearProblem,
    Problem,
    SensorSelector,
)
from .network.series import stretches

ESTIMATORS: dict[str, Callable[..., Block] | None] = {
    "known": None,
    "least-squares": LeastSquares,
    "structured": Structured,
}


def regulator(
    problem: Problem,
    policy: Policy | str = "lookahead",
    *,
    actuators: int,
    steps: int | None = None,
    estimator: Block | str = "known",
    estimation_period: int = 1,
    architecture_period: int = 1,
    gain_period: int = 1,
    preview: bool = False,
    probing: Probe | float = 0.0,
) -> Diagram:
    """Both loops as an ordinary `Diagram`.

    Parameters
    ----------
    policy : a `Policy`, or a name in `POLICIES`.
    actuators : K, the number of active actuators.
    steps : the length T of the run. Run the diagram for T + 1 ticks: the last one logs x(T) and its
        terminal cost. None leaves the end open, unless the problem's own data set it.
    estimator : an estimator block, "least-squares" or "structured"; "known" tells the designer the model.
    estimation_period, architecture_period, gain_period : the ticks between two estimates, two choices of
        the set, and two of the gain.
    preview : whether the designer knows the future of A and B. Otherwise it takes the present model to stay.
    probing : a `Probe`, or the standard deviation of noise to add to the active inputs.
    """
    policy, learner = as_policy(policy), _as_estimator(estimator, problem)
    whole_number("estimation_period", estimation_period, 1)
    if learner is not None and preview:
        raise InputError(
            "preview shows the designer the true future, which an estimator rules out. Drop one."
        )
    if learner is None and estimation_period != 1:
        raise InputError("estimation_period needs an estimator. Choose one, or leave the period out.")
    spec = problem.specification(problem.steps if steps is None else steps)
    if learner is None and not isinstance(problem, NonlinearProblem):
        changes = sum(1 for _ in stretches(spec.steps or 1, problem.A, problem.B, spec.Q, spec.R)) - 1
    else:
        changes = (spec.steps or 1) // max(
            estimation_period, whole_number("architecture_period", architecture_period, 1)
        )
    task = Task(
        spec,
        spec.actuators.checked_count(actuators),
        whole_number("architecture_period", architecture_period, 1),
        whole_number("gain_period", gain_period, 1),
        future=(problem.A, problem.B) if learner is None and (preview or policy.offline) else None,
        changes=changes,
    )
    d = Diagram()
    designer = Designer(policy, task)
    d.add("designer", designer, period=designer.period)
    _add_inner_loop(d, problem, task, probing)
    state = "sensors.y"
    d.connect(state, "controller.x", "designer.x")
    if learner is not None:
        d.add("samples", SampleBuffer(problem, estimation_period))
        d.add("estimator", learner, period=estimation_period)
        d.add("error", ModelError(problem))
        d.connect(state, "samples.x")
        d.connect("actuators.u", "samples.u")
        d.connect("samples.samples", "estimator.samples")
        d.connect("estimator.model", "designer.model", "error.model")
    elif isinstance(problem, NonlinearProblem):
        d.connect(state, d.add("model", Linearise(problem), period=designer.period).x)
        d.connect("model.model", "designer.model")
    else:
        d.connect(d.add("model", ModelSource(problem), period=designer.period).model, "designer.model")
    return d


def _add_inner_loop(d: Diagram, problem: Problem, task: Task, probing: Probe | float) -> None:
    if isinstance(problem, NonlinearProblem):
        plant = d.add("plant", NonlinearPlant(problem))
        disturbance = _noise(problem.w, problem.disturbance or problem.W)
    else:
        plant = d.add("plant", NetworkPlant(problem))
        disturbance = _noise(problem.w, problem.W)
    d.connect(d.add("disturbance", disturbance).y, plant.w)
    d.connect(plant.x, d.add("sensors", SensorSelector(problem.sensors)).readings)
    controller = d.add("controller", Controller())
    selector = d.add("actuators", ActuatorSelector(problem.actuators, problem.input_limits))
    cost = d.add("cost", Cost(task.spec))
    command = controller.command
    if probing:
        probe = d.add("probe", probing if isinstance(probing, Block) else Probe(probing))
        d.connect(command, probe.command)
        command = probe.command
    d.connect("designer.design", controller.design, selector.design)
    d.connect(command, selector.command)
    d.connect(selector.u, plant.u, cost.u)
    d.connect(plant.x, cost.x)


def _as_estimator(estimator: Block | str, problem: Problem) -> Block | None:
    if not isinstance(estimator, Block):
        if not isinstance(estimator, str) or estimator not in ESTIMATORS:
            raise InputError(f"There is no estimator {estimator!r}. {suggest(estimator, ESTIMATORS)}")
        if (kind := ESTIMATORS[estimator]) is None:
            return None
        estimator = kind()
    if hasattr(estimator, "check"):
        estimator.check(problem.n)
    return estimator


def _noise(recorded: Any, covariance: Any) -> Block:
    # The tick that logs the last state needs a row too.
    return Noise(covariance) if recorded is None else Sequence([*recorded, 0 * recorded[0]])
