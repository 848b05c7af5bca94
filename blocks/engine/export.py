"""Results for other programs: CSV and MATLAB."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.io

from graphs.errors import InputError

from .files import PathLike, atomic_write
from .tables import write_csv

if TYPE_CHECKING:
    from .result import Result


def export_csv(result: Result, path: PathLike, signals: Iterable[Any] | None) -> None:
    names = _numeric(result, signals)
    header = ["tick", "time"]
    for name in names:
        header += [name + (str(list(index)) if index else "") for index in np.ndindex(result[name].shape[1:])]
    ticks = np.unique(np.concatenate([np.empty(0, dtype=int), *map(result.ticks, names)]))

    def cells(name: str) -> Iterator[list[Any]]:
        rows, due = iter(result[name]), np.isin(ticks, result.ticks(name))
        blank = [None] * int(np.prod(result[name].shape[1:]))
        return (np.ravel(next(rows) * 1).tolist() if now else blank for now in due)

    def rows() -> Iterator[list[Any]]:
        for tick, *parts in zip(ticks.tolist(), *map(cells, names), strict=True):
            yield [tick, float(tick * result.dt), *(cell for part in parts for cell in part)]

    write_csv(path, header, rows())


def export_matlab(result: Result, path: PathLike, signals: Iterable[Any] | None) -> None:
    variables: dict[str, Any] = {"format": 1.0, "dt": float(result.dt), "seed": str(result.seed)}
    for name in _numeric(result, signals):
        variable = re.sub(r"^(?![A-Za-z])", "s", re.sub(r"[^A-Za-z0-9]", "_", name))[:56]
        taken, number = variable, 1
        while variable in variables:
            number += 1
            variable = f"{taken}_{number}"
        ticks = result.ticks(name).astype(float)
        variables[variable] = {
            "name": name,
            "values": result[name],
            "ticks": ticks,
            "times": result.times(name),
        }
    with atomic_write(path) as file:
        scipy.io.savemat(file, variables, oned_as="column", do_compression=True)


def _numeric(result: Result, signals: Iterable[Any] | None) -> list[str]:
    names = result._select(signals)
    others = [name for name in names if result[name].dtype.kind not in "biufc"]
    if others and signals is not None:
        raise InputError(
            f"{', '.join(others)} does not hold numbers of one shape. Keep it with save() instead."
        )
    if others:
        warnings.warn(
            f"Left out, as they are not numbers of one shape: {', '.join(others)}. save() keeps them.",
            stacklevel=4,
        )
    return [name for name in names if name not in others]
