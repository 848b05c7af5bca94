"""One run of a co-simulation FMU. Its calls are those of FMPy's `simulate_fmu`, in the same order."""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError

from ...problems.goals import Box
from .fmu_variables import is_whole, nearest, range_of, size_of
from .simulator import Simulator

_DISCARD, _FATAL = 2, 4  # statuses, alike in FMI 2 and 3
_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3  # what FMI 2 can be asked after a discarded step
_UNBOUNDED = 2**31 - 1  # a limit of this size only says how wide the type is
_ROUNDING = 1e-6  # of a step


class Times(NamedTuple):
    """On the FMU's own clock. `stop` is None if the run has no set end."""

    start: float
    step: float
    stop: float | None


class FmuInstance:
    """Instantiated in a folder of its own, and initialised. `fmu` is FMPy's object, and `time` its clock.

    `ended` is true once the FMU has asked to end the simulation.
    """

    def __init__(
        self,
        path: str,
        description: Any,
        inputs: list[Any],
        outputs: list[Any],
        start_values: Mapping[str, Any],
        times: Times,
    ) -> None:
        import fmpy

        self.inputs, self.outputs, self.times = inputs, outputs, times
        self.time, self.ended, self._steps = times.start, False, 0
        self._is_fmi2, self._worst_status = description.fmiVersion.startswith("2"), 0
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, folder := fmpy.extract(path), ignore_errors=True)
            here = os.getcwd()
            try:
                self.fmu = fmpy.simulation.instantiate_fmu(folder, description, "CoSimulation")
            finally:
                os.chdir(here)  # FMPy stays in the FMU's folder if its library does not load
            stack.callback(self._free)
            with self._calling("while it was initialised", "Check its start_values"):
                self._initialise(description, start_values)
            stack.callback(self._terminate)
            self.close = stack.pop_all().close

    def _initialise(self, description: Any, values: Mapping[str, Any]) -> None:
        from fmpy import simulation

        fmu, tolerance = self.fmu, getattr(description.defaultExperiment, "tolerance", None)
        experiment = {
            "tolerance": tolerance and float(tolerance),
            "startTime": self.times.start,
            "stopTime": self.times.stop,
        }
        if self._is_fmi2:
            fmu.setupExperiment(**experiment)
        rest = simulation.apply_start_values(fmu, description, values, simulation.settable_in_instantiated)
        fmu.enterInitializationMode(**({} if self._is_fmi2 else experiment))
        simulation.apply_start_values(fmu, description, rest, simulation.settable_in_initialization_mode)
        fmu.exitInitializationMode()

    def _terminate(self) -> None:
        if self._worst_status <= _DISCARD:  # after an error, the standard allows only to free it
            with self._calling("while it was terminated", "Its readings stand"):
                self.fmu.terminate()

    def _free(self) -> None:
        if self._worst_status != _FATAL:  # after which it allows no call at all
            self.fmu.freeInstance()

    @contextmanager
    def _calling(self, when: str, remedy: str) -> Iterator[None]:
        from fmpy.fmi1 import FMICallException

        try:
            yield
        except FMICallException as error:
            self._worst_status = max(self._worst_status, error.status)
            remedy = "Try a shorter dt" if error.status == _DISCARD else remedy
            raise FmuFailed(f"the FMU failed {when}: {error} {remedy}.") from error

    def reset(self) -> np.ndarray:
        """The present readings."""
        with self._calling(f"to give its outputs at {self.time:g} s", "See what it has printed"):
            values = [
                self._accessor("get", each)([each.valueReference], *[size_of(each)] * (not self._is_fmi2))
                for each in self.outputs
            ]
        return np.concatenate(values).astype(float)

    def step(self, u: np.ndarray) -> np.ndarray:
        """Each entry of u must be a value that its variable takes."""
        self._steps += 1
        with self._calling(f"in the step from {self.time:g} s", "See what it has printed, and check u"):
            for variable, values in self.by_input(u):
                listed = [int(each) for each in values] if is_whole(variable) else values.tolist()
                self._accessor("set", variable)([variable.valueReference], listed)
            self.time, self.ended = self._step_to(self.times.start + self._steps * self.times.step)
        return self.reset()

    def _step_to(self, end: float) -> tuple[float, bool]:
        """The time that was reached, and whether the FMU asks to end the simulation."""
        from fmpy.fmi1 import FMICallException

        if not self._is_fmi2:
            _, ended, early, reached = self.fmu.doStep(self.time, end - self.time)
            if early and not ended:
                raise InputError(
                    f"the FMU returned early, at {reached:g} s, which it was not allowed to. Export it again."
                )
            return reached if ended and self.time < reached < end else end, ended
        try:
            self.fmu.doStep(self.time, end - self.time)
        except FMICallException as error:
            if error.status != _DISCARD or not self.fmu.getBooleanStatus(_TERMINATED):
                raise
            return self.fmu.getRealStatus(_LAST_SUCCESSFUL_TIME), True
        return end, False

    def by_input(self, u: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
        """Each input variable, with its columns of u."""
        ends = np.cumsum([size_of(each) for each in self.inputs], dtype=int)
        return zip(self.inputs, np.split(u, ends, axis=-1), strict=False)

    def _accessor(self, verb: str, variable: Any) -> Callable[..., Any]:
        return getattr(
            self.fmu, verb + variable.type.replace("Enumeration", "Integer" if self._is_fmi2 else "Int64")
        )


class FmuFailed(InputError):
    """A call into the FMU came back with a bad status."""


class FmuSimulator(Simulator):
    """Its `instance` is an `FmuInstance`."""

    _inputs_name = "the FMU's input (see inputs=)"
    _limits_name = "the range of the FMU's inputs"

    @cached_property
    def input_limits(self) -> Box:  # type: ignore[override]
        ranges = [range_of(each) for each in self.instance.inputs for _ in range(size_of(each))]
        low, high = np.reshape(ranges, (-1, 2)).T
        whole = np.array(
            [is_whole(each) for each in self.instance.inputs for _ in range(size_of(each))], bool
        )
        largest = np.where(whole, _UNBOUNDED, np.finfo(np.float32).max)
        return np.where(low <= -largest, -math.inf, low), np.where(high >= largest, math.inf, high)

    def accepted(self, u: np.ndarray) -> np.ndarray:
        parts = [nearest(variable, values) for variable, values in self.instance.by_input(u)]
        return np.concatenate(parts, axis=-1) if parts else u

    def _advance(self, action: np.ndarray, note: Callable[[str], None]) -> Any:
        readings, fmu = self.instance.step(action), self.instance
        start, step, stop = fmu.times
        if fmu.ended:
            self.ending = (
                f"the FMU ended its simulation at {fmu.time:g} s, in step {self.steps}. Run fewer steps."
            )
            if fmu.time < start + (self.steps - _ROUNDING) * step:
                note(f"the FMU ended within the step, so its last readings are those at {fmu.time:g} s")
        elif stop is not None and fmu.time + (1 - _ROUNDING) * step > stop:
            self.ending = (
                f"the FMU's stop time, {stop:g} s, allows {self.steps} steps. Run fewer, or give from_fmu a "
                "later stop_time."
            )
        return readings
