"""Reading in blocks, and the limits. Small blocks and limits stand in for large files."""

import json
import warnings
from fractions import Fraction
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphs import InputError, TimeVaryingGraph, TooLargeError, read_graph, read_temporal
from graphs.reading import detection as formats
from graphs.reading import limits
from graphs.reading.tables import cutting, table
from graphs.temporal import contacts

LABELS = st.sampled_from(
    ["1", "2", "007", "Zoë", "Zoe\u0308", "12345678", "123456789", "a long label", '"x\ny"', '" 2"', '"x,y"']
)
WEIGHTS = st.sampled_from(["1", "2.5", "-1e-3", "+.5", "", "0"] * 6 + ["1_0", "nan", "1e999", "1e", "\u0661"])
PADS = st.sampled_from(["", "", "", " ", "  ", "\xa0"])
ROWS = st.tuples(LABELS, LABELS, WEIGHTS, PADS) | st.sampled_from(
    ["", " ", "# remark", "i,j,w", ",,", "1,2,3,4"]
)


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            graph = read_graph(path)
        except InputError as error:
            return str(error)
    return list(graph), list(graph.edges(data="weight")), [str(each.message) for each in caught]


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(ROWS, max_size=12), st.sampled_from(",;\t "), st.integers(1, 60))
def test_the_quick_way_gives_the_same_edges_and_the_same_errors(saved, rows, mark, piece):
    lines = [row if isinstance(row, str) else f"{row[3]},{row[3]}".join(row[:3]) for row in rows]
    if mark == " ":
        lines = [line.replace("a long ", "a_long_").replace('"x\ny"', '"x y"') for line in lines]
    path = saved("\n".join(["i,j,w", *(f"a{k},b{k},1" for k in range(20)), *lines]).replace(",", mark))
    with mock.patch.object(limits, "PIECE", piece), mock.patch.object(table, "HEAD", 5):
        in_pieces = outcome(path)
        with mock.patch.object(cutting.Cutter, "_all_at_once", return_value=None):
            assert outcome(path) == in_pieces
    whole = outcome(path)
    # Of several faults, another may be met first.
    assert whole == in_pieces or (isinstance(whole, str) and isinstance(in_pieces, str))


@pytest.mark.parametrize("prefix", ["", "a long prefix "])
def test_a_long_list_against_pandas_and_networkx(tmp_path, prefix):
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(0)
    tails, heads = np.divmod(rng.choice(900**2, 45_000, replace=False), 900)
    frame = pd.DataFrame({"source": tails, "target": heads, "weight": rng.normal(size=len(tails))})
    expected = nx.from_pandas_edgelist(frame, edge_attr="weight", create_using=nx.DiGraph)
    frame[["source", "target"]] = prefix + frame[["source", "target"]].astype(str)
    frame.to_csv(path := tmp_path / "edges.csv", index=False)
    matrix = read_temporal(path, directed=True).adjacency(0).T
    assert (matrix != nx.to_scipy_sparse_array(expected, range(900))).nnz == 0
    path.write_text(path.read_text() + "1,2,heavy\n")
    with pytest.raises(InputError, match=r"line 45002.*'heavy'"):
        read_temporal(path)


@pytest.mark.filterwarnings("ignore:.*--directed")
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(1, 2)), min_size=1, max_size=14))
def test_both_directions_against_brute_force(saved, rows):
    graph = read_graph(saved("i j w\n" + "".join(f"{i} {j} {w}\n" for i, j, w in rows)))
    assert graph.number_of_edges() == len({frozenset(row[:2]) for row in rows})
    for i, j, weight in graph.edges(data="weight"):
        there, back = (sorted(w for *pair, w in rows if pair == ends) for ends in ([i, j], [j, i]))
        assert weight == sum(there) + sum(back) * (there != back)


@given(
    st.lists(st.integers(0, 60), min_size=1, max_size=12),
    st.integers(1, 9),
    st.sampled_from([("0", "0.1"), ("1700000000", "0.001"), ("-3", "1"), ("1700000000000000001", "1")]),
)
def test_windows_are_exact(saved, ticks, length, clock):
    origin, unit = map(Fraction, clock)
    number = int if unit == 1 else float
    rows = [(number(origin + tick * unit), place, "hub") for place, tick in enumerate(ticks)]
    path, window = saved("t i j\n" + "".join(f"{t} {i} {j}\n" for t, i, j in rows)), number(length * unit)
    for graph in (read_temporal(path, window=window), TimeVaryingGraph.from_edges(rows, window=window)):
        found = {i: tick for tick in graph.snapshot_ticks() for i, _ in graph.at(tick).edges}
        assert found == {place: (tick - min(ticks)) // length for place, tick in enumerate(ticks)}


def ring_files(size):
    ring, pairs = nx.cycle_graph(range(1, size + 1)), [(k, k % size + 1) for k in range(1, size + 1)]

    def lines(pattern):
        return "".join(pattern.format(i=i, j=j) + "\n" for i, j in pairs)

    return {
        "a.csv": "source,target\n" + lines("{i},{j}") + "\n# the end\n",
        "a.graphml": "\n".join(nx.generate_graphml(ring)),
        "a.gexf": "\n".join(nx.generate_gexf(ring)),
        "a.gml": "\n".join(nx.generate_gml(ring)),
        "a.json": json.dumps({"nodes": [{"id": k, "t": ['"],', "\\"]} for k in ring], "links": pairs}),
        "b.json": json.dumps(pairs),
        "a.net": f"*Vertices {size}\n*Edgeslist\n" + lines("{i} {j}"),
        "a.sif": lines("{i} pp {j}"),
        "a.tntp": f"<NUMBER OF NODES> {size}\n" + lines("{i} {j} 1 ;"),
        "a.inp": f"[JUNCTIONS]\n;ID\n{lines('{i} 0')}[PIPES]\n{lines('p{i} {i} {j}')}",
        "a.m": f"mpc.bus = [{lines('{i} 1 0;')}];\nmpc.branch = [{lines('{i} {j} 0 1 0 0 0 0 0 0 1;')}];",
    }


@pytest.mark.parametrize("what", ["nodes", "edges"])
@pytest.mark.parametrize("name", ring_files(3))
def test_a_file_at_a_limit_is_read_and_one_past_it_is_never_built(saved, monkeypatch, name, what):
    monkeypatch.setitem(limits.LIMITS, what, limits.Limit(7, ""))
    assert read_graph(saved(ring_files(7)[name], name)).number_of_edges() == 7
    monkeypatch.setattr(formats, "build", None)
    with pytest.raises(TooLargeError, match=f"8 {what}.*limit is 7"):
        read_graph(saved(ring_files(8)[name], name))


@pytest.mark.parametrize("labelled", [False, True])
def test_a_text_matrix_is_counted_before_it_is_cut(saved, monkeypatch, labelled):
    rows = [[f"{(i != j) * 10.5:.3e}" for j in range(7)] for i in range(7)]
    if labelled:
        rows = [["", *"1234567"], *([str(k), *row] for k, row in enumerate(rows, 1))]
    path = saved("\n".join(map(",".join, rows)))
    monkeypatch.setitem(limits.LIMITS, "nonzero entries", limits.Limit(42, ""))
    assert read_graph(path).number_of_edges() == 21
    monkeypatch.setitem(limits.LIMITS, "nonzero entries", limits.Limit(41, ""))
    monkeypatch.setattr(table, "Cutter", None)
    with pytest.raises(TooLargeError, match="42 nonzero entries"):
        read_graph(path)


def test_a_workbook_is_counted_before_it_is_parsed(samples, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("openpyxl"), "load_workbook", None)
    monkeypatch.setitem(limits.LIMITS, "cells in a workbook", limits.Limit(14, ""))
    with pytest.raises(TooLargeError, match="15 cells"):
        read_graph(samples["matrix.xlsx"])


def test_distinct_times_count_as_snapshots(saved, monkeypatch):
    monkeypatch.setattr(contacts, "MAX_WINDOWS", 2)
    with pytest.raises(TooLargeError, match=r"3 snapshots.*--window"):
        read_temporal(saved("t i j\n1 a b\n2 a b\n3 a b\n"))
