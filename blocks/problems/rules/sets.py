"""Rules on the sets of active devices: quotas, batteries, duty cycles, mobile units, and a user's own."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs import TimeVaryingGraph
from graphs.cache import RecentCache
from graphs.checks import whole_number
from graphs.errors import InputError, first_few

from ...numerics.mpc.rules import NOBODY, Constraint, ScheduleRules
from ...numerics.set_rules.custom import Custom
from ...numerics.set_rules.quotas import Quotas
from ...numerics.set_rules.travel import Roads, Travel
from ...numerics.set_rules.usage import Charge, Duty
from ..devices import Consecutive, Devices


class SetRule:
    """The base of the rules in `Limits(K, rules=[...])`. A rule of your own needs only the method `allows`.

    Every policy keeps to it, and `lookahead` plans with it. See docs/reference/limits.md.

    Attributes
    ----------
    window : int or None
        How many of the latest ticks `allows` needs to see, the proposed one included. By default it sees the whole
        run, which a loop without an end must then keep. Set it to 1 if the past does not matter.

    Examples
    --------
    >>> from netloop import Limits, Problem, SetRule, simulate
    >>> class Apart(SetRule):  # neighbours are never on together
    ...     window = 1
    ...     def allows(self, schedule):
    ...         return not (schedule[-1, 1:] & schedule[-1, :-1]).any()
    >>> problem = Problem([[0.9, 0, 0], [0, 0.9, 0], [0, 0, 0.9]], x0=[5, 9, 1])
    >>> simulate(problem, actuators=Limits(2, rules=[Apart()]), steps=5).active_actuators(0)
    [0, 2]
    """

    window: int | None = None

    def allows(self, schedule: np.ndarray) -> bool:
        """Whether the last set of a schedule may follow the earlier ones.

        It is asked about sets that are never used, so its answer must depend on the schedule alone. If it has a
        further argument named `labels`, that gets the label of each column.

        Parameters
        ----------
        schedule : ndarray of bool
            Ticks x candidates, True where a device is active. It ends with the proposed set. That set has an allowed
            size, unless failures have left no way to fill it.

        Returns
        -------
        bool
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return type(self).__name__


class _BuiltIn(SetRule):
    """The searches read its constraint, and need not ask about each set."""

    def allows(self, schedule: np.ndarray, labels: Sequence[Hashable] | None = None) -> bool:
        """Whether every tick of a schedule obeys the rule.

        Parameters
        ----------
        schedule : ndarray of bool
            Ticks x candidates from tick 0 on, such as a run's `actuators`.
        labels : sequence, optional
            The label of each column. By default it is the column's position, and for `Mobile` the graph's nodes in
            their order.

        Returns
        -------
        bool
        """
        schedule = np.asarray(schedule, dtype=bool)
        if schedule.ndim != 2 or (labels is not None and len(labels) != schedule.shape[1]):
            raise InputError(f"The schedule has the shape {schedule.shape}. Give ticks x candidates.")
        count, labels = schedule.shape[1], self._usual_labels() if labels is None else labels
        devices = Devices("actuator", count, labels and Consecutive(labels, np.ones(len(labels), dtype=int)))
        constraint = self._constraint(devices, int(schedule[:1].sum()))
        one_tick = ScheduleRules.unrestricted(count)
        for tick, row in enumerate(schedule):
            constraint = constraint.resumed(constraint.state, tick)
            if not constraint.allows(one_tick, row[None]) or (
                self._counts_units and row.sum() != schedule[0].sum()
            ):
                return False
            constraint = constraint.after(tuple(np.flatnonzero(row).tolist()), 1)
        return True

    _counts_units = False

    def _usual_labels(self) -> Sequence[Hashable] | None:
        return None

    def _constraint(self, devices: Devices, most: int) -> Constraint:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Quota(_BuiltIn):
    """How many of some devices are active on each tick, such as those of one region. Quotas may overlap.

    Parameters
    ----------
    labels : iterable
        The devices that count.
    least : int, default 0
        The fewest of them that are active.
    most : int, optional
        The most. By default there is no such limit.

    Examples
    --------
    >>> from netloop import Limits, Problem, Quota, simulate
    >>> problem = Problem([[0.9, 0, 0], [0, 0.9, 0], [0, 0, 0.9]], x0=[5, 9, 1])
    >>> simulate(problem, actuators=Limits(2, rules=[Quota([0, 1], most=1)]), steps=5).active_actuators(0)
    [1, 2]
    """

    labels: Iterable[Hashable]
    least: int = 0
    most: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", _listed("A Quota's labels", self.labels))
        whole_number("least, of a Quota,", self.least)
        if self.most is not None:
            whole_number("most, of a Quota,", self.most, self.least)

    def __repr__(self) -> str:
        bounds = f", least={self.least}" * (self.least > 0) + f", most={self.most}" * (self.most is not None)
        return f"Quota([{first_few(list(self.labels))}]{bounds})"

    def _constraint(self, devices: Devices, most: int) -> Quotas:
        group, top = devices.mask(_positions(self, devices, self.labels)), self.most
        return Quotas(
            (repr(self),),
            group[None],
            np.array([self.least]),
            np.array([len(devices) if top is None else top]),
        )


@dataclass(frozen=True, repr=False)
class Battery(_BuiltIn):
    """How many ticks each device may be active in the run. An empty battery is an outage that never ends.

    `lookahead` and `one-step` ration the charge over the whole run. A run's `battery_left` says what remains.

    Parameters
    ----------
    ticks : int or dict
        One number for every device, or a mapping from labels, in which the other devices need no battery.

    Examples
    --------
    >>> from netloop import Battery, Limits, Problem, simulate
    >>> run = simulate(Problem(0.99, W=1), actuators=Limits(0, 1, rules=[Battery(3)]), steps=40)
    >>> int(run.actuators.sum()), run.battery_left
    (3, {0: 0})
    """

    ticks: int | Mapping[Any, int]

    def __post_init__(self) -> None:
        for each in self.ticks.values() if isinstance(self.ticks, Mapping) else [self.ticks]:
            whole_number("A Battery's ticks, as one number or in a dict by label,", each)

    def __repr__(self) -> str:
        if not isinstance(self.ticks, Mapping):
            return f"Battery({self.ticks})"
        entries = [f"{label!r}: {ticks}" for label, ticks in self.ticks.items()]
        return f"Battery({{{', '.join(entries[:4] + ['...'] * (len(entries) > 4))}}})"

    def _constraint(self, devices: Devices, most: int) -> Charge:
        full = np.full(
            len(devices), np.inf if isinstance(self.ticks, Mapping) else min(self.ticks, 2**52), float
        )
        for label, ticks in self.ticks.items() if isinstance(self.ticks, Mapping) else ():
            full[_positions(self, devices, [label])[0]] = min(ticks, 2**52)
        return Charge(repr(self), full, full)


@dataclass(frozen=True, repr=False)
class DutyCycle(_BuiltIn):
    """Each device is active on at most `on` of any `per` consecutive ticks. All have rested before the run.

    Parameters
    ----------
    on : int
        The active ticks, from 1 to `per`.
    per : int
        The length of the sliding window, in ticks.

    Examples
    --------
    >>> from netloop import DutyCycle, Limits, Problem, simulate
    >>> run = simulate(Problem(1.0, x0=9), "fixed", actuators=Limits(0, 1, rules=[DutyCycle(1, 3)]), steps=5)
    >>> run.actuators[:, 0].tolist()
    [True, False, False, True, False]
    """

    on: int
    per: int

    def __post_init__(self) -> None:
        whole_number("per, of a DutyCycle,", self.per, whole_number("on, of a DutyCycle,", self.on, 1))

    def __repr__(self) -> str:
        return f"DutyCycle({self.on}, {self.per})"

    def _constraint(self, devices: Devices, most: int) -> Duty:
        on, per = (min(int(each), 2**40) for each in (self.on, self.per))
        return Duty(repr(self), on, per, np.zeros((0, len(devices)), dtype=bool))


@dataclass(frozen=True, repr=False)
class Mobile(_BuiltIn):
    """K units, such as crews or robots. From one tick to the next, each stays or moves along one edge.

    The active devices are those at which the units stand, so exactly K are active: the `most` of the `Limits`.

    Parameters
    ----------
    graph : networkx graph or TimeVaryingGraph
        The roads. Its nodes are labels of candidates, and a candidate that it lacks is never used. A directed edge is
        one way, and weights do not count. Of a changing graph, a unit takes an edge of the tick on which it leaves.
    start : iterable, optional
        The K places on tick 0. By default the policy chooses them.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Limits, Mobile, Problem, simulate
    >>> problem = Problem([[0.9, 0, 0], [0, 0.9, 0], [0, 0, 0.9]], x0=[0, 0, 9])
    >>> run = simulate(problem, actuators=Limits(1, rules=[Mobile(nx.path_graph(3), start=[0])]), steps=5)
    >>> [run.active_actuators(tick) for tick in range(3)]
    [[0], [1], [2]]
    """

    graph: Any
    start: Iterable[Hashable] | None = None
    _counts_units = True

    def __post_init__(self) -> None:
        if not isinstance(self.graph, nx.Graph | TimeVaryingGraph):
            raise InputError(f"Mobile needs a networkx graph or a TimeVaryingGraph, not {self.graph!r:.60}.")
        if self.start is not None:
            object.__setattr__(self, "start", _listed("Mobile's start", self.start))

    def __repr__(self) -> str:
        start = "" if self.start is None else f", start=[{first_few(list(self.start))}]"
        return f"Mobile({len(self.graph.nodes)} nodes{start})"

    def _usual_labels(self) -> Sequence[Hashable]:
        return list(self.graph.nodes)

    def _places(self, devices: Devices) -> np.ndarray:
        """The position of each node among the candidates."""
        remedy = " Give Mobile the subgraph of the candidates, or make every node one."
        return np.array(
            [_positions(self, devices, [node], remedy)[0] for node in self.graph.nodes], dtype=int
        )

    def _constraint(self, devices: Devices, most: int) -> Travel:
        roads = _RoadMap(self.graph, self._places(devices), len(devices))
        start = (NOBODY,) * most if self.start is None else _positions(self, devices, self.start)
        if len(start) != most:
            raise InputError(f"{self!r} names {len(start)} places for {most} units. Name one for each.")
        if strays := [label for label in self.start or () if label not in self.graph.nodes]:
            raise InputError(f"{self!r} starts at {first_few(strays)}, off its graph. Start at its nodes.")
        return Travel(repr(self), roads, None, roads(1), start)


class _RoadMap:
    """The edges by which the units reach their places of a tick, between the candidates' positions."""

    def __init__(self, graph: Any, places: np.ndarray, count: int) -> None:
        if isinstance(graph, nx.Graph):  # only its edges, whatever their attributes
            bare = nx.DiGraph() if graph.is_directed() else nx.Graph()
            bare.add_nodes_from(graph)
            bare.add_edges_from(graph.edges())
            graph = TimeVaryingGraph([bare], nodes=list(graph))
        self._graph, self._places, self._count, self._roads_cache = graph, places, count, RecentCache(2)

    def __call__(self, tick: int) -> Roads:
        def roads() -> Roads:
            ends, starts = self._graph.adjacency(tick - 1).nonzero()
            entries = np.ones(len(ends)), (self._places[starts], self._places[ends])
            return Roads(sp.csr_array(sp.csr_matrix(entries, (self._count, self._count))))

        return self._roads_cache.get(self._graph.snapshot_index(tick - 1), roads)


class _Question:
    """A user's `allows`, with the labels if it asks for them, and with its answer checked."""

    def __init__(self, rule: SetRule, devices: Devices) -> None:
        if type(rule).allows is SetRule.allows:
            raise InputError(f"The rule {rule!r} must define allows(schedule), which returns True or False.")
        asks = "labels" in inspect.signature(rule.allows).parameters
        self._rule, self._more = rule, {"labels": devices.labels} if asks else {}

    def __call__(self, schedule: np.ndarray) -> bool:
        answer = self._rule.allows(schedule, **self._more)
        if not isinstance(answer, bool | np.bool_):
            raise InputError(
                f"{type(self._rule).__name__}.allows returned {answer!r:.60}. Return one True or False."
            )
        return bool(answer)


def encoded(rules: Sequence[SetRule], devices: Devices, most: int) -> tuple[Constraint, ...]:
    """The constraints for those rules, before tick 0. All the quotas make one, which comes last."""
    constraints: list[Constraint] = []
    for rule in rules:
        if isinstance(rule, _BuiltIn) and type(rule).allows is _BuiltIn.allows:
            constraints.append(rule._constraint(devices, most))
        else:
            window = None if rule.window is None else whole_number(f"The window of {rule!r}", rule.window, 1)
            no_ticks = np.zeros((0, len(devices)), dtype=bool)
            constraints.append(Custom(repr(rule), _Question(rule, devices), window, no_ticks))
    if sum(isinstance(each, Travel) for each in constraints) > 1:
        raise InputError(f"The {devices.kind}s have two Mobile rules. Give one, with all the roads.")
    if not (quotas := [each for each in constraints if isinstance(each, Quotas)]):
        return tuple(constraints)
    arrays = (
        np.concatenate([getattr(each, part) for each in quotas]) for part in ("groups", "least", "most")
    )
    joined = Quotas(tuple(each.name for each in quotas), *arrays)
    return *(each for each in constraints if not isinstance(each, Quotas)), joined


def _listed(name: str, labels: Any) -> tuple[Hashable, ...]:
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"{name} must be a list, such as [{labels!r}].")
    return tuple(labels.tolist() if isinstance(labels, np.ndarray) else labels)


def _positions(
    rule: SetRule, devices: Devices, labels: Iterable[Hashable], remedy: str = ""
) -> tuple[int, ...]:
    try:
        return devices.positions(labels)
    except InputError as error:
        raise InputError(f"In {rule!r}: {error}{remedy}") from None
