"""One policy's run on one problem."""

from __future__ import annotations

import time
from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from graphs.errors import InputError

from .design import Policy
from .engine import Diagram, Note, Result
from .engine.display.markup import html_table
from .engine.storage.files import PathLike, atomic_write
from .network import Problem
from .network.plant import natural_size
from .regulator import checked_options, regulator, require_problem

DEFAULT_STEPS = 100
_SHORTEST_TREND = 15  # steps, below which a trend cannot be told from a transient
# Beside the arrays of a Run. Models and gains are left out, as they would fill the memory.
_LOGGED = ("plant.x", "actuators", "sensors.active", "cost", "error.error", "filter.x")
_LOGGED_OF_ESTIMATORS = ("reopened", "mode", "probabilities")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The trajectory of a regulator over T steps.

    Attributes
    ----------
    x : (T + 1) x n states.
    u : T x columns inputs, zero where inactive.
    actuators, sensors : T x candidates, True where active.
    stage_cost : T + 1 costs, with the terminal cost last.
    seconds : the time for design and simulation.
    result : the diagram's own log.
    options : the options that `simulate` passed to `regulator`.

    A run whose state ran away has fewer steps than were asked for.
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

    @classmethod
    def from_result(cls, problem: Problem, result: Result, seconds: float = 0.0) -> Run:
        """Read the log of a regulator's diagram, also an edited one, that ran for T + 1 ticks."""

        def each_tick(signal: str) -> np.ndarray:
            ticks = result.ticks(signal)
            if len(ticks) == result.steps:
                return result[signal]
            if not len(ticks) or ticks[0]:
                raise InputError(
                    f"{signal} was not logged from tick 0, so the run's cost is unknown. Log it all."
                )
            return result[signal][np.searchsorted(ticks, np.arange(result.steps), side="right") - 1]

        u, actuators, sensors = (
            each_tick(name)[:-1] for name in ("actuators.u", "actuators.active", "sensors.active")
        )
        return cls(
            problem, result, each_tick("plant.x"), u, actuators, sensors, each_tick("cost.stage"), seconds
        )

    @property
    def steps(self) -> int:
        return len(self.u)

    @property
    def cost(self) -> float:
        """The sum of the stage costs and the terminal cost."""
        return float(self.stage_cost.sum())

    @property
    def cost_parts(self) -> dict[str, float]:
        """The cost, split into "state", "input", "running" and "switching"."""
        return {
            part: float(self.result[f"cost.{part}"].sum())
            for part in ("state", "input", "running", "switching")
        }

    @property
    def estimate(self) -> np.ndarray | None:
        """The filter's estimate of each state in `x`; None under state feedback."""
        return self.result.get("filter.x")

    @property
    def switches(self) -> int:
        """How many times an actuator was switched on after tick 0."""
        return _switched_on(self.actuators)

    @property
    def sensor_switches(self) -> int:
        """The same for the sensors."""
        return _switched_on(self.sensors)

    @property
    def estimation_error(self) -> np.ndarray | None:
        """The relative error of the estimated A on each of the T steps; None if the model was known."""
        return self.result["error.error"][:-1] if "error.error" in self.result else None

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the blocks reported, and whether learning has kept the state from settling."""
        errors = self.estimation_error
        if errors is None or self.steps < _SHORTEST_TREND or not (self.diverged or self._unsettled()):
            return self.result.notes
        message = (
            f"the state has not settled. Half-way through the run, the estimate of A was still "
            f"{errors[self.steps // 2]:.1%} off. If it settles with the model known, run longer, "
            "or give the estimator a prior or fewer unknowns"
        )
        return *self.result.notes, Note("estimator", message, self.steps, self.steps, 1)

    def _unsettled(self) -> bool:
        """Whether the state's cost in the last fifth is over a quarter of its first, and more than noise explains."""
        costs, problem = self.result["cost.state"][:-1], self.problem
        random_walk = self.steps * problem.Q.at(0).diagonal() @ problem.W.diagonal()
        return bool(costs[-len(costs) // 5 :].mean() > max(costs[0] / 4, random_walk))

    @property
    def diverged(self) -> bool:
        """Whether the state got away, measured against the size of the start and the noise.

        It did if the run was cut short, or ended a million times larger, or ended a hundred times
        larger and still growing: near its peak, and ten times above anything in the run's first half.
        It also did if it grew steadily through its second half, however slowly, by more than noise explains.
        """
        unit = natural_size(self.problem, self.x[0])
        sizes = np.abs(self.x).max(axis=1) / unit
        growing = sizes[-1] > max(100, 10 * sizes[: len(sizes) // 2 + 1].max(), sizes.max() / 3)
        wandering = np.sqrt(self.steps * self.problem.W.diagonal().max()) / unit
        # One state can rise for long while the others fall, so the cost must grow too.
        costs = np.sqrt(np.abs(self.result["cost.state"][:-1]))
        steady = _grows_steadily(sizes, wandering) and (not costs.any() or _grows_steadily(costs, 0.0))
        return bool(self.result.stopped or sizes[-1] > 1e6 or growing or steady)

    def active_actuators(self, tick: int) -> list[Hashable]:
        """The labels of the actuators that are active on a tick."""
        return [self.problem.actuators.labels[each] for each in self._active(self.actuators, tick)]

    def active_sensors(self, tick: int) -> list[Hashable]:
        """The labels of the sensors that are read on a tick."""
        return [self.problem.sensors.labels[each] for each in self._active(self.sensors, tick)]

    def _active(self, table: np.ndarray, tick: int) -> np.ndarray:
        if not -self.steps <= tick < self.steps:
            raise InputError(f"tick must be below the run's {self.steps} steps, not {tick}.")
        return np.flatnonzero(table[tick])

    def save(self, path: PathLike) -> None:
        """Write the five arrays, and the number `format`, to an .npz file."""
        stored: dict[str, Any] = {
            name: getattr(self, name) for name in ("x", "u", "actuators", "sensors", "stage_cost")
        }
        with atomic_write(path) as file:
            np.savez_compressed(file, format=1, **stored)

    def __repr__(self) -> str:
        ending = ", diverged" if self.diverged else ""
        return f"<Run of {self.steps} steps: cost {self.cost:.6g}, {self.switches} switches{ending}>"

    def _repr_html_(self) -> str:
        rows = [(f"{part} cost", f"{cost:.6g}") for part, cost in self.cost_parts.items() if cost]
        if self.steps:
            last = self.steps - 1
            rows.append((f"actuators on tick {last}", _first_few(self.active_actuators(last))))
            if self.estimate is not None:
                rows.append((f"sensors on tick {last}", _first_few(self.active_sensors(last))))
        rows = [("quantity", "value"), *rows, ("seconds", f"{self.seconds:.2f}")]
        return html_table(rows, caption=repr(self).strip("<>"), notes=map(str, self.notes))


def _grows_steadily(sizes: np.ndarray, wandering: float) -> bool:
    """Whether each eighth of the second half peaks above the last, without levelling off, and ends above the start.

    Peaks see through oscillations. The rise must dwarf the `wandering` of a random walk under the same noise.
    """
    if len(sizes) <= _SHORTEST_TREND:
        return False
    peaks = np.array([part.max() for part in np.array_split(sizes, 8)])
    rises = np.diff(peaks[3:])
    steady = (rises > 1e-9 * peaks[-1]).all() and rises[2:].sum() >= 0.8 * rises[:2].sum()
    return bool(steady and peaks[-1] > peaks[:4].max() and rises.sum() > 5 * wandering)


def _first_few(labels: list[Hashable], most: int = 20) -> str:
    rest = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(map(str, labels[:most])) + rest if labels else "none"


def _switched_on(active: np.ndarray) -> int:
    return int((active[1:] & ~active[:-1]).sum())


def simulate(
    problem: Problem,
    policy: Policy | str = "lookahead",
    *,
    steps: int | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> Run:
    """Build the `regulator`, whose `options` these are, and run it.

    `steps` is by default what the problem's data allow, or else 100. With a `checkpoint` file, the same
    call goes on from where an earlier one was interrupted.
    """
    began = time.perf_counter()
    steps, options = run_length(problem, steps), checked_options("simulate", policy, options)
    with one_blas_thread():
        diagram = regulator(problem, policy, steps=steps, **options)
        result = diagram.run(steps + 1, seed, log=_signals_to_log(diagram), checkpoint=checkpoint)
    return replace(Run.from_result(problem, result, time.perf_counter() - began), options=options)


def _signals_to_log(diagram: Diagram) -> list[str]:
    ports = diagram.block("estimator").outputs if "estimator" in diagram else ()
    names = [name for name in _LOGGED if name.partition(".")[0] in diagram]
    return names + [f"estimator.{port}" for port in ports if port in _LOGGED_OF_ESTIMATORS]


def run_length(problem: Problem, steps: int | None) -> int:
    require_problem(problem)
    return (problem.steps or DEFAULT_STEPS) if steps is None else steps


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads slow small matrices down, and their number would change the last bits of a result."""
    return _thread_pools().limit(limits=1)
