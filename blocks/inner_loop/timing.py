"""What the regulator's blocks need to know of each other's rates."""

from __future__ import annotations

from collections.abc import Sequence

from graphs.errors import InputError

from ..engine import Context
from ..engine.places import Place
from .plant import NetworkPlant


def plant_behind(ctx: Context, port: str) -> Place | None:
    """The plant from which an input's signal comes, directly or through other blocks."""
    chain = ctx.place.upstream(port, lambda place: isinstance(place.block, NetworkPlant))
    return chain[-1] if chain else None


def require_every_tick(ctx: Context, port: str, reason: str) -> None:
    """Refuse a rate of this block, or of the plant behind an input, that leaves ticks out."""
    for place in (ctx.place, plant_behind(ctx, port)):
        if place is not None and (place.period, place.offset) != (1, 0):
            raise InputError(
                f"{reason}, but {place.name!r} runs {place.rate()}. Give it period 1 and offset 0. "
                "To slow a loop down, use the periods of regulator(); to lengthen the plant's step, its dt."
            )


def made_on(chain: Sequence[Place], tick: int) -> int | None:
    """The tick on which the last block of a chain made what the first one holds now. None if it has not got through."""
    for place in chain:
        last = place.last_tick(tick)
        if last is None:
            return None
        tick = last - place.period * (place.block.lag or 0)
    return tick
