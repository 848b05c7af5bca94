"""Co-simulation FMUs, through FMPy."""

from __future__ import annotations

import math
import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

from graphs.checks import finite_number
from graphs.errors import InputError

from ...engine.rates import exact
from ...engine.storage.files import PathLike
from ...problems import Problem
from ...problems.devices import Devices
from .fmu_instance import FmuFailed, FmuInstance, FmuSimulator, Times
from .fmu_variables import checked_start_values, chosen, size_of
from .plant import OutsidePlant
from .simulator import Simulator


def from_fmu(
    path: PathLike,
    *,
    dt: float | Fraction | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    start_values: Mapping[str, Any] | Callable[[int], Mapping[str, Any]] | None = None,
    cost: Callable[..., float] | None = None,
    stop_time: float | None = None,
) -> OutsidePlant:
    """A co-simulation FMU, of FMI 2 or 3, as an `OutsidePlant`, and so also as a block. It needs the extra `fmi`.

    An FMU holds a program, which this runs. A tick's outputs are read before its inputs are set. Tick 0 is at the
    start time that the FMU states. An input is clipped to its variable's range, and rounded for an integer or a
    Boolean, with a note.

    Parameters
    ----------
    path : str or path
        The .fmu file, built for this platform.
    dt : float or Fraction, optional
        Seconds between ticks. By default that of the model or of the block, or else the step size in the FMU.
    inputs, outputs : sequence of str, optional
        The variables that are u and the readings. By default, the FMU's own, in its order. A model whose actuators, or
        sensors, have just these names is matched with them by name.
    start_values : mapping or callable, optional
        Parameters and initial values by name, or a function of the seed that gives them.
    cost : callable, optional
        As for `OutsidePlant`.
    stop_time : float, optional
        The stop time that the FMU is told, on its own clock. By default it is the end of the run. A block in your own
        diagram does not know that, and tells none; or, if the FMU then fails to start, the one that it states.

    Returns
    -------
    OutsidePlant
        It starts a new instance of the FMU for each run.

    Examples
    --------
    >>> from netloop import Problem, from_fmu, simulate
    >>> model = Problem(0.9, reference=3)
    >>> plant = from_fmu("tank.fmu", dt=1, inputs=["inflow"], outputs=["level"])  # doctest: +SKIP
    >>> run = simulate(plant, model=model, actuators=1, steps=50)  # doctest: +SKIP
    """
    path = os.path.abspath(path)
    description = _description(path)
    variables = {each.name: each for each in description.modelVariables}
    inputs, outputs = chosen(variables, inputs, "input"), chosen(variables, outputs, "output")
    if not callable(start_values):
        checked_start_values(variables, start_values)
    stated = None if dt is None else exact("dt", dt)
    plant = _FmuPlant(partial(_instance, path, inputs, outputs, start_values), cost=cost)
    plant.sample_time, plant.name = stated, os.path.basename(path)
    experiment = description.defaultExperiment
    plant.usual_times = Times(
        _stated(experiment, "startTime") or 0.0,
        _stated(experiment, "stepSize") or _stated(description.coSimulation, "fixedInternalStepSize") or 0.0,
        _stated(experiment, "stopTime"),
    )
    plant.stop_time = (
        None if stop_time is None else finite_number("stop_time", stop_time, plant.usual_times.start)
    )
    if all(size_of(variables[name]) == 1 for name in (*inputs, *outputs)):
        plant._names = inputs, outputs
    return plant


class _FmuPlant(OutsidePlant):
    pure = True
    name: str
    usual_times: Times  # as the FMU states them, with a step of 0 for none
    stop_time: float | None

    def caption(self) -> str:
        return self.name

    def _simulator(
        self, seed: int, dt: float | None, steps: int | None, problem: Problem | None
    ) -> Simulator:
        if self.sample_time and dt and not math.isclose(self.sample_time, dt, rel_tol=1e-6):
            raise InputError(f"the FMU's tick is dt = {float(self.sample_time):g}, and the model's {dt:g}.")
        start, usual_step, usual_stop = self.usual_times
        if not (step := float(self.sample_time or dt or usual_step)):
            raise InputError(
                f"{self.name} states no step size. Give from_fmu the seconds between ticks, as dt."
            )
        devices = problem and (problem.actuators, problem.sensors)

        def started(stop: float | None) -> Simulator:
            make: Any = partial(self.make, times=Times(start, step, stop), devices=devices)  # type: ignore[call-arg]
            return FmuSimulator(make, seed, problem.sensors if problem else None)

        if self.stop_time is not None or steps is not None:
            return started(start + (steps or 0) * step if self.stop_time is None else self.stop_time)
        try:
            return started(None)  # a stop time would forbid a longer run, but some FMUs need one
        except FmuFailed as error:
            if usual_stop is None:
                raise InputError(f"{error} If it needs a stop time, give from_fmu a stop_time.") from error
        return started(usual_stop)

    def __repr__(self) -> str:
        return f"<OutsidePlant of {self.name}>"


def _instance(
    path: str,
    inputs: list[str],
    outputs: list[str],
    start_values: Any,
    seed: int,
    times: Times,
    devices: tuple[Devices, Devices] | None,
) -> FmuInstance:
    description = _description(path)
    variables = {each.name: each for each in description.modelVariables}
    if devices:
        inputs, outputs = map(_in_order_of, devices, (inputs, outputs))
    values = checked_start_values(variables, start_values(seed) if callable(start_values) else start_values)
    setting, reading = ([variables[name] for name in names] for names in (inputs, outputs))
    return FmuInstance(path, description, setting, reading, values, times)


def _in_order_of(devices: Devices, names: list[str]) -> list[Any]:
    """The names in the order of the devices' channels, if they are their labels."""
    if len(names) != len(devices) or set(names) != set(devices.labels):
        return names
    return list(dict.fromkeys(devices.labels[each] for each in devices.owners))


def _stated(element: Any, attribute: str) -> float | None:
    value = getattr(element, attribute, None)
    return None if value is None else float(value)


def _description(path: str) -> Any:
    try:
        import fmpy
    except ImportError:
        raise InputError("FMUs need FMPy. Install netloop's extra: pip install '.[fmi]'.") from None
    if not zipfile.is_zipfile(path):
        what = "is no FMU, which is a zip archive" if os.path.exists(path) else "does not exist"
        raise InputError(f"{path} {what}. Give the .fmu file that your tool exported.")
    try:
        description = fmpy.read_model_description(path, validate=False)
    except Exception as error:
        raise InputError(
            f"{path} has no readable modelDescription.xml ({error}). Export it again."
        ) from error
    if description.coSimulation is None or description.fmiVersion.startswith("1"):
        raise InputError(f"{path} is no co-simulation FMU of FMI 2 or 3. Export it as one, with its solver.")
    if fmpy.platform not in (platforms := fmpy.supported_platforms(path)):
        raise InputError(
            f"{path} is built for {', '.join(platforms) or 'no platform'}, and this is {fmpy.platform}. "
            "Export it for this one, or build its sources with 'fmpy compile'."
        )
    return description
