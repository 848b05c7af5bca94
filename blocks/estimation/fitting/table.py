"""A log as users hold it: an array, a dict of columns, or a pandas table with its times."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError
from graphs.reading.logs.times import counts_rows, holds_dates, row_order, tick_length, times_of
from graphs.reading.options import Options
from graphs.reading.source import Reader
from graphs.reading.values import Cells
from graphs.values import is_pandas, real_numbers


class Table(NamedTuple):
    """`labels` is None where the columns have no names, and `seconds` where no dates give the length of a tick."""

    values: np.ndarray
    labels: list[Hashable] | None
    times: np.ndarray | None = None
    dated: bool = False
    seconds: float | None = None


def aligned(x: Any, u: Any) -> tuple[Table, Table]:
    """The states and the inputs, with a row for each tick in order, and an empty row where ticks are missing."""
    states = _table("x", x)
    rows, none = len(states.values), u is None or (isinstance(u, Mapping) and not u)
    inputs = Table(np.zeros((rows, 0)), []) if none else _table("u", u)
    if len(inputs.values) not in (rows, rows - 1):
        raise InputError(
            f"u has {len(inputs.values)} rows, but x has {rows}. Give a row of u for each of x, or one fewer."
        )
    if is_pandas(x) and is_pandas(u) and not u.index.equals(x.index[: len(u)]):
        raise InputError(
            "x and u have different indexes. Align them with u.reindex(x.index), or pass u.to_numpy() to "
            "pair the rows by position."
        )
    for column, label in enumerate(inputs.labels or ()):
        same = (
            states.values[: len(inputs.values), states.labels.index(label)]
            if states.labels and label in states.labels
            else None
        )
        if same is not None and np.array_equal(same, inputs.values[:, column], equal_nan=True):
            raise InputError(f"The column {label!r} is in both x and u. Drop the inputs from x.")
    order = np.arange(rows)
    if states.times is not None:
        order = row_order(Reader(Path("x"), Options()), states.times, order + 1, False)

    seconds = tick_length(states.times) if states.dated and states.times is not None else None

    def ordered(table: Table) -> Table:
        blank = np.full((rows + 1 - len(table.values), table.values.shape[1]), np.nan)
        return Table(np.vstack([table.values, blank])[order], table.labels, seconds=seconds)

    return ordered(states), ordered(inputs)


def _table(name: str, given: Any) -> Table:
    if isinstance(given, str | os.PathLike):
        raise InputError(f"{name} is a file name. Read it first: fit(*read_log({str(given)!r})).")
    if is_pandas(given):
        table = _from_pandas(name, given.to_frame() if given.ndim == 1 else given)
    elif isinstance(given, Mapping) or getattr(getattr(given, "dtype", None), "names", None):
        labels = list(given if isinstance(given, Mapping) else given.dtype.names)
        table = Table(_stacked(name, {label: given[label] for label in labels}), labels)
    else:
        values = real_numbers(name, given)
        table = Table(values[:, None] if values.ndim == 1 else values, None)
    if table.values.ndim != 2 or not table.values.size:
        raise InputError(f"{name} must have a row for each tick, but has shape {table.values.shape}.")
    if len(infinite := np.argwhere(np.isinf(table.values))):
        row, column = infinite[0].tolist()
        label = table.labels[column] if table.labels else column
        raise InputError(f"{name} is infinite in row {row}, column {label!r}. Give NaN for a missing value.")
    return table


def _stacked(name: str, columns: Mapping[Any, Any]) -> np.ndarray:
    arrays = [
        np.squeeze(real_numbers(f"The column {label!r} of {name}", each)) for label, each in columns.items()
    ]
    if not arrays or len({each.shape for each in arrays}) > 1 or arrays[0].ndim > 1:
        raise InputError(f"{name} must have columns of numbers, all of one length. Fill gaps with NaN.")
    return np.column_stack(arrays)


def _from_pandas(name: str, frame: Any) -> Table:
    if not frame.columns.is_unique:
        raise InputError(
            f"{name} has two columns called {frame.columns[frame.columns.duplicated()][0]!r}. Rename one."
        )
    clocks = {
        label: times for label in frame.columns if (times := _times(name, frame[label], label)) is not None
    }
    columns = {label: frame[label] for label in frame.columns.tolist() if label not in clocks}
    if numeric := [label for label in clocks if frame[label].dtype.kind in "iuf"]:
        warnings.warn(
            f"The column {numeric[0]!r} of {name} is taken as the time. If it is not, pass a dict of columns.",
            stacklevel=5,
        )
    clock = frame[next(iter(clocks))] if clocks else frame.index.to_series()
    times = next(iter(clocks.values())) if clocks else _times(name, clock, "time")
    return Table(_stacked(name, columns), list(columns), times, clock.dtype.kind not in "iuf")


def _times(name: str, column: Any, label: Hashable) -> np.ndarray | None:
    """The column as numbers, if it tells the time."""
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "mM":
        return (column - column.min()).dt.total_seconds().to_numpy(float)
    if column.dtype.kind in "iuf":
        values = real_numbers(name, column)
        return values if counts_rows(str(label), values) else None
    texts = [
        str(each).strip() if present else "" for each, present in zip(column, column.notna(), strict=True)
    ]
    if not holds_dates(texts):
        return None
    return times_of(Reader(Path(name), Options()), Cells(np.arange(len(texts)) + 1, texts))[0]
