"""Whatever is saved comes back equal, or saving is refused."""

import collections
import datetime
import decimal
import enum
import functools
import random
import types
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from blocks import Block, Diagram, Immutable, InputError, Record, Result, storable


@storable
@dataclass
class Event:
    kind: Any
    name: Any = None

    def __post_init__(self):
        self.derived = [self.kind]


@storable
@dataclass(frozen=True, slots=True)
class Frozen:
    ref: Any


@storable
class Slotted:
    __slots__ = ("__dict__", "__hidden", "never_set")

    def __init__(self, value):
        self.__hidden = self.loose = value


@storable
class Box(Generic[TypeVar("T")]):
    def __init__(self, value):
        if value is not None:
            self.value = value


@storable
class Pair(NamedTuple):
    kind: Any
    other: Any = 0


@storable
class Mode(enum.IntEnum):
    OFF = 0
    ON = 1


@storable
class Access(enum.Flag):
    READ = 1
    WRITE = 2


@storable
class Tagged(nx.DiGraph):
    pass


BASES = (
    list,
    tuple,
    dict,
    set,
    frozenset,
    collections.deque,
    collections.OrderedDict,
    str,
    bytes,
    int,
    float,
)
BASES += (complex, np.ndarray)
KEPT = {base: storable(type(f"Kept{base.__name__}", (base,), {})) for base in BASES}
UNKNOWN = {base: type(f"Unknown{base.__name__}", (base,), {}) for base in BASES}


def subclassed(value, classes=KEPT):
    kind = classes[type(value)]
    made = value.view(kind) if isinstance(value, np.ndarray) else kind(value)
    made.unit = "m"
    return made


def described(value):
    """Plain data that is equal only for values of one type and contents. It shares no code with the codec."""
    if isinstance(value, np.dtype):
        return value
    slots = [
        n for n in dir(type(value)) if isinstance(getattr(type(value), n, 0), types.MemberDescriptorType)
    ]
    own = {name: getattr(value, name) for name in slots if hasattr(value, name) and not name.startswith("__")}
    own |= getattr(value, "__dict__", {})
    own.pop("__orig_class__", None)
    if isinstance(value, enum.Enum) or value is np.ma.masked:
        return id(value)
    if isinstance(value, np.ma.MaskedArray):
        own, inside = {}, [value.data, value.mask, value.filled(), value.hardmask]
    elif isinstance(value, np.ndarray | np.generic) and not isinstance(value, str | bytes):
        own.pop("_getitem", None)
        items = list(np.asarray(value).flat) if value.dtype == object else repr(value.tolist())
        inside = [value.dtype, value.shape, items]
    elif sp.issparse(value):
        listed = value.tocoo()
        own, inside = {}, [value.shape, listed.data, listed.row.tolist(), listed.col.tolist()]
        inside += [getattr(value, "blocksize", None)]
    elif isinstance(value, nx.Graph):
        sides = [value.adj, value.pred] if value.is_directed() else [value.adj]
        own = {"pos": getattr(value, "pos", None)}
        inside = [value.graph, dict(value.nodes(data=True)), nx.is_frozen(value)]
        inside += [[(a, b, dict(data)) for a in side for b, data in side[a].items()] for side in sides]
    elif isinstance(value, np.random.Generator):
        inside = [value.bit_generator.state, value.bit_generator.seed_seq.state]
    elif isinstance(value, dict):
        inside = [part for item in value.items() for part in item]
        own["default_factory"] = repr(own.get("default_factory"))
    elif isinstance(value, set | frozenset):
        return type(value), sorted(ascii(described(each)) for each in value), own
    elif isinstance(value, list | tuple | collections.deque):
        inside = [*value, getattr(value, "maxlen", None)]
    elif isinstance(value, str | bytes):
        return type(value), list(value), own
    elif isinstance(value, int):
        return type(value), hex(value), own
    elif own or isinstance(value, Box | types.SimpleNamespace):
        inside = [repr(value)] if isinstance(value, float | complex) else []
    else:
        return type(value), repr(value)
    return type(value), [*map(described, inside)], {name: described(each) for name, each in own.items()}


class Holder(Immutable):
    """Carries a value through the scheduler and the log untouched."""

    def __init__(self, value):
        self.value = value


class Keeper(Block):
    outputs = ("y",)

    def __init__(self, value):
        self.held = Holder(value)

    def start(self, ctx):
        return self.held

    def output(self, ctx, state):
        return state


def keeping(value):
    diagram = Diagram()
    diagram.add("keeper", Keeper(value))
    return diagram


def through_result(value, path):
    keeping(value).run(1).save(path)
    return Result.load(path)["keeper.y"][0].value


def through_checkpoint(value, path):
    keeping(value).start().save(path)
    return keeping("another").resume(path, allow_changes=True).run(1)["keeper.y"][0].value


def sparse(layout, family, entries):
    rows, columns, data = np.array(entries, int).reshape(-1, 3).T  # out of order, with repeats and zeros
    listed = getattr(sp, f"coo_{family}")((data.astype(float), (rows, columns)), shape=(4, 4))
    return listed.tobsr((2, 2)) if layout == "bsr" else listed.asformat(layout)


def graph(kind, edges, value, frozen):
    made = kind()
    made.add_nodes_from([3, "a", (0, 1)], **{"kind": value})
    made.add_edges_from((a, b, {"key": 1, 2: value}) for a, b in edges)
    made.graph[0] = made.pos = value
    return nx.freeze(made) if frozen and kind is not Tagged else made


def generator(bits, seed, children):
    made = np.random.Generator(bits(seed))
    made.spawn(children)
    made.integers(9, size=3, dtype=np.uint32)
    return made


def objects(items):
    return np.fromiter(items, object).reshape(1, -1)


texts = st.text(st.characters() | st.sampled_from(["\ud83d", "\ude00", "\0"]), max_size=4)
numbers = st.integers() | st.floats() | st.complex_numbers()
small = hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=2)
arrays = hnp.arrays(hnp.nested_dtypes(max_leaves=3) | hnp.unicode_string_dtypes(max_len=2), small)
matrices = hnp.arrays(hnp.floating_dtypes() | hnp.integer_dtypes(), (2, 2))
keys = st.one_of(
    st.none() | st.booleans() | st.integers() | st.fractions() | st.binary(max_size=3) | texts,
    st.sampled_from(
        ["kind", "ref", "object", Mode.ON, Access.READ | Access.WRITE, Access(0), Frozen(1), 0.5]
    ),
    st.tuples(st.integers(), texts),
)
nodes = st.sampled_from([3, "a", (0, 1), 7])
leaves = st.one_of(
    keys,
    numbers,
    st.integers(1, 3).map(lambda n: (-7) ** (3000 * n)),
    st.sampled_from([range(1, 9, 2), slice(None, 2), bytearray(b"\0"), np.ma.masked]),
    st.sampled_from([np.str_("a\0"), np.bytes_(b"a\0"), np.zeros(2, np.dtype("u1,f8", align=True))]),
    hnp.scalar_dtypes().flatmap(hnp.from_dtype),
    arrays,
    (numbers | texts | st.binary(max_size=3) | st.sets(keys, max_size=3) | arrays).map(subclassed),
    matrices.map(lambda each: each.view(np.matrix)),
    matrices.map(lambda each: np.rec.fromarrays(each, names="kind,b")),
    st.builds(
        np.ma.array, matrices, mask=hnp.arrays(bool, (2, 2)), fill_value=st.just(7), hard_mask=st.booleans()
    ),
    st.builds(np.ma.array, matrices),
    st.builds(
        sparse,
        st.sampled_from(["csr", "csc", "bsr", "coo", "dia", "lil", "dok"]),
        st.sampled_from(["array", "matrix"]),
        st.lists(st.tuples(*[st.integers(0, 3)] * 3), max_size=5),
    ),
    st.builds(
        generator, st.sampled_from([np.random.PCG64, np.random.Philox]), st.integers(0, 9), st.integers(0, 2)
    ),
)


def nested(inner):
    lists, dicts = st.lists(inner, max_size=3), st.dictionaries(keys, inner, max_size=3)
    containers = st.one_of(
        *(lists.map(kind) for kind in (list, tuple, collections.deque, objects)),
        *(dicts.map(kind) for kind in (dict, collections.OrderedDict)),
        st.frozensets(keys, max_size=3),
    )
    return st.one_of(
        containers,
        containers.map(subclassed),
        lists.map(lambda each: collections.deque(each, 5)),
        dicts.map(collections.Counter),
        dicts.map(lambda each: collections.defaultdict(list, each)),
        *(inner.map(kind) for kind in (Event, Frozen, Slotted, Box[int], Pair)),
        inner.map(lambda each: types.SimpleNamespace(kind=each)),
        inner.map(lambda each: Record(kind=each)),
        st.builds(
            graph,
            st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph, Tagged]),
            st.lists(st.tuples(nodes, nodes), max_size=5),
            inner,
            st.booleans(),
        ),
    )


UNSAVABLE = [
    *(subclassed(base(), UNKNOWN) for base in BASES[:-1]),
    subclassed(np.ones(2), UNKNOWN),
    collections.defaultdict(lambda: 1),
    functools.partial(max, 1),
    random.Random(1),
    KeyError("its argument is no attribute"),
    datetime.date(2020, 1, 1),
    decimal.Decimal(1),
    np.zeros(1, [("a", object)]),
    np.zeros(1, np.dtype(float, metadata={"unit": "m"})),
    np.zeros(1, {"names": ["a", "b"], "formats": ["f8", "f8"], "offsets": [8, 0]}),
    np.random.RandomState(1),
    object(),
    len,
    Fraction,
]
both_ways = pytest.mark.parametrize("through", [through_result, through_checkpoint])


@pytest.mark.slow
@both_ways
@settings(max_examples=150)
@given(st.recursive(leaves, nested, max_leaves=5))
def test_what_can_be_saved_comes_back_equal(tmp_path_factory, through, value):
    assert described(through(value, tmp_path_factory.getbasetemp() / "value")) == described(value)


@both_ways
@given(st.recursive(st.sampled_from(UNSAVABLE) | leaves, nested, max_leaves=3))
def test_anything_comes_back_equal_or_saving_is_refused(tmp_path_factory, through, value):
    path = tmp_path_factory.getbasetemp() / "value"
    path.write_text("earlier")
    try:
        again = through(value, path)
    except InputError as error:
        assert "keeper" in str(error) and "cannot be saved" in str(error) and path.read_text() == "earlier"
    else:
        assert described(again) == described(value)


@both_ways
def test_what_would_come_back_changed_is_refused(tmp_path, through):
    loop = []
    loop.append(loop)
    for value in [*UNSAVABLE, loop]:
        with pytest.raises(InputError, match=r"keeper.* cannot be saved"):
            through(value, tmp_path / "file")
    assert not list(tmp_path.iterdir())


def test_the_description_tells_values_apart():
    values = [1, True, 1.0, -0.0, 0.0, Mode.ON, [1], (1,), subclassed([1]), subclassed([2]), Pair(1), Pair(2)]
    values += [
        Slotted(1),
        Slotted(2),
        Frozen(1),
        Frozen(2),
        subclassed(1.0),
        subclassed(2.0),
        "\ud83d\ude00",
        "😀",
    ]
    values += [np.ma.array([1], mask=mask) for mask in (True, False)] + [np.array([1]), np.array([1.0])]
    values += [graph(nx.Graph, [(3, "a"), (3, (0, 1))][::order], 0, False) for order in (1, -1)]
    assert len({ascii(described(each)) for each in values}) == len(values)


@both_ways
def test_a_list_subclass_keeps_its_contents_and_shared_values_stay_shared(tmp_path, through):
    history = subclassed([1, 2])
    first, second = through((history, history), tmp_path / "file")
    assert first is second and type(first) is KEPT[list] and first == [1, 2] and first.unit == "m"


@both_ways
def test_a_generator_goes_on_to_spawn_new_children(tmp_path, through):
    original = generator(np.random.PCG64, 1, 2)
    assert through(original, tmp_path / "file").spawn(1)[0].random() == original.spawn(1)[0].random()


@both_ways
def test_a_view_of_a_graph_comes_back_as_the_graph_it_shows(tmp_path, through):
    whole = nx.DiGraph([(2, 1), (0, 1), (1, 3), (0, 2)])
    for view in (whole.subgraph([0, 1, 2]), whole.reverse(copy=False), whole.to_undirected(as_view=True)):
        assert described(through(view, tmp_path / "file")) == described(view)


def test_a_record_keeps_every_attribute_even_one_called_kind(tmp_path):
    @dataclass
    class Alarm:
        kind: str
        self: list = field(default_factory=list)

    class Reading:
        __slots__ = ("__dict__", "level")

    reading = Reading()
    reading.level, reading.unit = 1, "m"
    loaded = [Alarm("overload"), reading]
    for _ in range(2):  # and when what was loaded is saved again
        loaded = through_result(loaded, tmp_path / "file")
        assert vars(loaded[0]) == {"kind": "overload", "self": []}
        assert loaded[1] == Record(kind=Reading.__qualname__, level=1, unit="m")
    storable(Alarm)
    assert Result.load(tmp_path / "file")["keeper.y"][0].value[0] == Alarm("overload")


def test_pandas_objects_are_refused_by_name(tmp_path):
    pandas = pytest.importorskip("pandas")
    for value in (pandas.Series([1.0]), pandas.DataFrame({"a": [1]})):
        with pytest.raises(InputError, match=type(value).__name__):
            through_result(value, tmp_path / "file")
