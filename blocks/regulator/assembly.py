"""The regulator's blocks and wires: the inner loop, the feedback path, the estimator, and what watches them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError

from ..basic import Delay, Function, Sum
from ..communication.statistics import LinkStatistics
from ..design import Designer, Task
from ..engine import Block, Diagram
from ..estimation import Adaptive, ExtendedKalmanFilter, JointKalmanFilter, KalmanFilter, SampleBuffer
from ..estimation.filters.history import History
from ..estimation.filters.kalman import USUAL_RANK
from ..estimation.filters.predictor import StatePredictor
from ..estimation.filters.timestamped import Timestamped
from ..estimation.learning.samples import LateSampleBuffer
from ..inner_loop import ActuatorSelector, Controller, Probe, SensorSelector
from ..inner_loop.linked import LinksInUse, WithLateStates
from ..inner_loop.outside.problem import OutsideProblem
from ..inner_loop.past_inputs import DeadTime, PastInputs, WithPast
from ..models import Linearise, Model, ModelError, ModelSource
from ..models.error import ErrorByPart
from ..problems import NonlinearProblem, Problem
from ..problems.limits import Rules
from .channels import Channels, with_exact_readings
from .health import Health
from .knowledge import Knowledge
from .plant_side import add_cost, add_plant, connect_inputs, noisy_readings
from .rule import LargestInputs, Rule

# They predict the next state from their input `u`, or keep it for one that does.
PREDICTORS = ("filter", "history", "predictor", "learner", "samples", "settled_u", "health")
_FEWEST_WHOLE = 0.1  # of the transitions, for an estimator that can use no others
_LOOPS = {
    "outer loop": ("settled_u", "samples", "learner", "estimator", "model", "designer", "error"),
    "inner loop": (
        "rule",
        "past",
        "with_past",
        "late",
        "with_late",
        "links",
        "dead_time",
        "controller",
        "probe",
        "actuators",
        "moves",
        "expected",
        "in_flight",
        "actuator_channel",
        "plant_limits",
        "disturbance",
        "noise",
        "plant",
        "sensors",
        "sensor_channel",
        "history",
        "predictor",
        "filter",
    ),
}


def policy_diagram(
    knowledge: Knowledge, designer: Designer, probing: Probe | float, channels: Channels
) -> Diagram:
    """Both loops, with the designer in the outer one."""
    plant, model, learner, task = knowledge.plant, knowledge.model, knowledge.learner, designer.task
    d = Diagram(plant.dt)
    d.add("designer", designer, period=designer.period)
    _add_inner_loop(d, plant, model, task, probing)
    if task.sensors is None:
        d.add("sensors", SensorSelector(plant.sensors))
        state = _add_state_feedback(d, knowledge, channels)
    else:
        state = "filter.x"
        _add_output_feedback(d, model, learner, knowledge.estimation_period, channels)
    exact = not (knowledge.reads_sensors or isinstance(plant, OutsideProblem))
    d.connect("plant.x" if exact else noisy_readings(d, plant), "sensors.readings")
    _connect_cost(d, task)
    if learner is not None:
        d.connect("estimator.model", "designer.model")
        _add_model_error(d, plant, model, learner)
    _add_health(d, model, learner, knowledge.stated, state)
    if task.spec.actuation is not None and not task.estimates_only:
        _add_past_inputs(d, model, state)
    if task.links is not None:
        _add_links(d, model, task.links.delay, state)
    channels.add_for_commands(d)
    channels.inform_the_controller(d, task, state)
    return _grouped(d, plant)


def rule_diagram(
    plant: Problem,
    rule: Any,
    steps: int | None,
    actuators: Any,
    sensors: Any,
    period: int,
    probing: Any,
    channels: Channels,
) -> Diagram:
    """One loop, in which a function of the readings takes the controller's place."""
    d, rules = Diagram(plant.dt), Rules(actuators, plant.actuators, steps)
    limited = sensors is not None and Rules(sensors, plant.sensors, steps).most < len(plant.sensors)
    notes = ["a function reads every sensor, whatever the limit on them"] * limited
    add_plant(d, plant, steps)
    d.connect(noisy_readings(d, plant), d.add("sensors", SensorSelector(plant.sensors)).readings)
    if channels.commands is not None and channels.commands.buffer > 1:
        raise InputError("A function has no plan, so it cannot fill a buffer of moves. Leave buffer at 1.")
    channels.add_for_readings(d)
    readings = "sensor_channel.y" if "sensor_channel" in d else "sensors.y"
    d.connect(readings, d.add("rule", Rule(rule, plant.actuators, notes)).readings)
    selector = LargestInputs(
        plant, rules, steps, whole_number("architecture_period", period, 1), bool(probing)
    )
    d.connect("rule.wanted", d.add("actuators", selector).wanted)
    if probing:
        d.connect(_probed(d, "rule.wanted", probing), "actuators.command")
    add_cost(d, plant, steps, rules, None)
    connect_inputs(d, plant, plant)
    channels.add_for_commands(d)
    d.connect("plant.x", "cost.x")
    return _grouped(d, plant)


def _grouped(d: Diagram, plant: Problem) -> Diagram:
    d.time_unit = plant.time_unit
    for title, names in _LOOPS.items():
        if members := [name for name in names if name in d]:
            d.group(title, members)
    return d


def _connect_cost(d: Diagram, task: Task) -> None:
    """To the true state, or without actuators to the error in its estimate."""
    if task.estimates_only:
        error = d.add("state_error", Sum("+-"))
        d.connect("plant.x", error.u1)
        d.connect("filter.x", error.u2)
    d.connect("state_error.y" if task.estimates_only else "plant.x", "cost.x")
    d.connect("sensors.active", "cost.sensors")


def _add_model_error(d: Diagram, plant: Problem, model: Problem, learner: Block) -> None:
    """Where the plant has equations, and the model its states."""
    if model.n == plant.n and model.shown == plant.shown and not isinstance(plant, OutsideProblem):
        judge = ErrorByPart(plant, model) if isinstance(learner, Adaptive) else ModelError(plant)
        d.connect("estimator.model", d.add("error", judge).model)


def _add_state_feedback(d: Diagram, knowledge: Knowledge, channels: Channels) -> str:
    """Returns the signal with the state: as read, or as completed by a block that predicts what is missing."""
    model, learner, period, task = (
        knowledge.model,
        knowledge.learner,
        knowledge.estimation_period,
        d.block("designer").task,
    )
    link, completer, state, sampled = channels.readings, None, "sensors.y", "sensors.y"
    if link is not None:
        channels.add_for_readings(d)
        completer = d.add(
            "predictor",
            Timestamped(StatePredictor(model, task.corrects, task.links is not None), model, link),
        )
        d.connect("sensor_channel.packets", completer.measurement)
        state, sampled = "predictor.x", "predictor.settled"
    elif knowledge.reads_sensors and model.shown < model.n:
        completer = d.add("history", History(model))
        d.connect("sensors.y", completer.readings)
        state, sampled = "history.x", "history.read"
    if completer is not None:
        d.connect("actuators.u", completer.u)
    d.connect(state, "controller.x", "designer.x")
    if learner is None:
        _add_known_model(d, model, state, d.block("designer").period)
        return state
    exact = model if link is None else with_exact_readings(model)
    if link is not None and (joint := _filter_through_gaps(learner, exact, link, task.spec.steps)):
        d.connect("sensor_channel.packets", d.add("learner", Timestamped(joint, exact, link)).measurement)
        d.connect("actuators.u", "learner.u")
        _publish(d, "learner", joint.prior_model(), period)
    else:
        buffer: Any = SampleBuffer if link is None else partial(LateSampleBuffer, late_by=link.longest_delay)
        samples = d.add("samples", buffer(model, period, steps=task.spec.steps, keep_f=task.corrects))
        d.connect(sampled, samples.x)
        d.connect("actuators.u", samples.u)
        if link is not None and link.longest_delay:
            d.insert("settled_u", Delay(0.0, link.longest_delay), before="samples.u")
        d.connect(samples.samples, d.add("estimator", learner, period=period).samples)
    if completer is not None:
        d.connect("estimator.model", completer.model)
    return state


def _filter_through_gaps(learner: Block, model: Problem, link: LinkStatistics, steps: int | None) -> Any:
    """The estimator as a filter of the states and the model together, where transitions have gaps or rounding.

    None if it learns from whole transitions instead: because all are whole, or because it cannot be such a filter.
    """
    if not link.loss.any() and link.step is link.threshold is None:
        return None
    try:
        return _learning_filter(learner, model, steps)
    except InputError as refusal:
        if np.prod(1 - link.loss) ** 2 >= _FEWEST_WHOLE and link.threshold is None:
            return None
        raise type(refusal)(
            f"sensor_channel leaves too few transitions whole, so the estimator must learn as from sensors. {refusal}"
        ) from None


def _publish(d: Diagram, name: str, first_model: Model, period: int) -> None:
    """A filter learns on every tick; the estimation period says how often the designer is told."""
    publisher = _Publisher(_same, inputs=["model"], outputs=["model"], initial=first_model)
    d.connect(f"{name}.model", d.add("estimator", publisher, period=period).model)


def _add_output_feedback(
    d: Diagram, model: Problem, learner: Block | None, period: int, channels: Channels
) -> None:
    designer = d.block("designer")
    first_model, rank = Model(model.A.at(0), model.B.at(0)), model.n if designer.task.dense else USUAL_RANK
    if learner is not None:
        joint = _learning_filter(learner, model, designer.task.spec.steps)
        first_model = joint.prior_model()
        d.add("filter", joint)
        _publish(d, "filter", first_model, period)
    elif isinstance(model, NonlinearProblem):
        d.add("filter", ExtendedKalmanFilter(model, rank=rank))
        _add_known_model(d, model, "filter.x", designer.period)
    else:
        d.add("filter", KalmanFilter(replace(designer.task.spec, V=model.V), rank=rank))
        _add_known_model(d, model, "filter.x", 1)
        d.connect("model.model", "filter.model")
    sensors = d.add("sensors", SensorSelector(model.sensors, partial(designer.first_sensors, first_model)))
    d.connect("designer.design", sensors.design)
    channels.add_for_readings(d)
    link, rules = channels.for_the_filter(), designer.task.sensors
    if link is not None:
        d.replace("filter", Timestamped(d.block("filter"), model, link, rules.least < len(rules.devices)))
    d.connect("sensor_channel.packets" if "sensor_channel" in d else sensors.y, "filter.measurement")
    d.connect(sensors.active, "designer.sensors")
    d.connect("actuators.u", "filter.u")
    d.connect("filter.x", "controller.x")
    d.connect("filter.posterior" if link is None else "filter.expected", "designer.x")


def _learning_filter(learner: Block, model: Problem, steps: int | None) -> Any:
    """Under output feedback an estimator is part of the filter: of its own, or else of the one for `Parameters`."""
    if hasattr(learner, "as_filter"):
        return learner.as_filter(model, steps)
    return JointKalmanFilter(model, learner, steps)


def _add_health(d: Diagram, model: Problem, learner: Block | None, stated: bool, state: str) -> None:
    task = d.block("designer").task
    health = Health(
        model,
        filtered="filter" in d,
        regulates=not task.estimates_only,
        adapts=isinstance(learner, Adaptive),
        keeps_f=task.corrects,
        stated=stated,
    )
    readings = state if "filter" not in d else "filter.read" if "sensor_channel" in d else "sensors.y"
    d.connect(readings, d.add("health", health).readings)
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
    command = _probed(d, controller.command, probing) if probing else controller.command
    d.connect("designer.design", controller.design, selector.design)
    d.connect(command, selector.command)
    connect_inputs(d, problem, model)


def _probed(d: Diagram, command: Any, probing: Probe | float) -> Any:
    """The signal with the `command` plus the probe's noise."""
    probe = d.add("probe", probing if isinstance(probing, Block) else Probe(probing))
    d.connect(command, probe.command)
    return probe.command


def _add_past_inputs(d: Diagram, model: Problem, state: str) -> None:
    """For the blocks that choose an input, and under a delay for those that must know which one acts."""
    d.connect("actuators.u", d.add("past", PastInputs(model)).u)
    d.connect(
        "past.past", *(f"{name}.past" for name in ("designer", "actuators") if "past" in d.block(name).inputs)
    )
    if d.block("designer").task.remembered:
        joined = d.add("with_past", WithPast(model))
        d.connect(state, joined.x)
        d.connect("past.past", joined.past)
        d.disconnect("controller.x")
        d.connect(joined.y, "controller.x")
    if model.delay is not None:
        dead_time = d.add("dead_time", DeadTime(model))
        d.connect("actuators.u", dead_time.u)
        d.connect("past.past", dead_time.past)
        for name in (
            each for each in PREDICTORS if each in d and d._source(f"{each}.u").block == "actuators"
        ):
            d.disconnect(f"{name}.u")
            d.connect(dead_time.y, f"{name}.u")


def _add_links(d: Diagram, model: Problem, delay: int, state: str) -> None:
    """The gain's zeros keep each actuator to its links. Until a late state has arrived, its mean stands in."""
    d.connect("designer.design", d.add("links", LinksInUse()).design)
    if delay:
        late, joined = d.add("late", Delay(model.x0_mean, delay)), d.add("with_late", WithLateStates(model.n))
        d.connect(state, late.u)
        d.connect(late.y, joined.late, "designer.late")
        d.connect(d._source("controller.x"), joined.x)
        d.disconnect("controller.x")
        d.connect(joined.y, "controller.x")
