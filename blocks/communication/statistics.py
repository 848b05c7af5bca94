"""A channel's settings, as arrays over the devices that use it.

Losses follow a Markov chain with two states, lost and delivered (the Gilbert-Elliott model). For a share p of
packets lost in runs of mean length b,

    P(lost | last lost) = 1 - 1 / b,    P(lost | last delivered) = p / (b (1 - p)).

Without bursts, both are p.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError, suggest

from .. import arrays
from ..problems.devices import Devices

MISSING = ("zero", "hold", "nan")
LONGEST = 1000  # ticks of a delay or a buffer, each of which is kept in memory


@dataclass(frozen=True, eq=False)
class LinkStatistics:
    """What a filter or a designer may know of a channel.

    For each device: the share `loss` of packets lost, the chance of a loss `after_loss` and `after_delivery`, and
    the `least` and `most` ticks of delay. For each of their channels: the quantiser's `step` and the `threshold`,
    or None. The first move in a packet is meant for the tick that lies `least` ticks after its sending.
    """

    devices: Devices
    loss: np.ndarray
    after_loss: np.ndarray
    after_delivery: np.ndarray
    least: np.ndarray
    most: np.ndarray
    step: np.ndarray | None
    threshold: np.ndarray | None
    missing: str
    acknowledged: bool
    buffer: int

    @classmethod
    def of(cls, channel: Any, devices: Devices) -> LinkStatistics:
        loss = _by_device("loss", channel.loss, devices, 0.0)
        after_loss = after_delivery = loss
        if channel.burst is not None:
            burst = _by_device("burst", channel.burst, devices, np.nan)
            require_possible_bursts(loss, burst)
            is_bursty = ~np.isnan(burst) & (loss > 0) & (loss < 1)
            after_loss = np.where(is_bursty, 1 - 1 / burst, loss)
            after_delivery = np.where(is_bursty, loss / (burst * np.maximum(1 - loss, 1e-300)), loss)
        least, most = _by_device("delay", channel.delay, devices, (0, 0)).T
        step, threshold = (
            None if given is None else devices.by_channel(_by_device(name, given, devices, 0.0))
            for name, given in (("step", channel.step), ("threshold", channel.threshold))
        )
        missing = channel.missing or ("zero" if threshold is None else "hold")
        losses, rest = (loss, after_loss, after_delivery), (missing, channel.acknowledged, channel.buffer)
        return cls(devices, *losses, least, most, step, threshold, *rest)

    @cached_property
    def longest_delay(self) -> int:
        return int(self.most.max())

    def arrives_within(self, ticks: Any) -> np.ndarray:
        """For each device, the chance that a packet which is not lost takes no more than so many ticks."""
        return np.clip((ticks - self.least + 1) / (self.most - self.least + 1), 0.0, 1.0)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether a packet may be lost, or come after its first move was due."""
        return bool(self.loss.any() or self.jitter)

    @cached_property
    def jitter(self) -> int:
        """The most ticks by which a packet may come later than the quickest."""
        return int((self.most - self.least).max())

    def chances_of_use(self, loss: Any, on_each_tick: Any) -> np.ndarray:
        """The chance that a packet is put out so many ticks after the least delay: a row for each, from 0 to `jitter`.

        A device that is sent one `on_each_tick` passes over a packet that a newer one has caught up with.
        """
        by_then = (1 - loss) * self.arrives_within(self.least + np.arange(-1, self.jitter + 1)[:, None])
        is_newest = np.where(on_each_tick, np.cumprod(1 - by_then[:-1], axis=0), 1.0)
        is_held = on_each_tick & (self.missing == "hold")
        return is_newest * np.where(is_held, by_then[1:], np.diff(by_then, axis=0))

    def without_gaps(self) -> LinkStatistics:
        never = 0 * self.loss
        return replace(self, loss=never, after_loss=never, after_delivery=never, most=self.least)


def require_possible_bursts(loss: Any, burst: Any) -> None:
    """At least one packet is delivered between two runs of losses."""
    loss, burst = np.broadcast_arrays(np.atleast_1d(loss), burst)
    for place in np.flatnonzero((loss < 1) & (burst * (1 - loss) < loss - 1e-12))[:1]:
        raise InputError(
            f"Runs of {burst[place]:g} lost packets cannot make up a loss of {loss[place]:g}. "
            f"Give a burst of at least {loss[place] / (1 - loss[place]):.3g}, or leave it out."
        )


def checked_setting(name: str, given: Any, check: Callable[[str, Any], Any]) -> Any:
    """One value for all devices, or a dict of them by label."""
    if not hasattr(given, "keys"):
        return check(name, given)
    return {label: check(f"{name}[{label!r}]", given[label]) for label in given.keys()}  # noqa: SIM118 - for pandas


def checked_number(low: float, high: float, name: str, given: Any) -> float:
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0:
        raise InputError(f"{name} must be one number, or a dict by device such as {{3: {max(low, 0.5):g}}}.")
    return arrays.number(name, given, low, high)


def checked_delay(name: str, given: Any) -> tuple[int, int]:
    """The least and the most ticks."""
    if isinstance(given, range) and given.step == 1 and len(given):
        given = given[0], given[-1]
    pair = tuple(given) if isinstance(given, list | tuple) or np.ndim(given) == 1 else (given, given)
    if len(pair) != 2:
        raise InputError(f"{name} must be a number of ticks, a pair (least, most), or a dict by device.")
    least, most = (whole_number(f"{name}, in ticks,", each) for each in pair)
    if not least <= most <= LONGEST:
        raise InputError(f"{name} is {given!r}. Give the least delay first, and at most {LONGEST:,} ticks.")
    return least, most


def checked_missing(given: Any) -> str | None:
    if isinstance(given, int | float) and (given == 0 or np.isnan(given)):
        return "zero" if given == 0 else "nan"
    if given is not None and not (isinstance(given, str) and given.lower() in MISSING):
        raise InputError(f"missing cannot be {given!r}. {suggest(given, MISSING)}")
    return given and given.lower()


def _by_device(name: str, given: Any, devices: Devices, absent: Any) -> np.ndarray:
    is_mapping = isinstance(given, Mapping)
    values = np.repeat([absent if is_mapping else given], len(devices), axis=0)
    for label, value in given.items() if is_mapping else ():
        try:
            values[devices.positions([label])[0]] = value
        except InputError as refusal:
            raise InputError(f"In the channel's {name}: {refusal}") from None
    return values
