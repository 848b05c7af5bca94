"""A log as users hold it: an array, a dict of columns, or a pandas table with its times."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError
from graphs.reading.logs.clocks import holds_dates, numeric_clocks
from graphs.reading.logs.times import row_order, tick_length, times_of
from graphs.reading.options import Options
from graphs.reading.source import Reader
from graphs.reading.values import Cells
from graphs.values import is_pandas, real_numbers


class Table(NamedTuple):
    """`labels` is None where the columns have no names, and `seconds` where no dates give the length of a tick.

    `clock` has a column of times as it was given, or else a pandas index.
    """

    values: np.ndarray
    labels: list[Hashable] | None
    times: np.ndarray | None = None
    dated: bool = False
    seconds: float | None = None
    clock: np.ndarray | None = None


def is_table(given: Any) -> bool:
    """Whether it has named columns, as those of pandas and polars have."""
    return hasattr(given, "columns") and hasattr(given, "to_numpy")


def aligned(given: Mapping[str, Any]) -> tuple[list[Table], np.ndarray]:
    """x and the other tables, with a row for each tick in order, and an empty row where ticks are missing.

    It also gives each row's position in what was given, or -1.
    """
    states = table_of("x", given["x"])
    rows, tables = len(states.values), {"x": states}
    for name, each in list(given.items())[1:]:
        none = each is None or (isinstance(each, Mapping) and not each)
        table = Table(np.zeros((rows, 0)), []) if none else table_of(name, each)
        if len(table.values) not in (rows, rows - 1):
            raise InputError(
                f"{name} has {len(table.values)} rows, but x has {rows}. Give it as many, or one fewer."
            )
        for other, earlier in tables.items():
            _require_same_times((other, given[other], earlier), (name, each, table))
            _require_other_columns(other, earlier, name, table)
        tables[name] = table
    timed = next(
        (each for each in tables.values() if each.times is not None and len(each.times) == rows), states
    )
    order, seconds = np.arange(rows), None
    if timed.times is not None:
        order = row_order(Reader(Path("x"), Options()), timed.times, order + 1, False)
        seconds = tick_length(timed.times) if timed.dated else None

    def ordered(table: Table) -> Table:
        blank = np.full((rows + 1 - len(table.values), table.values.shape[1]), np.nan)
        return Table(np.vstack([table.values, blank])[order], table.labels, seconds=seconds)

    return [ordered(each) for each in tables.values()], order


def _require_same_times(*pair: tuple[str, Any, Table]) -> None:
    (first, x, one), (second, u, other) = pair
    if is_pandas(x) and is_pandas(u) and not u.index[: len(x)].equals(x.index[: len(u)]):
        raise InputError(
            f"{first} and {second} have different indexes. Align them with {second}.reindex({first}.index), or pass "
            f"{second}.to_numpy() to pair the rows by position."
        )
    if one.clock is None or other.clock is None or (one.times is None and other.times is None):
        return
    counted = [
        np.array_equal(each.clock, np.arange(len(each.values)))
        for each in (one, other)
        if each.clock is not None
    ]
    length = min(len(one.clock), len(other.clock))
    if not any(counted) and not _are_equal(one.clock[:length], other.clock[:length]):
        raise InputError(
            f"{first} and {second} have different times. Join them on the time first, as pandas.merge_asof does."
        )


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    if first.dtype.kind != second.dtype.kind and not {first.dtype.kind, second.dtype.kind} <= set("iuf"):
        return False
    return bool(((first == second) | ((first != first) & (second != second))).all())


def _require_other_columns(first: str, one: Table, second: str, other: Table) -> None:
    length = min(len(one.values), len(other.values))
    for column, label in enumerate(other.labels or ()):
        if one.labels and label in one.labels:
            same = one.values[:length, one.labels.index(label)], other.values[:length, column]
            if np.array_equal(*same, equal_nan=True):
                raise InputError(
                    f"The column {label!r} is in both {first} and {second}. Drop the inputs from {first}."
                )


def table_of(name: str, given: Any) -> Table:
    if isinstance(given, str | os.PathLike):
        raise InputError(f"{name} is a file name. Read it first: fit(*read_log({str(given)!r})).")
    if is_pandas(given):
        table = _from_pandas(name, given.to_frame() if given.ndim == 1 else given)
    elif isinstance(given, Mapping):
        table = _from_columns(name, given)
    elif names := given.columns if is_table(given) else getattr(getattr(given, "dtype", None), "names", None):
        table = _from_columns(name, {label: np.asanyarray(given[label]) for label in names}, is_table(given))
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


def _from_columns(name: str, columns: Mapping[Any, Any], may_count: bool = False) -> Table:
    """Build a table from named columns, and find its times.

    Times come from a column of dates or from the index of pandas columns. If `may_count`, a numeric column may also
    serve as the clock.
    """
    series = [each for each in columns.values() if is_pandas(each)]
    if any(not each.index.equals(series[0].index) for each in series):
        raise InputError(f"The columns of {name} have different indexes. Join them in one table first.")
    kinds = {label: getattr(getattr(each, "dtype", None), "kind", "O") for label, each in columns.items()}
    dated = [label for label, kind in kinds.items() if kind in "mM"]
    counters = _counters(
        name,
        {label: columns[label] for label, kind in kinds.items() if may_count and kind in "iuf"},
        bool(dated),
    )
    if clocks := [*dated, *counters]:
        clock = np.asarray(columns[clocks[0]])
        times = (clock - clock[0]) / np.timedelta64(1, "s") if dated else clock.astype(float)
        others = {label: each for label, each in columns.items() if label not in clocks}
        return Table(
            _stacked(name, others), list(others), times, bool(dated), clock=clock if dated else times
        )
    table = Table(_stacked(name, columns), list(columns))
    if not series or (index := series[0].index).nlevels > 1:
        return table
    found = _times(name, index.to_series())
    return table._replace(times=found, dated=index.dtype.kind not in "iuf", clock=index.to_numpy())


def _counters(name: str, columns: Mapping[Any, Any], has_dates: bool) -> list[Hashable]:
    """Those of the columns of numbers that tell the time or count the rows."""

    def called(label: Any) -> str:
        """Of a label with several levels, every one must name a time."""
        return (
            " ".join(dict.fromkeys(str(each) for each in label if each != ""))
            if isinstance(label, tuple)
            else str(label)
        )

    found = numeric_clocks(
        {label: (called(label), real_numbers(name, each)) for label, each in columns.items()}, has_dates
    )
    for label in found:
        role = "the time" if label == found[0] and not has_dates else "a count of the rows"
        message = f"The column {label!r} of {name} is taken as {role}. If it is not, pass a dict of columns."
        warnings.warn(message, stacklevel=7)
    return found


def _from_pandas(name: str, frame: Any) -> Table:
    if not frame.columns.is_unique:
        raise InputError(
            f"{name} has two columns called {frame.columns[frame.columns.duplicated()][0]!r}. Rename one."
        )
    numeric = {label: frame[label] for label in frame.columns.tolist() if frame[label].dtype.kind in "iuf"}
    clocks = {
        label: times
        for label in frame.columns
        if label not in numeric and (times := _times(name, frame[label])) is not None
    }
    index_has_dates = (
        frame.index.nlevels == 1
        and frame.index.dtype.kind not in "iuf"
        and _times(name, frame.index.to_series()) is not None
    )
    counters = _counters(name, numeric, bool(clocks) or index_has_dates)
    if counters and not (clocks or index_has_dates):
        clocks = {counters[0]: real_numbers(name, frame[counters[0]])}
    columns = {
        label: frame[label]
        for label in frame.columns.tolist()
        if label not in clocks and label not in counters
    }
    clock = frame[next(iter(clocks))] if clocks else frame.index.to_series()
    times = next(iter(clocks.values())) if clocks else _times(name, clock)
    return Table(
        _stacked(name, columns), list(columns), times, clock.dtype.kind not in "iuf", clock=clock.to_numpy()
    )


def _times(name: str, column: Any) -> np.ndarray | None:
    """An index or a column of dates as numbers, if it tells the time."""
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "mM":
        return (column - column.min()).dt.total_seconds().to_numpy(float)
    if column.dtype.kind in "iuf":
        values = real_numbers(name, column)
        return values if numeric_clocks({0: ("time", values)}, False) else None
    texts = [
        str(each).strip() if present else "" for each, present in zip(column, column.notna(), strict=True)
    ]
    if not holds_dates(texts):
        return None
    return times_of(Reader(Path(name), Options()), Cells(np.arange(len(texts)) + 1, texts))[0]
