"""One policy's run on one problem."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError, first_few
from graphs.memory import require_memory

from .. import arrays
from ..communication.packet_counts import PacketCounts
from ..engine import Note, Result
from ..engine.display.markup import html_table
from ..engine.display.text import Sketch
from ..engine.storage.files import PathLike, atomic_write
from ..problems import Limits, Problem
from ..problems.devices import Devices
from ..problems.goals import Bounds, limits_over, vector_at
from ..problems.limits import Rules
from ..problems.rules.links import node_labels
from ..regulator.channels import read_states
from . import diagnosis

DEFAULT_STEPS = 100
OF_EVERY_RUN = ("plant.x", "actuators.u", "actuators.active", "sensors.active", "cost.stage")
COST_PARTS = ("state", "input", "running", "switching")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The trajectory of a regulator over T steps.

    `simulate` makes one, and `compare` one for each policy. A run whose state ran away has fewer steps than were
    asked for.

    Attributes
    ----------
    problem : Problem
        The plant.
    result : Result
        The diagram's own log.
    x : ndarray
        The (T + 1) x n states, without any that a fit added.
    u : ndarray
        The T x columns inputs that reached the plant, before its `delay`. They are zero where inactive, unless they
        hold. `commanded` has those that the selector sent.
    actuators : ndarray of bool
        T x candidates, True where an actuator is active.
    sensors : ndarray of bool
        T x candidates, True where a sensor is read.
    stage_cost : ndarray
        The T + 1 costs of the ticks, with the terminal cost last.
    seconds : float
        The time for design and simulation.
    options : dict
        Those of the `regulator` that `simulate` built. It is empty after `from_result`.
    """

    problem: Problem
    result: Result
    x: np.ndarray
    u: np.ndarray
    actuators: np.ndarray
    sensors: np.ndarray
    stage_cost: np.ndarray
    seconds: float
    options: Mapping[str, Any] = field(default_factory=dict)
    _sketch: Sketch | None = None  # of its diagram, for the report

    @classmethod
    def from_result(cls, problem: Problem, result: Result, seconds: float = 0.0) -> Run:
        """Read the log of a regulator's diagram, also an edited one, that ran for T + 1 ticks.

        Parameters
        ----------
        problem : Problem
            The diagram's plant.
        result : Result
            The log, with the blocks `plant`, `actuators`, `sensors` and `cost`. It must have the state and the
            cost of every tick from 0, and the signal at `plant.u`.
        seconds : float, default 0.0
            The time to report for the run.

        Returns
        -------
        Run
            The run of T steps.

        Examples
        --------
        >>> from netloop import Problem, Run, regulator
        >>> problem = Problem([[1.1, 0.3], [0, 0.9]])
        >>> Run.from_result(problem, regulator(problem, actuators=1, steps=6).run(7)).steps
        6
        """
        if missing := [name for name in OF_EVERY_RUN if name not in result]:
            raise InputError(
                f"The result has no signal {missing[0]}. "
                "Name the blocks plant, actuators, sensors and cost, and log them."
            )
        for signal in ("plant.x", "cost.stage"):
            if len(result.ticks(signal)) != result.steps:
                raise InputError(
                    f"{signal} was not logged from tick 0 on every tick, so the run's cost is unknown. "
                    "Run without log_every and log_last, and with both blocks on every tick."
                )
        # A result of an earlier release does not say which signal each input read.
        acted = next(name for name in ("plant.u", "plant_limits.y", "actuators.u") if name in result)
        if acted != "plant.u" and "cost.x" in result:
            warnings.warn(
                f"The plant's input was not logged, so u is {acted}. Add 'plant.u' to log.", stacklevel=2
            )
        u = _inputs(problem, result, acted)
        actuators, sensors = (
            _on_each_tick(result, f"{name}.active", 0)[:-1] for name in ("actuators", "sensors")
        )
        return cls(
            problem,
            result,
            result["plant.x"][:, : problem.shown],
            u,
            actuators,
            sensors,
            result["cost.stage"],
            seconds,
        )

    @property
    def steps(self) -> int:
        """T, the number of steps that were run."""
        return len(self.u)

    @property
    def commanded(self) -> np.ndarray:
        """What the selector sent: `u`, unless a channel, an `edit` or the plant's own limits came between."""
        return _inputs(self.problem, self.result, "actuators.u")

    @property
    def actuator_packets(self) -> PacketCounts | None:
        """The commands that were sent, lost and late, by actuator; None without an `actuator_channel`."""
        return _packets(self.result, "actuator_channel.fates", self.problem.actuators)

    @property
    def sensor_packets(self) -> PacketCounts | None:
        """The same for the readings of a `sensor_channel`. Under state feedback, they are those of the states."""
        model = self.options.get("model") or self.problem
        devices = read_states(model) if "predictor.x" in self.result else self.problem.sensors
        return _packets(self.result, "sensor_channel.fates", devices)

    @property
    def _channels(self) -> dict[str, PacketCounts]:
        """The packets of those that it had, under "actuator" and "sensor"."""
        both = {"actuator": self.actuator_packets, "sensor": self.sensor_packets}
        return {kind: packets for kind, packets in both.items() if packets is not None}

    @property
    def battery_left(self) -> dict[Hashable, int]:
        """For each actuator with a `Battery`, by its label, the ticks that it has left at the end."""
        return self._charge_left("actuators")

    @property
    def sensor_battery_left(self) -> dict[Hashable, int]:
        """The same for the sensors."""
        return self._charge_left("sensors")

    def _rules(self, kind: str) -> Rules | None:
        """Of the "actuators" or the "sensors", if they had rules on sets."""
        limits = self.options.get(kind)
        if not (isinstance(limits, Limits) and limits.rules):
            return None
        return Rules(limits, getattr(self.problem, kind), self.steps)

    def _charge_left(self, kind: str) -> dict[Hashable, int]:
        if (rules := self._rules(kind)) is None:
            return {}
        left = rules.charge - getattr(self, kind).sum(axis=0)
        return {rules.devices.labels[each]: int(left[each]) for each in np.flatnonzero(np.isfinite(left))}

    def _routes(self, kind: str) -> np.ndarray | None:
        """Ticks x units: the position of each `Mobile` unit among the candidates, or -1 before it has one."""
        if (rules := self._rules(kind)) is None or (travel := rules.travel) is None:
            return None
        places = []
        for tick, active in enumerate(getattr(self, kind)):
            travel = travel.resumed(travel.state, tick).after(tuple(np.flatnonzero(active).tolist()), 1)
            places.append(travel.state)
        return np.array(places, dtype=int).reshape(self.steps, rules.most)

    @property
    def cost(self) -> float:
        """The sum of the stage costs and the terminal cost."""
        return float(self.stage_cost.sum())

    @property
    def cost_parts(self) -> dict[str, float]:
        """The cost, split into "state", "input", "running" and "switching"."""
        return {part: float(self.result[f"cost.{part}"].sum()) for part in COST_PARTS}

    @property
    def estimate(self) -> np.ndarray | None:
        """The filter's estimate of the model's state on each tick; None under state feedback."""
        estimate, model = self.result.get("filter.x"), self.options.get("model") or self.problem
        return estimate if estimate is None or model.shown == model.n else estimate[:, : model.shown]

    @property
    def estimates_only(self) -> bool:
        """Whether it had `actuators=0`. Its "state" cost is then that of the estimate's error."""
        return "state_error.y" in self.result

    @property
    def switches(self) -> int:
        """How many times an actuator was switched on after tick 0."""
        return _switched_on(self.actuators)

    @property
    def sensor_switches(self) -> int:
        """How many times a sensor was switched on after tick 0."""
        return _switched_on(self.sensors)

    @property
    def estimation_error(self) -> np.ndarray | None:
        """The relative error of the estimated A on each of the T steps; None without an estimator.

        It is None too where the model has other states than the plant.
        A block `error` that runs less often has its value held, and NaN before its first tick.
        """
        return (
            _on_each_tick(self.result, "error.error", np.nan)[:-1] if "error.error" in self.result else None
        )

    @property
    def reference(self) -> np.ndarray:
        """The reference for each state in `x`."""
        return self._whole_reference[:, : self.problem.shown]

    @property
    def _whole_x(self) -> np.ndarray:
        """With the states that are not shown."""
        return self.x if self.problem.shown == self.problem.n else self.result["plant.x"]

    @property
    def _whole_reference(self) -> np.ndarray:
        series = self.problem.reference
        if series is None or not series.varies:
            return np.broadcast_to(vector_at(series, 0), self._whole_x.shape)
        return np.array([vector_at(series, tick) for tick in range(len(self.x))])

    @property
    def violations(self) -> np.ndarray:
        """By how much each entry of `x` is beyond its state limits. It is positive above, negative below, or 0."""
        if (limits := self.problem.soft_limits) is None:
            return np.broadcast_to(0.0, self.x.shape)
        return _excess(self._whole_x, limits)[:, : self.problem.shown]

    @property
    def outputs(self) -> np.ndarray:
        """C x on each tick, without noise."""
        return (self.problem.C @ self._whole_x.T).T

    @property
    def output_violations(self) -> np.ndarray:
        """The same as `violations`, for the `outputs` and their limits."""
        return _excess(self.outputs, self.problem.output_limits)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the blocks reported, and whether a state limit was exceeded, a goal missed or learning unfinished."""
        notes = [*self.result.notes]
        if self.estimates_only:
            return (*notes, *diagnosis.drowned_error(self.problem, self._whole_x, self.result["cost.state"]))
        if self.problem.soft_limits is not None:
            notes += diagnosis.exceeded_limits(self.problem, self.violations)
        if self.problem.output_limits is not None:
            notes += diagnosis.exceeded_limits(self.problem, self.output_violations, of_outputs=True)
        if self.problem.reference is not None or self.problem.actuation.is_limited:
            notes = diagnosis.joined(
                notes,
                diagnosis.missed_goal(self.problem, self._whole_x - self._whole_reference, self.diverged),
            )
        if (errors := self.estimation_error) is not None:
            notes += diagnosis.unfinished_learning(
                self.problem, self.result["cost.state"][:-1], errors, self.diverged
            )
        return tuple(notes)

    @cached_property
    def diverged(self) -> bool:
        """Whether the state got away from its reference, measured against the size of the start and the noise.

        It did if the run was cut short, or ended a million times larger, or ended a hundred times
        larger and still growing: near its peak, and ten times above anything in the run's first half.
        It also did if it grew steadily through its second half, however slowly, by more than noise explains.
        A load that changes counts towards that size with its sum over the run. With `actuators=0`, it is the
        estimate's error that is judged. See docs/reference/regulator.md.
        """
        costs = self.result["cost.state"][:-1]
        x, aim = (
            (self.result["state_error.y"], np.zeros(1))
            if self.estimates_only
            else (self._whole_x, self._whole_reference)
        )
        return bool(self.result.stopped) or diagnosis.got_away(self.problem, x, aim, costs)

    @cached_property
    def _working(self) -> np.ndarray:
        """`actuators`, without those that rest on a limit of 0, as a heater does that is not needed."""
        if self.problem.input_limits is None or self.problem.idle == "hold":
            return self.actuators
        low, high = limits_over(self.problem.input_limits, self.steps)
        u = self.u if self.actuator_packets is None else self.commanded  # a lost command is no rest
        ticks, columns = np.nonzero((u != 0) | ((low != 0) & (high != 0)))
        working = np.zeros_like(self.actuators)
        working[ticks, self.problem.actuators.owners[columns]] = True
        return self.actuators & working

    def active_actuators(self, tick: int) -> list[Hashable]:
        """The labels of the actuators that are active on a tick.

        Parameters
        ----------
        tick : int
            From 0 to T - 1. A negative one counts from the end.

        Returns
        -------
        list
            The labels, in the order of the candidates.
        """
        return [self.problem.actuators.labels[each] for each in self._active(self.actuators, tick)]

    def active_sensors(self, tick: int) -> list[Hashable]:
        """The labels of the sensors that are read on a tick.

        Parameters
        ----------
        tick : int
            From 0 to T - 1. A negative one counts from the end.

        Returns
        -------
        list
            The labels, in the order of the candidates.
        """
        return [self.problem.sensors.labels[each] for each in self._active(self.sensors, tick)]

    def graph(self, tick: int) -> nx.Graph:
        """The network on a tick, with the edges that moved its state to the next.

        Parameters
        ----------
        tick : int
            From 0 to T, which has the last state. A negative one counts from the end.

        Returns
        -------
        networkx.Graph
            A copy. Where the problem has a `position`, each node has its coordinates as the attribute "pos".
        """
        problem = self.problem
        if problem.graph is None:
            raise InputError(
                "This run's problem has no graph. Build it by from_graph or from_agents, or give it graph=."
            )
        tick = whole_number("tick", tick, -len(self.x))
        if tick >= len(self.x):
            raise InputError(f"tick must be at most the run's {self.steps} steps, not {tick}.")
        if problem.position is None:
            return problem.graph.at(tick % len(self.x)).copy()
        places = self.x[tick].reshape(len(problem.graph.nodes), -1)[:, list(problem.position)]
        graph = (
            problem.proximity.at(places) if problem.proximity else problem.graph.at(tick % len(self.x)).copy()
        )
        nx.set_node_attributes(
            graph, dict(zip(problem.graph.nodes, map(tuple, places.tolist()), strict=True)), "pos"
        )
        return graph

    def links(self, tick: int) -> list[tuple[Hashable, Hashable]]:
        """The links that the active actuators use on a tick, in a run with `links=`.

        Parameters
        ----------
        tick : int
            From 0 to T - 1. A negative one counts from the end.

        Returns
        -------
        list of tuple
            Pairs of a node's label and an actuator's. Without a graph, a node is a state, labelled by its position.
        """
        if "links.pattern" not in self.result:
            raise InputError(
                "This run had no communication pattern. Give it one, such as links=Links(hops=1)."
            )
        active, labels = self._active(self.actuators, tick), self.problem.actuators.labels
        pattern, nodes = (
            self.result["links.pattern"][tick % self.steps],
            node_labels(self.options.get("model") or self.problem),
        )
        rows, columns = ((), ()) if pattern is None else pattern.matrix[active].sorted_indices().nonzero()
        return [(nodes[node], labels[active[row]]) for row, node in zip(rows, columns, strict=True)]

    def _active(self, table: np.ndarray, tick: int) -> np.ndarray:
        if not -self.steps <= tick < self.steps:
            raise InputError(f"tick must be below the run's {self.steps} steps, not {tick}.")
        return np.flatnonzero(table[tick])

    def save(self, path: PathLike) -> None:
        """Write `x`, `u`, `actuators`, `sensors`, `stage_cost` and the number `format` to an .npz file.

        It has `commanded` too, where that is not `u`. Under a channel, `actuator_packets` or `sensor_packets` has
        the `fates` of its `PacketCounts`.

        Parameters
        ----------
        path : str or path
            The file, which `numpy.load` reads. One that exists is replaced.
        """
        stored = {name: getattr(self, name) for name in ("x", "u", "actuators", "sensors", "stage_cost")}
        if "actuators.u" in self.result and not np.array_equal(self.commanded, self.u):
            stored["commanded"] = self.commanded
        stored |= {f"{kind}_packets": packets.fates for kind, packets in self._channels.items()}
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, values in {"format": np.array(1), **stored}.items():
                # States are as good as random, so packing a large network's would take minutes and gain nothing.
                archive.compression = (
                    zipfile.ZIP_STORED if name == "x" and values.size > 2**22 else zipfile.ZIP_DEFLATED
                )
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, values, allow_pickle=False)

    def __repr__(self) -> str:
        ending = ", diverged" if self.diverged else ""
        unpriced = self.estimates_only and self.cost_parts["state"] >= self.cost * (1 - 1e-12)
        what = "estimation error" if unpriced else "cost"
        switches = self.sensor_switches if self.estimates_only else self.switches
        return f"<Run of {self.steps} steps: {what} {self.cost:.6g}, {switches} switches{ending}>"

    def _repr_html_(self) -> str:
        rows = [(f"{part} cost", f"{cost:.6g}") for part, cost in self.cost_parts.items() if cost]
        if self.steps:
            last = self.steps - 1
            rows.append((f"actuators on tick {last}", first_few(self.active_actuators(last), 20)))
            if self.estimate is not None:
                rows.append((f"sensors on tick {last}", first_few(self.active_sensors(last), 20)))
        for kind, packets in self._channels.items():
            rows.append((f"{kind} packets", ", ".join(f"{n:,} {name}" for name, n in packets.totals.items())))
        for kind in ("actuators", "sensors"):
            if left := self._charge_left(kind):
                rows.append((f"charge left, {kind}", first_few([f"{k}: {n}" for k, n in left.items()], 20)))
        rows = [("quantity", "value"), *rows, ("seconds", f"{self.seconds:.2f}")]
        return html_table(rows, caption=repr(self).strip("<>"), notes=map(str, self.notes))


def _on_each_tick(result: Result, signal: str, before: float) -> np.ndarray:
    """A slower block's signal as it was held, with the value `before` its first tick."""
    ticks, values = result.ticks(signal), result[signal]
    if len(ticks) == result.steps:
        return values
    if not len(ticks):
        raise InputError(f"{signal} has no value, as its block never ran. Run longer, or lower its offset.")
    held = values[np.searchsorted(ticks, np.arange(result.steps), side="right") - 1]
    held[: ticks[0]] = before
    return held


def _inputs(problem: Problem, result: Result, signal: str) -> np.ndarray:
    """A signal as the plant takes it, which is in any shape with an entry for each column of B, or a plain 0."""
    rows, count = _on_each_tick(result, signal, 0)[:-1], problem.actuators.channel_count
    if rows.dtype == float and rows.shape[1:] == (count,):
        return rows
    return np.array([arrays.signal_vector(signal, row, count) for row in rows]).reshape(len(rows), count)


def _packets(result: Result, signal: str, devices: Devices) -> PacketCounts | None:
    if signal not in result:
        return None
    fates = _on_each_tick(result, signal, 0)[:-1]
    if fates.shape[1] != len(devices):  # a log does not tell of a model with other states than the plant
        devices = Devices("state", fates.shape[1])
    return PacketCounts(devices.kind, devices.labels, fates)


def _excess(values: np.ndarray, limits: Bounds) -> np.ndarray:
    return values - np.clip(values, *limits_over(limits, len(values)))


def _switched_on(active: np.ndarray) -> int:
    return int((active[1:] & ~active[:-1]).sum())


def run_length(problem: Problem, steps: int | None) -> int:
    """The steps that are asked for, or else the default, provided that their states and inputs can be kept."""
    steps = (problem.steps or DEFAULT_STEPS) if steps is None else whole_number("steps", steps, 1)
    row = 8 * (problem.n + problem.actuators.channel_count + len(COST_PARTS))
    remedy = "Run fewer steps, or use regulator(...).run() with log_every or log_last."
    require_memory(f"A run of {steps:,} steps", steps * row, remedy, or_disk=True)
    return steps
