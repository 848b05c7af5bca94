"""The two ways in which sets are searched: forward selection, and descent by exchanges."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from ..numerics.linalg.ties import first_best, rounded
from ..problems.devices import Set
from .choice import Choice

Point = TypeVar("Point")

SHORTLIST = 3  # devices that an exchange tries, as each trial is a Riccati solution


def forward_selection(
    choice: Choice,
    worth: Callable[[Set, list[int]], np.ndarray],
    *,
    negligible: float = 0.0,
    among: np.ndarray | None = None,
    fill: bool = False,
    may_harm: bool = False,
) -> Set:
    """Add the device that is worth most, again and again.

    `worth(chosen, additions)` gives what each addition saves beside the chosen ones, less its price. Differences
    that are `negligible` are ties. Under prices, or if a device `may_harm`, it stops once none pays, unless it is
    to `fill` the set.
    """
    gain = 0.0

    def best(chosen: Set, additions: list[int]) -> int:
        nonlocal gain
        values = worth(chosen, additions)
        gain = values[winner := first_best(values, negligible)]
        return additions[winner]

    return choice.build(
        best, (lambda *_: gain >= 0) if (choice.rules.priced or may_harm) and not fill else None, among
    )


def descend(start: Point, moves: Callable[[Point], Iterable[Callable[[Point], Point]]], rounds: int) -> Point:
    """Make each of `moves(point)` in turn, until a round changes nothing. A move gives a point that is no worse."""
    for _ in range(rounds):
        before = start
        for move in moves(before):
            start = move(start)
        if start == before:
            break
    return start


def shortlisted(devices: list[int], count: int, worth: Callable[[], np.ndarray]) -> list[int]:
    """Up to so many of the devices, by their worth, which is computed only if there are more."""
    return devices if len(devices) <= count else sorted(_by_worth(devices, worth())[:count])


def by_worth(choice: Choice, current: Set, worth: np.ndarray) -> tuple[list[int], list[int]]:
    """The shortlist of newcomers to a set, and its members that may leave; both with the worthiest first."""
    newcomers = np.flatnonzero(choice.available & ~choice.rules.devices.mask(current))
    return _by_worth(newcomers, worth)[:SHORTLIST], _by_worth(
        [each for each in current if each not in choice.locked], worth
    )


def _by_worth(devices: Any, worth: np.ndarray) -> list[int]:
    return np.array(devices, dtype=int)[np.argsort(-rounded(worth[devices]), kind="stable")].tolist()
