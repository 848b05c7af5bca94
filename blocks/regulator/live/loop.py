"""The loop that `online` returns, and what it decides on a tick."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from graphs.errors import InputError

from ... import arrays
from ...engine import Note, Simulation
from ...engine.storage.files import PathLike
from ...inner_loop.plant import RUNAWAY, natural_size
from ...inner_loop.readings import by_channel
from ...models import Model
from ...problems import NonlinearProblem, Problem
from ...problems.devices import Devices
from ...threads import one_blas_thread
from ..channels import read_states
from .ages import timed
from .description import described, identity_of
from .designer import LiveDesigner, Outlook
from .detaching import Detached
from .outages import Outages, Report
from .revisions import Revisions
from .series import LiveSeries, separate_problem, shown_part, with_the_past
from .transactions import Transactions, Undo

_SAME_ARGUMENTS = (
    "Give the same model, weights, policy, estimator, actuators, sensors, periods, steps, channels and edit"
)


@dataclass(frozen=True, eq=False)
class Decision:
    """What one tick of an `OnlineLoop` gives.

    Attributes
    ----------
    tick : int
        The tick, from 0.
    u : ndarray
        The input to apply, with an entry for each column of B. It is zero where inactive, unless it holds.
        Under an `edit`, it is what would reach the plant. Under an `actuator_channel`, it is what to send.
    actuators : list
        The labels of the active actuators.
    x : ndarray
        The estimate of the state after this tick's readings. Under state feedback, each state's last reading,
        or under a `sensor_channel` or for a model with lags the prediction of one that is missing.
    covariance : matrix or None
        That of its error; None under state feedback. Beyond 400 states it has only `diagonal()` and `@`.
    notes : tuple of str
        What the blocks reported on this tick, such as a missing reading.
    moves : ndarray or None
        Under an `actuator_channel` with a buffer, the packet: `u`, and then a row for each planned move.
    """

    tick: int
    u: np.ndarray
    actuators: list[Hashable]
    x: np.ndarray
    covariance: Any
    notes: tuple[str, ...]
    moves: np.ndarray | None = None


class OnlineLoop:
    """The regulator's `diagram` without the plant, run one tick at a time.

    `online` makes one. Printing it says what will run. Calls are atomic: after any exception, including Ctrl-C, the
    call has either taken full effect or none, and `tick` says which. `copy.deepcopy` gives an independent twin.
    See docs/how-to/own-plant.md.

    Attributes
    ----------
    problem : Problem
        The model, the costs and the noise, with the set points and disturbances that `step` was given.
    diagram : Diagram
        The blocks that it runs.
    """

    def __init__(self, problem: Problem, diagram: Detached, seed: int, resume: PathLike | None) -> None:
        self._identity = partial(identity_of, problem, diagram)
        with one_blas_thread():
            simulation = (
                diagram.diagram.start(seed, log=[])
                if resume is None
                else diagram.diagram._resumed(resume, self._identity, _SAME_ARGUMENTS)
            )
        self._filtered = "filter" in diagram.own
        self._readable = problem.sensors if self._filtered else read_states(problem)
        sizes = (
            abs(problem.C) @ problem.units + np.sqrt(problem.V.diagonal())
            if self._filtered
            else problem.units[: self._readable.channel_count]
        )
        self._largest = RUNAWAY * natural_size(problem, problem.x0_mean + np.sqrt(problem.variances)) * sizes
        self._first_tick, self._outages = simulation.tick, Outages(simulation["outages"])
        # While the caller may still correct the last input: the corrections so far, with NaN where there is none.
        self._pending: np.ndarray | None = None
        self._own_reference = problem.reference
        self._attach(problem, diagram, simulation)

    def _attach(self, problem: Problem, wired: Detached, simulation: Simulation) -> None:
        """Bind the loop to this problem, diagram and simulation, and restore the last set point and disturbances."""
        self.problem, self.diagram, self._wired, self._simulation = problem, wired.diagram, wired, simulation
        self._designer: LiveDesigner = self.diagram.block("designer")
        self._calls, self._is_steered = Transactions(), False
        if isinstance(problem.d, LiveSeries):
            problem.d.follow(simulation["d"] or None)
        self._set_point = LiveSeries("reference", shown_part(problem), _shown_states(problem))
        self._follow_set_point(simulation["reference"])
        task = self._designer.task
        self._revisions = Revisions([*problem._series(), self._set_point], task.preview, task.spec.steps)

    def __deepcopy__(self, memo: dict[int, Any]) -> OnlineLoop:
        return self._calls.run(partial(self._twin, memo))

    def _twin(self, memo: dict[int, Any]) -> OnlineLoop:
        twin, problem = copy.copy(self), separate_problem(self.problem, self._own_reference, memo)
        twin._identity, wired, simulation = copy.deepcopy(
            (self._identity, self._wired, self._simulation), memo
        )
        twin._attach(problem, wired, simulation)
        twin._revisions.go_on_from(self._revisions)
        return twin

    @property
    def tick(self) -> int:
        """The tick of the next call of `step`."""
        self._calls.settle()
        return self._simulation.tick + (self._pending is not None)

    @property
    def sensors(self) -> list[Hashable]:
        """The labels of the sensors to read now. Under state feedback, that is all of them."""
        self._calls.settle()
        labels = self._readable.labels
        if not self._filtered:
            return list(labels)
        simulation = self._simulation
        chosen = simulation._state("sensors")
        if self._pending is not None and simulation._is_due("sensors"):  # its state has yet to advance
            chosen = self.diagram.block("sensors")._following(chosen, simulation["sensors.design"])
        failed = self._outages.failed("sensor")
        return [labels[each] for each in chosen if each not in failed]

    @property
    def model(self) -> Model:
        """The read-only model on which the last decision was made, which is an estimator's or the problem's own."""
        self._calls.settle()
        model = copy.copy(self._simulation["model"])
        vars(model).update({name: _read_only(getattr(model, name)) for name in ("A", "B", "load")})
        return model

    @property
    def notes(self) -> tuple[Note, ...]:
        """Everything that the blocks have reported."""
        self._calls.settle()
        return self._simulation._notes

    def step(self, readings: Any, *, reference: Any = None, d: Any = None, age: Any = None) -> Decision:
        """Take this tick's readings, and decide on the input.

        Parameters
        ----------
        readings : dict or array
            A dict by the sensors' labels, or an array over all candidates. A reading that is left out, None or
            NaN is missing, and those of sensors that were not chosen are not used. Under state feedback they are
            the states, labelled by their positions unless C is the identity.
        reference : vector, dict or array, optional
            The set point from this tick on: a vector or a dict by label, or a forecast with a row for each tick,
            of which the last stays. It holds until the next is given, and so does an entry that is missing. While
            a forecast lasts, plans look ahead as under `preview`. It is refused for a `NonlinearProblem`.
        d : vector, dict or array, optional
            The measured disturbances, in the same forms and held in the same way. The problem needs `Bd`.
        age : int, array or dict, optional
            How many ticks ago the readings were taken: one number, one for each sensor, or a dict by label. It needs
            a `sensor_channel`, whose least delay is the default, and whose longest is the most that can be used.
            Where a sensor has several readings, give both arguments as dicts, with a list for that sensor in each.

        Returns
        -------
        Decision
            The input `u` to apply, the active actuators and the estimate of the state.

        Raises
        ------
        InputError
            For an unknown label, a wrong length or an infinite reading, or beyond the end that `steps` set.
            The loop is then as it was.
        """
        return self._calls.run(partial(self._step, readings, reference, d, age), self._undo)

    def _step(self, readings: Any, reference: Any, d: Any, age: Any) -> Decision:
        given = self._readings(readings, age)
        simulation, tick, live = (
            self._simulation,
            self._simulation.tick + (self._pending is not None),
            self.problem.d,
        )
        if (steps := self._designer.task.spec.steps) is not None and tick > steps:
            raise InputError(
                f"The loop has run the {steps} steps that it was built for. Build it with more, or with none."
            )
        self._require_first_readings(tick, given["readings"])
        given["outages"] = self._outages.listed
        missing: list[str] = []
        if d is not None:
            if not isinstance(live, LiveSeries):
                raise InputError("The model has no measured disturbances. Give it Bd, or fit it with d.")
            given["d"], gaps = live.checked(tick, d)
            missing += ["measured disturbance"] * gaps
        if reference is not None:
            if isinstance(self.problem, NonlinearProblem):
                raise InputError(
                    "A nonlinear problem is linearised about its reference. Give it that as a function of the tick."
                )
            given["reference"], gaps = self._set_point.checked(tick, reference)
            missing += ["set point"] * gaps
            self._designer.check_reference(self._set_point)
        with one_blas_thread():
            self._finish_tick()
            revised = self._revisions.found(tick) or d is not None or reference is not None
            if isinstance(live, LiveSeries) and d is not None:
                live.follow(given["d"])
            self._follow_set_point(given.get("reference"))
            forecast = any(
                isinstance(each, LiveSeries) and each.foresees(tick) for each in (live, self._set_point)
            )
            given["outlook"] = Outlook(self.problem.reference, forecast, revised, missing)
            simulation._step_outputs(given)
        u = self._plant_input()
        self._pending = np.full(len(u), np.nan)
        estimate, shown = simulation["estimate"] if self._filtered else None, slice(self.problem.shown)
        return Decision(
            tick,
            u,
            self.problem.actuators.labels_of(simulation["actuators"]),
            self._last_read() if estimate is None else estimate.mean[shown].copy(),
            None if estimate is None else _shown_covariance(estimate.covariance, self.problem),
            tuple(f"{note.block}: {note.message}" for note in simulation._notes if note.last == tick),
            np.vstack([u, simulation["moves.later"]]) if "moves" in self._wired.own else None,
        )

    def _readings(self, readings: Any, age: Any) -> dict[str, Any]:
        """Check the readings and their ages, and return them as inputs of the diagram."""
        self._refuse_disturbances_among(readings)
        devices, link = self._readable, self._designer.task.sensor_link
        failed, given = devices.channels(self._outages.failed("sensor")), dict[str, Any]()
        if link is not None:
            values, given["timing"] = timed(
                readings, age, link, np.isin(np.arange(devices.channel_count), failed)
            )
            rows, further, _ = given["timing"].more
            self._refuse_out_of_range(further, rows)
            if len(rows) and str(self.diagram._source("sensor_channel.u")) not in ("readings", "sensors.y"):
                raise InputError("An edit changes the readings, so a step takes only one for each sensor.")
        elif age is None or (np.ndim(age) == 0 and age == 0):
            values = by_channel("readings", readings, devices, np.nan)
        else:
            raise InputError(
                "age needs a loop that keeps its past. Build it with sensor_channel=Channel(delay=(0, most))."
            )
        self._refuse_out_of_range(values, slice(None))
        values[failed] = np.nan
        return given | {"readings": values}

    def _refuse_out_of_range(self, values: np.ndarray, rows: Any) -> None:
        if len(too_large := np.flatnonzero(np.abs(values) > self._largest[rows])):
            label = self._readable.labels[self._readable.owners[rows][too_large[0]]]
            raise InputError(
                f"The reading of {label!r} is {values[too_large[0]]:g}. Give NaN where a sensor has no value."
            )

    def _plant_input(self) -> np.ndarray:
        u = self._input("u")
        if self._wired.added and not np.isfinite(u).all():
            raise InputError(
                f"{self.diagram._outputs['u']} is not finite, so it cannot go to the plant. "
                "Let that block put out 0, or its last value, where it has none."
            )
        return u

    def _input(self, signal: str) -> np.ndarray:
        """A signal that has an entry for each column of B."""
        try:
            return arrays.signal_vector("u", self._simulation[signal], self.problem.actuators.channel_count)
        except InputError as error:
            raise InputError(f"At {self.diagram._outputs.get(signal, signal)}: {error}") from None

    def _refuse_disturbances_among(self, readings: Any) -> None:
        if isinstance(readings, Mapping) and (disturbances := self.problem.disturbances) is not None:
            for label in disturbances.labels:
                if label in readings and label not in self._readable.labels:
                    raise InputError(f"{label!r} is a measured disturbance. Give it as d={{{label!r}: ...}}.")

    def _require_first_readings(self, tick: int, values: np.ndarray) -> None:
        """Raise if the loop takes over a running plant without a first reading of every state.

        A state that was never read has no estimate. The controller would then put out no input, and stop the plant.
        """
        if (
            tick
            or self._filtered
            or {"history", "predictor"} & self._wired.own
            or "past" not in self._wired.own
        ):
            return
        if len(unread := np.flatnonzero(np.isnan(values))) and self._simulation._state("past").any():
            label = self._readable.labels[self._readable.owners[unread[0]]]
            raise InputError(
                f"The loop cannot take over without a first reading of {label!r}. Give one, or build the loop with "
                "sensors=L, so that a filter estimates it."
            )

    def applied(self, u: Any) -> None:
        """Say which input really acted after the last `step`, where it was not the one decided on.

        Call it before the next `step` or `save`, so that the filter and the estimator learn from what happened.
        Before the first step, also that of a resumed loop, it gives the steady input of a running plant, from which
        rate limits then start. Under an `actuator_channel` it is the acknowledgement: what the actuators did on that
        tick, with whichever commands had reached them.

        Parameters
        ----------
        u : array or dict
            A finite entry for each column of B; or a dict by label, and the other actuators did as told.
        """
        self._calls.run(partial(self._correct, u))

    def _correct(self, u: Any) -> None:
        """Record the input that really acted. Before the first step, start from it for a bumpless transfer."""
        tick, as_told = self._simulation.tick, self._pending
        if as_told is None and tick:
            if tick != self._first_tick or "past" not in self._wired.own:
                raise InputError(
                    "There is no input to correct. Call applied() after step(), and before save()."
                )
            as_told = self._simulation._state("past")[0]
        if not np.isfinite(by_channel("u", u, self.problem.actuators, 0.0)).all():
            raise InputError(
                "u has a missing or infinite entry. Give the value that acted, or leave that actuator out."
            )
        values = by_channel("u", u, self.problem.actuators, 0.0 if as_told is None else as_told)
        if self._pending is not None:
            self._pending = values
        elif "past" in self._wired.own:
            self._take_over(values)

    def _take_over(self, u: np.ndarray) -> None:
        """Fill the record of past inputs with the steady input `u` of a running plant."""
        actuation, most = self.problem.actuation, self._designer.task.actuators.most
        if len(busy := actuation.busy_until(self._simulation.tick, u)) > most:
            raise InputError(
                f"u has {len(busy)} actuators too far from 0 to go idle within their rate limits, but only {most} "
                "may be active. Allow more, or give idle='hold'."
            )
        self._simulation._set_state("past", actuation.first_past() + u)

    def failed(self, *, actuators: Iterable[Hashable] = (), sensors: Iterable[Hashable] = ()) -> None:
        """Say that devices are out of order. The next step chooses anew, without them.

        Under output feedback, a failed sensor leaves `sensors` at once, and its stand-in is read a tick later.
        Under state feedback its readings count as missing.

        Parameters
        ----------
        actuators, sensors : iterable of labels, optional
            The devices that have failed. They stay out until they are `returned`.
        """
        self._calls.settle()
        self._report(self._outages.with_failures(self._reports_for(actuators, sensors)))

    def returned(self, *, actuators: Iterable[Hashable] = (), sensors: Iterable[Hashable] = ()) -> None:
        """Say that devices work again, so that they may be chosen.

        Parameters
        ----------
        actuators, sensors : iterable of labels, optional
            The devices that are back. One that had not `failed` is passed over.
        """
        self._calls.settle()
        self._report(self._outages.with_returns(self._reports_for(actuators, sensors)))

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, from which `online(..., resume=path)` goes on bit for bit.

        Parameters
        ----------
        path : str or path
            The file. It holds the loop's state and the failed devices, but not the problem.
        """
        self._calls.run(partial(self._save, path), self._undo)

    def _save(self, path: PathLike) -> None:
        with one_blas_thread():
            self._finish_tick()
        transient = dict.fromkeys({"outlook", "timing"} & set(self.diagram.inputs))
        self._simulation._feed({"outages": self._outages.listed, **transient})
        if "_parameters" not in vars(self._simulation):
            self._simulation._parameters = self._identity()
        self._simulation.save(path)

    def _undo(self) -> Undo:
        """Return a function that restores the loop to its present state."""
        of_simulation, pending, seen = self._simulation._undo(), self._pending, self._revisions.seen()
        reference, is_steered = self.problem.reference, self._is_steered
        live = [
            (each, each.given) for each in (self.problem.d, self._set_point) if isinstance(each, LiveSeries)
        ]

        def undo() -> None:
            of_simulation()
            self._revisions.go_back_to(seen)
            self._pending, self.problem.reference, self._is_steered = pending, reference, is_steered
            for series, given in live:
                series.follow(given)

        return undo

    def __repr__(self) -> str:
        return f"<OnlineLoop of policy {self._designer.policy.name!r}, before tick {self.tick}>"

    def __str__(self) -> str:
        """What will run: policy, horizon, filter and estimator, and whether the guarantee applies."""
        lines = (f"  {name + ':':<11}{text}" for name, text in described(self.problem, self._wired).items())
        return "\n".join([repr(self).strip("<>"), *lines])

    def _follow_set_point(self, set_point: Any) -> None:
        """Switch to the caller's set point. Until one is given, the problem keeps its own reference, if it has one."""
        if set_point:
            self._set_point.follow(set_point)
            if not self._is_steered:
                self.problem.reference, self._is_steered = with_the_past(self.problem, self._set_point), True

    def _finish_tick(self) -> None:
        """Advance the states past the last decision, with the caller's corrections to its input."""
        if (corrections := self._pending) is None:
            return

        def corrected(signal: str) -> np.ndarray:
            return np.where(np.isnan(corrections), self._input(signal), corrections)

        given, self._pending = {name: corrected(signal) for name, signal in self._wired.relays.items()}, None
        if "acting" in self.diagram.inputs and self._wired.delayed is not None:
            u, past = self._wired.delayed
            given["acting"] = self.problem.actuation.acting(self._simulation[past], corrected(u))
        self._simulation._step_states(given)

    def _last_read(self) -> np.ndarray:
        """The state as the designer reads it. An entry that has never been read is at its mean."""
        simulation, problem = self._simulation, self.problem
        x = arrays.signal_vector("x", simulation["designer.x"], problem.n)
        if np.isnan(x).any():
            remembered = None if "controller" in self._wired.added else simulation._state("controller")
            for earlier in (remembered, problem.x0_mean):
                x = x if earlier is None else np.where(np.isnan(x), earlier[: len(x)], x)
        return x[: self._readable.channel_count]

    def _reports_for(self, actuators: Iterable[Hashable], sensors: Iterable[Hashable]) -> list[Report]:
        named = [("sensor", each, self.tick + 1) for each in self._readable.positions(sensors)]
        return named + [("actuator", each, self.tick) for each in self.problem.actuators.positions(actuators)]

    def _report(self, outages: Outages) -> None:
        # A design for a whole run needs the past outages. An endless run drops them, or the list would keep growing.
        kept = outages.since(self.tick if self._designer.task.spec.steps is None else 0)
        self._designer.check_outages(kept.listed, self.tick)
        self._calls.run(partial(setattr, self, "_outages", kept))


def _shown_states(problem: Problem) -> Devices:
    return problem.sensors if problem.reads_each_state else Devices("state", problem.shown)


def _read_only(matrix: Any) -> Any:
    if matrix is None:
        return None
    matrix = matrix.view() if isinstance(matrix, np.ndarray) else matrix.copy()
    (matrix if isinstance(matrix, np.ndarray) else matrix.data).flags.writeable = False
    return matrix


def _shown_covariance(covariance: Any, problem: Problem) -> Any:
    return (
        covariance[: problem.shown, : problem.shown].copy()
        if isinstance(covariance, np.ndarray)
        else covariance
    )
