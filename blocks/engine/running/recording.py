"""The log of one signal while a run goes on."""

from __future__ import annotations

import copy
import tempfile
import warnings
import weakref
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from graphs.errors import TooLargeError
from graphs.memory import require_memory
from graphs.values import numbers

from ..result import Trace

_NUMERIC = (np.ndarray, np.number, np.bool_, float, int, complex)
MOST_IN_MEMORY = 2**27  # bytes of one signal's log; the rest of a longer one goes to a temporary file


class Recorder:
    """Collects references on each tick, which is cheap, and packs them into arrays now and then."""

    def __init__(
        self, offset: int, period: int, every: int, last: int | None, may_be_nan: bool = False
    ) -> None:
        self.offset, self.period, self.every, self.last = offset, period, every, last
        self.may_be_nan = may_be_nan
        self.pending: list[Any] = []
        self.chunks: list[np.ndarray] = []
        self.seen = 0  # rows offered so far, kept or not
        self.finite = True
        self.row_bytes = 0
        self._file: IO[bytes] | None = None
        self._on_disk, self._waiting = 0, 0  # rows, and bytes that are in memory

    def __deepcopy__(self, memo: dict[int, Any]) -> Recorder:
        """Logged rows never change, so the twin shares them. It writes to a file of its own."""
        twin = copy.copy(self)
        twin.pending, twin.chunks = list(self.pending), list(self.chunks)
        twin._file, twin._on_disk = None, 0
        return twin

    def flush(self) -> int | None:
        """Pack the pending rows. Return the tick of the signal's first infinity or unmeant NaN, if it is among them."""
        skip = -self.seen % self.every
        kept, first_row = self.pending[skip :: self.every], self.seen + skip
        self.seen += len(self.pending)
        self.pending.clear()
        if not kept:
            return None
        chunk = _pack(kept)
        self.chunks.append(chunk)
        if self.last is not None:
            while len(self.chunks) > 1 and sum(map(len, self.chunks[1:])) >= self.last:
                del self.chunks[0]
        else:
            self._waiting += chunk.nbytes
            if self._waiting > MOST_IN_MEMORY:
                self._move_to_disk()
        self.row_bytes = chunk.nbytes // len(chunk)
        if self.finite and chunk.dtype.kind in "fc":
            sound = ~np.isinf(chunk) if self.may_be_nan else np.isfinite(chunk)
            if not sound.all():
                self.finite = False
                row = int(np.argmin(sound.reshape(len(chunk), -1).all(axis=1)))
                return self.offset + self.period * (first_row + row * self.every)
        return None

    def trace(self) -> Trace:
        """Everything flushed so far."""
        if self._on_disk:
            self._move_to_disk()
        values = _join(self.chunks)
        if self.last is not None:
            values = values[-self.last :]
        values.flags.writeable = False
        self.chunks = [values] if len(values) else []
        stride = self.period * self.every
        dropped = -(-self.seen // self.every) - len(values)
        return Trace(values, self.offset + dropped * stride, stride)

    def _move_to_disk(self) -> None:
        """Afterwards the one chunk is a map of the file, which the system reads back as it is used."""
        first, self._waiting = self.chunks[0], 0
        if first.dtype.hasobject or len({(each.dtype, each.shape[1:]) for each in self.chunks}) > 1:
            self._on_disk, self._file = 0, None
            return
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as the log)
                weakref.finalize(self, self._file.close)
            self._file.seek(0, 2)
            for chunk in self.chunks[bool(self._on_disk) :]:
                self._file.write(np.ascontiguousarray(chunk).reshape(-1).view(np.uint8).data)
            self._file.flush()
            self._on_disk = sum(map(len, self.chunks))
            self.chunks = [
                np.asarray(np.memmap(self._file, first.dtype, "r", shape=(self._on_disk, *first.shape[1:])))
            ]
        except OSError as error:
            self._on_disk, self._file, self._waiting = 0, None, -(2**62)
            warnings.warn(
                f"A large log stays in memory ({error.strerror}). Set TMPDIR to a larger disk.", stacklevel=2
            )


def require_room(recorders: Iterable[Recorder], steps: int, blocks: Iterable[object]) -> None:
    """Refuse a log that cannot fit. A user's block may be meant to end the run early, so then it only warns."""
    size = sum(
        (each.row_bytes or 8) * min(int(steps) // (each.period * each.every), each.last or steps)
        for each in recorders
    )
    try:
        remedy = "Run fewer steps, or keep less with log, log_every or log_last."
        require_memory(f"The log of {steps:,} steps", size, remedy, or_disk=True)
    except TooLargeError as refusal:
        if all(type(block).__module__.startswith("blocks.") for block in blocks):
            raise
        warnings.warn(str(refusal), stacklevel=3)


def _pack(rows: list[Any]) -> np.ndarray:
    if isinstance(rows[0], _NUMERIC) and not np.ndim(rows[0]):
        rows = _without_placeholders(rows)
    kinds = set(map(type, rows))
    if all(issubclass(kind, _NUMERIC) for kind in kinds):
        try:
            if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
                return numbers(rows)  # what was masked is logged as NaN
            return np.array(rows)
        except (TypeError, ValueError):  # the shapes differ
            pass
    return np.fromiter(rows, dtype=object, count=len(rows))


def _without_placeholders(rows: list[Any]) -> list[Any]:
    """A block puts out one plain number until its first vector has come through. That stands for every entry."""
    if type(last := rows[-1]) is not np.ndarray or not last.ndim:
        return rows
    count = next(place for place, row in enumerate(rows) if type(row) is np.ndarray and row.ndim)
    are_placeholders = all(
        isinstance(row, _NUMERIC) and (row == rows[0] or row != row) for row in rows[:count]
    )
    if not are_placeholders or any(getattr(row, "shape", None) != last.shape for row in rows[count:]):
        return rows
    return [np.full(last.shape, row) for row in rows[:count]] + rows[count:]


def _join(chunks: list[np.ndarray]) -> np.ndarray:
    if len(chunks) <= 1:
        return chunks[0] if chunks else np.empty(0)
    if chunks[0].ndim == 1 < chunks[-1].ndim:
        return _pack([row for chunk in chunks for row in chunk])
    if len({chunk.shape[1:] for chunk in chunks}) == 1:
        return np.concatenate(chunks)
    return np.fromiter((row for chunk in chunks for row in chunk), dtype=object)
