"""Co-simulation FMUs, through FMPy."""

from __future__ import annotations

import math
import os
import shutil
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from graphs.errors import InputError, suggest

from ...engine.rates import exact
from ...engine.storage.files import PathLike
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
) -> OutsidePlant:
    """A co-simulation FMU, of FMI 2 or 3, as an `OutsidePlant`, and so also as a block. It needs the extra `fmi`.

    An FMU holds a program, which this runs. A tick's outputs are read before its inputs are set.

    Parameters
    ----------
    path : str or path
        The .fmu file, built for this platform.
    dt : float or Fraction, optional
        Seconds between ticks. By default that of the model or of the block, or else the step size in the FMU.
    inputs, outputs : sequence of str, optional
        The variables that are u and the readings. By default, the FMU's own, in its order.
    start_values : mapping or callable, optional
        Parameters and initial values by name, or a function of the seed that gives them.
    cost : callable, optional
        As for `OutsidePlant`.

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
    inputs, outputs = _chosen(variables, inputs, "input"), _chosen(variables, outputs, "output")
    if not callable(start_values):
        _require_names(variables, start_values or {}, "start_values")
    stated = None if dt is None else exact("dt", dt)
    plant = _FmuPlant(partial(_RunningFmu, path, inputs, outputs, start_values), cost=cost)
    plant.sample_time, plant.name = stated, os.path.basename(path)
    plant.usual_step = getattr(description.defaultExperiment, "stepSize", None)
    if all(_size(variables[name]) == 1 for name in (*inputs, *outputs)):
        plant._names = inputs, outputs
    return plant


class _FmuPlant(OutsidePlant):
    pure = True
    name: str
    usual_step: float | None

    def caption(self) -> str:
        return self.name

    def _simulator(self, seed: int, dt: float | None) -> Simulator:
        if self.sample_time and dt and not math.isclose(self.sample_time, dt, rel_tol=1e-6):
            raise InputError(f"the FMU's tick is dt = {float(self.sample_time):g}, and the model's {dt:g}.")
        if not (step := self.sample_time or dt or self.usual_step):
            raise InputError(
                f"{self.name} states no step size. Give from_fmu the seconds between ticks, as dt."
            )
        return Simulator(partial(self.make, dt=float(step)), seed)  # type: ignore[call-arg]

    def __repr__(self) -> str:
        return f"<OutsidePlant of {self.name}>"


class _RunningFmu:
    """One instance, in a folder of its own."""

    def __init__(
        self, path: str, inputs: list[str], outputs: list[str], start_values: Any, seed: int, dt: float
    ) -> None:
        import fmpy

        description = _description(path)
        variables = {each.name: each for each in description.modelVariables}
        self._inputs, self._outputs = ([variables[name] for name in names] for names in (inputs, outputs))
        self._dt, self._ticks, self._is_fmi2 = dt, 0, description.fmiVersion.startswith("2")
        start_values = dict((start_values(seed) if callable(start_values) else start_values) or {})
        _require_names(variables, start_values, "start_values")
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, folder := fmpy.extract(path), ignore_errors=True)
            self.fmu = fmu = fmpy.simulation.instantiate_fmu(folder, description, "CoSimulation")
            stack.callback(fmu.freeInstance)
            if self._is_fmi2:
                fmu.setupExperiment(startTime=0.0)
            for name, value in start_values.items():
                self._set(variables[name], np.ravel(value).tolist())
            fmu.enterInitializationMode()
            fmu.exitInitializationMode()
            self.close = stack.pop_all().close

    def reset(self) -> np.ndarray:
        return self._readings()

    def step(self, u: np.ndarray) -> np.ndarray:
        sizes = [_size(each) for each in self._inputs]
        if len(u) != sum(sizes):
            names = ", ".join(each.name for each in self._inputs)
            raise InputError(f"u has {len(u)} entries, and the FMU takes {sum(sizes)}: {names}. See inputs=.")
        for variable, values in zip(self._inputs, np.split(u, np.cumsum(sizes)), strict=False):
            self._set(variable, values.tolist())
        answer = self.fmu.doStep(self._ticks * self._dt, self._dt)
        self._ticks += 1
        if not self._is_fmi2 and answer[1]:
            raise InputError(f"the FMU ended its simulation at {answer[3]:g} s. Run fewer steps.")
        return self._readings()

    def _set(self, variable: Any, values: list[Any]) -> None:
        if not variable.type.startswith(("Real", "Float", "String")):
            values = [round(each) for each in values]
        getattr(self.fmu, f"set{self._kind(variable)}")([variable.valueReference], values)

    def _readings(self) -> np.ndarray:
        values = [
            getattr(self.fmu, f"get{self._kind(each)}")(
                [each.valueReference], *[_size(each)] * (not self._is_fmi2)
            )
            for each in self._outputs
        ]
        return np.concatenate(values).astype(float)

    def _kind(self, variable: Any) -> str:
        return variable.type.replace("Enumeration", "Integer" if self._is_fmi2 else "Int64")


def _size(variable: Any) -> int:
    return math.prod(getattr(variable, "shape", None) or ())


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


def _chosen(variables: Mapping[str, Any], names: Sequence[str] | None, causality: str) -> list[str]:
    numeric = {
        name: each for name, each in variables.items() if each.type not in ("String", "Binary", "Clock")
    }
    own = [name for name, each in numeric.items() if each.causality == causality]
    names = own if names is None else [names] if isinstance(names, str) else list(names)
    tunable = [name for name, each in numeric.items() if each.variability == "tunable"]
    _require_names([*own, *tunable] if causality == "input" else numeric, names, f"{causality}s")
    if causality == "output" and not names:
        raise InputError("The FMU has no outputs. Name the variables to read, as outputs=[...].")
    return names


def _require_names(known: Any, names: Any, option: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{option} cannot have {name!r} on this FMU. {suggest(name, known)}")
