"""Values as JSON and plain arrays, so that loading a file never runs code.

A value becomes a JSON scalar or a list [kind, ...]. Whatever can be shared is stored once, in a table
that ["ref", k] points into. Only classes that were registered with `storable` are ever rebuilt.
"""

from __future__ import annotations

import dataclasses
import enum
import types
from collections import deque
from fractions import Fraction
from typing import Any, TypeVar

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError

_Class = TypeVar("_Class", bound=type)

_CLASSES: dict[str, type] = {}
_GRAPHS = {kind.__name__: kind for kind in (nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)}
_GENERATORS = {
    name: getattr(np.random, name) for name in ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
}
_COLLECTIONS = {"list": list, "set": set, "frozenset": frozenset}


def storable(cls: _Class) -> _Class:
    """Class decorator: let results and checkpoints hold instances, by their fields or attributes.

    Subclasses of `Immutable` are storable already. The class's name and fields become part of the file.
    """
    _CLASSES[_stored_name(cls)] = cls
    return cls


class Record(types.SimpleNamespace):
    """A loaded object whose class is not `storable` here: its attributes, and its class's name as `kind`."""


def _stored_name(cls: type) -> str:
    # No module path, so that a class can move without orphaning its files.
    return f"netloop.{cls.__name__}" if cls.__module__.startswith("blocks.") else cls.__qualname__


def attributes(value: Any) -> dict[str, Any] | None:
    """What an object consists of, or None if that cannot be told."""
    if isinstance(value, type | types.ModuleType | types.FunctionType | types.MethodType):
        return None
    if isinstance(value, enum.Enum):
        return {"name": value.name, "value": value.value}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return dict(zip(value._fields, value, strict=True))  # type: ignore[attr-defined]
    return getattr(value, "__dict__", None)


class Encoder:
    """`exact` refuses objects that would come back as a `Record`."""

    def __init__(self, *, exact: bool) -> None:
        self.exact = exact
        self.table: list[Any] = []
        self.data = bytearray()
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each value, so that its id stays its own

    def encode(self, what: str, value: Any) -> Any:
        try:
            return self._encode(value)
        except RecursionError:
            raise InputError(
                f"{what} cannot be saved, as it contains itself. Keep it to plain data."
            ) from None
        except InputError as error:
            raise InputError(f"{what} cannot be saved: {error}") from None

    def _encode(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if kind is float:
            return value if np.isfinite(value) else ["float", repr(value)]
        if kind is tuple:
            return ["tuple", *map(self._encode, value)]
        if isinstance(value, np.generic):
            return ["scalar", self._array(np.asarray(value))]
        if kind is bytes:
            return ["bytes", value.hex()]
        for name, parts in (
            ("complex", ("real", "imag")),
            ("Fraction", ("numerator", "denominator")),
            ("range", ("start", "stop", "step")),
        ):
            if kind.__name__ == name and kind in (complex, Fraction, range):
                return [name, *(self._encode(getattr(value, part)) for part in parts)]
        if id(value) not in self._seen:
            self.table.append(self._shared(value))
            self._seen[id(value)] = len(self.table) - 1, value
        return ["ref", self._seen[id(value)][0]]

    def _shared(self, value: Any) -> list[Any]:
        kind, encode = type(value), self._encode
        if isinstance(value, np.ndarray) and not np.ma.isMaskedArray(value):
            return self._array(np.asarray(value))
        if kind in _COLLECTIONS.values():
            return [kind.__name__, *map(encode, value)]
        if kind is dict or (isinstance(value, dict) and not self.exact):
            return ["dict", *([encode(key), encode(each)] for key, each in value.items())]
        if kind is deque:
            return ["deque", value.maxlen, *map(encode, value)]
        if sp.issparse(value):
            rows = value.tocsr() if value.ndim == 2 else value.reshape(1, -1).tocsr()
            parts = [self._array(part) for part in (rows.data, rows.indices, rows.indptr)]
            return ["sparse", value.format, sp.isspmatrix(value), [int(size) for size in value.shape], *parts]
        if kind in _GRAPHS.values():
            edges = value.edges(data=True, **({"keys": True} if value.is_multigraph() else {}))
            parts = [encode(part) for part in (value.graph, list(value.nodes(data=True)), list(edges))]
            return ["graph", kind.__name__, nx.is_frozen(value), *parts]
        if kind is np.random.Generator:
            return ["generator", encode(value.bit_generator.state)]
        name, fields = _stored_name(kind), attributes(value)
        if fields is None or (self.exact and _CLASSES.get(name) is not kind):
            remedy = "Keep it to plain data" if fields is None else "Decorate its class with @storable"
            raise InputError(f"it holds a {kind.__name__}. {remedy}.")
        if kind is Record:
            name, fields = value.kind, {key: each for key, each in fields.items() if key != "kind"}
        return ["object", name, {key: encode(each) for key, each in fields.items()}]

    def _array(self, array: np.ndarray) -> list[Any]:
        if array.dtype == object:
            return ["objects", list(array.shape), *map(self._encode, array.ravel())]
        if array.dtype.hasobject:
            raise InputError("it holds a structured array of objects. Keep it to plain data.")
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
            case "tuple":
                return tuple(map(decode, parts))
            case "list" | "set" | "frozenset":
                return _COLLECTIONS[kind](map(decode, parts))
            case "dict":
                return {decode(key): decode(each) for key, each in parts}
            case "deque":
                return deque(map(decode, parts[1:]), parts[0])
            case "float":
                return float(parts[0])
            case "bytes":
                return bytes.fromhex(parts[0])
            case "complex" | "Fraction" | "range":
                return {"complex": complex, "Fraction": Fraction, "range": range}[kind](*map(decode, parts))
            case "scalar":
                return decode(parts[0])[()]
            case "array":
                return self._array(*parts)
            case "objects":
                return np.fromiter(map(decode, parts[1:]), dtype=object).reshape(parts[0])
            case "sparse":
                return _sparse(*parts[:3], tuple(map(decode, parts[3:])))  # type: ignore[call-arg]
            case "graph":
                return _graph(parts[0], parts[1], *map(decode, parts[2:]))
            case "generator":
                state = decode(parts[0])
                source = _GENERATORS[state["bit_generator"]]()
                source.state = state
                return np.random.Generator(source)
            case "object":
                return self._object(parts[0], {key: decode(each) for key, each in parts[1].items()})
        raise ValueError(f"unknown kind {kind!r}")

    def _array(self, description: Any, shape: list[int], order: Any, offset: int) -> np.ndarray:
        fields: Any = description if isinstance(description, str) else [tuple(each) for each in description]
        dtype = np.lib.format.descr_to_dtype(fields)
        if dtype.hasobject:
            raise ValueError("an array of pointers")
        if not dtype.itemsize or 0 in shape:
            return np.zeros(shape, dtype)
        flat = np.frombuffer(self._data, dtype, int(np.prod(shape, dtype=np.int64)), offset)
        return flat.reshape(shape, order=order).copy(order=order)

    def _object(self, name: str, fields: dict[str, Any]) -> Any:
        cls: Any = _CLASSES.get(name)
        if cls is None:
            if self._exact:
                raise InputError(
                    f"it holds a {name}, which is not storable here. Import or define that class first."
                )
            return Record(**{**fields, "kind": name})
        if issubclass(cls, enum.Enum):
            return cls[fields["name"]]
        if issubclass(cls, tuple):
            return cls(**fields)
        made = object.__new__(cls)
        for key, value in fields.items():
            object.__setattr__(made, key, value)
        return made


def _sparse(layout: str, as_matrix: bool, shape: list[int], parts: tuple[np.ndarray, ...]) -> Any:
    rows = (sp.csr_matrix if as_matrix else sp.csr_array)(parts, shape=(1, *shape)[-2:])
    rows.check_format()  # SciPy's products would follow a wrong index out of bounds
    return (rows if len(shape) == 2 else rows.reshape(shape)).asformat(layout)


def _graph(kind: str, frozen: bool, data: dict[str, Any], nodes: list[Any], edges: list[Any]) -> nx.Graph:
    graph = _GRAPHS[kind]()
    graph.graph.update(data)
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    return nx.freeze(graph) if frozen else graph
