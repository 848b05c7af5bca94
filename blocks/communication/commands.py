"""The link from the controller to the actuators, and what the controller can know of its commands.

A command is meant for the tick that lies `playout` ticks after its sending, and one that comes early waits for it.
That turns a random delay into a dead time, which a design can allow for exactly. An actuator knows when it is active,
so going idle needs no packet. See R. Luck and A. Ray, Automatica 26(5), 1990.
"""

from __future__ import annotations

from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from ..inner_loop.timing import require_every_tick
from ..problems.actuation import Actuation, later_past
from .channel import Channel, DeviceChannel
from .statistics import LinkStatistics
from .transit import Transit, a_tick_later, received, sent

_WITHOUT_BUFFER = MappingProxyType({"later": None})


class ActuatorChannel(DeviceChannel):
    """Each `active` actuator is sent its entries of `u`, and under a buffer of the `later` moves. `y` is what it does.

    The actuators keep to their limits whatever arrives.
    """

    pure = True
    inputs = ("u", "active", "later")
    outputs = ("y", "arrived", "fates")
    defaults = _WITHOUT_BUFFER

    def __init__(self, channel: Channel, link: LinkStatistics, actuation: Actuation) -> None:
        super().__init__(channel, link)
        self.actuation = actuation

    def start(self, ctx: Context) -> Any:
        require_every_tick(ctx, "u", "a channel counts its delays in the plant's ticks")
        link = self.link
        # The second has, for the last ticks, how long each actuator had been active.
        return Transit.at_first(link), np.zeros((link.playout.max() + 1, len(link.devices)), dtype=int)

    def output(self, ctx: Context, state: Any, *inputs: Any) -> Any:
        link, owners, (before, times_on), (u, active, later) = (
            self.link,
            self.link.devices.owners,
            state,
            inputs,
        )
        times_on = later_past(times_on, (times_on[0] + 1) * active)
        time_on = times_on[link.playout, np.arange(len(active))]
        transit = replace(before, last_sent=np.where(times_on[0][owners] > 1, before.last_sent, np.nan))
        transit, fates = sent(link, transit, ctx.rng, _moves(link, u, later), active)
        transit, arrived = received(link, transit, since=transit.tick - link.playout - time_on + 1)
        y = np.where(time_on[owners] > 0, transit.y, self.actuation.holds * before.y)
        if (actuation := self.actuation).holds:
            y = actuation.applied(ctx.tick, y, y != before.y, before.y)
        elif actuation.is_limited:
            y = actuation.followed(ctx.tick, y, before.y)
        ctx.work = replace(transit, y=y), times_on
        return y, arrived, fates

    def update(self, ctx: Context, state: Any, *inputs: Any) -> Any:
        return a_tick_later(ctx.work[0]), ctx.work[1]


class ExpectedInputs(Block):
    """What the actuators are expected to make of the commands, where no acknowledgement has said so.

    It has the inputs of `ActuatorChannel`. `sent` is the mean for this tick's command, and `y` that for the command
    which is due now. `variances` are those of the inputs that act now, after the plant's own `delays`.
    """

    pure = True
    inputs = ("u", "active", "later")
    outputs = ("y", "sent", "variances")
    defaults = _WITHOUT_BUFFER

    def __init__(self, link: LinkStatistics, delays: np.ndarray | None) -> None:
        self.link, self._due = link, link.playout[link.devices.owners]
        self._acting = self._due + (0 if delays is None else delays)

    def caption(self) -> str:
        return "the expected inputs"

    def start(self, ctx: Context) -> Any:
        """The last packets, with NaN for an actuator that has been idle since, and the last means and variances."""
        link, zeros = self.link, np.zeros((self._acting.max() + 1, self.link.devices.channel_count))
        return np.full((link.buffer, link.buffer, zeros.shape[1]), np.nan), zeros, zeros

    def output(self, ctx: Context, state: Any, u: Any, active: Any, later: Any) -> tuple[np.ndarray, ...]:
        link, owners, (packets, means, variances) = self.link, self.link.devices.owners, state
        moves = _moves(link, u, later)
        rounded = moves if link.step is None else arrays.quantised(moves, link.step)
        packets = np.where(active[owners], np.concatenate([rounded[None], packets[:-1]]), np.nan)
        held = (means[0], variances[0] + means[0] ** 2) if link.missing == "hold" else (0.0, 0.0)
        mean, square = held
        for age in reversed(range(link.buffer)):  # each newer packet that arrives overrules the older ones
            move = packets[age, age]
            chance = ((1 - link.loss) * link.arrives_within(link.playout + age))[owners] * ~np.isnan(move)
            mean, square = (
                chance * np.nan_to_num(move) ** power + (1 - chance) * before
                for power, before in ((1, mean), (2, square))
            )
        mean, variance = np.where(
            active[owners], [mean, np.maximum(square - mean**2, 0)], [moves[0], 0 * mean]
        )
        ctx.work = packets, means, variances = (
            packets,
            later_past(means, mean),
            later_past(variances, variance),
        )
        columns = np.arange(len(mean))
        return means[self._due, columns], mean, variances[self._acting, columns]

    def update(self, ctx: Context, state: Any, *inputs: Any) -> Any:
        return ctx.work


class InputsInFlight(Block):
    """The past inputs of a design for which the link's delay is dead time: those `sent`, then those `arrived`."""

    pure = True
    inputs = ("sent", "arrived")
    outputs = ("past",)
    feedthrough = ("arrived",)

    def __init__(self, link: LinkStatistics, actuation: Actuation) -> None:
        self._first, due = actuation.first_past(), link.playout[link.devices.owners]
        self._ages = np.arange(len(self._first))[:, None] - due  # among the inputs that have arrived

    def caption(self) -> str:
        return "commands on their way"

    def start(self, ctx: Context) -> np.ndarray:
        return self._first

    def output(self, ctx: Context, lately: np.ndarray, past: np.ndarray) -> np.ndarray:
        return np.where(
            self._ages < 0, lately, np.take_along_axis(past, self._ages.clip(0, len(past) - 1), 0)
        )

    def update(self, ctx: Context, lately: np.ndarray, sent: np.ndarray, past: np.ndarray) -> np.ndarray:
        return later_past(lately, sent)


def _moves(link: LinkStatistics, u: Any, later: np.ndarray | None) -> np.ndarray:
    u = arrays.signal_vector("u", u, link.devices.channel_count)
    return u[None] if later is None else np.vstack([u, later])
