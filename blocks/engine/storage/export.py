"""Results for other programs: CSV and MATLAB."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.io

from .files import PathLike, atomic_write
from .tables import write_csv


class Column(NamedTuple):
    """A signal of numbers, with the tick and the time of each row."""

    values: np.ndarray
    ticks: np.ndarray
    times: np.ndarray


def export_csv(path: PathLike, columns: Mapping[str, Column], dt: Fraction) -> None:
    header = ["tick", "time"]
    for name, column in columns.items():
        header += [
            name + (str(list(index)) if index else "") for index in np.ndindex(column.values.shape[1:])
        ]
    ticks = np.unique(np.concatenate([np.empty(0, dtype=int), *(each.ticks for each in columns.values())]))

    def cells(column: Column) -> Iterator[list[Any]]:
        rows, due = iter(column.values), np.isin(ticks, column.ticks)
        blank = [None] * int(np.prod(column.values.shape[1:]))
        return (np.ravel(next(rows) * 1).tolist() if now else blank for now in due)

    def rows() -> Iterator[list[Any]]:
        for tick, *parts in zip(ticks.tolist(), *map(cells, columns.values()), strict=True):
            yield [tick, float(tick * dt), *(cell for part in parts for cell in part)]

    write_csv(path, header, rows())


def export_matlab(path: PathLike, columns: Mapping[str, Column], dt: Fraction, seed: int) -> None:
    variables: dict[str, Any] = {"format": 1.0, "dt": float(dt), "seed": str(seed)}
    for name, column in columns.items():
        variable = re.sub(r"^(?![A-Za-z])", "s", re.sub(r"[^A-Za-z0-9]", "_", name))[:56]
        taken, number = variable, 1
        while variable in variables:
            number += 1
            variable = f"{taken}_{number}"
        variables[variable] = {"name": name, **column._asdict(), "ticks": column.ticks.astype(float)}
    with atomic_write(path) as file:
        scipy.io.savemat(file, variables, oned_as="column", do_compression=True)
