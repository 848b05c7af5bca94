"""Detects when a user's function of the tick changes its values between two steps of an online loop."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from graphs.errors import InputError

from ...problems.series import Series

_WATCHED_AHEAD = 64  # ticks. A change further ahead is found once it comes that near


class Revisions:
    """Re-evaluates the functions behind some series, and clears their caches when their values may be stale.

    `ahead` says that plans use the values of future ticks, up to `steps`.
    """

    def __init__(self, series: Iterable[Series], ahead: bool, steps: int | None) -> None:
        self._functions = list({id(each): each for own in series for each in own.functions()}.values())
        self._ahead, self._steps = ahead, steps
        self._seen: list[dict[int, bytes]] = [{} for _ in self._functions]

    def seen(self) -> list[dict[int, bytes]]:
        return [dict(each) for each in self._seen]

    def go_on_from(self, other: Revisions) -> None:
        self._seen = other.seen()

    def go_back_to(self, seen: list[dict[int, bytes]]) -> None:
        """Restore an earlier record after a failed step, and clear the values that were cached during that step."""
        self._seen = [dict(each) for each in seen]
        for series in self._functions:
            series.forget()

    def found(self, tick: int) -> bool:
        """Return whether a value that a plan may have used has changed, and clear any stale caches."""
        if not self._ahead:
            for series in self._functions:
                series.forget()
            return False
        end, changed = tick + _WATCHED_AHEAD, False
        near = range(tick, end if self._steps is None else min(end, self._steps + 1))
        for series, seen in zip(self._functions, self._seen, strict=True):
            keys = _keys(series, near)
            if not seen or any(seen.get(each, key) != key for each, key in keys.items()):
                series.forget()
                changed |= bool(seen)
                seen.update(_keys(series, range(near.stop, self._steps or 0)))
            seen.update(keys)
            seen.pop(tick - 1, None)
        return changed


def _keys(series: Series, ticks: range) -> dict[int, bytes]:
    keys = {}
    with suppress(LookupError, InputError):  # a table has run out; if a plan needs that tick, it will say so
        for tick in ticks:
            keys[tick] = series.fresh_key(tick)
    return keys
