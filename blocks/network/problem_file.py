"""Problems stored as NumPy .npz or MATLAB .mat files."""

from __future__ import annotations

import math
import os
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from graphs.errors import InputError, TooLargeError, suggest

from ..arrays import matrix, square
from .problem import Problem
from .series import Series

NAMES = (
    "A",
    "B",
    "C",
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
)
_MOST_BYTES = 4 * 2**30


def read_problem(
    path: str | os.PathLike[str], *, arrays: str | Iterable[str] | None = None, dt: float | None = None
) -> Problem:
    """Read a `Problem` from an .npz or .mat file. Only `A` is required; the names are those of `Problem`.

    `arrays` says which to take, such as "A,B,C"; "A=Asys" takes the file's Asys for A. With `dt`, the
    arrays are a continuous-time model, which may have an `E`, and are sampled by `Problem.from_continuous`.

    MATLAB's habits are understood: vectors as rows or columns, sparse matrices, time as the last axis
    or as a cell array, and all the arrays inside one struct.
    """
    path = Path(path)
    stored = _load(path) if arrays is None else _selected(path, _load(path), arrays)
    for name in stored:
        if name not in NAMES:
            own = ",".join(each for each in "ABC" if each in stored) or "A=NAME"
            raise InputError(
                f"{path} has an array {name!r}, which no problem has. {suggest(name, NAMES)} "
                f"Or say which arrays to take, as in --arrays {own}."
            )
    if "A" not in stored:
        remedy = "Store the dynamics matrix under that name" if arrays is None else "Add it to --arrays"
        raise InputError(f"{path} has no array 'A'. {remedy}.")
    if "E" in stored and dt is None:
        raise InputError(f"{path} has a mass matrix E, so it is a continuous-time model. Give --dt SECONDS.")
    try:
        given = _time_first(stored, matlab=path.suffix.lower() == ".mat")
        return Problem(**given) if dt is None else Problem.from_continuous(**given, dt=dt)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _selected(path: Path, stored: dict[str, Any], wanted: str | Iterable[str]) -> dict[str, Any]:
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
        if name not in stored:
            raise InputError(f"--arrays: {path} has no array {name!r}. {suggest(name, stored)}")
        selected[role] = stored[name]
    return selected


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
    if "B" in given:
        given["B"] = stack(given["B"], lambda shape: shape[0] == n)
    for name, vector_shape in (("B", (1, n)), ("C", (n, 1))):
        if getattr(given.get(name), "shape", None) == vector_shape:
            given[name] = given[name].T
    outputs = n if np.ndim(given.get("C", 1.0)) == 0 else matrix("C", given["C"], columns=n).shape[0]
    for name, width in (("w", n), ("v", outputs), ("reference", n), ("load", n)):
        shape: Any = getattr(given.get(name), "shape", ())
        if len(shape) == 2 and shape[0] == width != shape[1]:
            given[name] = given[name].T
    for name in {"input_limits", "state_limits"} & set(given):
        limits = np.squeeze(given[name])
        given[name] = (
            limits.T if limits.ndim == 2 and len(limits) != 2 else limits
        )  # low and high as two rows
    return given


def _load(path: Path) -> dict[str, Any]:
    try:
        if path.suffix.lower() == ".mat":
            return _load_matlab(path)
        with zipfile.ZipFile(path) as packed:
            _check_size(path, sum(member.file_size for member in packed.infolist()))
        with np.load(path, allow_pickle=False) as archive:
            return {name: archive[name] for name in archive.files}
    except InputError:
        raise
    except Exception as error:  # the two libraries raise many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read ({error}). Save numeric arrays with numpy.savez, or MATLAB's save -v7."
        ) from None


def _load_matlab(path: Path) -> dict[str, Any]:
    listed = scipy.io.whosmat(str(path))
    _check_size(
        path,
        max(path.stat().st_size, sum(8 * math.prod(shape) for _, shape, kind in listed if kind != "sparse")),
    )
    stored = {name: value for name, value in scipy.io.loadmat(str(path)).items() if not name.startswith("__")}
    if len(stored) == 1 and (struct := next(iter(stored.values()))).dtype.names and struct.size == 1:
        stored = {name: struct[name].item() for name in struct.dtype.names}
    return {name: list(value.ravel()) if value.dtype == object else value for name, value in stored.items()}


def _check_size(path: Path, size: int) -> None:
    if size > _MOST_BYTES:
        raise TooLargeError(
            f"{path} unpacks to {size / 2**30:,.1f} GB, over the limit of {_MOST_BYTES // 2**30} GB. "
            "Store a large A as a sparse matrix, or give the network as an edge list."
        )
