import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import colors, pyplot
from scipy.spatial.distance import pdist

from graphs import InputError, TimeVaryingGraph, draw_snapshot, draw_snapshots, layout

GRAPH = TimeVaryingGraph([nx.path_graph("abcd"), nx.path_graph("ab"), nx.empty_graph("abcd")])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_import_loads_no_matplotlib():
    code = "import graphs, sys; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("side", [8, 25])
def test_layout_recovers_a_grid(side):
    graph = TimeVaryingGraph(nx.grid_2d_graph(side, side))
    assert np.corrcoef(pdist(layout(graph)), pdist(graph.nodes))[0, 1] > 0.98


@given(st.integers(1, 25), st.integers(0, 30), st.integers(0, 99))
def test_layout_repeats_and_gives_each_node_room(nodes, edges, seed):
    graph = nx.gnm_random_graph(nodes, edges, seed)
    points = layout(graph)
    np.testing.assert_array_equal(points, layout(graph))
    assert np.abs(points).max() <= 1 + 1e-12 and np.all(pdist(points) > 0.02)


def test_layout_uses_given_positions():
    graph = TimeVaryingGraph(nx.path_graph(2), positions={1: (5, 6), 0: (3, 4)})
    assert layout(graph).tolist() == [[3, 4], [5, 6]]


def test_marks_are_where_they_belong():
    drawn = draw_snapshot(GRAPH, 1, values=[1, -1, 0, 2], actuators=["c", "a"], sensors=["a"])
    artists = drawn.artists
    assert (drawn.actuators, drawn.sensors) == (("a", "c"), ("a",))
    np.testing.assert_array_equal(artists["actuators"].get_offsets(), drawn.positions[[0, 2]])
    np.testing.assert_array_equal(artists["edges"].get_segments(), [drawn.positions[:2]])
    assert (artists["nodes"].get_facecolors()[:, 3] < 1).tolist() == [False, False, True, True]
    assert artists["sensors"].get_sizes()[0] > 2 * artists["actuators"].get_sizes()[0]


def test_actuators_stand_out_in_greyscale():
    drawn = draw_snapshot(nx.cycle_graph(30), values=np.ones(30), actuators=[4], labels=False)
    drawn.figure.canvas.draw()
    dark = np.asarray(drawn.figure.canvas.buffer_rgba())[::-1, :, :3].mean(axis=2) < 30
    pixels = drawn.ax.transData.transform(drawn.positions).astype(int)
    ink = np.array([dark[y - 18 : y + 18, x - 18 : x + 18].sum() for x, y in pixels])
    assert ink[4] > 100 + 5 * np.delete(ink, 4).max()


def test_a_row_shares_layout_and_a_log_scale():
    values = np.outer([10, 1, 0.01], [1, -1, 0.5, 0.2])
    row = draw_snapshots(GRAPH, [0, 1, 2], values=values, actuators=[["a"], ["b"], []])
    row.figure.canvas.draw()
    assert isinstance(row.colorbar.norm, colors.SymLogNorm)
    assert all(p.norm is row.colorbar.norm and p.positions is row.panels[0].positions for p in row.panels)
    assert [text.get_text() for text in row.legend.get_texts()] == ["active actuator", "absent node"]


def test_a_diverged_run_is_drawn_on_given_axes():
    figure, axes = pyplot.subplots(1, 2)
    row = draw_snapshots(GRAPH, [0, 0], values=[[1, 1, -1, 0], [1e308, np.inf, -np.inf, np.nan]], axes=axes)
    figure.canvas.draw()
    huge, plus, minus, undefined = map(tuple, row.panels[1].artists["nodes"].get_facecolors())
    assert row.figure is figure and huge == plus and len({plus, minus, undefined}) == 3


def test_arrows_and_literal_text():
    drawn = draw_snapshot(nx.DiGraph([(r"$\bad$", "b")]), title=r"$\worse$")
    drawn.figure.canvas.draw()
    assert len(drawn.artists["edges"]) == 1 and drawn.artists["labels"][0].get_text() == r"$\bad$"


@pytest.mark.parametrize(
    "options",
    [
        {"values": [1]},
        {"actuators": ["z"]},
        {"sensors": "ab"},
        {"actuators": [True]},
        {"positions": [[0, 0]]},
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(options):
    with pytest.raises(InputError, match=next(iter(options))):
        draw_snapshot(GRAPH, **options)
    assert not pyplot.get_fignums()
