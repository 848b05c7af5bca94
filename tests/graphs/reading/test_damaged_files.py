"""Files with bytes cut, repeated or altered end in a result or an InputError."""

import gzip
import io
import json
import warnings
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from blocks import Problem, Result, online, read_problem, simulate, write_problem
from graphs import InputError, read_log, read_temporal

FILES = sorted((Path(__file__).parent / "files").glob("*/*"))
LOOP = {"problem": Problem(np.eye(2), V=1, W=1), "actuators": 1, "sensors": 1}
WORDS = [
    b"-1",
    b"0",
    b"1e999",
    b"99999999999",
    b"nan",
    b"\0",
    b'"',
    b"\n",
    b"[",
    b"]",
    b"<",
    b"\xff\xff\xff\x7f",
    b" ",
    b",",
]


def made_samples(folder):
    """One of each format that has no file among the samples, with its reader."""
    graph = nx.Graph([("a", "b", {"weight": 2.0}), ("b", "c", {"weight": 0.5})])
    (
        nx.write_gml(graph, folder / "g.gml"),
        nx.write_gexf(graph, folder / "g.gexf"),
        nx.write_graphml(graph, folder / "g.graphml"),
    )
    (folder / "g.json").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    (folder / "g.tntp").write_text(
        "<NUMBER OF NODES> 2\n<END OF METADATA>\n~ init_node term_node capacity ;\n1 2 5.0 ;\n"
    )
    (folder / "g.txt.gz").write_bytes(gzip.compress(b"20 a b\n40 b c\n60 a c\n", mtime=0))
    (
        scipy.io.mmwrite(folder / "g.mtx", sp.coo_array(np.eye(3, k=1))),
        np.save(folder / "g.npy", np.eye(3, k=1)),
    )
    found = {path.name: (path, read_temporal) for path in folder.iterdir()}
    problem = Problem(
        np.eye(2), rate_limits=1, delay=1, reference=[1, 2], actuator_columns={"p": [0], "q": [1]}
    )
    for name in ("p.npz", "p.mat"):
        write_problem(problem, folder / name)
        found[name] = folder / name, read_problem
    simulate(problem, actuators=1, steps=3).result.save(folder / "r.result")
    (loop := online(**LOOP)).step([0, 0]), loop.save(folder / "l.checkpoint")
    found["r.result"] = folder / "r.result", Result.load
    found["l.checkpoint"] = folder / "l.checkpoint", lambda path: online(**LOOP, resume=path)
    return found | {
        path.name: (path, read_log if path.parent.name == "logs" else read_temporal) for path in FILES
    }


def damaged(data, rng):
    """Within an archive, it is often a member that is damaged, as the checksum would hide the rest."""
    if data.startswith(b"PK") and rng.random() < 0.7:
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
            names = old.namelist()
            victim = names[rng.integers(len(names))]
            for name in names:
                new.writestr(name, damaged(old.read(name), rng) if name == victim else old.read(name))
        return packed.getvalue()
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(data) + 1)
        stop = min(start + rng.choice([1, 1, 2, 4, 16, 200, 10**6]), len(data))
        middles = [
            b"",
            data[start:stop] * rng.choice([2, 50]),
            rng.bytes(stop - start),
            WORDS[rng.integers(len(WORDS))],
        ]
        data = data[:start] + middles[rng.integers(4)] + data[stop:]
    return data


def outcome(sample, reader, seed, folder):
    (path := folder / f"damaged-{sample.name}").write_bytes(
        damaged(sample.read_bytes(), np.random.default_rng(seed))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return reader(path)
        except InputError as error:
            assert path.name in str(error)
            return error


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return made_samples(tmp_path_factory.mktemp("samples"))


@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(seed=st.integers(0, 10**9))
def test_damage_ends_in_a_result_or_an_input_error(everything, tmp_path_factory, seed):
    folder = tmp_path_factory.getbasetemp()
    ends = [outcome(*each, [seed, number], folder) for number, each in enumerate(everything.values())]
    assert 0 < sum(isinstance(each, InputError) for each in ends) < len(ends)
