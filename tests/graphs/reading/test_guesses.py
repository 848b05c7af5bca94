"""What a table's names and values settle, and the questions asked where they do not."""

import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphs import InputError, read_graph, read_temporal

pytestmark = pytest.mark.filterwarnings("error")


def edges(graph):
    return list(graph.edges(data="weight"))


def in_turn(graph):
    return [list(graph.at(tick).edges) for tick in graph.snapshot_ticks()]


@pytest.mark.parametrize(
    ("name", "directed", "expected"),
    [
        ("zero_weights.csv", False, [("a", "b", 1), ("b", "c", 1)]),
        ("directed_column.csv", True, [("a", "b", 1), ("b", "c", 1)]),
        ("snap_header.txt", False, [(1, 2, 30), (1, 3, 7), (2, 3, 12)]),
        ("rounded_symmetric.csv", False, [(0, 1, pytest.approx(0.3)), (0, 2, 0.1), (1, 2, 0.7)]),
    ],
)
def test_sample_tables(samples, name, directed, expected):
    graph = read_graph(samples[name])
    assert (graph.is_directed(), edges(graph)) == (directed, expected)


def test_a_time_outranks_the_day_of_the_month(samples):
    assert in_turn(read_temporal(samples["day_of_month.csv"])) == [[(1, 2)], [(2, 3)], [(3, 4)]]


def test_a_clock_joins_its_day(saved):
    text = "i,j,day,time\nb,c,2024-01-02,08:00\na,b,2024-01-01,23:00\n"
    assert in_turn(read_temporal(saved(text))) == [[("a", "b")], [("b", "c")]]


def test_a_comma_within_quotes_parts_nothing(samples):
    with pytest.warns(UserWarning, match="'timeset'"):
        graph = read_graph(samples["quoted_interval.csv"])
    assert graph.is_directed() and set(graph.edges) == {("mill", "dock"), ("dock", "barn"), ("barn", "mill")}


def test_a_table_of_nodes_is_refused(samples):
    with pytest.raises(InputError, match=r"line 1.*table of nodes"):
        read_graph(samples["node_table.csv"])


def test_flows_both_ways_warn_until_the_direction_is_given(samples):
    with pytest.warns(UserWarning, match="--directed"):
        assert edges(read_graph(samples["origin_destination.csv"])) == [
            ("barn", "dock", 9),
            ("dock", "mill", 5),
        ]
    assert read_graph(samples["origin_destination.csv"], directed=True)["barn"]["dock"]["weight"] == 4


@pytest.mark.parametrize(
    ("text", "directed", "expected"),
    [
        ("i,j,is_directed\nb,a,yes\nb,c,no\n", True, [("b", "a", 1), ("b", "c", 1), ("c", "b", 1)]),
        ("i,j,Direction\nb,a,UNDIRECTED\n", False, [("a", "b", 1)]),
        ("i,j,bidirectional\nb,a,0\n", True, [("b", "a", 1)]),
        ("i,j,type\nb,a,friend\n", False, [("a", "b", 1)]),
        (":START_ID,:END_ID,combined_score\na,b,7\n", False, [("a", "b", 7)]),
        ("node_from,node_to,edge_id\na,b,7\n", False, [("a", "b", 1)]),
        ("a likes b\nb likes c\nc owes a\n", False, [("a", "b", 1), ("a", "c", 1), ("b", "c", 1)]),
        ("i j w\na b 0.3\nb a 0.300000000000001\n", False, [("a", "b", 0.3)]),
        ("i j w\na b 3\n1 2\n1 1 0\n2 2 0\n", False, [(1, 2, 1), ("a", "b", 3)]),
        ("i j w\na b 2\na b -2\nb c 1\n", False, [("b", "c", 1)]),
    ],
)
def test_what_names_and_values_settle(saved, text, directed, expected):
    graph = read_graph(saved(text))
    assert (graph.is_directed(), edges(graph)) == (directed, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,km\na,b,4\n", "'km'.*--weight"),
        ("from,to,flow,capacity\na,b,4,9\n", "'flow', 'capacity'.*--weight"),
        ("from,to,travel_time\na,b,4\nb,c,3\n", "'travel_time'.*--columns"),
        ("from,to,direction\na,b,north\n", "'north'.*--directed"),
        ("a b\nb a\nb c\n", "--directed"),
        ("0,0.333333,1\n0.3333333,0,1\n1,1,0\n", "symmetric.*--undirected"),
        ("i,j\n1.0,2.0\n", "'1.0', stay text"),
        ("0.5 1\n0.25 2\n0.75 3\n", "fractions"),
        ("i,j\n#N/A,b\nb,c\n", "error value"),
        ('[{"from": 1, "to": 2, "time": 5}]', "times under 'time'"),
    ],
)
def test_what_they_leave_open_is_a_warning(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        read_graph(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("i,j,month,day\na,b,1,31\nb,c,2,1\n", "line 1.*--columns time="),
        ("i,j,day,time\na,b,1,900\nb,c,2,800\n", "line 1.*--columns time="),
        ("t,i,j\n#DIV/0!,a,b\n2,b,c\n", "line 2.*DIV"),
        ("name,x,y\nmill,1,2\ndock,3,4\n", "line 1.*table of nodes"),
        ("Source Target Edge Weight\na b 2\n", "line 2.*Quote the names"),
    ],
)
def test_or_a_question(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_temporal(saved(text))


@given(st.integers(0, 1000), st.integers(-30, 30), st.sampled_from([np.float32, np.float64]))
def test_symmetry_does_not_depend_on_the_unit(saved, seed, power, dtype):
    rng, path = np.random.default_rng(seed), saved(b"", "m.npy")
    half = rng.uniform(1, 2, (4, 4)) * 10.0**power
    rounded = ((half + half.T) * (1 + np.finfo(dtype).eps * rng.integers(-2, 3, (4, 4)))).astype(dtype)
    np.save(path, rounded)
    np.testing.assert_allclose(nx.to_numpy_array(graph := read_graph(path)), rounded, rtol=1e-6)
    assert not graph.is_directed()
    np.save(path, rounded * np.array([[1, 1.01, 1, 1]], dtype))
    assert read_graph(path).is_directed()


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, None])
def test_attributes_are_known_by_the_same_names_as_columns(tmp_path, write):
    graph = nx.Graph([("a", "b", {"strength": 3}), ("b", "c", {"strength": 0})])
    if write:
        write(graph, tmp_path / "g")
    else:
        (tmp_path / "g").write_text(
            json.dumps([{"src": i, "dst": j, **d} for i, j, d in graph.edges(data=True)])
        )
    assert edges(found := read_graph(tmp_path / "g")) == [("a", "b", 3)] and len(found) == 3
