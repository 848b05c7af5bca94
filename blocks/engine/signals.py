"""Private copies of signals, so that no block can change what another block or the log holds."""

from __future__ import annotations

import copy
from typing import Any

import networkx as nx
import numpy as np

from .storage.codec import storable


class Immutable:
    """Base class for signals that never change once made. The run passes them on without copying.

    Subclasses are `storable`. Nothing stops a change, so make them frozen dataclasses.

    Examples
    --------
    >>> import copy
    >>> from netloop import Immutable, Model
    >>> model = Model(0.5, 1.0)
    >>> isinstance(model, Immutable), copy.deepcopy(model) is model
    (True, True)
    """

    def __init_subclass__(cls) -> None:
        storable(cls)

    def __deepcopy__(self, memo: dict[int, Any]) -> Immutable:
        return self


_ATOMS = frozenset({float, int, bool, str, complex, type(None), np.float64, np.int64, np.bool_})


def private_copy(value: Any) -> Any:
    """A value equal to `value` that shares nothing changeable with it."""
    kind = type(value)
    if kind in _ATOMS:
        return value
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy()
    if isinstance(value, nx.Graph) and nx.is_frozen(value):
        return value
    return copy.deepcopy(value)
