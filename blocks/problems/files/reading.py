"""Problems stored as NumPy .npz or MATLAB .mat files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.checks import file_path
from graphs.errors import InputError, suggest
from graphs.memory import require_memory
from graphs.reading.formats.named_arrays import NamedArrays, is_zip
from graphs.reading.source import damage_reported, opened

from ...arrays import matrix, number, real_array, square
from ..continuous import inverse_of
from ..problem import Problem
from ..series import Series
from .warning_signs import adjacency_radius, looks_continuous

SINCE_FORMAT_2 = ("Bd", "d", "disturbance_labels", "shown", "uncertainty")
SINCE_FORMAT_3 = ("rate_limits", "rate_cost", "delay", "idle", "output_limits")
LIMITS = ("input_limits", "state_limits", "rate_limits", "output_limits")
NAMES = (
    "A",
    "B",
    "C",
    "D",
    "E",
    "Q",
    "R",
    "W",
    "V",
    "X0",
    "x0",
    "w",
    "v",
    "x0_mean",
    "reference",
    "load",
    "input_limits",
    "state_limits",
    "actuator_labels",
    "sensor_labels",
    "sample_time",
    "time_unit",
    "format",
    *SINCE_FORMAT_2,
    *SINCE_FORMAT_3,
    "drift_poles",
)
FORMAT = 4
# Since format 4, an entry of a sparse matrix in an .npz file. As for MATLAB's spconvert, a last 0 gives the shape.
TRIPLET = np.dtype([("row", "<i8"), ("column", "<i8"), ("value", "<f8")])
_MOST_BYTES = 4 * 2**30
_RESAVE = "Save numeric arrays with numpy.savez, or MATLAB's save -v7."


def read_problem(
    path: str | os.PathLike[str], *, arrays: str | Iterable[str] | None = None, dt: float | None = None
) -> Problem:
    """Read a `Problem` from an .npz or .mat file.

    Only `A` is required; the names are those of `Problem`. An invertible `E` multiplies the left side of the
    dynamics. A `D` must be zero. MATLAB's habits are understood: vectors as rows or columns, sparse matrices, time
    as the last axis or as a cell array, and all the arrays inside one struct.

    Parameters
    ----------
    path : str or path
        The file.
    arrays : str or iterable of str, optional
        Which arrays to take, such as "A,B,C"; "A=Asys" takes the file's Asys for A. By default all are taken, and
        one with an unknown name is refused.
    dt : float, optional
        Takes the arrays as a continuous-time model, which `Problem.from_continuous` samples at this interval.
        It is refused for a file from `write_problem`, or with a `sample_time`, which is in discrete time already.

    Returns
    -------
    Problem
        The problem, in discrete time.

    Warns
    -----
    UserWarning
        Without `dt`, if the model looks continuous, or if A looks like the adjacency matrix of a network.
        Also if `arrays` leaves out the file's `E`.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import read_problem
    >>> np.savez("plant.npz", Asys=[[0, 1], [0, 0]], B=[0, 1])
    >>> read_problem("plant.npz", arrays="A=Asys,B", dt=0.5).A.at(0).round(3).tolist()
    [[1.0, 0.5], [0.0, 1.0]]
    """
    path = file_path("path", path)
    with _contents(path) as (names, load):
        wanted = {name: name for name in names} if arrays is None else _selected(path, names, arrays)
        model = ",".join(name for name in "ABCDE" if name in names) or "A=NAME"
        offer = f" Or say which arrays to take, as in --arrays {model}."
        for name in wanted:
            if name not in NAMES:
                raise InputError(
                    f"{path} has an array {name!r}, which no problem has. {suggest(name, NAMES)}{offer}"
                )
        if "A" not in wanted:
            remedy = "Store the dynamics matrix under that name" if arrays is None else "Add it to --arrays"
            raise InputError(f"{path} has no array 'A'. {remedy}.")
        wanted |= {
            name: name
            for name in ("format", "sample_time", "time_unit")
            if name in names and "format" in names
        }
        loaded = load(set(wanted.values()))
    stored = {role: loaded[name] for role, name in wanted.items()}
    matlab, ours = path.suffix.lower() == ".mat", "format" in stored
    try:
        if ours and (version := number("format", stored.pop("format"))) not in range(1, FORMAT + 1):
            raise InputError(
                f"it has format {version:g}, but this netloop reads up to {FORMAT}. Upgrade netloop."
            )
        if dt is not None and (ours or "sample_time" in stored):
            raise InputError("its model is in discrete time already. Leave out --dt.")
        sample_time, units = (
            stored.pop("sample_time", None),
            _groups("time_unit", stored.pop("time_unit", "s")),
        )
        groups = {
            option: _groups(name, stored.pop(name))
            for name, option in (
                ("actuator_labels", "actuator_columns"),
                ("sensor_labels", "sensor_rows"),
                ("disturbance_labels", "disturbance_columns"),
            )
            if name in stored
        }
        if "idle" in stored:
            stored["idle"] = next(iter(_groups("idle", stored["idle"])), "zero")
        shown, uncertainty = stored.pop("shown", None), stored.pop("uncertainty", None)
        drift_poles = stored.pop("drift_poles", None)
        problem = _problem(_time_first(stored, matlab) | groups, dt)
        _restore_fit(problem, shown, uncertainty, drift_poles)
        problem.time_unit = str(next(iter(units)))
        if sample_time is not None:
            problem.dt = number("sample_time", sample_time, 0, above=True)
    except InputError as error:
        beyond_the_model = arrays is None and not set(stored) <= set("ABCDE")
        raise type(error)(f"{path}: {error}{offer * beyond_the_model}") from None
    if "E" in names and "E" not in (*wanted, *wanted.values()):
        warnings.warn(f"{path}: E is left out, though it may be a mass matrix. See --arrays.", stacklevel=2)
    if problem.dt is None and not ours and (warning := _warning(problem, stored, "mat" if matlab else "npz")):
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return problem


def is_problem_file(path: Path) -> bool:
    """Whether a .mat or .npz file holds a problem, and not the matrix of a network."""
    with opened(path) as file:
        numpy = path.suffix.lower() == ".npz"
        start = file.read(256)
        if not numpy and (b"\0" not in start or is_zip(file) or start.startswith(b"\x1f\x8b")):
            return False
        with damage_reported(path, _RESAVE):
            stored = NamedArrays(path, file, _MOST_BYTES)
            if "A" in stored.names or len(stored.names) != 1:
                return "A" in stored.names or numpy
            return {"A", "B"} <= set(stored.lone_struct() or ())


def is_written_by_netloop(path: Path) -> bool:
    """Whether a problem file has a format's number, and so is in discrete time."""
    with _contents(path) as (names, _):
        return "format" in names


@contextmanager
def _contents(path: Path) -> Iterator[tuple[list[str], Callable[[Collection[str]], dict[str, Any]]]]:
    """The names of the arrays, and a function that loads some of them."""
    with opened(path) as file, damage_reported(path, _RESAVE):
        stored = NamedArrays(path, file, _MOST_BYTES, entry_bytes=8)
        fields = stored.lone_struct()

        def load(names: Collection[str]) -> dict[str, Any]:
            found = fields or stored.load(names)
            return {name: _unpacked(f"{path}: {name}", each) for name, each in found.items()}

        yield list(fields or stored.names), load


def _unpacked(name: str, stored: Any) -> Any:
    """A cell array as a list, and a list of entries as a sparse matrix."""
    if stored.dtype == TRIPLET:
        places = stored["row"], stored["column"]
        # The estimate includes the problem that is built from the matrix.
        require_memory(name, 1000 * int(max(map(np.max, places))), "Check that the file is whole.")
        return sp.csr_array(
            (stored["value"][:-1], tuple(each[:-1] for each in places)),
            tuple(int(each[-1]) + 1 for each in places),
        )
    return list(stored.ravel()) if stored.dtype == object else stored


def _selected(path: Path, names: list[str], wanted: str | Iterable[str]) -> dict[str, str]:
    """The file's name for each array of the problem."""
    selected = {}
    for word in wanted.split(",") if isinstance(wanted, str) else wanted:
        role, renames, name = (part.strip() for part in str(word).partition("="))
        name = name if renames else role
        if role not in NAMES:
            raise InputError(
                f"--arrays: a problem has no array {role!r}; write A={role} to rename. {suggest(role, NAMES)}"
            )
        if role in selected:
            raise InputError(f"--arrays names {role} twice. Name it once.")
        if name not in names:
            raise InputError(f"--arrays: {path} has no array {name!r}. {suggest(name, names)}")
        selected[role] = name
    return selected


def _problem(given: dict[str, Any], dt: float | None) -> Problem:
    D = given.pop("D", 0.0)
    if abs(real_array("D", D)).sum():
        raise InputError(
            "D is not zero, but a problem's sensors read y = C x + v. "
            "Subtract D u from the readings, and leave D out with --arrays."
        )
    if dt is not None:
        return Problem.from_continuous(**given, dt=dt)
    E = given.pop("E", None)
    problem = Problem(**given)
    if E is not None:
        explicit = inverse_of(
            matrix("E", E * np.eye(problem.n) if np.ndim(E) == 0 else E, problem.n, problem.n)
        )
        for name in ("A", "B", "load", "Bd"):
            if (series := getattr(problem, name)) is not None:
                setattr(problem, name, Series.derived(name, partial(_applied, explicit, series), series))
    return problem


def _restore_fit(problem: Problem, shown: Any, uncertainty: Any, drift_poles: Any) -> None:
    if shown is not None:
        if (count := number("shown", shown)) not in range(1, problem.n + 1):
            raise InputError(f"shown must be a number of states, from 1 to {problem.n}, not {count:g}.")
        problem.shown, problem.state_sizes = int(count), (1,) * int(count)
    if uncertainty is not None:
        shape = (problem.shown, *[problem.n + problem.B.shape[1] + 1] * 2)
        problem.uncertainty = np.asarray(real_array("uncertainty", uncertainty))
        if problem.uncertainty.shape != shape or (np.einsum("kii->ki", problem.uncertainty) < 0).any():
            raise InputError(
                f"uncertainty must be covariances of shape {shape}. Fit the model again, or leave it out."
            )
    if drift_poles is not None:
        problem._drift_poles = poles = np.ravel(real_array("drift_poles", drift_poles))
        if len(poles) != problem.shown or poles.min() < 0 or poles.max() >= 1:
            raise InputError(
                f"drift_poles must be {problem.shown} numbers from 0 to below 1. Fit the model again, or leave it out."
            )


def _groups(name: str, stored: Any) -> dict[Any, list[int]]:
    """Channels with one label are one device."""
    cells = [np.ravel(each) for each in stored] if isinstance(stored, list) else [np.ravel(stored)]
    groups: dict[Any, list[int]] = {}
    for channel, label in enumerate(label for cell in cells for label in cell.tolist() or [""]):
        if isinstance(label, float) and label.is_integer():
            label = int(label)
        if not isinstance(label, int | str):
            raise InputError(f"{name} must hold text or whole numbers, not {label!r:.40}.")
        # MATLAB pads the rows of a character matrix.
        padded = isinstance(label, str) and not isinstance(stored, list)
        groups.setdefault(label.rstrip(" ") if padded else label, []).append(channel)  # type: ignore[union-attr]
    return groups


def _applied(function: Callable[[Any], Any], series: Series, tick: int) -> Any:
    return function(series.at(tick))


def _warning(problem: Problem, stored: dict[str, Any], format: str) -> str | None:
    """Of a model that was read as one in discrete time."""
    remedy = "If it is, give --dt SECONDS."
    if 0 not in np.shape(stored.get("E", ())):
        return f"it is read as E x(t+1) = A x + B u, but a model with an E is most often continuous. {remedy}"
    if looks_continuous(A := problem.A.at(0)):
        return f"A is unstable in discrete time, and looks like a continuous-time model. {remedy}"
    if len(stored) == 1 and not problem.A.varies and (radius := adjacency_radius(A)):
        return (
            f"A is taken as the dynamics, with spectral radius {radius:.4g}, but looks like an adjacency matrix. "
            f"To read it as a network, give --format {format}."
        )
    return None


def _time_first(stored: dict[str, Any], matlab: bool) -> dict[str, Any]:
    """The arrays as `Problem` takes them. Where both readings fit, time is last in MATLAB and first in NumPy."""

    def stack(array: Any, fits: Callable[[tuple[int, ...]], bool]) -> Any:
        if getattr(array, "ndim", 0) != 3:
            return array
        last = fits(array.shape[:2]) and (matlab or not fits(array.shape[1:]))
        return np.moveaxis(array, 2, 0) if last else array

    # MATLAB stores a number as a 1 x 1 matrix, and a missing value as an empty one.
    given = {
        name: value for name, value in stored.items() if name == "A" or 0 not in getattr(value, "shape", ())
    }
    given |= {
        name: value.item()
        for name, value in given.items()
        if isinstance(value, np.ndarray) and value.shape == (1, 1)
    }
    for name in {"A", "Q", "R"} & set(given):
        given[name] = stack(given[name], lambda shape: shape[0] == shape[1])
    n = Series("A", given["A"], square).shape[0]
    for name in {"B", "Bd"} & set(given):
        given[name] = stack(given[name], lambda shape: shape[0] == n)
    for name, vector_shape in (("B", (1, n)), ("Bd", (1, n)), ("C", (n, 1))):
        if getattr(given.get(name), "shape", None) == vector_shape:
            given[name] = given[name].T
    outputs = n if np.ndim(given.get("C", 1.0)) == 0 else matrix("C", given["C"], columns=n).shape[0]
    for name, width in (("w", n), ("v", outputs), ("reference", n), ("load", n)):
        shape: Any = getattr(given.get(name), "shape", ())
        if len(shape) == 2 and shape[0] == width != shape[1]:
            given[name] = given[name].T
    for name in set(LIMITS) & set(given):
        given[name] = _low_and_high(np.asarray(given[name]))
    return given


def _low_and_high(limits: np.ndarray) -> np.ndarray:
    """As two rows or two columns. Limits that change are 2 x ticks x entries."""
    limits = limits if limits.ndim == 3 else np.squeeze(limits)
    return limits.T if limits.ndim == 2 and len(limits) != 2 else limits
