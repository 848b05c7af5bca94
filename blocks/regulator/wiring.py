"""The self-tuning regulator, wired and ready to run or to edit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from graphs.checks import whole_number
from graphs.errors import InputError, suggest

from ..basic import Function, Sum
from ..design import Designer, Policy, Task
from ..design.catalogue import as_policy
from ..engine import Block, Diagram
from ..estimation import (
    Adaptive,
    ExtendedKalmanFilter,
    JointKalmanFilter,
    KalmanFilter,
    LeastSquares,
    MultipleModel,
    OutbreakRates,
    SampleBuffer,
    Structured,
    UnknownEffect,
    UnknownLoad,
)
from ..estimation.adaptive.filter import AdaptiveFilter
from ..estimation.filters.history import History
from ..estimation.filters.interacting import InteractingFilter
from ..estimation.filters.kalman import USUAL_RANK
from ..inner_loop import (
    ActuatorSelector,
    Controller,
    Probe,
    SensorSelector,
)
from ..inner_loop.outside.plant import OutsidePlant
from ..inner_loop.outside.problem import OutsideProblem
from ..inner_loop.past_inputs import DeadTime, PastInputs, WithPast
from ..models import Linearise, Model, ModelError, ModelSource
from ..models.error import ErrorByPart
from ..problems import Limits, NonlinearProblem, Problem
from ..problems.limits import Rules
from ..problems.series import stretches
from .health import Health
from .matching import as_problem, require_match, require_problem, require_usable_outside
from .plant_side import add_cost, add_plant, connect_inputs, noisy_readings
from .rule import LargestInputs, Rule, is_rule

# Each is made from the problem, and options such as forgetting.
ESTIMATORS: dict[str, Callable[..., Block] | None] = {
    "known": None,
    "adaptive": lambda problem, **options: Adaptive(**options),
    "least-squares": lambda problem, **options: LeastSquares(**options),
    "structured": lambda problem, **options: Structured(**options),
    "load": UnknownLoad,
    "actuators": UnknownEffect,
    "rates": OutbreakRates,
}
# Under output feedback an estimator is part of the filter. Those with parameters share the joint one.
_FILTERS = {Adaptive: AdaptiveFilter, MultipleModel: InteractingFilter}
_LOOPS = {
    "outer loop": ("samples", "estimator", "model", "designer", "error"),
    "inner loop": (
        "rule",
        "past",
        "with_past",
        "dead_time",
        "controller",
        "probe",
        "actuators",
        "plant_limits",
        "disturbance",
        "noise",
        "plant",
        "sensors",
        "history",
        "filter",
    ),
}


def regulator(
    problem: Problem | OutsidePlant,
    policy: Policy | str | Callable[..., Any] = "lookahead",
    *,
    actuators: int | Limits,
    sensors: int | Limits | None = None,
    steps: int | None = None,
    estimator: Block | str = "known",
    estimation_period: int = 1,
    architecture_period: int = 1,
    gain_period: int = 1,
    sensor_period: int | None = None,
    preview: bool = False,
    probing: Probe | float = 0.0,
    model: Problem | None = None,
    solver: str = "auto",
) -> Diagram:
    """Both loops as an ordinary `Diagram`, to run or to edit.

    `simulate`, `compare` and `online` build this diagram, and take the same options.
    See docs/reference/regulator.md.

    Parameters
    ----------
    problem : Problem or OutsidePlant
        The plant, by whose costs the run is charged. An `OutsidePlant` needs a `model`.
    policy : Policy, str or callable, default "lookahead"
        What chooses the active devices and their gain: a `Policy`, or a name in `POLICIES`, such as "lookahead",
        "one-step", "greedy" or "best-fixed". See docs/reference/policies.md.

        A rule of thumb is a function from every sensor's reading to the inputs, of which the K largest act.
        It may also name the arguments `tick`, and `memory`: a dict for the run. It takes the place of the
        designer, the filter and the estimator, so their options do nothing, except for `architecture_period`.
    actuators : int or Limits
        K, the number of active actuators, at most that of the candidates; or their `Limits`. With 0, the
        `sensors` are scheduled for the best estimate, and the cost is e'Qe for its error e after each tick's
        readings.
    sensors : int or Limits, optional
        L, the number of active sensors, or their `Limits`, for output feedback through a filter.
        The default, None, is state feedback.
    steps : int, optional
        The length T of the run. Run the diagram for T + 1 ticks: the last one logs x(T) and its terminal cost.
        None leaves the end open, unless the problem's own data set it.
    estimator : str or Block, default "known"
        How the model is learnt. It is an estimator block, or one of these names. See docs/reference/learning.md.

        - "known" takes the model as exact.
        - "adaptive" learns how the plant differs from it, by `Adaptive`.
        - "least-squares" and "structured" are `LeastSquares` and `Structured`.
        - "load", "actuators" and "rates" are `UnknownLoad`, `UnknownEffect` and `OutbreakRates`.
    estimation_period : int, default 1
        The ticks between two estimates of the model. Any other than 1 needs an estimator.
    architecture_period : int, default 1
        The ticks between two choices of the active set.
    gain_period : int, default 1
        The ticks between two choices of the gain. A new set always comes with a new gain.
    sensor_period : int, optional
        The ticks between two choices of the sensors; by default the architecture period.
    preview : bool, default False
        Whether the designer knows the future of A, B, the reference and the load. Otherwise it takes the present
        ones to stay. With an estimator it is never shown the future of A and B.
    probing : Probe or float, default 0.0
        A `Probe`, or the standard deviation of noise to add to the active inputs, in the units of u.
    model : Problem, optional
        All that the filter, the estimator and the designer are told: dynamics, costs, noise, goals and limits.
        By default it is the plant itself, which "adaptive" is told only as it is on tick 0. It has the plant's
        devices, and with `sensors` may have other states.
    solver : {"auto", "dense", "sparse"}, default "auto"
        "dense" works with n x n matrices. "sparse" forms none, and has a low-rank filter, an approximate
        `best-fixed` and no never-worse guarantee. "auto" is dense up to 400 states of the model, and 800
        with those that a plan adds for past inputs and limited outputs.

    Returns
    -------
    Diagram
        The wired blocks, which have not run yet. `Run.from_result` reads the log of their run.
        See docs/reference/blocks.md for their names.

    Examples
    --------
    >>> from netloop import Problem, regulator
    >>> d = regulator(Problem([[1.1, 0.3], [0, 0.9]]), actuators=1, architecture_period=2, gain_period=2, steps=6)
    >>> d.run(7).ticks("designer.design").tolist()
    [0, 2, 4, 6]
    """
    plant, stated = as_problem(problem, model, sensors), model is not None
    if is_rule(policy):
        steps = plant.steps if steps is None else steps
        return _with_rule(plant, policy, steps, actuators, sensors, architecture_period, probing)
    if isinstance(plant, OutsideProblem):
        require_usable_outside(model, actuators)
    model = plant if model is None else model
    require_problem(model, "model")
    policy, learner = as_policy(policy), _as_estimator(estimator, model)
    if isinstance(learner, Adaptive) and not stated:
        model = plant._as_at_first()
    whole_number("estimation_period", estimation_period, 1)
    if learner is None and estimation_period != 1:
        raise InputError("estimation_period needs an estimator. Choose one, or leave the period out.")
    if steps is None:
        steps = min(filter(None, (plant.steps, model.steps)), default=None)
    spec = plant.specification(steps)
    # A model with lags is given every reading, and remembers the rest of its state.
    remembers = (
        sensors is None
        and stated
        and (model.shown < model.n or plant.shown < plant.n)
        and model.reads_each_state
    )
    if model is not plant:
        alone = sensors is not None and actuators in (0, Limits(0), Limits(0, 0))
        require_match(plant, model, reads_sensors=remembers or sensors is not None, estimates_only=alone)
        try:
            spec = model.specification(steps)
        except InputError as refusal:
            raise InputError(f"In the model, {refusal}") from None

    keeps_f = getattr(learner, "_keeps_equations", False)
    if preview and getattr(learner, "constant", False):
        spec = replace(spec, load=None)  # it is learnt, and so not foreseen

    def changes() -> int:
        if learner is None and not isinstance(model, NonlinearProblem):
            return sum(1 for _ in stretches(spec.steps or 1, model.A, model.B, spec.Q, spec.R)) - 1
        return (spec.steps or 1) // max(estimation_period, architecture_period)

    task = Task(
        spec,
        actuators,
        sensors,
        architecture_period=architecture_period,
        gain_period=gain_period,
        sensor_period=sensor_period,
        future=(model.A, model.B) if learner is None and (preview or policy.offline) else None,
        changes=changes,
        dynamics=model
        if isinstance(model, NonlinearProblem)
        and model.linearise_at == "state"
        and (learner is None or keeps_f)
        else None,
        solver=solver,
        corrects=keeps_f,
        preview=preview,
    )
    d, designer = Diagram(plant.dt), Designer(policy, task)
    d.add("designer", designer, period=designer.period)
    _add_inner_loop(d, plant, model, task, probing)
    if sensors is None:
        d.add("sensors", SensorSelector(plant.sensors))
        _add_state_feedback(d, model, learner, estimation_period, remembers and model.shown < model.n)
    else:
        _add_output_feedback(d, model, learner, estimation_period)
    exact = sensors is None and not remembers and not isinstance(plant, OutsideProblem)
    d.connect("plant.x" if exact else noisy_readings(d, plant), "sensors.readings")
    if task.estimates_only:
        error = d.add("state_error", Sum("+-"))
        d.connect("plant.x", error.u1)
        d.connect("filter.x", error.u2)
    d.connect("state_error.y" if task.estimates_only else "plant.x", "cost.x")
    d.connect("sensors.active", "cost.sensors")
    if learner is not None:
        d.connect("estimator.model", "designer.model")
        if model.n == plant.n and model.shown == plant.shown and not isinstance(plant, OutsideProblem):
            judge = ErrorByPart(plant, model) if isinstance(learner, Adaptive) else ModelError(plant)
            d.connect("estimator.model", d.add("error", judge).model)
    _add_health(d, model, learner, stated)
    if model.actuation.remembers and not task.estimates_only:
        _add_past_inputs(d, model)
    return _grouped(d, plant)


def _with_rule(
    plant: Problem, rule: Any, steps: int | None, actuators: Any, sensors: Any, period: int, probing: Any
) -> Diagram:
    d, rules = Diagram(plant.dt), Rules(actuators, plant.actuators, steps)
    limited = sensors is not None and Rules(sensors, plant.sensors, steps).most < len(plant.sensors)
    unlike_policies = {
        "a function reads every sensor, whatever the limit on them": limited,
        "a function's inputs get no probing. Add the noise in the function": probing,
    }
    notes = [note for note, holds in unlike_policies.items() if holds]
    add_plant(d, plant, steps)
    d.connect(noisy_readings(d, plant), d.add("sensors", SensorSelector(plant.sensors)).readings)
    d.connect("sensors.y", d.add("rule", Rule(rule, plant.actuators, notes)).readings)
    selector = LargestInputs(plant, rules, steps, whole_number("architecture_period", period, 1))
    d.connect("rule.wanted", d.add("actuators", selector).wanted)
    add_cost(d, plant, steps, rules, None)
    connect_inputs(d, plant, plant)
    d.connect("plant.x", "cost.x")
    return _grouped(d, plant)


def _grouped(d: Diagram, plant: Problem) -> Diagram:
    d.time_unit = plant.time_unit
    for title, names in _LOOPS.items():
        if members := [name for name in names if name in d]:
            d.group(title, members)
    return d


def _add_state_feedback(
    d: Diagram, model: Problem, learner: Block | None, period: int, remembers: bool
) -> None:
    task, state = d.block("designer").task, "history.x" if remembers else "sensors.y"
    if remembers:
        d.connect("sensors.y", d.add("history", History(model)).readings)
        d.connect("actuators.u", "history.u")
    d.connect(state, "controller.x", "designer.x")
    if learner is None:
        _add_known_model(d, model, state, d.block("designer").period)
        return
    samples = d.add("samples", SampleBuffer(model, steps=task.spec.steps, keep_f=task.corrects))
    d.connect("history.read" if remembers else state, samples.x)
    d.connect("actuators.u", samples.u)
    d.connect(samples.samples, d.add("estimator", learner, period=period).samples)
    if remembers:
        d.connect("estimator.model", "history.model")


def _add_output_feedback(d: Diagram, model: Problem, learner: Block | None, period: int) -> None:
    designer = d.block("designer")
    first_model, rank = Model(model.A.at(0), model.B.at(0)), model.n if designer.task.dense else USUAL_RANK
    if learner is not None:
        kind: Any = next((f for each, f in _FILTERS.items() if isinstance(learner, each)), JointKalmanFilter)
        joint = kind(model, learner, designer.task.spec.steps)
        first_model = joint.prior_model()
        # The filter learns on every tick; the estimation period says how often the designer is told.
        publisher = _Publisher(_same, inputs=["model"], outputs=["model"], initial=first_model)
        d.connect(d.add("filter", joint).model, d.add("estimator", publisher, period=period).model)
    elif isinstance(model, NonlinearProblem):
        d.add("filter", ExtendedKalmanFilter(model, rank=rank))
        _add_known_model(d, model, "filter.x", designer.period)
    else:
        d.add("filter", KalmanFilter(designer.task.spec, rank=rank))
        _add_known_model(d, model, "filter.x", 1)
        d.connect("model.model", "filter.model")
    sensors = d.add("sensors", SensorSelector(model.sensors, partial(designer.first_sensors, first_model)))
    d.connect("designer.design", sensors.design)
    d.connect(sensors.y, "filter.measurement")
    d.connect(sensors.active, "designer.sensors")
    d.connect("actuators.u", "filter.u")
    d.connect("filter.x", "controller.x")
    d.connect("filter.posterior", "designer.x")


def _add_health(d: Diagram, model: Problem, learner: Block | None, stated: bool) -> None:
    task = d.block("designer").task
    health = Health(
        model,
        filtered="filter" in d,
        regulates=not task.estimates_only,
        adapts=isinstance(learner, Adaptive),
        keeps_f=task.corrects,
        stated=stated,
    )
    d.connect("history.x" if "history" in d else "sensors.y", d.add("health", health).readings)
    d.connect("actuators.u", "health.u")
    if "filter" in d:
        d.connect("filter.posterior", "health.estimate")
    if learner is not None:
        d.connect("estimator.model", "health.model")


class _Publisher(Function):
    def caption(self) -> str:
        return "the filter's model"


def _same(model: Model) -> Model:
    return model


def _add_known_model(d: Diagram, model: Problem, state: str, period: int) -> None:
    if isinstance(model, NonlinearProblem):
        d.connect(state, d.add("model", Linearise(model), period=period).x)
    else:
        d.add("model", ModelSource(model), period=period)
    d.connect("model.model", "designer.model")


def _add_inner_loop(d: Diagram, problem: Problem, model: Problem, task: Task, probing: Probe | float) -> None:
    add_plant(d, problem, task.spec.steps)
    controller = d.add("controller", Controller())
    selector = d.add(
        "actuators",
        ActuatorSelector(
            model.actuators, None if task.estimates_only else task.spec.actuation or model.actuation
        ),
    )
    add_cost(d, problem, task.spec.steps, task.actuators, task.sensors)
    command = controller.command
    if probing:
        probe = d.add("probe", probing if isinstance(probing, Block) else Probe(probing))
        d.connect(command, probe.command)
        command = probe.command
    d.connect("designer.design", controller.design, selector.design)
    d.connect(command, selector.command)
    connect_inputs(d, problem, model)


def _add_past_inputs(d: Diagram, model: Problem) -> None:
    """For the blocks that choose an input, and under a delay for those that must know which one acts."""
    d.connect("actuators.u", d.add("past", PastInputs(model)).u)
    d.connect(
        "past.past", *(f"{name}.past" for name in ("designer", "actuators") if "past" in d.block(name).inputs)
    )
    if "past" in d.block("designer").inputs:
        state = "filter.x" if "filter" in d else "history.x" if "history" in d else "sensors.y"
        joined = d.add("with_past", WithPast(model))
        d.connect(state, joined.x)
        d.connect("past.past", joined.past)
        d.disconnect("controller.x")
        d.connect(joined.y, "controller.x")
    if model.delay is not None:
        dead_time = d.add("dead_time", DeadTime(model))
        d.connect("actuators.u", dead_time.u)
        d.connect("past.past", dead_time.past)
        feed_inputs(d, dead_time.y)


def feed_inputs(d: Diagram, signal: Any) -> None:
    """Give the blocks that predict the next state another signal for u."""
    for name in ("filter", "history", "samples", "health"):
        if name in d:
            d.disconnect(f"{name}.u")
            d.connect(signal, f"{name}.u")


def _as_estimator(estimator: Block | str, problem: Problem) -> Block | None:
    if isinstance(estimator, type) and estimator in (Adaptive, LeastSquares, Structured):
        estimator = estimator()
    if not isinstance(estimator, Block):
        if not isinstance(estimator, str) or estimator not in ESTIMATORS:
            raise InputError(f"There is no estimator {estimator!r}. {suggest(estimator, ESTIMATORS)}")
        if (kind := ESTIMATORS[estimator]) is None:
            return None
        estimator = kind(problem)
    if hasattr(estimator, "check"):
        estimator.check(problem.n)
    return estimator
