"""Several experiments, and the parts of each, as one log."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError, first_few
from graphs.values import is_pandas

from .table import Table, aligned, is_table


class Log(NamedTuple):
    """The tables x, u and d, with an empty row after each experiment but the last.

    `origins` has for each row its experiment, and its position in that as it was given, or -1.
    """

    tables: list[Table]
    origins: np.ndarray

    def place(self, row: int) -> str:
        experiment, position = self.origins[row].tolist()
        return f"row {position}" + f" of experiment {experiment}" * bool(self.origins[-1, 0])


def joined(x: Any, u: Any, d: Any) -> Log:
    experiments = _split(x) or ([*x] if _are_records(x, u) else None)
    if experiments is None:
        tables, order = aligned({"x": x, "u": u, "d": d})
        return Log(tables, np.column_stack([0 * order, order]))
    given, parts, origins = {"x": experiments}, [], []
    for name, each in (("u", u), ("d", d)):
        given[name] = [None] * len(experiments) if each is None else _split(each) or each
        if not isinstance(given[name], list | tuple) or len(given[name]) != len(experiments):
            raise InputError(f"x has {len(experiments)} experiments. Give {name} as a list of as many.")
    for number in range(len(experiments)):
        try:
            tables, order = aligned({name: each[number] for name, each in given.items()})
        except InputError as error:
            raise InputError(f"In experiment {number}: {error}") from None
        parts.append(tables)
        origins += [(number, position) for position in (*order.tolist(), -1)]
    seconds = [each[0].seconds for each in parts if each[0].seconds]
    if seconds and max(seconds) > 1.01 * min(seconds):
        raise InputError(
            f"The experiments have ticks of {min(seconds):g} and {max(seconds):g} s. Sample them alike."
        )
    stacked = [_stacked(name, own) for name, own in zip(given, zip(*parts, strict=True), strict=True)]
    return Log(stacked, np.array(origins[:-1]))


def _split(given: Any) -> list[Any] | None:
    """The experiments in a list of tables, or in a pandas table whose index has their keys."""
    if is_pandas(given) and (levels := given.index.nlevels - 1):
        outer = list(range(levels))
        return [
            each.droplevel(outer) for _, each in given.groupby(level=outer if levels > 1 else 0, sort=False)
        ]
    if isinstance(given, list | tuple) and given:
        first = given[0]
        nested = isinstance(first, list | tuple) and bool(first) and hasattr(first[0], "__len__")
        if nested or isinstance(first, Mapping) or is_table(first) or getattr(first, "ndim", 0) == 2:
            return list(given)
    return None


def _are_records(x: Any, u: Any) -> bool:
    """Whether a list of vectors has one column's experiments, and not a table's rows."""
    if not isinstance(x, list | tuple) or not x or not all(np.ndim(each) == 1 for each in x):
        return False
    lengths = np.array([len(each) for each in x])
    if isinstance(u, list | tuple) and len(u) == len(x) and all(np.ndim(each) for each in u):
        paired = np.isin(lengths - [len(each) for each in u], (0, 1)).all()
        return bool(paired and (lengths.min() > max(len(x), 4) or np.ptp(lengths)))
    return u is None and bool(np.ptp(lengths)) and lengths.min() > len(x)


def _stacked(name: str, tables: tuple[Table, ...]) -> Table:
    labels: list[Hashable] | None = tables[0].labels
    count, rows = tables[0].values.shape[1], []
    for number, (values, own, *_) in enumerate(tables):
        if values.shape[1] != count or set(own or ()) != set(labels or ()):
            has, first = (
                first_few(each) if each else size for each, size in ((own, values.shape[1]), (labels, count))
            )
            raise InputError(
                f"The columns of {name} are {has} in experiment {number}, and {first} in the first. Log the same."
            )
        rows += [
            values[:, [own.index(each) for each in labels]] if own and labels else values,
            np.full((1, count), np.nan),
        ]
    return tables[0]._replace(values=np.vstack(rows[:-1]))
