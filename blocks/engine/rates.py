"""Rates as exact rationals, so that loops coincide on whole ticks however long the run."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from graphs.checks import whole_number

from .errors import WiringError

Seconds = float | Fraction

# The difference of two times in a long record has lost digits. A fraction p/q that near stands for it, provided that
# it is too simple to be that near by chance: any number has fractions within a share 1/(pq) of it.
_LOST_DIGITS = 1e-9
_CHANCE = 1e-4
_MOST_TICKS_IN_A_PERIOD = 10**5


def exact(name: str, value: Any, *, zero: bool = False) -> Fraction:
    """The simple fraction that a float stands for: 1/60 for 0.016666..., 3/10 for 0.1 + 0.2."""
    valid = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not valid or value < 0 or (value == 0 and not zero):
        raise WiringError(f"{name} must be a positive, finite number, not {value!r}.")
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    binary = Fraction(float(value))
    rounding = float(np.finfo(type(value)).eps) if isinstance(value, np.float32 | np.float16) else 0.0
    for digits in range(1, 19):
        simple = binary.limit_denominator(10**digits)
        slack = min(_LOST_DIGITS, _CHANCE / (simple.numerator * simple.denominator or 1))
        if abs(simple - binary) <= binary * Fraction(max(1e-15, rounding, slack)):
            return simple
    return binary


def common_tick(durations: Iterable[Fraction]) -> Fraction:
    """The longest tick that divides every duration; one second if there are none."""
    positive = [each for each in durations if each]
    if not positive:
        return Fraction(1)
    return Fraction(math.gcd(*(d.numerator for d in positive)), math.lcm(*(d.denominator for d in positive)))


def usable_tick(durations: Mapping[Fraction, str]) -> Fraction:
    """The common tick of these blocks' times, unless it is so short that hardly any tick would run a block."""
    tick = common_tick(durations)
    if min(filter(None, durations), default=tick) > _MOST_TICKS_IN_A_PERIOD * tick:
        times = ", ".join(f"{float(each)!r} s of {name!r}" for each, name in durations.items() if each)
        raise WiringError(
            f"The times {times} share no tick longer than {float(tick):.3g} s. Round those that are meant to "
            "agree, or, if they are exact, give that tick as the diagram's dt."
        )
    return tick


@dataclass(frozen=True)
class Rate:
    """When a block is due. An int counts ticks of the enclosing diagram; a Fraction is seconds."""

    period: int | Fraction | None = None
    offset: int | Fraction = 0

    @classmethod
    def parse(
        cls,
        block: str,
        period: int | None,
        offset: int,
        seconds: Seconds | None,
        hz: Seconds | None,
        offset_seconds: Seconds | None,
    ) -> Rate:
        if sum(each is not None for each in (period, seconds, hz)) > 1:
            raise WiringError(f"Block {block!r} has more than one rate. Give one of period, seconds and hz.")
        if offset and offset_seconds is not None:
            raise WiringError(f"Block {block!r} has two offsets. Give either offset or offset_seconds.")
        every: int | Fraction | None = None
        if period is not None:
            every = whole_number(f"The period of {block!r} (in ticks; else use seconds= or hz=)", period, 1)
        elif seconds is not None:
            every = exact(f"The seconds of {block!r}", seconds)
        elif hz is not None:
            every = 1 / exact(f"The hz of {block!r}", hz)
        if offset_seconds is not None:
            return cls(every, exact(f"The offset_seconds of {block!r}", offset_seconds, zero=True))
        return cls(every, whole_number(f"The offset of {block!r} (in ticks)", offset, 0))


def in_ticks(what: str, duration: int | Fraction, tick: Fraction) -> int:
    """`duration` as a count of ticks of `tick` seconds."""
    if isinstance(duration, int):
        return duration
    count = duration / tick
    if count.denominator != 1:
        raise WiringError(
            f"{what} is {duration} s, which is no whole number of ticks of {tick} s. Leave dt out, "
            f"and the diagram finds a common tick itself, or use one that divides {common_tick([duration, tick])} s."
        )
    return count.numerator
