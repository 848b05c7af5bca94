import pickle
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphs import InputError, TimeVaryingGraph, TooLargeError, read_temporal

LABELS = [2, 2.5, 10, "n2", "n10", (1, "a"), ("a", 1), frozenset({1, "x"}), b"raw"]
EDGES = st.lists(st.tuples(st.sampled_from(LABELS), st.sampled_from(LABELS), st.floats(-5, 5)), max_size=30)
KINDS = st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
PATH = nx.path_graph(3)


def build(kind, edges, nodes=LABELS):
    graph = kind()
    graph.add_nodes_from(nodes)
    graph.add_weighted_edges_from(edges)
    return graph


@given(KINDS, EDGES)
def test_adjacency_is_the_transpose_of_networkx(kind, edges):
    source = build(kind, edges)
    graph = TimeVaryingGraph(source)
    expected = nx.to_numpy_array(source, nodelist=LABELS)
    np.testing.assert_allclose(graph.adjacency(7).toarray(), expected.T, atol=1e-12)
    np.testing.assert_allclose(nx.to_numpy_array(graph.at(0), nodelist=LABELS), expected, atol=1e-12)


@given(EDGES, st.permutations(LABELS))
def test_insertion_order_changes_no_bit(edges, nodes):
    first = TimeVaryingGraph(build(nx.MultiGraph, edges))
    second = TimeVaryingGraph(build(nx.MultiGraph, edges[::-1], nodes))
    assert second.nodes == tuple(LABELS)
    np.testing.assert_array_equal(first.adjacency(0).toarray(), second.adjacency(0).toarray())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "01222222"),
        ({"hold": 2, "repeat": True}, "00112200"),
        ({"starts": [0, 1, 4]}, "01112222"),
        ({"starts": [0, 1, 4], "repeat": True}, "01112011"),
    ],
)
def test_schedule(options, expected):
    graph = TimeVaryingGraph([PATH] * 3, **options)
    assert "".join(str(graph.snapshot_index(tick)) for tick in range(8)) == expected


@given(st.integers(1, 12), st.integers(0, 40))
def test_spread_is_even(count, extra):
    graph = TimeVaryingGraph([PATH] * count).spread(count + extra)
    shares = np.bincount([graph.snapshot_index(tick) for tick in range(count + extra)])
    assert len(shares) == count and shares.min() >= 1 and np.ptp(shares) <= 1


def test_nodes_come_and_go():
    graph = TimeVaryingGraph([nx.Graph([("a", "b")]), nx.Graph([("c", "b")])])
    assert graph.present(1).tolist() == [False, True, True]
    assert list(graph.at(1)) == ["b", "c"] and len(graph.at(1, all_nodes=True)) == 3
    assert graph.edge_count == 2


def test_snapshots_are_private_copies_that_keep_attributes():
    source = nx.Graph()
    source.add_nodes_from([(0, {"pos": (0, 1)}), (1, {"pos": (2, 3)})])
    source.add_edge(1, 0, load=4)
    graph = TimeVaryingGraph(source, weight="load")
    source.edges[0, 1]["load"] = 9
    graph = pickle.loads(pickle.dumps(graph))
    assert graph.at(0).edges[0, 1] == {"load": 4, "weight": 4} and nx.is_frozen(graph.at(0))
    assert graph.positions == {0: (0, 1), 1: (2, 3)}
    with pytest.raises(ValueError, match="read-only"):
        graph.adjacency(0).data[0] = 1


def test_function_is_called_once_for_a_snapshot_and_old_ones_are_dropped():
    calls = []
    graph = TimeVaryingGraph.from_function(
        lambda tick: calls.append(tick) or nx.Graph([(0, 1, {"weight": tick})]), [0, 1], hold=2
    )
    assert [graph.adjacency(tick)[0, 1] for tick in range(400)] == [tick // 2 * 2 for tick in range(400)]
    graph.at(0)
    assert calls == [*range(0, 400, 2), 0]
    assert graph.snapshot_count is None and graph.edge_count is None


@given(
    st.lists(st.tuples(st.integers(-9, 40), st.integers(0, 3), st.integers(0, 3)), min_size=1), st.booleans()
)
def test_windows_against_brute_force(rows, count):
    start, end = min(rows)[0], max(rows)[0]
    expected = np.zeros(((end - start) // 7 + 1, 4, 4))
    for time, i, j in rows:
        expected[(time - start) // 7, j, i] += 1
    random.Random(0).shuffle(rows)
    graph = TimeVaryingGraph.from_edges(rows, window=7, directed=True, count=count, nodes=range(4))
    found = [graph.adjacency(tick).toarray() for tick in graph.snapshot_ticks()]
    np.testing.assert_array_equal(found, expected if count else expected > 0)


def test_decimal_windows_are_exact_and_weights_add():
    graph = TimeVaryingGraph.from_edges([(0, 0, 1, 1), (0.3, 0, 1, 2), (0.35, 1, 0, 3)], window=0.1)
    assert [graph.adjacency(tick)[0, 1] for tick in range(4)] == [1, 0, 0, 5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TimeVaryingGraph([]), "empty"),
        (lambda: TimeVaryingGraph(nx.Graph()), "no nodes"),
        (lambda: TimeVaryingGraph(np.eye(2)), "networkx graph"),
        (lambda: TimeVaryingGraph([PATH, PATH.to_directed()]), "Snapshot 1 is directed"),
        (lambda: TimeVaryingGraph([PATH] * 2, [1, 2]), "begin at 0"),
        (lambda: TimeVaryingGraph(PATH, nodes=[0, 1]), "node 2"),
        (lambda: TimeVaryingGraph(PATH, nodes=[0, 1, 2, 1]), "twice"),
        (lambda: TimeVaryingGraph(PATH, positions={0: (0, 0)}), "positions"),
        (lambda: TimeVaryingGraph(nx.Graph([(0, 1, {"weight": np.nan})])), r"edge \(0, 1\)"),
        (lambda: TimeVaryingGraph(PATH).index("1"), "Did you mean 1"),
        (lambda: TimeVaryingGraph(PATH).at(-1), "tick"),
        (lambda: TimeVaryingGraph([PATH] * 3).spread(2), "at least 3 steps"),
        (lambda: TimeVaryingGraph.from_edges([(0, 1)]), r"rows\[0\]"),
        (lambda: TimeVaryingGraph.from_edges([(0, 1, 2)], window=0), "window"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_too_many_windows():
    with pytest.raises(TooLargeError, match="longer window"):
        TimeVaryingGraph.from_edges([(0, 1, 2), (1e9, 1, 2)], window=1)


def test_workplace_contacts(public_data):
    graph = read_temporal(public_data / "networks" / "tij_InVS.dat", window=86400)
    assert (len(graph.nodes), graph.edge_count, graph.directed) == (92, 755, False)
    daily = [graph.at(tick).number_of_edges() for tick in graph.snapshot_ticks()]
    assert daily == [188, 152, 123, 186, 103, 0, 0, 147, 151, 160, 158, 94]


def test_reader_labels_and_comments(tmp_path):
    path = tmp_path / "contacts.txt"
    path.write_bytes(b"\xef\xbb\xbf# t i j\r\n5 7 007\r\n\r\n1.5\tann\t10\r\n")
    graph = read_temporal(path, directed=True)
    assert graph.nodes == (7, 10, "007", "ann")
    assert list(graph.at(0).edges) == [("ann", 10)]


@pytest.mark.parametrize(
    ("text", "message"),
    [("1 2 3\n1 2\n", "line 2"), ("t i j\n", "line 1"), ("nan 1 2", "line 1"), ("", "no edges")],
)
def test_reader_names_file_and_line(tmp_path, text, message):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.txt.*{message}"):
        read_temporal(tmp_path / "bad.txt")
