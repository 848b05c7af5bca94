"""The flags that concern actuators, sensors and the links between them."""

from __future__ import annotations

import inspect
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

from blocks import POLICIES, Battery, Channel, DutyCycle, InputError, Limits, Links, Mobile, SetRule
from blocks.communication.statistics import checked_delay
from blocks.problems.devices import Devices
from graphs.checks import whole_number

from .scenario_flags import number_or_text

# For each kind: the flags of its count, least count, fixed set, required, forbidden and failing devices.
_FLAGS = {
    "actuator": ("actuators", "min_actuators", "fixed", "require", "forbid", "outage"),
    "sensor": (
        "sensors",
        "min_sensors",
        "fixed_sensors",
        "require_sensors",
        "forbid_sensors",
        "sensor_outage",
    ),
}
_LINK_FLAGS = ("hops", "links")
# Each flag ends in the name of the setting that it gives its channel.
_CHANNEL_FLAGS = {
    "sensor_channel": ("sensor_loss", "sensor_delay"),
    "actuator_channel": ("actuator_loss", "actuator_delay", "buffer"),
}
_CHANNEL_HELP = {
    "loss": ("SHARE", "the share of the {} that are lost, from 0 to 1"),
    "delay": ("TICKS[:MOST]", "until {} arrive; a range is drawn for each packet"),
    "buffer": ("N", "the moves of the plan in each packet of {}"),
}


def add_flags(parser: ArgumentParser, simulating: bool = True) -> None:
    parser.set_defaults(fixed=None, fixed_sensors=None, sensor_period=None)
    parser.set_defaults(battery=None, duty_cycle=None, mobile=False)
    for kind, letter, meaning in (
        ("actuator", "K", "default 2; 0 is sensors alone"),
        ("sensor", "L", "turns on output feedback"),
    ):
        group = parser.add_argument_group(f"{kind}s")
        count, least, fixed, require, forbid, outage = (
            f"--{flag.replace('_', '-')}" for flag in _FLAGS[kind]
        )
        group.add_argument(count, type=int, metavar=letter, help=f"active {kind}s ({meaning})")
        group.add_argument(least, type=int, metavar=letter, help="allow fewer, down to so many")
        if simulating:
            group.add_argument(
                fixed, action="append", metavar="LABELS", help="those of policy fixed, with commas between"
            )
        group.add_argument(require, action="append", metavar="LABELS", help="those that must stay on")
        group.add_argument(forbid, action="append", metavar="LABELS", help="those that must stay off")
        group.add_argument(
            outage, action="append", metavar="LABEL:FIRST[:BACK]", help="one fails and returns"
        )
    if simulating:
        group.add_argument("--sensor-period", type=int, metavar="N", help="ticks between choices of sensors")
    both = parser.add_argument_group("prices and limits of all devices")
    both.add_argument("--running-cost", type=float, default=0.0, metavar="C", help="for each active tick")
    both.add_argument("--switching-cost", type=float, default=0.0, metavar="C", help="for going on or off")
    both.add_argument("--max-changes", type=int, metavar="N", help="exchanges in each set on one tick")
    both.add_argument(
        "--dwell", type=int, default=1, metavar="N", help="ticks that a device stays on at least"
    )
    if simulating:
        both.add_argument("--battery", type=int, metavar="N", help="ticks that a device may be on in the run")
        both.add_argument(
            "--duty-cycle", metavar="ON/PER", help="a device is on for at most ON of any PER ticks"
        )
        both.add_argument("--mobile", action="store_true", help="devices move along the network's edges")


def limits(args: Namespace, devices: Devices, graph: Any = None) -> Limits | None:
    """What the flags ask of one kind of device; None for sensors under state feedback. `graph` is the problem's."""
    flags = _FLAGS[devices.kind]
    most, least, fixed, required, forbidden, outages = (getattr(args, flag) for flag in flags)
    if most is None and fixed is not None:
        most = len(labels(devices, fixed) or ())
    if most is None and devices.kind == "sensor":
        for flag in (*flags, "sensor_period"):
            if getattr(args, flag) is not None:
                raise InputError(f"--{flag.replace('_', '-')} needs output feedback. Add --sensors L.")
        return None
    if most == 0 and devices.kind == "actuator":
        if args.sensors is None and args.fixed_sensors is None:
            raise InputError("--actuators 0 schedules sensors alone. Add --sensors L.")
        if given := [flag for flag in flags[1:] if getattr(args, flag) is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} needs actuators. Leave it out.")
        return Limits(0)
    most = devices.checked_count(min(2, max(1, len(devices) - 1)) if most is None else most)
    spans: dict[Any, list[tuple[int, int | None]]] = {}
    for outage in outages or ():
        name, *ticks = outage.rsplit(":", 2)
        if not ticks or not all(tick.isdecimal() for tick in ticks):
            raise InputError(
                f"An outage is LABEL:FIRST or LABEL:FIRST:BACK, such as 3:10:20, not {outage!r}."
            )
        if ticks[1:] and int(ticks[1]) <= int(ticks[0]):
            raise InputError(f"--{flags[-1].replace('_', '-')} {outage}: BACK must come after FIRST.")
        spans.setdefault(_label(devices, name), []).append(
            (int(ticks[0]), int(ticks[1]) if ticks[1:] else None)
        )
    return Limits(
        most if least is None else least,
        most,
        running_cost=args.running_cost,
        switching_cost=args.switching_cost,
        max_changes=args.max_changes,
        dwell=args.dwell,
        required=labels(devices, required) or (),
        forbidden=labels(devices, forbidden) or (),
        outages=spans,
        rules=_set_rules(args, graph),
    )


def _set_rules(args: Namespace, graph: Any) -> list[SetRule]:
    rules: list[SetRule] = [] if args.battery is None else [Battery(whole_number("--battery", args.battery))]
    if args.duty_cycle is not None:
        if not (ticks := re.fullmatch(r"(\d{1,9})/(\d{1,9})", args.duty_cycle)):
            raise InputError(f"--duty-cycle is ON/PER, such as 2/5, not {args.duty_cycle!r}.")
        rules.append(DutyCycle(int(ticks[1]), int(ticks[2])))
    if args.mobile and graph is None:
        raise InputError("--mobile needs a network to move on, and this problem has none. Leave it out.")
    return rules + ([Mobile(graph)] if args.mobile else [])


def labels(devices: Devices, texts: list[str] | None) -> list[Any] | None:
    """The labels of a flag that may repeat. Each value is one label, or else a list with commas."""
    if texts is None:
        return None
    whole = set(map(str, devices.labels))
    return [
        _label(devices, word) for text in texts for word in ([text] if text in whole else text.split(","))
    ]


def _label(devices: Devices, word: str) -> Any:
    return next((label for label in devices.labels if str(label) == word.strip()), word.strip())


def link_flags(taken: Container[str]) -> tuple[str, ...]:
    """A scenario with a parameter of either name keeps the pattern to itself."""
    return () if any(flag in taken for flag in _LINK_FLAGS) else _LINK_FLAGS


def add_link_flags(parser: ArgumentParser, taken: Container[str] = ()) -> tuple[str, ...]:
    """Returns the flags that it added."""
    if not link_flags(taken):
        return ()
    group = parser.add_argument_group("the communication pattern")
    group.add_argument("--hops", type=int, metavar="N", help="an actuator reads only nodes within N hops")
    group.add_argument("--links", type=int, metavar="N", help="at most N links, which netloop chooses")
    return _LINK_FLAGS


def link_pattern(hops: int | None, links: int | None, base: Links | None = None) -> Links | None:
    """What the flags ask for, in place of the same limits of `base`."""
    flags = {"hops": ("--hops", hops), "most": ("--links", links)}
    given: dict[str, Any] = {
        field: whole_number(*flag) for field, flag in flags.items() if flag[1] is not None
    }
    return replace(base or Links(), **given) if given else base


def linked_policies(default: str) -> str:
    """The default policies, with `local` in place of those that cannot keep to links."""
    names = [name.strip() for name in default.split(",")]
    central = [name for name in names if name in POLICIES and POLICIES[name]._reads_all_states]
    if central:
        print(f"Running local in place of {', '.join(central)}, which cannot keep to links; see --policy.")
    return ",".join(dict.fromkeys("local" if name in central else name for name in names))


def channel_flags(taken: Container[str] = ()) -> tuple[str, ...]:
    """A scenario with a parameter that is named like one of a channel's flags keeps that channel to itself."""
    return tuple(
        flag
        for flags in _CHANNEL_FLAGS.values()
        if not any(each in taken for each in flags)
        for flag in flags
    )


def add_channel_flags(parser: ArgumentParser, taken: Container[str] = ()) -> tuple[str, ...]:
    """Returns the flags that it added."""
    group = parser.add_argument_group("imperfect links")
    for flag in channel_flags(taken):
        metavar, meaning = _CHANNEL_HELP[flag.rpartition("_")[2]]
        meaning = meaning.format("readings" if flag in _CHANNEL_FLAGS["sensor_channel"] else "commands")
        group.add_argument(f"--{flag.replace('_', '-')}", type=number_or_text, metavar=metavar, help=meaning)
    return channel_flags(taken)


def flagged_channels(values: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Channel]:
    """The channels that the flags' `values` ask for. One that is among the `options` keeps its other settings."""
    channels = {}
    for option, flags in _CHANNEL_FLAGS.items():
        if given := dict(
            _channel_setting(flag, values[flag]) for flag in flags if values.get(flag) is not None
        ):
            own = options.get(option)
            names = inspect.signature(Channel.__init__).parameters if isinstance(own, Channel) else ()
            channels[option] = Channel(
                **{name: getattr(own, name) for name in names if name != "self"} | given
            )
    return channels


def _channel_setting(flag: str, value: Any) -> tuple[str, Any]:
    name, flag = flag.rpartition("_")[2], f"--{flag.replace('_', '-')}"
    if name == "buffer":
        return name, whole_number(flag, value, 1)
    if name == "loss":
        if isinstance(value, str) or not 0 <= value <= 1:
            raise InputError(f"{flag} is a share from 0 to 1, such as 0.3 for 30%, not {value!r}.")
        return name, value
    if not (ticks := re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", str(value))):
        raise InputError(f"{flag} is a number of ticks, such as 2, or a range, such as 1:3, not {value!r}.")
    return name, checked_delay(flag, (int(ticks[1]), int(ticks[2] or ticks[1])))
