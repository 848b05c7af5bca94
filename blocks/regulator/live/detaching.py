"""Turns a regulator's diagram, edited or not, into one for online use by removing the simulated plant."""

from __future__ import annotations

from typing import NamedTuple

from graphs.errors import InputError

from ...communication.commands import ExpectedInputs
from ...communication.readings import ReportedPackets
from ...engine import Block, Diagram
from ...engine.wiring import Port, build_netlist
from ...problems import Problem
from ..assembly import PREDICTORS
from ..editing import Edit, edited
from .designer import LiveDesigner

_SIMULATED = ("plant", "disturbance", "noise", "cost", "error", "state_error")
# An edit may not replace these blocks, as the loop inspects them or does their work. Each has the advice to give.
_FIXED = {
    "designer": "Give your own policy as the argument `policy`",
    "sensors": "Insert a block before sensors.readings, or after sensors.y",
    "past": "Insert a block before past.u",
    "dead_time": "Insert a block before dead_time.u",
    "sensor_channel": "Describe the real link by the argument `sensor_channel`",
    "actuator_channel": "Describe the real link by the argument `actuator_channel`",
}
_INPUTS = {"reference": (), "d": (), "outages": (), "outlook": None, "readings": 0.0}


class Detached(NamedTuple):
    """A `diagram` for an online loop. The regulator made the blocks named in `own`, and an edit those in `added`.

    The caller may correct the applied input after a tick's outputs have been computed. So the blocks that learn from it
    read an input of the diagram in place of their usual signal. `relays` maps each such input to that signal.

    Under a delay, the loop does the work of the block `dead_time`. `delayed` names the signals that fed that block's
    inputs u and past.
    """

    diagram: Diagram
    own: frozenset[str]
    added: tuple[str, ...]
    relays: dict[str, str]
    delayed: tuple[str, str] | None


def detached(d: Diagram, problem: Problem, edit: Edit | None) -> Detached:
    """Apply the edit, and then replace the simulated plant by inputs and outputs of the diagram.

    The edit sees the whole regulator, so the same function works here and in `simulate`.
    """
    for name in {"designer", "model"} & set(d):
        d.set_rate(name, 1)  # a device may fail on any tick
    made, sensed = {name: d.block(name) for name in d}, d._source("sensors.readings")
    edited(d, edit)
    own = frozenset(name for name in made if name in d)
    replaced = {name for name in made if name not in d or d.block(name) is not made[name]}
    _require_usable(d, replaced)

    for name, default in _INPUTS.items():
        if name != "d" or problem.d is not None:
            d.input(name, default=default)  # a checkpoint keeps its value, even where no block reads it
    d._reroute(sensed, d.input("readings"))
    d.output("u", d._source("actuator_channel.u" if "actuator_channel" in own else "plant.u"))
    d.output("model", d._source("designer.model"))
    if "filter" in own:
        estimate = d._source("designer.x")
        d.output("estimate", "filter.posterior" if str(estimate) == "filter.expected" else estimate)
    if "sensor_channel" in own:
        _report_readings(d, "filter" in own)
    if "actuator_channel" in own:
        _assume_delivery(d, problem)
    d.output("actuators", "actuators.active")
    d.output("design", "designer.design")
    _remove_plant(d, own)
    d.replace("designer", LiveDesigner(made["designer"].policy, made["designer"].task))
    d.connect("outages", "designer.outages")
    d.connect("outlook", "designer.outlook")
    relays, delayed = _relay_inputs(d, own)
    return Detached(d, own, tuple(name for name in d if name in replaced or name not in own), relays, delayed)


def _require_usable(d: Diagram, replaced: set[str]) -> None:
    """Raise if an edit has changed something that the online loop relies on."""
    for name in sorted(replaced & set(_FIXED)):
        raise InputError(
            f"online needs the regulator's own block {name!r}, which edit took away. {_FIXED[name]}."
        )
    for name in ("plant", "actuators", "controller"):
        if name not in d:
            raise InputError(
                f"online needs a block {name!r}, which edit removed. Use replace(), or leave it."
            )
    designer = next(node for node in build_netlist(d).nodes if node.name == "designer")
    if (designer.period, designer.offset) != (1, 0):
        raise InputError(
            "Online, 'designer' runs on every tick, as a device may fail on any. Leave its rate out of the edit, "
            "and slow it with architecture_period and gain_period."
        )
    for name in d.inputs:
        if name in (*_INPUTS, "acting", "timing") or name.startswith("applied") or name not in d.defaults:
            raise InputError(
                f"edit gave the diagram the input {name!r}, which the online loop cannot feed or has a use for. "
                "Drive that wire with a block, such as Constant or Sequence."
            )


def _report_readings(d: Diagram, filtered: bool) -> None:
    """Replace the simulated sensor channel by a block that only packs the readings: the real link loses and delays."""
    source, link = d._source("sensor_channel.u"), d.block("sensor_channel").link
    if filtered and source != Port("sensors", "y"):
        raise InputError(
            "Online, a late reading may be of a sensor that is no longer active, so it passes by the block 'sensors'. "
            f"Insert {source.block!r} before sensors.readings."
        )
    _require_only_port_read(d, "sensor_channel", "packets")
    d.replace("sensor_channel", ReportedPackets(link))
    d.connect(d.input("timing", default=None), "sensor_channel.timing")
    if filtered:
        d.disconnect("sensor_channel.u")
        d.connect(d._source("sensors.readings"), "sensor_channel.u")
        d.connect("sensors.active", "sensor_channel.active")


def _assume_delivery(d: Diagram, problem: Problem) -> None:
    """Replace the simulated actuator channel by a block that predicts the inputs.

    An acknowledged command counts as delivered on time, unless the caller says what acted in its place.
    """
    if (source := d._source("plant.u")) != Port("actuator_channel", "y"):
        raise InputError(
            f"{source.block!r} lies beyond actuator_channel, and an online loop ends where it sends its commands. "
            "Insert that block before actuator_channel.u."
        )
    _require_only_port_read(d, "actuator_channel", "y")
    d.replace(
        "actuator_channel",
        ExpectedInputs(d.block("actuator_channel").link.without_gaps(), problem.actuation.delays),
    )


def _require_only_port_read(d: Diagram, name: str, port: str) -> None:
    for source in (*d._wires.values(), *d._outputs.values()):
        if source.block == name and source.name != port:
            raise InputError(
                f"The edit reads {source}, which only a simulated channel has. Leave that out online."
            )


def _remove_plant(d: Diagram, own: frozenset[str]) -> None:
    """Remove the simulated blocks and any added blocks that depend on them. Raise if the loop needs one of those."""
    # The blocks to remove, each with the simulated signal that it depends on.
    lost = {name: "" for name in _SIMULATED if name in own}
    needed = own | {d._outputs["u"].block}
    while sinks := [
        sink for sink, source in d._wires.items() if source.block in lost and sink.block not in lost
    ]:
        for sink in sinks:
            source = d._wires[sink]
            lost[sink.block] = lost[source.block] or f"{sink} reads {source}"
            if sink.block in needed:
                raise InputError(
                    f"{lost[sink.block]}, which only a simulation has, and the loop's input depends on that. "
                    "Online, an edit can read only what the block 'sensors' reads."
                )
    for name in lost:
        d.remove(name)


def _relay_inputs(d: Diagram, own: frozenset[str]) -> tuple[dict[str, str], tuple[str, str] | None]:
    """Put inputs of the diagram between the blocks that learn from u and their signals. See `Detached`."""
    relays: dict[Port, str] = {}
    for name in ("past", *PREDICTORS):
        if (
            name in own
            and (source := d._wires.get(Port(name, "u")))
            and not _has_feedthrough_from_u(d.block(name))
        ):
            if source.block == "settled_u" and "settled_u" in own:
                continue
            if source.block == "dead_time" and "dead_time" in own:
                relay = "acting"
            else:
                relay = relays.setdefault(source, f"applied to {name}" if relays else "applied")
            d.disconnect(f"{name}.u")
            d.connect(d.input(relay, default=0.0), f"{name}.u")
    delayed = None
    if "dead_time" in own:
        for sink in (sink for sink, source in d._wires.items() if source.block == "dead_time"):
            raise InputError(
                f"{sink} reads dead_time.y, which online is known only once the tick is over. "
                "Insert that block before dead_time.u."
            )
        delayed = str(d._source("dead_time.u")), str(d._source("dead_time.past"))
        d.remove("dead_time")
    return {name: str(source) for source, name in relays.items()}, delayed


def _has_feedthrough_from_u(block: Block | Diagram) -> bool:
    """Whether a block's outputs need this tick's u, and so cannot wait for the caller's correction."""
    return isinstance(block, Block) and (block.feedthrough is None or "u" in block.feedthrough)
