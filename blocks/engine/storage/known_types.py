"""The types of Python and its scientific libraries that are stored as a list of simpler values."""

from __future__ import annotations

from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError

from .classes import Record


class Form(NamedTuple):
    """How the values of some types are stored: `build(*parts(value))` equals `value`."""

    types: Iterable[type]
    parts: Callable[[Any], Iterable[Any]]
    build: Callable[..., Any]


_FACTORIES = {kind.__name__: kind for kind in (int, float, complex, bool, str, list, dict, set, tuple, deque)}
_GRAPHS = {kind.__name__: kind for kind in (nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)}
_GRAPH_VIEW_PARTS = ("_graph", "_NODE_OK", "_EDGE_OK")
_ARRAY_VIEWS = {kind.__name__: kind for kind in (np.matrix, np.recarray)}
_BITS = {name: getattr(np.random, name) for name in ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")}
_SPARSE = {
    f"{layout}_{family}": getattr(sp, f"{layout}_{family}")
    for layout in ("csr", "csc", "bsr", "coo", "dia", "lil", "dok")
    for family in ("array", "matrix")
}


def _named(*names: str) -> Callable[[Any], list[Any]]:
    return lambda value: [getattr(value, name) for name in names]


def _namespace(kind: type) -> Form:
    def build(fields: dict[str, Any]) -> Any:
        made = kind()
        vars(made).update(fields)
        return made

    return Form([kind], lambda value: [dict(vars(value))], build)


def _defaultdict_parts(value: defaultdict[Any, Any]) -> list[Any]:
    factory = value.default_factory
    name = next((name for name, kind in _FACTORIES.items() if kind is factory), None)
    if factory is not None and name is None:
        raise InputError("it holds a defaultdict whose default is a function. Use a plain dict.")
    return [name, dict(value)]


def _masked_parts(value: Any) -> list[Any]:
    mask = np.ma.getmask(value)
    # Reading fill_value sets it, and the default need not fit the dtype.
    return [value.data, None if mask is np.ma.nomask else mask, value._fill_value, bool(value.hardmask)]


def _masked(data: np.ndarray, mask: np.ndarray | None, fill: Any, hard: bool) -> Any:
    made: Any = np.ma.MaskedArray(data, np.ma.nomask if mask is None else mask, hard_mask=hard, shrink=False)
    made._fill_value = fill
    return made


def _sparse_parts(value: Any) -> list[Any]:
    """A layout's own arrays, as their order decides how products round."""
    if value.format in ("csr", "csc", "bsr"):
        arrays = value.data, value.indices, value.indptr
    elif value.format == "dia":
        arrays = value.data, value.offsets  # type: ignore[assignment]
    else:
        listed = value.tocoo()
        arrays = listed.data, getattr(listed, "coords", None) or (listed.row, listed.col)  # type: ignore[assignment]
    return [type(value).__name__, tuple(map(int, value.shape)), arrays]


def _sparse(kind: str, shape: tuple[int, ...], arrays: tuple[Any, ...]) -> Any:
    layout = kind[:3]
    made = _SPARSE[f"coo{kind[3:]}" if layout in ("lil", "dok") else kind](arrays, shape=shape)
    if hasattr(made, "check_format"):
        made.check_format()  # SciPy's products would follow a wrong index out of bounds
    return made.asformat(layout)


def _sparse_of_format_1(layout: str, as_matrix: bool, shape: list[int], *arrays: np.ndarray) -> Any:
    rows = _sparse(
        "csr_matrix" if as_matrix else "csr_array",
        tuple(shape) if len(shape) == 2 else (1, int(np.prod(shape))),
        arrays,
    )
    return (rows if len(shape) == 2 else rows.reshape(shape)).asformat(layout)


def _graph_parts(graph: nx.Graph) -> list[Any]:
    kind = type(graph)
    edges = graph.edges(data=True, **({"keys": True} if graph.is_multigraph() else {}))
    place = {node: position for position, node in enumerate(graph)}
    # The order of a node's neighbours does not follow from that of the edges, and a run may depend on it.
    order = [
        np.array([place[other] for node in graph for other in side[node]], np.min_scalar_type(len(place)))
        for side in _adjacencies(graph)
    ]
    usual = {*vars(nx.freeze(kind())), *_GRAPH_VIEW_PARTS}
    own = {
        name: each
        for name, each in vars(graph).items()
        if name not in usual and not isinstance(getattr(kind, name, None), cached_property)
    }
    nodes = list(graph.nodes(data=True))
    return [kind.__name__, nx.is_frozen(graph), graph.graph, nodes, list(edges), order, own]


def _graph(
    kind: str, frozen: bool, data: dict[Any, Any], nodes: Any, edges: Any, order: Any = (), own: Any = ()
) -> nx.Graph:
    graph = _GRAPHS[kind]()
    graph.graph.update(data)
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    for side, places in zip(_adjacencies(graph), order, strict=False):  # format 1 has no order
        others = (nodes[place][0] for place in places.tolist())
        for node, neighbours in side.items():
            side[node] = {other: neighbours[other] for _, other in zip(neighbours, others, strict=False)}
    vars(graph).update(own)
    return nx.freeze(graph) if frozen else graph


def _adjacencies(graph: Any) -> list[Any]:
    return [graph._adj, graph._pred] if graph.is_directed() else [graph._adj]


def _bits(state: dict[str, Any], seeds: np.random.SeedSequence | None = None) -> Any:
    """`seeds` is what the generator spawns from."""
    source = _BITS[state["bit_generator"]](seeds)
    source.state = state
    return source


def _seeds(entropy: Any, key: tuple[int, ...], pool: int, spawned: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(entropy, spawn_key=key, pool_size=pool, n_children_spawned=spawned)


# The names are part of the format. A form without types is only read.
FORMS = {
    "tuple": Form([tuple], iter, lambda *items: items),
    "list": Form([list], iter, lambda *items: list(items)),
    "set": Form([set], iter, lambda *items: set(items)),
    "frozenset": Form([frozenset], iter, lambda *items: frozenset(items)),
    "deque": Form([deque], lambda value: [value.maxlen, *value], lambda most, *items: deque(items, most)),
    "bytes": Form([bytes], lambda value: [value.hex()], bytes.fromhex),
    "bytearray": Form([bytearray], lambda value: [value.hex()], bytearray.fromhex),
    "complex": Form([complex], _named("real", "imag"), complex),
    "Fraction": Form([Fraction], _named("numerator", "denominator"), Fraction),
    "range": Form([range], _named("start", "stop", "step"), range),
    "slice": Form([slice], _named("start", "stop", "step"), slice),
    "OrderedDict": Form([OrderedDict], lambda value: [dict(value.items())], OrderedDict),
    "Counter": Form([Counter], lambda value: [dict(value)], Counter),
    "defaultdict": Form(
        [defaultdict], _defaultdict_parts, lambda name, items: defaultdict(name and _FACTORIES[name], items)
    ),
    "namespace": _namespace(SimpleNamespace),
    "record": _namespace(Record),
    # The three below are for the values that JSON would change or refuse.
    "float": Form([float], lambda value: [repr(value)], float),
    "int": Form([int], lambda value: [hex(value)], lambda digits: int(digits, 16)),
    "str": Form(
        [str],
        lambda value: [value.encode(errors="surrogatepass")],
        lambda raw: raw.decode(errors="surrogatepass"),
    ),
    "scalar": Form(
        {*np.sctypeDict.values(), np.record} - {np.str_, np.bytes_},
        lambda value: [np.asarray(value)],
        lambda array: array[()],
    ),
    # As an array, these two would lose any zeros at their end.
    "str_": Form([np.str_], lambda value: [str.__str__(value)], np.str_),
    "bytes_": Form([np.bytes_], lambda value: [bytes(value)], np.bytes_),
    "view": Form(
        _ARRAY_VIEWS.values(),
        lambda value: [type(value).__name__, np.asarray(value)],
        lambda kind, array: array.view(_ARRAY_VIEWS[kind]),
    ),
    "masked array": Form([np.ma.MaskedArray], _masked_parts, _masked),
    "masked": Form([type(np.ma.masked)], lambda _: [], lambda: np.ma.masked),
    "sparse array": Form(_SPARSE.values(), _sparse_parts, _sparse),
    "sparse": Form([], iter, _sparse_of_format_1),
    "graph": Form(_GRAPHS.values(), _graph_parts, _graph),
    "seeds": Form(
        [np.random.SeedSequence], _named("entropy", "spawn_key", "pool_size", "n_children_spawned"), _seeds
    ),
    "bits": Form(_BITS.values(), _named("state", "seed_seq"), _bits),
    "Generator": Form([np.random.Generator], _named("bit_generator"), np.random.Generator),
    "generator": Form([], iter, lambda state: np.random.Generator(_bits(state))),
}
FORM_OF_TYPE = {kind: name for name, form in FORMS.items() for kind in form.types}
