"""Values as JSON and plain arrays, so that loading a file never runs code.

A value becomes a JSON scalar or a list [kind, ...]. Whatever can be shared is stored once, in a table
that ["ref", k] points into. Only classes that were registered with `storable` are ever rebuilt.
Types are matched exactly, so that a subclass is never taken for its base.
"""

from __future__ import annotations

import dataclasses
import math
import re
from fractions import Fraction
from typing import Any

import numpy as np

from graphs.errors import InputError

from . import objects
from .classes import (
    Record,
    find_class,
    make_record,
    record_origin,
    registered,
    storable,
    stored_modules,
    stored_name,
)
from .known_types import FORM_OF_TYPE, FORMS
from .migration import is_retired

__all__ = ["Decoder", "Encoder", "Record", "storable"]

_NEVER_SHARED = (tuple, float, int, str, bytes, complex, Fraction, range)
_SURROGATE = re.compile("[\ud800-\udfff]")  # JSON would join a pair into one character
_LONGEST_INTEGER = 2048  # bits; Python may refuse to write more in decimal


class Encoder:
    """`exact` refuses objects that would come back as a `Record`."""

    def __init__(self, *, exact: bool) -> None:
        self.exact = exact
        self.table: list[Any] = []
        self.data = bytearray()
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each value, so that its id stays its own
        self._classes: dict[tuple[str, str], type] = {}

    def encode(self, what: str, value: Any) -> Any:
        try:
            return self._encode(value)
        except RecursionError:
            raise InputError(
                f"{what} cannot be saved, as it contains itself or is nested too deeply. Keep it to plain data."
            ) from None
        except InputError as error:
            raise InputError(f"{what} cannot be saved: {error}") from None

    def _encode(self, value: Any) -> Any:
        kind = type(value)
        if (
            value is None
            or kind is bool
            or (kind is float and math.isfinite(value))
            or (kind is int and value.bit_length() <= _LONGEST_INTEGER)
            or (kind is str and not _SURROGATE.search(value))
        ):
            return value
        if kind in _NEVER_SHARED or isinstance(value, np.generic):
            return self._entry(value)
        if id(value) not in self._seen:
            self.table.append(self._entry(value))
            self._seen[id(value)] = len(self.table) - 1, value
        return ["ref", self._seen[id(value)][0]]

    def _entry(self, value: Any) -> list[Any]:
        kind, encode = type(value), self._encode
        if kind is np.ndarray:
            return self._array(value)
        if kind is dict:
            return ["dict", *([encode(key), encode(each)] for key, each in value.items())]
        if kind is Record and not self.exact and (origin := record_origin(value)):
            name, modules, fields = origin
            return ["object", name, self._fields(name, fields), modules, None]
        if kind in FORM_OF_TYPE:
            form = FORM_OF_TYPE[kind]
            return [form, *map(encode, FORMS[form].parts(value))]
        return self._object(value)

    def _object(self, value: Any) -> list[Any]:
        kind = type(value)
        name, known = stored_name(kind), registered(kind)
        if not objects.can_take_apart(kind):
            raise InputError(f"it holds a {kind.__name__}. Keep it to plain data.")
        # A result may outlive a definition, as when a notebook's cell is run again.
        meant = known if self.exact else self._classes.setdefault((kind.__module__, name), kind)
        if known is not None and meant is not kind:
            raise InputError(
                f"it holds a {kind.__name__}, and {kind.__module__} has defined two classes of that name. "
                "Define the class once, or name the two differently."
            )
        has_fields = hasattr(value, "__dict__") or dataclasses.is_dataclass(value) or isinstance(value, tuple)
        if known is None and (self.exact or objects.has_contents(kind) or not has_fields):
            raise InputError(
                f"it holds a {kind.__name__}. Decorate its class with @storable, or keep it to plain data."
            )
        fields = objects.attributes(value)
        held = [self._encode(objects.contents(value))] if objects.has_contents(kind) else []
        unset = objects.absent(kind, fields)
        return ["object", name, self._fields(name, fields), stored_modules(kind), unset, *held]

    def _fields(self, name: str, fields: dict[str, Any]) -> dict[str, Any]:
        stored = {}
        for key, each in fields.items():
            try:
                stored[key] = self._encode(each)
            except InputError as error:
                raise InputError(f"in {name}.{key}, {error}") from None
        return stored

    def _array(self, array: np.ndarray) -> list[Any]:
        if array.dtype == object:
            return ["objects", list(array.shape), *map(self._encode, array.ravel())]
        if array.dtype.hasobject or array.dtype.metadata or not _can_describe(array.dtype):
            raise InputError(
                f"it holds an array of dtype {array.dtype}. Use numbers, plain strings or objects."
            )
        # The order in memory decides how BLAS rounds, so it is kept.
        order: Any = "F" if array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1]) else "C"
        offset = len(self.data)
        self.data += array.tobytes(order)
        return ["array", np.lib.format.dtype_to_descr(array.dtype), list(array.shape), order, offset]


class Decoder:
    def __init__(self, table: list[Any], data: bytes, *, exact: bool) -> None:
        self._data, self._exact = data, exact
        self._table: list[Any] = []
        for entry in table:  # an entry points only to earlier ones
            self._table.append(self.decode(entry))

    def decode(self, stored: Any) -> Any:
        if not isinstance(stored, list):
            return stored
        kind, *parts = stored
        decode = self.decode
        match kind:
            case "ref":
                return self._table[parts[0]]
            case "dict":
                return {decode(key): decode(each) for key, each in parts}
            case "array":
                return self._array(*parts)
            case "objects":
                return np.fromiter(map(decode, parts[1:]), dtype=object).reshape(parts[0])
            case "object":
                return self._object(*parts)
            case "sparse":  # format 1 wrote the shape as it is
                return FORMS[kind].build(*parts[:3], *map(decode, parts[3:]))
        return FORMS[kind].build(*map(decode, parts))

    def _array(self, description: Any, shape: list[int], order: Any, offset: int) -> np.ndarray:
        dtype = _dtype(description)
        if dtype.hasobject:
            raise ValueError("an array of pointers")
        if not dtype.itemsize or 0 in shape:
            return np.zeros(shape, dtype)
        flat = np.frombuffer(self._data, dtype, int(np.prod(shape, dtype=np.int64)), offset)
        return flat.reshape(shape, order=order).copy(order=order)

    def _object(self, name: str, stored: Any, modules: Any = (), unset: Any = None, *held: Any) -> Any:
        cls, fields = find_class(name, modules), {key: self.decode(each) for key, each in stored.items()}
        if cls is not None:
            return objects.rebuild(cls, fields, unset, *map(self.decode, held))
        if is_retired(name):
            return None
        if self._exact or held:
            raise InputError(
                f"it holds a {'.'.join([*modules[:1], name])}, which is not storable here. Import or define "
                "that class first. If it has moved, let its old module import it."
            )
        return make_record(name, modules, fields)


def _dtype(description: Any) -> np.dtype:
    """JSON has made lists of the tuples in NumPy's description."""

    def restored(fields: Any) -> Any:
        if isinstance(fields, str):
            return fields
        return [
            (name if isinstance(name, str) else tuple(name), restored(inner), *map(tuple, shape))
            for name, inner, *shape in fields
        ]

    return np.lib.format.descr_to_dtype(restored(description))


def _can_describe(dtype: np.dtype) -> bool:
    try:
        return dtype.isbuiltin == 1 or _dtype(dtype.descr if dtype.names is not None else dtype.str) == dtype
    except (ValueError, TypeError):  # such as fields that overlap
        return False
