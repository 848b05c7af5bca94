"""What the library's policies carry from one tick to the next, in the problem's own units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..engine import storable
from ..inner_loop.signals import Pattern
from ..numerics.mpc.stage import Law
from ..problems.devices import Set

# Pairs of a set and the tick on which it ends. None for a set stands for the relaxed future.
Schedule = Sequence[tuple[Set | None, int]]

storable(Law)


@storable
class Applied(NamedTuple):
    """The laws that a set got on a tick."""

    tick: int
    actuators: Set
    laws: list[Law]


@storable
class PlannedInputs(NamedTuple):
    """A row of inputs for each move of a plan, and the ticks on which those start."""

    starts: np.ndarray
    inputs: np.ndarray


@storable
class Budget(NamedTuple):
    """The guarantee's account, as drawn up on `tick` under some `assumptions`.

    `schedule` keeps to it with `spare` to spare. After each of its ticks, the state is expected in `states`,
    and so much is `left`.
    """

    assumptions: tuple[Any, ...]
    tick: int
    states: np.ndarray
    left: np.ndarray
    spare: float
    schedule: Schedule


@storable
class Ration(NamedTuple):
    """For each actuator, its share of the relaxed future and the price of a tick of its charge.

    They stand `until` a tick, or until the `availability` of the devices changes.
    """

    until: int
    availability: bytes
    shares: np.ndarray
    prices: np.ndarray


@storable
class StructuredGain(NamedTuple):
    """A gain within the links: for the `held` set, or else for all candidates with that `availability`.

    `key` stands for the model and the allowed links. Each row is for one of the `columns` of B. `own` is the gain in
    the problem's own units, and `gain` is `boost` times that in the user's, in which `curvatures` is the diagonal of
    R + B'PB.
    """

    held: Set | None
    availability: bytes
    key: bytes
    columns: np.ndarray
    own: Any
    boost: np.ndarray
    gain: Any
    curvatures: np.ndarray
    pattern: Pattern
    stabilizing: bool


@storable
@dataclass
class Memory:
    """A field is None, or empty, until a policy has filled it."""

    # Of the policies that plan on every tick.
    schedule: Schedule = ()
    applied: Applied | None = None
    inputs: PlannedInputs | None = None
    fallback: Set | None = None
    budget: Budget | None = None
    summed_cost_to_go: float = 0.0
    ration: Ration | None = None
    # Of those that choose once: the sets to hold, a set for each turn, or a seed for each kind of device.
    actuators: Set | None = None
    sensors: Set | None = None
    turns: list[Set] | None = None
    seeds: dict[str, int] = field(default_factory=dict)
    # Of those that keep to links.
    structured: StructuredGain | None = None
