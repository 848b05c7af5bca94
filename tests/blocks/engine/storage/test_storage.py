import csv
import json
import tracemalloc
import zipfile
from collections import deque
from dataclasses import dataclass
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays, scalar_dtypes

from blocks import (
    PID,
    Block,
    BlockError,
    Clock,
    Constant,
    Delay,
    Diagram,
    Function,
    Gain,
    InputError,
    Lookahead,
    Noise,
    Problem,
    Record,
    Result,
    StateSpace,
    compare,
    regulator,
    storable,
)
from blocks.engine.storage.codec import Decoder, Encoder


def round_trip(value):
    encoder = Encoder(exact=True)
    encoded, table = json.loads(json.dumps([encoder.encode("it", value), encoder.table], allow_nan=False))
    return Decoder(table, bytes(encoder.data), exact=True).decode(encoded)


atoms = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.binary()
    | st.fractions()
    | st.complex_numbers()
)


def nest(inner):
    lists = st.lists(inner, max_size=3)
    return (
        lists
        | lists.map(tuple)
        | lists.map(lambda each: deque(each, 5))
        | st.dictionaries(st.integers() | st.text(), inner, max_size=3)
    )


@given(st.recursive(atoms, nest, max_leaves=12))
def test_plain_data_comes_back_the_same(value):
    assert repr(round_trip(value)) == repr(value)


@given(arrays(scalar_dtypes(), array_shapes(min_dims=0, min_side=0)), st.booleans())
def test_arrays_keep_their_bits_and_their_order_in_memory(array, transposed):
    array = array.T if transposed else array
    again = round_trip(array)
    assert (again.dtype, again.shape, again.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert again.flags.f_contiguous == array.flags.f_contiguous


@storable
@dataclass(frozen=True)
class Known:
    level: float


class Unknown:
    def __init__(self):
        self.levels = {1, 2}


def test_any_diagrams_result_saves_and_loads(tmp_path):
    signals = {
        "graph": nx.freeze(nx.MultiDiGraph([((1, "a"), 2, {"weight": 3})])),
        "sparse": sp.csc_array(np.eye(2)),
        "known": Known(1.5),
        "unknown": Unknown(),
    }
    d = Diagram(dt=1 / 3)
    for name, value in signals.items():
        d.add(name, Constant(value), period=2, offset=1)
    d.connect(d.add("clock", Clock()).y, d.add("ragged", Function(lambda t: np.ones(int(t)))).u)
    d.run(9, seed=4).save(tmp_path / "r")
    result = Result.load(tmp_path / "r")
    assert (result.dt, result.seed, result.steps, result.ticks("graph.y").tolist()) == (
        Fraction(1, 3),
        4,
        9,
        [1, 3, 5, 7],
    )
    assert (
        nx.utils.graphs_equal(result["graph.y"][3], signals["graph"])
        and result["sparse.y"][0].format == "csc"
    )
    assert result["known.y"][0] == Known(1.5) and result["unknown.y"][0] == Record(
        kind="Unknown", levels={1, 2}
    )
    assert [len(row) for row in result["ragged.y"]] == [0, 0, 0, 1, 1, 1, 2, 2, 2]


def small_loop(gain=-0.5):
    d = Diagram(dt=0.5)
    plant, law = (
        d.add("=plant", StateSpace(np.eye(2), np.eye(2), x0=[1, 2])),
        d.add("law", Gain(gain), period=3),
    )
    noisy = d.add("noisy", Function(np.add, ["a", "b"]))
    d.connect(plant.y, noisy.a)
    d.connect(d.add("noise", Noise([0.1, 0.2]), period=2).y, noisy.b)
    d.connect(noisy.y, d.add("delay", Delay(np.zeros(2), 2)).u, d.add("pid", PID(1, 1, 1)).u)
    d.connect("delay.y", law.u)
    d.connect(law.y, plant.u)
    return d


def test_exports_hold_the_same_numbers(tmp_path):
    result = small_loop().run(7)
    result.to_csv(tmp_path / "r.csv", ["=plant.y", "law.y"])
    result.to_mat(tmp_path / "r.mat")
    header, *rows = csv.reader((tmp_path / "r.csv").read_text().splitlines())
    assert header == ["tick", "time", "'=plant.y[0]", "'=plant.y[1]", "law.y[0]", "law.y[1]"]
    assert [float(row[3]) for row in rows] == result["=plant.y"][:, 1].tolist()
    assert [(row[1], float(row[4])) for row in rows if row[4]] == list(
        zip(["0.0", "1.5", "3.0"], result["law.y"][:, 0], strict=True)
    )
    law = scipy.io.loadmat(tmp_path / "r.mat", simplify_cells=True)["law_y"]
    assert np.array_equal(law["values"], result["law.y"]) and law["times"].tolist() == [0, 1.5, 3]
    with pytest.warns(UserWarning, match=r"Left out.*designer\.design"):
        regulator(Problem([[1.0]]), actuators=1).run(2).to_csv(tmp_path / "r.csv")


@given(st.integers(0, 19), st.integers(1, 3), st.none() | st.integers(1, 9))
def test_a_resumed_diagram_equals_the_uninterrupted_one(
    assert_same_numbers, tmp_path_factory, split, every, last
):
    path, options = tmp_path_factory.mktemp("run") / "c", {"log_every": every, "log_last": last}
    small_loop().run(split, 5, checkpoint=path, **options)
    assert_same_numbers(
        small_loop().run(20, 5, checkpoint=path, **options), small_loop().run(20, 5, **options)
    )


def test_the_wrong_diagram_or_file_is_refused(tmp_path):
    path = tmp_path / "c"
    small_loop().run(5, checkpoint=path)
    slower = small_loop()
    slower.set_rate("law", 4)
    with pytest.raises(InputError, match="'law' is timed or wired differently"):
        slower.resume(path)
    with pytest.raises(InputError, match="'law' has other parameters"):
        small_loop(-0.6).resume(path)
    with pytest.raises(InputError, match="another seed"):
        small_loop().run(9, seed=1, checkpoint=path)
    with pytest.raises(InputError, match="it is a checkpoint"):
        Result.load(path)
    assert small_loop(-0.6).resume(path, allow_changes=True).tick == 5
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        small_loop().resume(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("contents.json", json.dumps({"kind": "result", "format": 99, "netloop": "9"}))
    with pytest.raises(InputError, match="Upgrade netloop"):
        Result.load(path)


def test_edited_code_is_refused_and_a_finished_run_is_announced(tmp_path):
    first, second = (regulator(Problem(A), actuators=1) for A in (lambda _: [[1.0]], lambda _: [[1.5]]))
    first.run(3, checkpoint=tmp_path / "c")
    with pytest.raises(InputError, match="other parameters or code"):
        second.run(3, checkpoint=tmp_path / "c")
    with pytest.warns(UserWarning, match="finished"):
        assert first.run(3, checkpoint=tmp_path / "c").steps == 3


def test_a_state_that_cannot_be_saved_is_named_at_once(tmp_path):
    class Keeper(Block):
        outputs = ()

        def start(self, ctx):
            return Unknown()

    d = Diagram()
    d.add("keeper", Keeper())
    with pytest.raises(InputError, match=r"block 'keeper'.*@storable"):
        d.run(10**9, checkpoint=tmp_path / "c")


def test_a_comparison_that_breaks_off_keeps_its_runs():
    class Fragile(Lookahead):
        name = "fragile"

        def choose(self, situation):
            return super().choose(situation) if situation.tick < 4 else 1 / 0

    with pytest.raises(BlockError) as caught:
        compare(Problem(np.eye(2)), ["fixed", Fragile()], actuators=1, steps=9)
    assert {label: run["steps"] for label, run in caught.value.runs.summary()["policies"].items()} == {
        "fixed": 9,
        "fragile (unfinished)": 3,
    }


def test_a_bounded_log_keeps_memory_flat():
    d, peaks = Diagram(), []
    d.add("noise", Noise(1.0, size=20))
    for steps in (8_000, 40_000):
        tracemalloc.start()
        d.run(steps, log_every=3, log_last=100)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
