"""Problems stored as NumPy .npz or MATLAB .mat files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from graphs.errors import InputError, suggest

from .problem import Problem

NAMES = ("A", "B", "C", "Q", "R", "W", "V", "X0", "x0", "w", "v")


def read_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a `Problem` from an .npz or .mat file. Only `A` is required; the names are those of `Problem`."""
    path = Path(path)
    stored = _load(path)
    for name in stored:
        if name not in NAMES:
            raise InputError(f"{path} has an array {name!r}, which no problem has. {suggest(name, NAMES)}")
    if "A" not in stored:
        raise InputError(f"{path} has no array 'A'. Store the dynamics matrix under that name.")
    scalars = {
        name: value.item() for name, value in stored.items() if name != "A" and np.shape(value) == (1, 1)
    }
    try:
        return Problem(**{**stored, **scalars})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _load(path: Path) -> dict[str, Any]:
    try:
        if path.suffix.lower() == ".mat":
            return {
                name: value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__")
            }
        with np.load(path, allow_pickle=False) as archive:
            return {name: archive[name] for name in archive.files}
    except Exception as error:  # the two libraries raise many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read ({error}). Save numeric arrays with numpy.savez, or MATLAB's save -v7."
        ) from None
