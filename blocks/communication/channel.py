"""The block `Channel`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError

from .. import arrays
from ..basic import Delay
from ..described import Described
from ..engine import Block, Context, Immutable
from ..engine.linear_forms import Linear
from ..problems.devices import Devices
from .statistics import (
    LONGEST,
    LinkStatistics,
    checked_delay,
    checked_missing,
    checked_number,
    checked_setting,
    require_possible_bursts,
)
from .transit import Transit, a_tick_later, received, sent

_State = tuple[Transit, tuple[int, ...]] | None  # with the shape of the signal, once there has been one


class Channel(Described, Block):
    """A link that loses, delays and rounds packets. Each entry of `u` travels in a packet of its own.

    `y` has the newest value that arrives on a tick, and `arrived` says for each entry whether one did. A packet that
    has been overtaken is passed over. The draws follow the run's seed and the block's name, whatever is sent.

    As the `sensor_channel` or `actuator_channel` of `regulator`, `simulate`, `compare` or `online`, it has a packet
    for each active device, and the filter and the designer allow for it. See docs/method/channels.md.

    Each of `loss`, `burst`, `delay`, `step` and `threshold` may be a dict: by the devices' labels in a regulator, and
    by the entries' positions otherwise. Those that it leaves out have a perfect link in that respect.

    Parameters
    ----------
    loss : float or dict, default 0.0
        The share of packets that are lost, from 0 to 1.
    burst : float or dict, optional
        The mean length of a run of losses (the Gilbert-Elliott model). By default losses are independent.
    delay : int, pair of int or dict, default 0
        In the block's ticks. A pair (least, most) is drawn evenly for each packet, with both ends included.
    step : float or dict, optional
        Values are rounded to the nearest multiple of this.
    threshold : float or dict, optional
        A value is sent only if it differs by so much from the last one (send-on-delta).
    missing : {"zero", "hold", "nan"}, optional
        What `y` is when nothing arrives. The default is "zero", but "hold" under a threshold, and for actuators that
        have rate limits or hold their value while idle.
    acknowledged : bool, default True
        Whether the sender learns what has arrived. It then repeats a lost change under a threshold, and a controller
        knows which of its commands have acted.
    buffer : int, default 1
        A packet carries so many moves: the present one, and those planned for the next ticks. The receiver plays
        them until a newer packet comes. In a diagram of your own, `u` then has a row for each move.

    Examples
    --------
    >>> from netloop import Channel, Clock, Diagram, Problem, simulate
    >>> d = Diagram()
    >>> d.connect(d.add("clock", Clock()).y, d.add("link", Channel(delay=1, step=2)).u)
    >>> d.run(6)["link.y"].tolist()
    [0.0, 0.0, 2.0, 2.0, 4.0, 4.0]
    >>> simulate(Problem(1.2, W=1), actuators=1, actuator_channel=Channel(loss=0.3)).diverged
    False
    """

    pure = True
    inputs: tuple[str, ...] = ("u",)
    outputs: tuple[str, ...] = ("y", "arrived")
    feedthrough: tuple[str, ...] | None = None
    may_be_nan = ("y",)  # it marks a gap, or else it came in at `u` and is reported there

    def __init__(
        self,
        loss: Any = 0.0,
        burst: Any = None,
        delay: Any = 0,
        step: Any = None,
        threshold: Any = None,
        missing: str | None = None,
        acknowledged: bool = True,
        buffer: int = 1,
    ) -> None:
        self.loss = checked_setting("loss", loss, partial(checked_number, 0.0, 1.0))
        self.burst, self.step, self.threshold = (
            None if given is None else checked_setting(name, given, partial(checked_number, low, np.inf))
            for name, given, low in (
                ("burst", burst, 1.0),
                ("step", step, 0.0),
                ("threshold", threshold, 0.0),
            )
        )
        self.delay, self.missing = checked_setting("delay", delay, checked_delay), checked_missing(missing)
        if not isinstance(acknowledged, bool | np.bool_):
            raise InputError(f"acknowledged must be True or False, not {acknowledged!r}.")
        self.acknowledged, self.buffer = bool(acknowledged), whole_number("buffer", buffer, 1)
        if self.buffer > LONGEST:
            raise InputError(f"buffer is {self.buffer:,} moves. Give at most {LONGEST:,}.")
        if self.buffer > 1 and threshold is not None:
            raise InputError(
                "A threshold compares single values, and a buffer sends plans. Give only one of them."
            )
        if isinstance(self.loss, float) and isinstance(self.burst, float):
            require_possible_bursts(self.loss, self.burst)
        if isinstance(self.delay, tuple) and self.delay[0]:
            self.feedthrough = ()  # so it breaks an algebraic loop, as a delay does

    def caption(self) -> str:
        """The settings that make the link imperfect."""
        least, most = self.delay if isinstance(self.delay, tuple) else (None, None)
        given = {
            "loss": self.loss,
            "bursts": self.burst,
            "delay": self.delay if least is None else most if least == most else f"{least} to {most}",
            "step": self.step,
            "threshold": self.threshold,
            "buffer": self.buffer > 1 and self.buffer,
        }
        words = (f"{name} {_in_words(value)}" for name, value in given.items() if value)
        return "\n".join([*words, *["unacknowledged"] * (not self.acknowledged)]) or "a perfect link"

    def output(self, ctx: Context, state: _State, *u: Any) -> tuple[Any, Any]:
        """What arrives on this tick, and whether something did."""
        ctx.work = state = self._sent(ctx, state, *u) if u else state
        if state is None:
            return self.initial(ctx, state)
        transit, shape = state
        transit, arrived = received(self._link(ctx, len(transit.y)), transit)
        ctx.work = transit, shape
        return transit.y.reshape(shape)[()], arrived.reshape(shape)[()]

    def update(self, ctx: Context, state: _State, u: Any) -> _State:
        """Move the packets on by a tick."""
        state = ctx.work if self.feedthrough is None else self._sent(ctx, ctx.work, u)
        return state and (a_tick_later(state[0]), state[1])

    def initial(self, ctx: Context, state: _State) -> tuple[Any, Any]:
        """Nothing has arrived."""
        return np.nan if self.missing == "nan" else 0.0, False

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """A plain delay, for `Diagram.linear_model`. It is refused if the link is imperfect in any other way."""
        least, most = self.delay if isinstance(self.delay, tuple) else (0, 1)
        if least != most or self.loss or self.step or self.threshold or self.buffer > 1:
            raise InputError("only a fixed delay is linear. Keep it outside the merged diagram.")
        A, B, C, D, x0 = Delay(0.0, least).linear(sizes, dt) if least else Linear.static(np.eye(sizes[0]))
        return Linear(A, B, np.vstack([C, 0 * C]), np.vstack([D, 0 * D]), x0)

    def _sent(self, ctx: Context, state: _State, u: Any) -> _State:
        if isinstance(u, Immutable):
            raise InputError(
                f"it carries numbers, but got a {type(u).__name__}. For readings, give sensor_channel= instead."
            )
        values = np.asarray(arrays.real_signal("u", u))
        is_placeholder = not values.ndim and values == 0  # as a block puts out before its first tick
        if is_placeholder and state is None and (self.buffer > 1 or dict in map(type, vars(self).values())):
            return None
        if is_placeholder and state is not None:
            values = np.zeros((self.buffer,) * (self.buffer > 1) + state[1])
        if self.buffer > 1 and values.shape[:1] != (self.buffer,):
            raise InputError(
                f"with buffer={self.buffer}, input 'u' needs a row for each move, not {values.shape}."
            )
        shape = values.shape[self.buffer > 1 :]
        link = self._link(ctx, int(np.prod(shape)))
        if state is None or (state[1] == () != shape):
            state = Transit.at_first(link), shape
        if state[1] != shape:
            raise InputError(
                f"input 'u' had shape {state[1]}, and now has {shape}. Put the channel on a signal that keeps its "
                "shape, such as actuators.u."
            )
        return sent(link, state[0], ctx.rng, values.reshape(self.buffer, -1))[0], shape

    def _link(self, ctx: Context, size: int) -> LinkStatistics:
        if size not in ctx.cache:
            ctx.cache[size] = LinkStatistics.of(self, Devices("entry", size))
        return ctx.cache[size]


class DeviceChannel(Channel):
    """A channel in the regulator. The further output `fates` says what becomes of each device's packet of this tick."""

    def __init__(self, channel: Channel, link: LinkStatistics) -> None:
        vars(self).update(vars(channel))
        self.link, self.feedthrough = link, None


def _in_words(setting: Any) -> str:
    return (
        "by device" if isinstance(setting, dict) else setting if isinstance(setting, str) else f"{setting:g}"
    )
