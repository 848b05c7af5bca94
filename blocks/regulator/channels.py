"""The regulator's `sensor_channel` and `actuator_channel`: what the design is told of them, and their blocks."""

from __future__ import annotations

import copy
import dataclasses
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError

from ..communication.channel import Channel
from ..communication.commands import ActuatorChannel, ExpectedInputs, InputsInFlight
from ..communication.moves import PlannedMoves
from ..communication.readings import SensorChannel
from ..communication.statistics import LinkStatistics
from ..design import Task
from ..engine import Diagram
from ..engine.wiring import Port
from ..estimation.filters.timestamped import Timestamped
from ..problems import NonlinearProblem, Problem, Specification
from ..problems.actuation import Actuation, SpreadActuation
from ..problems.devices import Devices

_TRACE_OF_STEP_COST = 1e-9  # of R. Any cost on the steps gives a design the last inputs as states


@dataclass(frozen=True)
class Channels:
    """The two channels as given, or None, and their statistics on the `model`'s devices."""

    model: Problem
    for_readings: Channel | None
    for_commands: Channel | None
    readings: LinkStatistics | None
    commands: LinkStatistics | None

    @classmethod
    def of(cls, model: Problem, sensor_channel: Any, actuator_channel: Any, filtered: bool) -> Channels:
        """Without a filter, what travels is the states."""
        readings = _statistics(
            "sensor_channel", sensor_channel, model.sensors if filtered else read_states(model)
        )
        if readings is not None and readings.buffer > 1:
            raise InputError("A buffer holds a plan's moves, so sensor_channel takes none. Leave it at 1.")
        commands = _statistics("actuator_channel", actuator_channel, model.actuators)
        commands = commands and _for_actuators(commands, actuator_channel.missing, model)
        return cls(model, sensor_channel, actuator_channel, readings, commands)

    def for_a_changing_set(self) -> Channels:
        """Under a random delay a buffer skips a late packet's first move, and a brief activation has no other."""
        if (link := self.commands) is None or not (link.jitter and link.buffer > 1):
            return self
        warnings.warn(
            "Under a random delay, a buffer helps only a set that is held, so each packet carries one move here.",
            stacklevel=3,
        )
        return replace(self, commands=replace(link, buffer=1))

    def told(self, spec: Specification, holds_its_set: bool) -> Specification:
        """The designer's specification: the commands' delay is dead time, and rounding is noise on the readings."""
        if (link := self.readings) is not None and link.step is not None and link.devices is spec.sensors:
            rounding = sp.diags_array(link.step**2 / 12, format="csr")
            spec = replace(spec, V=spec.V + (rounding if sp.issparse(spec.V) else rounding.toarray()))
        if (link := self.commands) is None:
            return spec
        actuation = spec.actuation or replace(self.model.actuation, steps=spec.steps)
        actuation = _with_dead_time(actuation, link, holds_its_set)
        if holds_its_set and link.has_gaps and link.missing == "hold" and not actuation.holds:
            cost = sp.diags_array(_TRACE_OF_STEP_COST * spec.R.at(0).diagonal(), format="csr")
            cost += 0 if actuation.rate_cost is None else sp.csr_array(actuation.rate_cost)
            actuation = replace(actuation, rate_cost=cost)
        if not actuation.remembers:
            return spec
        return replace(spec, actuation=actuation, input_variances=self.model._input_variances)

    def tell(self, task: Task) -> None:
        """Give the task the links' statistics, or refuse what cannot go with them."""
        if self.readings is not None:
            task.sensor_link = self.readings
        if self.commands is None:
            return
        if task.estimates_only:
            raise InputError("With actuators=0 there are no commands. Leave out actuator_channel.")
        if task.links is not None and self.commands.buffer > 1:
            raise InputError(
                "A buffer of moves comes from a prediction of the whole network, which breaks the links. "
                "Leave out buffer or links."
            )
        task.actuator_link = self.commands

    def add_for_readings(self, d: Diagram) -> None:
        """After the block `sensors`. The caller wires its outputs."""
        if self.for_readings is not None and self.readings is not None:
            d.connect("sensors.y", d.add("sensor_channel", SensorChannel(self.for_readings, self.readings)).u)

    def add_for_commands(self, d: Diagram) -> None:
        """After the block `actuators`. All that read its input now read what has arrived."""
        if self.for_commands is not None and self.commands is not None:
            actuation = replace(self.model.actuation, steps=d.block("cost").spec.steps)
            block = ActuatorChannel(self.for_commands, self.commands, actuation)
            d.connect("actuators.active", d.insert("actuator_channel", block, after="actuators.u").active)

    def inform_the_controller(self, d: Diagram, task: Task, state: str) -> None:
        """Add the blocks that plan a packet's moves, and that stand in for an acknowledgement until there is one."""
        if (link := self.commands) is None:
            return
        senders = ["actuator_channel"]
        is_late = bool((link.least if link.buffer > 1 else link.most).any())
        if is_late or not link.acknowledged:
            expected = d.add("expected", ExpectedInputs(link, self.model.actuation.delays))
            d.connect("actuators.u", expected.u)
            d.connect("actuators.active", expected.active)
            senders.append("expected")
        if not link.acknowledged:
            for sink, source in list(d._wires.items()):
                if source == Port("actuator_channel", "y") and sink.block not in (
                    "plant",
                    "plant_limits",
                    "cost",
                ):
                    d._wires[sink] = expected.y
            for name in (each for each in d if isinstance(d.block(each), Timestamped)):
                d.connect(expected.variances, f"{name}.input_variances")
        past = "past.past"
        if is_late:
            assert task.spec.actuation is not None
            in_flight = d.add(
                "in_flight", InputsInFlight(link, task.spec.actuation, not self.model.actuation.remembers)
            )
            for sink, source in list(d._wires.items()):
                if source == Port("past", "past") and sink.block != "dead_time":
                    d._wires[sink] = in_flight.past
            d.connect(past, in_flight.arrived)
            d.connect(expected.due, in_flight.due)
            d.connect("actuators.u", in_flight.u)
            past = "in_flight.past"
        if link.buffer > 1:
            actuation = task.spec.actuation or replace(self.model.actuation, steps=task.spec.steps)
            moves = d.add("moves", PlannedMoves(self.model, actuation, link.buffer - 1, task.corrects))
            sources = state, "actuators.u", "designer.design", "estimator.model", past
            for port, signal in zip(PlannedMoves.inputs, sources, strict=True):
                if signal.partition(".")[0] in d:
                    d.connect(signal, moves[port])
            d.connect(moves.later, *(f"{name}.later" for name in senders))

    def for_the_filter(self) -> LinkStatistics | None:
        """The readings' link. A perfect one stands in where the filter has only uncertain inputs to allow for."""
        if self.readings is None and self.commands is not None and not self.commands.acknowledged:
            return LinkStatistics.of(Channel(), self.model.sensors)
        return self.readings


def read_states(model: Problem) -> Devices:
    """The states that are read under state feedback: by the sensors' labels if C is the identity, or by position."""
    return model.sensors if model.reads_each_state else Devices("state", model.n)


def with_exact_readings(model: Problem) -> Problem:
    """State feedback as output feedback: a sensor without noise on each state that is shown."""
    exact: Any = copy.copy(model)
    exact.sensors, exact.C, exact.V = (
        read_states(model),
        sp.eye_array(model.shown, model.n, format="csr"),
        sp.csr_array((model.shown,) * 2),
    )
    if isinstance(model, NonlinearProblem):
        exact.h, exact.no_v = None, 0.0
    return exact


def _statistics(name: str, channel: Any, devices: Devices) -> LinkStatistics | None:
    if channel is None:
        return None
    if type(channel) is not Channel:
        remedy = (
            "Put a block of your own in with edit=."
            if isinstance(channel, Channel)
            else "Give Channel(loss=0.3)."
        )
        raise InputError(f"{name} must be a Channel, not {channel!r:.60}. {remedy}")
    try:
        return LinkStatistics.of(channel, devices)
    except InputError as refusal:
        raise InputError(f"{name}: {refusal}") from None


def _with_dead_time(actuation: Actuation, link: LinkStatistics, holds_its_set: bool) -> Actuation:
    """A buffer has a move for each tick on which a packet may come, so then only the least delay counts."""
    owners, own = link.devices.owners, 0 if actuation.delays is None else actuation.delays
    least = own + link.least[owners]
    if not link.jitter or link.buffer > 1:
        return replace(actuation, delays=least) if link.least.any() else actuation
    holds = link.missing == "hold"  # a loss then only leaves an older command in force
    chances = (
        link.chances_of_use(link.loss * (not holds), holds_its_set or actuation.holds)[:, owners] + 1e-300
    )
    spread = np.zeros((least.max() + len(chances) + 1, len(owners)))
    np.put_along_axis(spread, least + np.arange(len(chances))[:, None], chances / chances.sum(axis=0), 0)
    fields = {each.name: getattr(actuation, each.name) for each in dataclasses.fields(actuation)}
    return SpreadActuation(
        **fields | {"delays": own + link.most[owners]}, spread=spread, share=chances.sum(axis=0)
    )


def _for_actuators(link: LinkStatistics, missing: str | None, model: Problem) -> LinkStatistics:
    """With what an actuator does while it has no command."""
    must_hold = (
        "a threshold" if link.threshold is not None else "idle='hold'" if model.actuation.holds else None
    )
    if missing == "nan" or (missing == "zero" and must_hold):
        reason = (
            "An actuator cannot apply NaN"
            if missing == "nan"
            else f"Under {must_hold}, no news means no change"
        )
        raise InputError(f"{reason}. Give actuator_channel missing='hold', or leave missing out.")
    missing = missing or ("hold" if must_hold or model.actuation.rates is not None else "zero")
    return replace(link, missing=missing)
