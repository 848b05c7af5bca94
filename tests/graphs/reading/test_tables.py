import csv
import gzip
import io
from datetime import datetime, timedelta

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphs import InputError, read_graph, read_temporal

pytestmark = pytest.mark.filterwarnings("ignore:.*(taken as cp1252|listed both ways)")

LABELS = [7, 10, "007", "1.0", "NA", "<b>x</b>", "$a$", "=1+1", "Zoë", "New York", 'say "hi"', "a,b;c"]
WEIGHTS = st.integers(-4000, 4000).filter(bool).map(lambda number: number / 4)
EDGES = st.dictionaries(st.tuples(*[st.sampled_from(LABELS)] * 2), WEIGHTS, min_size=1, max_size=20)
STYLES = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t"),
        "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "mark": st.sampled_from(".,"),
        "title": st.booleans(),
        "packed": st.booleans(),
    }
)


def table(rows, *, encoding, mark, title, packed, **dialect):
    text = io.StringIO()
    cells = [[str(c).replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows]
    csv.writer(text, **dialect).writerows([["Survey of spring"], []] * title + cells + [[]])
    data = text.getvalue().encode(encoding)
    return gzip.compress(data) if packed else data


def weights(graph):
    return {(i, j): weight for i, j, weight in graph.edges(data="weight")}


def snapshots(graph):
    return [weights(graph.at(tick)) for tick in graph.snapshot_ticks()]


@given(EDGES, STYLES, st.permutations(range(4)))
def test_an_edge_list_however_it_is_saved(saved, edges, style, order):
    rows = [("Source", "TARGET", "weight ", "remark"), *((i, j, w, "seen") for (i, j), w in edges.items())]
    path = saved(table([[row[k] for k in order] for row in rows], **style))
    assert weights(read_graph(path, directed=True)) == edges


@given(EDGES, STYLES, st.permutations(LABELS), st.permutations(LABELS))
def test_a_labelled_matrix_however_it_is_saved(saved, edges, style, down, across):
    rows = [["", *across], *([i, *(edges.get((i, j), 0) for j in across)] for i in down)]
    graph = read_graph(saved(table(rows, **style)))
    assert set(graph) == set(LABELS) and weights(graph.to_directed()) == edges
    assert graph.is_directed() == any(edges.get((j, i)) != w for (i, j), w in edges.items())


@given(
    st.lists(st.tuples(st.integers(0, 9000), st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=20),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]
    ),
    STYLES,
)
def test_dates_fall_in_the_windows_of_their_minutes(saved, contacts, spelling, style):
    start, first = datetime(2024, 2, 22), min(contacts)[0]
    contacts = [*contacts, (first, 0, 1)]
    rows = [(j, (start + timedelta(minutes=t)).strftime(spelling), i) for t, i, j in contacts]
    graph = read_temporal(saved(table([("to", "Time", "from"), *rows], **style)), window="2h", directed=True)
    found = {(k, *edge) for k, each in enumerate(snapshots(graph)) for edge in each}
    assert found == {((t - first) // 120, i, j) for t, i, j in contacts}


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 12)), min_size=1, max_size=8), st.integers(1, 7))
def test_intervals_against_brute_force(saved, spans, window):
    text = "i j start end\n" + "".join(f"{k} hub {t} {t + n}\n" for k, (t, n) in enumerate(spans))
    graph, first = read_temporal(saved(text), window=window, directed=True), min(spans)[0]
    found = {(k, i) for k, each in enumerate(snapshots(graph)) for i, _ in each}
    assert found == {
        ((t - first) // window, k) for k, (s, n) in enumerate(spans) for t in range(s, s + max(n, 1))
    }


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a b\nb\tc\n", {}, {("a", "b"): 1, ("b", "c"): 1}),
        ("1 2 0,5\n2 3 1,25\n", {}, {(1, 2): 0.5, (2, 3): 1.25}),
        ("1 2\t0.5\n2 3\t2\n", {}, {(1, 2): 0.5, (2, 3): 2}),
        ("1 2 0.5\n2 1 0.5\n2 3 1\n2 3 2\n3 3 4\n", {}, {(1, 2): 0.5, (2, 3): 3, (3, 3): 4}),
        ("# Directed graph\n# FromNodeId\tToNodeId\n2\t1\n", {}, {(2, 1): 1}),
        ("% bip unweighted\n1 1\n", {}, {("L1", "R1"): 1}),
        ("a b {'weight': 2, 'x': __import__('os')}\nb c {}\n", {}, {("a", "b"): 2, ("b", "c"): 1}),
        ("u v\nv w\n", {}, {("u", "v"): 1, ("v", "w"): 1}),
        ("#a,#b\n#b,#c\nd,#c\n", {}, {("#a", "#b"): 1, ("#b", "#c"): 1, ("#c", "d"): 1}),
        ("source,target,weight\na,b,\nb,c,2\n", {}, {("a", "b"): 1, ("b", "c"): 2}),
        ("Source,Target,Type\nb,a,Directed\n", {}, {("b", "a"): 1}),
        ("from,to,km\na,b,4\n", {"weight": "km"}, {("a", "b"): 4}),
        ("x,y,z\na,b,c\n", {"columns": "source=x,target=z"}, {("a", "c"): 1}),
        ("1 2 3\n2 3 4\n", {"columns": "i,j,w"}, {(1, 2): 3, (2, 3): 4}),
        ('i,j,w\na,b,"1,234"\n', {"decimal": "point"}, {("a", "b"): 1234}),
        ("0,2,0\n0,0,3\n0,0,0\n", {}, {(0, 1): 2, (1, 2): 3}),
        (",A,B,Remark\na,-,2,x\nb,0,-,y\n", {}, {("a", "b"): 2}),
        ("a,b\n0,2\n0,0\n", {}, {("a", "b"): 2}),
        ("Дом Сад\n".encode("cp1251"), {"encoding": "cp1251"}, {("Дом", "Сад"): 1}),
    ],
)
def test_small_files(saved, text, options, expected):
    assert weights(read_graph(saved(text), **options)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n2 3 4\n", "line 1.*--columns"),
        ("0 1 0.5\n1 0 0.5\n2 1 0\n", "line 1.*--format"),
        (",a,b\nx,0,1\ny,1,0\n", "line 1.*same labels"),
        ("1 2 NA\n2 3 NA\n3 4 0.5\n", "line 1.*'NA'"),
        ("a b 1\nb c 2\n", "line 1.*--columns"),
        ('i,j,w\na,b,"1,234"\n', "line 2.*--decimal"),
        ("i,j,w\na,b,1,5\n", "line 2.*4 cells"),
        ("i;j;w\na;b;1,5\nb;c;1.5\n", "line 3.*--decimal"),
        ("t,i,j\n01/02/2024,a,b\n", "line 2.*--dates"),
        ("t,i,j\n2024-02-30,a,b\n", "line 2.*no date"),
        ("t,i,j\n1,a,b\n,b,c\n", "line 3.*time is missing"),
        ("i,j,start,end\na,b,5,3\n", "line 2.*before the start"),
        ("i,j,w\na,b,NA\n", "line 2.*'NA'"),
        ("i,j\na,\n", "line 2.*lacks"),
        ('i,j\n"a,b\nb,c\n', "line 2.*quotes"),
        ("a b\nNew York b\nb c\n", "line 2.*Quote"),
        ("Person,Friend\na,b\nb,c\nc,a\n", "line 1.*--header"),
        (",a,b,c\na,0,1,0\nb,1,0,0\nd,0,0,0\n", "line 4.*'d'"),
        ("Дом Сад\n".encode("cp1251"), "line 1.*--encoding"),
    ],
)
def test_refusals_name_the_line_and_the_remedy(saved, text, message):
    with pytest.raises(InputError, match=rf"net\.txt, {message}"):
        read_temporal(saved(text))


def test_whole_weights_without_a_header(saved):
    club = nx.karate_club_graph()
    graph = read_graph(saved("\n".join(nx.generate_edgelist(club, data=["weight"]))))
    assert np.array_equal(nx.to_numpy_array(graph), nx.to_numpy_array(club))


def test_a_window_or_the_name_marks_contacts(saved):
    text, expected = "0 10 20\n0 20 30\n5 10 30\n", [{(10, 20): 1, (20, 30): 1}, {(10, 30): 1}]
    assert snapshots(read_temporal(saved(text, "contacts.dat"))) == expected
    assert snapshots(read_temporal(saved(text), window=5)) == expected


def test_labels_that_look_alike_stay_apart_with_a_warning(saved):
    with pytest.warns(UserWarning, match="'Ann' and 'ann'"):
        assert list(read_graph(saved("Ann bo\nbo ann\n"))) == ["Ann", "ann", "bo"]
