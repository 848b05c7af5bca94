"""The index in `port[index]`, as text and as NumPy takes it."""

from __future__ import annotations

import operator
import re
from typing import Any

import numpy as np

from graphs.errors import InputError

_INDEXED = re.compile(r"(.*)\[(-?\d+|-?\d*:-?\d*(?::-?\d+)?|\[-?\d+(?:, ?-?\d+)*\])\]")


def index_text(index: Any) -> str:
    """An integer, a slice or a list of integers, as it stands between the brackets."""
    try:
        if isinstance(index, bool) or (isinstance(index, slice) and index.step == 0):
            raise TypeError
        if isinstance(index, slice):
            parts = (
                "" if each is None else str(operator.index(each))
                for each in (index.start, index.stop, index.step)
            )
            return ":".join(parts).removesuffix(":")
        is_list = isinstance(index, list | np.ndarray | range) and np.ndim(index) and len(index)
        if is_list and not any(isinstance(each, bool | np.bool_) for each in index):
            return str([operator.index(each) for each in index])
        return str(operator.index(index))
    except TypeError:
        raise InputError(
            f"A port cannot be indexed by {index!r:.60}. Give an integer, a slice or a list of integers."
        ) from None


def split_index(name: str) -> tuple[str, str]:
    """A signal's name without its index, and that index as text, which is empty if there is none."""
    found = _INDEXED.fullmatch(name) if name.endswith("]") else None
    return (found[1], found[2]) if found else (name, "")


def as_index(text: str) -> Any:
    if ":" in text:
        return slice(*(int(each) if each else None for each in text.split(":")))
    return [int(each) for each in text[1:-1].split(",")] if text.startswith("[") else int(text)


def picked(signal: str, values: Any, index: Any, axis: int = 0) -> Any:
    """The entries at that `index` along an axis of the `values`."""
    values = np.asarray(values)
    if values.ndim == axis:  # a number counts as a vector of one entry
        values = values[..., None]
    try:
        part = values[(slice(None),) * axis + (index,)]
    except IndexError:
        part = None
    if part is None or (isinstance(index, slice) and not part.shape[axis]):
        raise InputError(
            f"{signal} has {values.shape[axis]} entries, and none at [{index_text(index)}]. Check the index."
        )
    return part
