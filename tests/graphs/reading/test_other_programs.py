"""Files as Cytoscape, yEd, Gephi, Pajek, MATPOWER, EPANET, Excel and SciPy write them."""

import bz2
import io
import pickle
import struct
import sys
import zipfile
import zlib
from datetime import datetime

import networkx as nx
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from blocks import read_problem
from graphs import InputError, ieee_grid, read_graph, read_temporal

pytestmark = pytest.mark.filterwarnings("error")


def edges(graph):
    return list(graph.edges(data="weight"))


def in_turn(graph):
    return [edges(graph.at(tick)) for tick in graph.snapshot_ticks()]


@pytest.mark.parametrize(
    ("name", "nodes", "directed", "expected"),
    [
        ("yed_group.graphml", ["Pump", "Site", "Tank"], True, [("Pump", "Tank", 1)]),
        ("two_mode.net", [*"abxyz"], False, [("a", "x", 1), ("a", "y", 1), ("b", "y", 1), ("b", "z", 1)]),
        (
            "partition_first.paj",
            ["alga", "fish", "snail"],
            True,
            [("alga", "snail", 4.5), ("snail", "fish", 1.5)],
        ),
        ("case3.m", [1, 2, 3], False, [(1, 2, 10), (2, 3, 5)]),
        ("water.inp", ["J1", "J2", "R1"], False, [("J1", "J2", 1), ("J1", "R1", 1)]),
        ("edge_array.json", [*"abc"], False, [("a", "b", 1), ("b", "c", 1)]),
        ("one_file.zip", [*"abc"], False, [("a", "b", 1), ("b", "c", 1)]),
        ("matrix.xlsx", [*"abc"], False, [("a", "b", 2), ("b", "c", 1)]),
        ("scipy_sparse.npz", [0, 1, 2, 3], False, [(0, 1, 1), (0, 2, 1), (1, 2, 1), (1, 3, 1), (2, 3, 1)]),
    ],
)
def test_samples(samples, name, nodes, directed, expected):
    graph = read_graph(samples[name])
    assert (list(graph), graph.is_directed(), edges(graph)) == (nodes, directed, expected)


def test_sif(samples, saved):
    ring = read_graph(samples["interactions.sif"])
    assert (
        nx.utils.edges_equal(ring.edges, nx.cycle_graph([f"gene{x}" for x in "ABCD"]).edges)
        and len(ring) == 4
    )
    graph = read_graph(saved("gene a\tpp\tb\tc\nalone\n", "tabs.sif"), directed=True)
    assert list(graph.edges) == [("gene a", "b"), ("gene a", "c")] and "alone" in graph


def gexf(links, nodes='<node id="a"/><node id="b"/><node id="c"/>', graph=""):
    return f'<gexf><graph mode="dynamic" {graph}><nodes>{nodes}</nodes><edges>{links}</edges></graph></gexf>'


AB, BC = ("a", "b", 1), ("b", "c", 1)


def test_an_interval_that_only_touches_a_window_is_not_in_it(samples):
    assert in_turn(read_temporal(samples["back_to_back.gexf"], window=900)) == [[AB], [BC]]


@pytest.mark.parametrize(("own", "default"), [("", 1), ('weight="7"', 7)])
def test_a_weight_for_part_of_a_life_leaves_the_default(saved, own, default):
    value = '<attvalues><attvalue for="weight" value="0.5" start="10" end="20"/></attvalues>'
    path = saved(gexf(f'<edge source="a" target="b" start="0" end="30" {own}>{value}</edge>'))
    assert in_turn(read_temporal(path, window=10)) == [[("a", "b", w)] for w in (default, 0.5, default)]


def test_the_spells_of_a_child_are_not_its_parents(saved):
    late = '<spells><spell start="10" end="20"/></spells>'
    nodes = f'<node id="a" start="0" end="10"><nodes><node id="c">{late}</node></nodes></node><node id="b"/>'
    value = f'<attvalues><attvalue for="colour" value="red">{late}</attvalue></attvalues>'
    links = f'<edge source="a" target="b"/><edge source="b" target="c" start="0" end="20">{value}</edge>'
    assert in_turn(read_temporal(saved(gexf(links, nodes)), window=10)) == [[AB, BC], [BC]]


@pytest.mark.parametrize("spell", ['startopen="1" end="2"', 'intervals="&lt;(1, 2]&gt;"'])
def test_an_open_start_is_excluded(saved, spell):
    path = saved(
        gexf(f'<edge source="a" target="b" start="0" end="1"/><edge source="b" target="c" {spell}/>')
    )
    assert in_turn(read_temporal(path)) == [[AB], [AB], [BC]]


@pytest.mark.parametrize("zone", ["+02:00", "GMT+2", "Europe/Rome"])
def test_the_graphs_time_zone_applies(saved, zone):
    links = (
        '<edge source="a" target="b" timestamp="2024-07-01T12:00:00"/>'
        '<edge source="b" target="c" timestamp="2024-07-01T10:00:00Z"/>'
    )
    assert in_turn(read_temporal(saved(gexf(links, graph=f'timezone="{zone}"')))) == [[AB, BC]]


def test_a_nested_graph_has_its_own_direction(saved):
    inner = '<graph edgedefault="directed"><node id="b"/><node id="c"/><edge source="b" target="c"/></graph>'
    text = (
        f'<graphml><graph edgedefault="undirected"><node id="a">{inner}</node><edge source="a" target="b"/>'
    )
    assert list(read_graph(saved(text + "</graph></graphml>")).edges) == [("a", "b"), ("b", "a"), ("b", "c")]


@pytest.mark.parametrize(
    "links",
    [
        '*Arcs :1 "likes"\n1 2 2\n*Arcs :2 "owes"\n1 2 3',
        "*Arcs\n1: 1 2 2\n2: 1 2 3",
        "*Matrix :1\n0 2\n0 0\n*Matrix :2\n0 3\n0 0",
    ],
)
def test_pajek_relations_are_added_with_a_warning(saved, links):
    with pytest.warns(UserWarning, match="relations 1, 2"):
        assert edges(read_graph(saved(f"My survey\n*Vertices 2\n{links}\n"))) == [(1, 2, 5)]


@pytest.mark.parametrize("buses", [39, 300])
def test_a_matpower_case_is_read_as_ieee_grid_reads_it(tmp_path, buses):
    case = getattr(pytest.importorskip(f"pypower.case{buses}"), f"case{buses}")()
    text = "function mpc = grid\n%{\nmpc.bus = [9];\n%}\nmpc.baseMVA = 100;\nsystem('exit');\n"
    for name in ("bus", "gen", "branch"):
        rows = (
            f"{row[0]}, ... more\n {' '.join(map(str, row[1:]))}; % a [row]\n" for row in case[name].tolist()
        )
        text += f"mpc.{name} = [\n{''.join(rows)}];\n"
    (tmp_path / "grid.m").write_text(text)
    scipy.io.savemat(tmp_path / "grid.mat", {"mpc": case})
    for name in ("grid.m", "grid.mat"):
        assert nx.utils.graphs_equal(read_graph(tmp_path / name), ieee_grid(buses))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.2", "1/5", "line 14.*'1/5'"),
        ("0.2", "0", "line 14.*no reactance"),
        ("2\t3\t0", "2\t4\t0", "line 14.*bus 4"),
        ("360;\n];", "360;\n] / 2;", "line 15.*computed"),
        ("360;\n];", "360;\n];\nmpc.branch(:, 4) = 1;", "line 16.*changes the branches"),
        ("mpc.branch", "x", "MATLAB code"),
    ],
)
def test_a_matpower_case_is_never_evaluated(samples, saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved((samples["case3.m"]).read_text().replace(old, new), "case.m"))


def test_epanet_pumps_coordinates_and_lengths(samples, saved):
    more = "[PUMPS]\n K1 J2 R1 HEAD 1 ;lift\n[COORDINATES]\nJ1 0 0\nJ2 1 0\nR1 0 2\n[END]"
    graph = read_graph(saved((samples["water.inp"]).read_text().replace("[END]", more)), weight="length")
    assert edges(graph) == [("J1", "J2", 200), ("J1", "R1", 100), ("J2", "R1", 1)]
    assert graph.nodes["R1"]["pos"] == (0, 2)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_every_sparse_layout(tmp_path, layout):
    matrix = np.triu(np.arange(16.0).reshape(4, 4))
    sparse.save_npz(tmp_path / "m.npz", sparse.csr_matrix(matrix).asformat(layout))
    assert np.array_equal(nx.to_numpy_array(read_graph(tmp_path / "m.npz")), matrix)


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook_keeps_its_numbers_dates_and_rows(saved):
    rows = [[], [None, "from", "to", "weight", "date"], [None, 7.0, "b, c", 1.234, datetime(2024, 1, 2)]]
    rows.append([None, "007", 7, 2, datetime(2024, 1, 1, 12)])
    path = saved(workbook(About=[["Notes"]], Calls=rows), "calls.xlsx")
    assert in_turn(read_temporal(path)) == [[(7, "007", 2)], [(7, "b, c", 1.234)]]
    with pytest.raises(InputError, match=r"line 5.*'1,5'.*--decimal"):
        read_graph(saved(workbook(Calls=[*rows, [None, "a", "b", "1,5", datetime(2024, 1, 1)]])))


def test_sheets_and_formulas_are_not_guessed(saved, monkeypatch):
    path = saved(workbook(One=[["a", "b"]], Two=[["i", "j", "w"], ["a", "b", "=1+1"]]))
    assert edges(read_graph(path, sheet="One")) == [AB]
    for sheet, message in (
        (None, "'One', 'Two'.*--sheet"),
        ("Two", "line 2.*C2"),
        ("Tw", "Did you mean 'Two'"),
    ):
        with pytest.raises(InputError, match=message):
            read_graph(path, sheet=sheet)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="excel extra"):
        read_graph(path)


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return file.getvalue()


def test_an_archive_may_hold_a_readme_and_names_the_format(saved):
    members = {"net/": "", "net/a.sif": "a pp b", "net/README.md": "x y", "__MACOSX/net/._a.sif": "?"}
    assert edges(read_graph(saved(zipped(members)))) == [AB]


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("digraph G {\na -> b\n}", "a", "Graphviz"),
        ("DL n=2\nformat=edgelist1\ndata:\n1 2\n", "a", "UCINET"),
        ("nodedef>name VARCHAR\na\n", "a", "GDF"),
        ("c roads\np sp 2 1\na 1 2 5\n", "a", "DIMACS"),
        ("1 a\n2 b\n#\n1 2\n", "a.tgf", "Trivial Graph"),
        ("3 2\n2\n1 3\n2\n", "a.graph", "METIS"),
        ("[TITLE]\n[JUNCTIONS]\nJ 1\n[CONDUITS]\nC J J\n", "a.inp", "SWMM"),
        ('<?xml version="1.0"?><gxl/>', "a", "GXL"),
        ("<!DOCTYPE html><html></html>", "a.csv", "HTML"),
        ('{"type": "FeatureCollection", "features": []}', "a", "GeoJSON"),
        ('{"source": 1, "target": 2}\n{"source": 2, "target": 3}\n', "a", "JSON Lines"),
        ("# Created by Octave 9\n# name: A\n0 1\n1 0\n", "a.mat", "Octave"),
        (pickle.dumps([(1, 2)]), "a", "pickle"),
        (bz2.compress(b"a b\n"), "a", "bzip2"),
        (zipped({"content.xml": "", "mimetype": ""}), "a.ods", "OpenDocument"),
        (zipped({"nodes.csv": "", "edges.csv": ""}), "a", "nodes.csv, edges.csv"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 14 else "",
)
def test_a_known_format_is_refused_by_its_name(saved, content, name, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved(content, name))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.branch(mpc.branch(:,1)==2, 11) = 0;",
        "for k = 1:2 mpc.branch(k, 11) = 0; end",
        "if true, mpc.branch(find(a >= 1), [4 11]) ...\n = 0; end",
        "[mpc.branch, other] = deal(1, 2);",
        "mpc.branch(2, :) = [];",
        "mpc.('branch')(1, 11) = 0;",
        "mpc = toggle_lines(mpc);",
        "mpc.bus(3, BUS_TYPE) = 4;",
        "eval('x');",
    ],
)
def test_any_statement_that_changes_a_case_is_refused(samples, saved, statement):
    with pytest.raises(InputError, match=r"line 1[67]: this statement changes"):
        read_graph(saved(samples["case3.m"].read_text() + statement, "case.m"))


def test_statements_that_leave_the_grid_alone_are_not(samples, saved):
    harmless = (
        "n = size(mpc.branch(mpc.branch(:,1)==2, :));\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
    )
    harmless += "mpc.bus_name = {'a'};\nmpc.gencost = [2 0 0];"
    assert read_graph(saved(samples["case3.m"].read_text() + harmless, "case.m")).number_of_edges() == 2


def test_a_bus_out_of_service_is_dropped_from_a_case_of_either_version(tmp_path):
    bus, branch, gen = np.zeros((3, 13)), np.zeros((2, 13)), np.zeros((2, 10))
    bus[:, :3], gen[:, [0, 1, 7, 8]] = [[1, 3, 0], [2, 1, 30], [3, 4, 50]], [[1, 60, 1, 90], [3, 20, 1, 20]]
    branch[:, [0, 1, 3, 10]] = [[1, 2, 0.1, 1], [2, 3, 0.2, 1]]
    case = {"bus": bus, "branch": branch, "gen": gen, "baseMVA": 100}
    for stored in (case, {"mpc": case}):
        scipy.io.savemat(tmp_path / "case.mat", stored)
        grid = read_graph(tmp_path / "case.mat")
        assert (
            dict(grid.nodes(data="injection")) == pytest.approx({1: 0.3, 2: -0.3})
            and grid[1][2]["weight"] == 10
        )


def test_a_repeated_interaction_counts_once(saved):
    once, twice = (
        read_graph(saved(text, "net.sif")) for text in ("a pp b\nb pp c", "a pp b b\nb pp c\na pp b")
    )
    assert (
        list(twice.edges(data="weight", default=1)) == [("a", "b", 1), ("b", "c", 1)]
        and once.adj == twice.adj
    )


def test_what_follows_the_end_of_a_water_network_is_ignored(saved):
    text = "[JUNCTIONS]\na\nb\nc\n[PIPES]\n1 a b\n[End]\n2 b c\n[PIPES]\n3 a c\n"
    assert list(read_graph(saved(text, "net.inp")).edges) == [("a", "b")]


@pytest.mark.parametrize("packed", [False, True])
def test_a_matlab_object_beside_the_arrays(tmp_path, packed):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    parts = [element(6, struct.pack("<II", 17, 0)), *(element(1, each) for each in (b"sys", b"MCOS", b"ss"))]
    system = element(14, b"".join(parts) + element(14, numbers + element(6, struct.pack("<I", 1))))
    if packed:
        system = struct.pack("<II", 15, len(body := zlib.compress(system))) + body
    scipy.io.savemat(
        path := tmp_path / "plant.mat", {"A": 0.5 * np.eye(2), "B": [[1.0], [2.0]]}, do_compression=packed
    )
    path.write_bytes((data := path.read_bytes())[:128] + system + data[128:])
    assert read_problem(path, arrays="A,B").B.at(0).tolist() == [[1], [2]]
    with pytest.raises(InputError, match=r"'sys'.*--arrays A,B"):
        read_problem(path)
    with pytest.raises(InputError, match="sys is a MATLAB object"):
        read_problem(path, arrays="A=sys")
