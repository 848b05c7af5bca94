"""Matrices that may change from tick to tick."""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.cache import RecentCache
from graphs.errors import InputError

from ..arrays import Matrix
from ..arrays import matrix as checked_matrix

Check = Callable[[str, Any], Matrix]


def fingerprint(*matrices: Matrix) -> bytes:
    """Equal for equal contents, so that work can be reused for as long as a matrix stands."""
    digest = hashlib.sha1(usedforsecurity=False)
    for matrix in matrices:
        digest.update(repr(matrix.shape).encode())
        for part in (matrix.data, matrix.indices, matrix.indptr) if sp.issparse(matrix) else (matrix,):
            digest.update(np.ascontiguousarray(part).data)
    return digest.digest()


class Series:
    """A checked matrix for each tick, from one matrix, a stack with time first, or a function of the tick.

    `length` is the number of matrices in a stack, and None otherwise. So many of a function's answers are `kept`.
    """

    _sources_cache: tuple[Series, ...] = ()  # those that it is derived from
    _cache_age = 0

    def __init__(
        self,
        name: str,
        source: Any,
        check: Check,
        *,
        index: Callable[[int], Any] | None = None,
        kept: int = 64,
    ) -> None:
        self.name, self._check, self._index = name, check, index
        self._function = source if callable(source) else None
        self._recent, self._keys = RecentCache(kept), RecentCache(kept)
        self._stack: list[Matrix] = []
        self.length: int | None = None
        if _is_stack(source):
            self._stack = [check(f"{name}[{tick}]", each) for tick, each in enumerate(source)]
            self.length = len(self._stack)
        elif self._function is None:
            self._stack = [check(name, source)]
        self.shape: tuple[int, int] = self._load(0).shape
        for tick, matrix in enumerate(self._stack):
            self._check_shape(tick, matrix)
        if self._function is None:  # its check is done, and a local function would keep it from being pickled
            self._check, self._index = checked_matrix, index if self.varies else None

    @classmethod
    def derived(cls, name: str, function: Callable[[int], Matrix], *sources: Series) -> Series:
        """The matrices that `function(tick)` makes of the sources'. They change when those do, and end with them."""
        varying = [each for each in sources if each.varies]
        index = partial(_positions, varying)
        series = cls(name, function if varying else function(0), checked_matrix, index=index)
        series._sources_cache = tuple(varying)
        series.length = min((each.length for each in sources if each.length is not None), default=None)
        return series

    def times(self, factor: float) -> Series:
        return mapped(self, partial(operator.mul, factor))

    @cached_property
    def varies(self) -> bool:
        return len(self._stack) != 1

    @cached_property
    def _constant(self) -> Matrix | None:
        """The one matrix that serves on every tick, if there is such."""
        return None if self.varies or self.length is not None else self._stack[0]

    @cached_property
    def _constant_key(self) -> bytes | None:
        return None if self._constant is None else fingerprint(self._constant)

    def at(self, tick: int) -> Matrix:
        """The matrix at a tick. It is shared: do not change it."""
        return self._check_shape(tick, self._load(tick)) if self._constant is None else self._constant

    def at_or_last(self, tick: int) -> Matrix:
        """A run of T steps also visits tick T, to log the last state. A stack of T matrices serves it too."""
        return (
            self._constant
            if self._constant is not None
            else self.at(tick - 1 if tick == self.length else tick)
        )

    def key(self, tick: int) -> bytes:
        """The fingerprint of the matrix at a tick."""
        return self._constant_key or self._keys.get(self.position(tick), lambda: fingerprint(self.at(tick)))

    def require(self, steps: int) -> None:
        """Refuse a run that is longer than the stack."""
        if self.length is not None and self.length < steps:
            entries = "vectors" if self.shape[1] == 1 < self.shape[0] else "matrices"
            raise InputError(
                f"{self.name} has {self.length} {entries}, too few for {steps} steps. Give more, or run fewer steps."
            )

    def position(self, tick: int) -> Any:
        """Equal for ticks that are known to share their matrix."""
        if self._cache_age:
            return self._cache_age, tick
        return 0 if not self.varies else self._index(tick) if self._index else tick

    def functions(self) -> list[Series]:
        """The series behind this one that are plain functions of the tick."""
        if self._function is not None and self._index is None:
            return [self]
        return [each for source in self._sources_cache for each in source.functions()]

    def fresh_key(self, tick: int) -> bytes:
        """The fingerprint of what such a function answers now."""
        assert self._function is not None
        return fingerprint(self._check(f"{self.name} at tick {tick}", self._function(tick)))

    def forget(self) -> None:
        """Ask such a function anew from now on, also for the series that are derived from it."""
        self._cache_age += 1

    def _load(self, tick: int) -> Matrix:
        if (function := self._function) is not None:
            name = f"{self.name} at tick {tick}"
            return self._recent.get(self.position(tick), lambda: self._check(name, function(tick)))
        self.require(tick + 1)
        return self._stack[self.position(tick)]

    def _check_shape(self, tick: int, matrix: Matrix) -> Matrix:
        if matrix.shape != self.shape:
            raise InputError(
                f"{self.name} has shape {matrix.shape} at tick {tick}, but {self.shape} at tick 0. Keep one shape."
            )
        return matrix


def mapped(series: Series | None, function: Callable[[Any], Matrix]) -> Any:
    """The series of what the function makes of each matrix; None for None."""
    return series and Series.derived(series.name, partial(_applied, function, series), series)


# These stand at the top level, and not as local functions, so that a problem can be pickled.
def _applied(function: Callable[[Any], Matrix], series: Series, tick: int) -> Matrix:
    return function(series.at(tick))


def _positions(sources: list[Series], tick: int) -> tuple[Any, ...]:
    return tuple(each.position(tick) for each in sources)


def _tick_and_positions(sources: list[Series], tick: int) -> tuple[Any, ...]:
    return tick, *_positions(sources, tick)


def _unchecked(name: str, matrix: Matrix) -> Matrix:
    return matrix


def room_for(shape: tuple[int, ...]) -> int:
    """How many matrices to keep, of a series that plans read far ahead."""
    return int(np.clip(2**20 // np.prod(shape), 64, 1024))


def shifting(name: str, function: Callable[[int], Matrix], *sources: Any) -> Series:
    """As `Series.derived`, for a function that may read its sources on other ticks, or give infinite entries."""
    varying = [each for each in sources if isinstance(each, Series) and each.varies]
    first = function(0)
    series = Series(
        name,
        function if varying else first,
        _unchecked,
        index=partial(_tick_and_positions, varying),
        kept=room_for(first.shape),
    )
    series._sources_cache = tuple(varying)
    series.length = min((each.length + 1 for each in varying if each.length is not None), default=None)
    return series


def stretches(steps: int, *series: Series) -> Iterator[range]:
    """The runs of ticks below `steps` over which none of the series changes."""
    first = 0
    varying = [each for each in series if each.varies]
    for tick in range(1, steps if varying else 0):
        if any(each.key(tick) != each.key(tick - 1) for each in varying):
            yield range(first, tick)
            first = tick
    yield range(first, steps)


def _is_stack(source: Any) -> bool:
    if isinstance(source, np.ndarray):
        return source.ndim == 3 and len(source) > 0
    if not isinstance(source, list | tuple) or not source:
        return False
    first = source[0]
    nested = isinstance(first, list | tuple) and len(first) > 0 and hasattr(first[0], "__len__")
    return nested or getattr(first, "ndim", 0) == 2
