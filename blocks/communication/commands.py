"""The link from the controller to the actuators, and what the controller can know of its commands.

A command acts when it arrives, unless a newer one has. An actuator knows when it is active, so going idle needs no
packet. To the design, the link's delay is dead time. Under a random delay, it plans for the mean input,

    v(t) = sum over k of P(a command acts k ticks after its sending) u(t - k).
"""

from __future__ import annotations

from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from ..inner_loop.timing import require_every_tick
from ..problems.actuation import Actuation, SpreadActuation, later_past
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
        return Transit.at_first(link), np.zeros((link.least.max() + 1, len(link.devices)), dtype=int)

    def output(self, ctx: Context, state: Any, *inputs: Any) -> Any:
        link, owners, (before, times_on), (u, active, later) = (
            self.link,
            self.link.devices.owners,
            state,
            inputs,
        )
        times_on = later_past(times_on, (times_on[0] + 1) * active)
        time_on = times_on[link.least, np.arange(len(active))]
        transit = replace(before, last_sent=np.where(times_on[0][owners] > 1, before.last_sent, np.nan))
        transit, fates = sent(link, transit, ctx.rng, _moves(link, u, later), active)
        transit, arrived = received(link, transit)
        # What was sent before the actuator last went idle acts only on the tick on which it arrives.
        in_use = arrived | (transit.stamps > transit.tick - link.least - time_on)
        y = np.where(in_use[owners], transit.y, self.actuation.holds * before.y)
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

    It has the inputs of `ActuatorChannel`. `y` is the mean of what they do now, and `due` that of what they will do
    after the least delay. `variances` are those of the inputs that act now, after the plant's own `delays`.
    """

    pure = True
    inputs = ("u", "active", "later")
    outputs = ("y", "due", "variances")
    defaults = _WITHOUT_BUFFER

    def __init__(self, link: LinkStatistics, delays: np.ndarray | None) -> None:
        self.link, self._least = link, link.least[link.devices.owners]
        self._acting = self._least + (0 if delays is None else delays)

    def caption(self) -> str:
        return "the expected inputs"

    def start(self, ctx: Context) -> Any:
        """The packets that may still count, with NaN for none; a held input's two moments; and the last outputs."""
        link, count = self.link, self.link.devices.channel_count
        packets = np.full((link.jitter + link.buffer, link.buffer, count), np.nan)
        return packets, np.zeros((2, count)), np.zeros((self._acting.max() + 1, 2, count))

    def output(self, ctx: Context, state: Any, u: Any, active: Any, later: Any) -> tuple[np.ndarray, ...]:
        link, owners, (packets, held, earlier) = self.link, self.link.devices.owners, state
        moves = _moves(link, u, later)
        rounded = moves if link.step is None else arrays.quantised(moves, link.step)
        packets = np.concatenate([np.where(active[owners], rounded, np.nan)[None], packets[:-1]])
        was_sent, holds = ~np.isnan(packets[:, 0]), link.missing == "hold"
        stays_on = np.logical_and.accumulate(was_sent)
        idle = np.array([moves[0], moves[0] ** 2]) * ~active[owners]  # 0, unless idle actuators hold
        moments = np.where(active[owners], held, idle)
        # Each newer packet that has arrived overrules the older ones.
        for age in reversed(range(len(packets))):
            before, by_now = ((1 - link.loss) * link.arrives_within(link.least + age - k) for k in (1, 0))
            before, by_now = before[owners] * was_sent[age], by_now[owners] * was_sent[age]
            in_use = by_now - before * ~(stays_on[age] & (holds or age < link.buffer))
            move = np.nan_to_num(packets[age, min(age, link.buffer - 1)])
            moments = in_use * [move, move**2] + (by_now - in_use) * idle + (1 - by_now) * moments
            held = moments if age == len(packets) - 1 else held
        variance = np.maximum(moments[1] - moments[0] ** 2, 0)
        earlier, columns = np.concatenate([[[moments[0], variance]], earlier[:-1]]), np.arange(len(variance))
        ctx.work = packets, np.where(stays_on[-1], held, idle) * holds, earlier
        return earlier[self._least, 0, columns], moments[0], earlier[self._acting, 1, columns]

    def update(self, ctx: Context, state: Any, *inputs: Any) -> Any:
        return ctx.work


class InputsInFlight(Block):
    """The past inputs of a design for which the link's delay is dead time: those on their way, then those `arrived`.

    Under a fixed delay, or with a buffer, one on its way counts as what is `due`. Otherwise the design spreads each
    command `u` over the ticks on which it may act, and it counts for as long as it may still come.
    """

    pure = True
    inputs = ("u", "due", "arrived")
    outputs = ("past",)
    feedthrough = ("arrived",)

    def __init__(self, link: LinkStatistics, actuation: Actuation, is_alone: bool) -> None:
        """`is_alone` says that the link's delay is all for which the past matters."""
        self.link, self._first, owners = link, actuation.first_past(), link.devices.owners
        # The ages are counted among the commands that have arrived.
        self._ages = np.arange(len(self._first))[:, None] - link.least[owners]
        self._is_spread = isinstance(actuation, SpreadActuation)
        self._share = actuation.share if isinstance(actuation, SpreadActuation) else 1.0
        self._follows = self._is_spread and is_alone and link.acknowledged and link.missing == "zero"
        ticks = np.arange(len(self._first))[:, None]
        self._still_out = 1 - ((1 - link.loss) * link.arrives_within(ticks))[:, owners]

    def caption(self) -> str:
        return "commands on their way"

    def start(self, ctx: Context) -> np.ndarray:
        return self._first

    def output(self, ctx: Context, lately: np.ndarray, past: np.ndarray) -> np.ndarray:
        ctx.work = lately
        if not self._is_spread:
            return np.where(
                self._ages < 0, lately, np.take_along_axis(past, self._ages.clip(0, len(past) - 1), 0)
            )
        if not self._follows:
            return self._share * lately
        # An acknowledgement is known by its value. That command is done with, and so are all older ones.
        sent = lately if self.link.step is None else arrays.quantised(lately, self.link.step)
        has_come = (self._ages >= 0) & (past[0] != 0) & np.isclose(sent, past[0], rtol=1e-6, atol=0)
        ctx.work = lately * ~np.logical_or.accumulate(has_come)
        return self._share * ctx.work / np.maximum(self._still_out, 1 / (self.link.jitter + 1))

    def update(
        self, ctx: Context, lately: np.ndarray, u: Any, due: np.ndarray, past: np.ndarray
    ) -> np.ndarray:
        return later_past(ctx.work, arrays.signal_vector("u", u, len(due)) if self._is_spread else due)


def _moves(link: LinkStatistics, u: Any, later: np.ndarray | None) -> np.ndarray:
    u = arrays.signal_vector("u", u, link.devices.channel_count)
    return u[None] if later is None else np.vstack([u, later])
