"""Set points and disturbances that the caller of an online loop supplies while it runs."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import is_pandas, real_numbers

from ... import arrays
from ...inner_loop.readings import by_channel
from ...problems import NonlinearProblem, Problem
from ...problems.devices import Devices
from ...problems.goals import vector_at
from ...problems.series import Series, fingerprint

Given = tuple[int, np.ndarray] | None  # a tick, and rows from then on, of which the last stays


class LiveSeries(Series):
    """A series that follows the rows that the caller last gave. Until then it is the problem's `own` series, or 0."""

    def __init__(self, name: str, own: Series | None, channels: Devices) -> None:
        self._own, self._channels, self._sources_cache = own, channels, () if own is None else (own,)
        # A checkpoint keeps this as a state, and not as a parameter.
        self._given_cache: tuple[Given, bytes] = None, b""
        super().__init__(name, self._column, arrays.matrix, index=self._place)

    def checked(self, tick: int, given: Any) -> tuple[Given, bool]:
        """Convert a vector, a dict by label or rows into a `Given`, and say whether any entry was NaN.

        Such an entry keeps its last value.
        """
        count, last = self._channels.channel_count, self.at(tick)[:, 0]
        single = isinstance(given, Mapping) or (is_pandas(given) and given.ndim == 1)
        if np.isscalar(given):  # one number stands for all
            given = [given] * count
        if single or (rows := real_numbers(self.name, given)).size == count:
            rows = by_channel(self.name, given, self._channels, last)
        elif not rows.size or (rows.shape[1:] != (count,) and (count, rows.ndim) != (1, 1)):
            raise InputError(
                f"{self.name} has shape {rows.shape}. Give {count} entries, or a row of them for each tick."
            )
        if np.isinf(rows).any():
            raise InputError(f"{self.name} has an infinite entry. Give NaN where there is no value.")
        rows, gaps = rows.reshape(-1, count).copy(), bool(np.isnan(rows).any())
        for row in rows:
            row[:] = last = np.where(np.isnan(row), last, row)
        return (tick, rows), gaps

    @property
    def given(self) -> Given:
        return self._given_cache[0]

    def foresees(self, tick: int) -> bool:
        """Whether rows for later ticks have been given."""
        given = self._given_cache[0]
        return given is not None and given[0] + len(given[1]) > tick + 1

    def follow(self, given: Given) -> None:
        self._given_cache = given, b"" if given is None else fingerprint(given[1])

    def _place(self, tick: int) -> Any:
        given, key = self._given_cache
        if given is None:
            return self._own and self._own.position(tick)
        return key, min(max(tick - given[0], 0), len(given[1]) - 1)

    def _column(self, tick: int) -> np.ndarray:
        if (given := self._given_cache[0]) is None:
            return (np.zeros(self._channels.channel_count) + vector_at(self._own, tick))[:, None]
        return given[1][self._place(tick)[1], :, None]


def separate_problem(problem: Problem, reference: Series | None, memo: dict[int, Any]) -> Problem:
    """Copy a loop's problem, without the caller's set points and disturbances, and with the original `reference`.

    The copy is entered in `memo`, so that a deep copy of the blocks refers to it. Series that no loop writes to are
    shared. Derived series refer to them through closures, which cannot be copied.
    """
    fresh = problem
    if not isinstance(problem, NonlinearProblem):
        fresh = copy.copy(problem)
        fresh.reference = reference
    if isinstance(live := problem.d, LiveSeries):
        fresh.d = LiveSeries("d", live._own, live._channels)
        memo.update({id(live): fresh.d, id(problem.forcing): fresh.forcing})
    memo.update({id(each): each for each in fresh._series()})
    memo[id(problem)] = fresh
    return fresh


def shown_part(problem: Problem) -> Series | None:
    """The reference of the states that are shown."""
    whole = problem.reference
    return whole and Series.derived("reference", lambda tick: whole.at_or_last(tick)[: problem.shown], whole)


def with_the_past(problem: Problem, shown: Series) -> Series:
    """Extend the reference of the shown states to all states. A lagged state's reference moves with its source's."""
    if problem.shown == problem.n:
        return shown
    p, A, first = (
        problem.shown,
        arrays.dense(problem.A.at(0)),
        np.zeros(problem.n) + vector_at(problem.reference, 0),
    )
    copies = np.vstack(
        [np.eye(p), np.linalg.lstsq(np.eye(problem.n - p) - A[p:, p:], A[p:, :p], rcond=None)[0]]
    )
    return Series.derived(
        "reference", lambda tick: first[:, None] + copies @ (shown.at(tick) - first[:p, None]), shown
    )
