import gzip
import io
import json
import struct

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from graphs import InputError, TooLargeError, read_graph, read_temporal

NAMES = [2, 7, 10, "007", "1.0", "$a$", "<b>x</b>", "=1+1", "NA", "Zoë & co"]
ARCS = st.dictionaries(st.tuples(*[st.integers(0, 9)] * 2), st.floats(0.01, 1e6), min_size=1, max_size=25)
WRITERS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "net": nx.write_pajek,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
}
MATRIX_WRITERS = {
    "a.npy": np.save,
    "a.csv": lambda path, matrix: np.savetxt(path, matrix, delimiter=","),
    "a.mat": lambda path, matrix: scipy.io.savemat(path, {"links": matrix, "n": 10}),
    "b.mat": lambda path, matrix: scipy.io.savemat(
        path, {"Problem": {"A": sparse.csc_matrix(matrix), "name": "x"}}, do_compression=True
    ),
    "a.mtx": scipy.io.mmwrite,
    "b.mtx": lambda path, matrix: scipy.io.mmwrite(path, sparse.coo_matrix(matrix)),
}
ENTITY = (
    '<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "b">]><graphml><graph><node id="&a;"/></graph></graphml>'
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("formats")


def network(arcs, directed):
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(reversed(NAMES))
    graph.add_weighted_edges_from((NAMES[i], NAMES[j], w) for (i, j), w in arcs.items())
    return graph


@given(ARCS, st.booleans())
def test_what_networkx_writes(folder, arcs, directed):
    graph = network(arcs, directed)
    for suffix, write in WRITERS.items():
        write(graph, folder / f"g.{suffix}")
        found = read_graph((folder / f"g.{suffix}").replace(folder / "nameless"))
        assert list(found) == [2, 7, 10, "1.0", "007", "$a$", "<b>x</b>", "=1+1", "NA", "Zoë & co"]
        assert found.is_directed() == directed
        assert np.array_equal(nx.to_numpy_array(found, NAMES), nx.to_numpy_array(graph, NAMES))


@given(ARCS, st.booleans())
def test_what_numpy_and_scipy_write(folder, arcs, directed):
    matrix = nx.to_numpy_array(network(arcs, directed))
    for name, write in MATRIX_WRITERS.items():
        write(folder / name, matrix)
        graph = read_temporal(folder / name)
        assert graph.directed == (matrix != matrix.T).any()
        np.testing.assert_allclose(graph.adjacency(0).toarray(), matrix.T, rtol=1e-14)


@pytest.mark.filterwarnings("ignore:.*taken as cp1252")
@given(st.sampled_from(list(WRITERS)), st.integers(0, 10_000), st.integers(0, 9), st.binary(max_size=3))
def test_a_damaged_file_gives_a_graph_or_a_message(folder, suffix, place, lost, noise):
    WRITERS[suffix](network({(0, 1): 2.5, (3, 9): 1.0}, True), path := folder / f"damaged.{suffix}")
    data = path.read_bytes()
    path.write_bytes(data[: place % len(data)] + noise + data[place % len(data) + lost :])
    try:
        assert np.isfinite(nx.to_numpy_array(read_graph(path))).all()
    except InputError as error:
        assert "damaged" in str(error) and error.__cause__ is None


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "directed"),
    [
        ("tij_InVS.dat", 92, 755, False),
        ("hospital_lyon_contacts.dat.gz", 75, 1139, False),
        ("ht2009_20sec.gexf.gz", 113, 2163, False),
        ("power_grid.gml", 4941, 6594, False),
        ("USAir97.net", 332, 2126, False),
        ("soc-dolphins.mtx", 62, 159, False),
        ("Cibola_adj.csv", 31, 167, False),
        ("foodweb-baydry.konect", 128, 2137, True),
    ],
)
def test_published_counts(public_data, name, nodes, edges, directed):
    graph = read_graph(public_data / "networks" / name)
    assert (len(graph), graph.number_of_edges(), graph.is_directed()) == (nodes, edges, directed)


def test_pajek_mixes_arcs_and_edges_and_has_coordinates(tmp_path):
    (path := tmp_path / "a.net").write_text(
        '*Vertices 3\n1 "a b" 0 1\n2 c 1 0\n3 d 1 1\n*Arcs\n1 2 4\n*Edges\n2 3\n'
    )
    graph = read_graph(path)
    assert list(graph.edges(data="weight")) == [("a b", "c", 4), ("c", "d", 1), ("d", "c", 1)]
    assert dict(graph.nodes(data="pos")) == {"a b": (0, 1), "c": (1, 0), "d": (1, 1)}


def test_tntp(tmp_path):
    (path := tmp_path / "a_net.tntp").write_text(
        "<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 1\n<END OF METADATA>\n~ init_node ;\n\t2\t1\t900\t6\t4\t;\n"
    )
    assert list(read_graph(path)) == [1, 2, 3] and list(read_graph(path).edges(data="weight")) == [(2, 1, 1)]
    assert read_graph(path, weight="length")[2][1]["weight"] == 6


def test_gexf_spells_weights_and_node_lives(tmp_path):
    (path := tmp_path / "a.gexf").write_text(
        '<gexf><graph mode="dynamic"><nodes><node id="a"/><node id="b"/><node id="c" start="25"/></nodes><edges>'
        '<edge source="a" target="b" weight="3"><spells><spell start="0" end="2"/><spell start="4" endopen="10"/>'
        '</spells></edge><edge source="b" target="c"/><edge source="a" target="a"><attvalues>'
        '<attvalue for="weight" value="5" start="10" end="20"/></attvalues></edge></edges></graph></gexf>'
    )
    graph = read_temporal(path, window=10)
    assert [list(graph.at(tick).edges(data="weight")) for tick in graph.snapshot_ticks()] == [
        [("a", "a", 1), ("a", "b", 3)],
        [("a", "a", 5)],
        [("a", "a", 1), ("b", "c", 1)],
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32"])
def test_entities_are_refused(tmp_path, encoding):
    (tmp_path / "a.xml").write_bytes(ENTITY.encode(encoding))
    with pytest.raises(InputError, match=r"line 2.*entity declarations"):
        read_graph(tmp_path / "a.xml")


def npy_header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return file.getvalue()


def mat_claiming(size):
    file = io.BytesIO()
    scipy.io.savemat(file, {"Problem": {"A": np.eye(3)}})
    return file.getvalue().replace(struct.pack("<4i", 5, 8, 3, 3), struct.pack("<4i", 5, 8, size, size))


@pytest.mark.parametrize(
    "data",
    [
        b"%%MatrixMarket matrix coordinate real general\n4000000000 4000000000 1\n1 1 1\n",
        b"*Vertices 4000000000\n",
        b"<NUMBER OF NODES> 4000000000\n",
        npy_header((900_000, 900_000)),
        mat_claiming(900_000),
        gzip.compress(bytes(2**20)) * 300,
    ],
    ids=["mtx", "pajek", "tntp", "npy", "mat", "gzip"],
)
def test_limits(tmp_path, data):
    (tmp_path / "huge").write_bytes(data)
    with pytest.raises(TooLargeError, match=r"huge.*limit"):
        read_graph(tmp_path / "huge")


def test_long_intervals_in_short_windows(tmp_path):
    (tmp_path / "a.txt").write_text("i j start end\n" + "a b 0 1000000\n" * 30)
    with pytest.raises(TooLargeError, match="longer window"):
        read_temporal(tmp_path / "a.txt", window=1)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}]]))
    with pytest.raises(InputError, match="not real numbers"):
        read_graph(tmp_path / "a.npy")
