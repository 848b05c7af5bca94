"""Mobile units: from one tick to the next, each stays or moves along one edge.

A set is allowed if its devices can be matched to distinct units that are at most one edge away. That is a bipartite
matching: R. Burkard, M. Dell'Amico and S. Martello, Assignment Problems, 2009.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import dijkstra

from ..mpc.rules import NOBODY, ScheduleRules, Set, StepwiseConstraint

_OUT_OF_REACH = 1e12


class Roads:
    """The edges of one tick. Entry (i, j) of the sparse `edges` lets a unit go from device i to device j."""

    def __init__(self, edges: Any) -> None:
        self.edges = edges

    def next_to(self, device: int) -> np.ndarray:
        return self.edges.indices[self.edges.indptr[device] : self.edges.indptr[device + 1]]

    def hops_from(self, devices: Iterable[int]) -> np.ndarray:
        return dijkstra(self.edges, indices=list(devices), unweighted=True)

    def ways_to(self, devices: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        """For each of these devices and each place: the edges to go, and the next place on the way."""
        return dijkstra(self.edges.T, indices=list(devices), unweighted=True, return_predecessors=True)


@dataclass(frozen=True, eq=False)
class Travel(StepwiseConstraint):
    """The `state` is the place of each unit, or `NOBODY` for one that may start anywhere.

    A unit that a failure keeps from acting waits where it is. `roads_into(tick)` gives the edges by which the units
    reach their places of that tick; on tick 0 there are none. Plans take the `roads` of now for those of later.
    """

    name: str
    roads_into: Callable[[int], Roads]
    roads: Roads | None
    later_roads: Roads
    state: tuple[int, ...]
    reach = 1

    def resumed(self, state: Any, tick: int) -> Travel:
        roads = self.roads_into(max(tick, 1))
        return replace(self, state=tuple(state), roads=roads if tick else None, later_roads=roads)

    def admits(self, chosen: Set, ticks: int) -> bool:
        return len(self._matched(chosen)) == len(chosen)

    def after(self, chosen: Set, ticks: int) -> Travel:
        places = list(self.state)
        for device, unit in self._matched(chosen).items():
            places[unit] = device
        return Travel(self.name, self.roads_into, self.later_roads, self.later_roads, tuple(places))

    def allowed_additions(
        self, rules: ScheduleRules, partial: np.ndarray, segment: int, entering: np.ndarray
    ) -> np.ndarray:
        """Those within reach of a unit that is free, or whose device a free one could take over."""
        taken = self._matched(tuple(rules.devices[partial[segment]].tolist()))
        free = [unit for unit in range(len(self.state)) if unit not in taken.values()]
        for unit in free:
            within_reach = np.flatnonzero(self._reaches[unit]).tolist()
            free.extend(taken.pop(device) for device in within_reach if device in taken)
        return np.logical_or.reduce(self._reaches[free][:, rules.devices[entering]], axis=0)

    def towards(self, wanted: Set) -> Set:
        """The next places, if a unit heads for each wanted device that can be reached, and the others wait."""
        if NOBODY in self.state or not wanted:
            return wanted
        (hops, steps), places = self.later_roads.ways_to(wanted), list(self.state)
        # Squares make a unit move on, rather than block the way of the one behind it.
        costs = np.minimum(hops[:, places] ** 2, _OUT_OF_REACH)
        for goal, unit in zip(*linear_sum_assignment(costs), strict=True):
            if 0 < costs[goal, unit] < _OUT_OF_REACH:
                places[unit] = int(steps[goal, places[unit]])
        return tuple(sorted(set(places)))

    def farthest(self) -> int:
        """The most edges between a device that can be reached and its nearest unit."""
        hops = self.later_roads.hops_from(max(each, 0) for each in self.state).min(axis=0)
        return int(hops[np.isfinite(hops)].max())

    @cached_property
    def _reaches(self) -> np.ndarray:
        """For each unit and device, whether the unit can be there on this tick."""
        reaches = np.zeros((len(self.state), self.later_roads.edges.shape[0]), dtype=bool)
        for row, place in zip(reaches, self.state, strict=True):
            row[slice(None) if place == NOBODY else place] = True
            if place != NOBODY and self.roads is not None:
                row[self.roads.next_to(place)] = True
        return reaches

    def _matched(self, chosen: Set) -> dict[int, int]:
        """A unit for as many of the devices as can have one, with the fewest moves."""
        devices = np.array(chosen, dtype=int)
        moves = np.array(self.state)[:, None] != devices
        costs = np.where(self._reaches[:, devices], moves, _OUT_OF_REACH)
        pairs = zip(*(each.tolist() for each in linear_sum_assignment(costs)), strict=True)
        return {chosen[k]: unit for unit, k in pairs if costs[unit, k] < _OUT_OF_REACH}
