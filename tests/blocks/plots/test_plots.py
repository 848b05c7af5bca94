import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

from blocks import (
    Problem,
    compare,
    plot_activity,
    plot_cost,
    plot_signal,
    plot_snapshot,
    plot_snapshots,
    plot_states,
    simulate,
)
from graphs import GraphDynamics, draw_snapshot


@pytest.fixture(scope="module")
def runs():
    dynamics = GraphDynamics(nx.cycle_graph(["$x^$", "b", "c", "d", "e"]), radius=1.1, state_sizes={"b": 2})
    return compare(
        Problem.from_graph(dynamics), {"_$a^$": "fixed", "greedy": "greedy"}, actuators=2, steps=12
    )


def test_plots_show_the_runs_numbers_and_labels_as_text(runs):
    run, ax = runs["greedy"], plt.subplots()[1]
    cost = plot_cost(runs, cumulative=True, ax=ax)
    assert cost.ax is ax and cost.artists["greedy"].get_ydata()[-1] == pytest.approx(run.cost)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(runs)
    assert np.array_equal(plot_states(run).artists["states"][3].get_ydata(), run.x[:, 3])
    assert np.array_equal(plot_activity(run).artists["actuators"].get_array(), run.actuators.T)
    assert len(plot_signal(run.result, "plant.x").artists["plant.x"]) == 6
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()


def test_snapshots_highlight_the_active_nodes_on_one_layout_and_scale(runs):
    run = runs["greedy"]
    first, last = plot_snapshot(run, 0), plot_snapshot(run, 11)
    assert np.array_equal(first.positions, last.positions) and first.norm.vmax == last.norm.vmax
    for panel in plot_snapshots(run).panels:
        assert list(panel.actuators) == run.active_actuators(panel.tick)


def test_an_actuator_without_a_node_is_drawn_where_it_acts_most():
    run = simulate(Problem(np.eye(3, k=1), [0.1, 0.0, -2.0]), "fixed", actuators=1, steps=3)
    assert plot_snapshot(run).actuators == (2,)


def test_sensors_are_marked_apart_from_actuators():
    run = simulate(
        Problem.from_graph(nx.path_graph("abc"), radius=1.1), "fixed", actuators=1, sensors=2, steps=4
    )
    drawing = plot_snapshot(run, 1)
    assert (drawing.actuators, drawing.sensors) == (("a",), ("a", "b"))
    assert plot_activity(run).artists["actuators"].get_array()[:, 0].tolist() == [1, 2, 0, 2, 0, 0]


def test_labels_of_crowded_actuators_do_not_cover_one_another():
    graph = nx.relabel_nodes(nx.barabasi_albert_graph(300, 4, seed=0), lambda node: f"station {node}")
    run = simulate(Problem.from_graph(graph, radius=0.9), "fixed", actuators=8, steps=1)  # the hubs
    drawing = plot_snapshot(run)
    drawing.figure.canvas.draw()
    plates = [label.get_bbox_patch().get_window_extent() for label in drawing.artists["labels"]]
    assert [plate.count_overlaps(plates) for plate in plates] == [1] * 8


def test_in_a_crowd_no_line_crosses_a_label_and_no_ring_hides_an_actuator():
    places = np.random.default_rng(0).normal(size=(2000, 2))
    places[:20] = 0.02 * places[:20] - [2.5, 0]
    drawing = draw_snapshot(nx.empty_graph(2000), actuators=range(14), sensors=range(20), positions=places)
    drawing.figure.canvas.draw()
    labels = [each for each in drawing.artists["labels"] if each.get_visible()]
    lines = {each: each.arrow_patch.get_path() for each in labels if each.arrow_patch.get_visible()}
    assert len(labels) >= 8 and len(lines) >= 4
    for label in labels:
        plate = label.get_bbox_patch().get_window_extent().padded(-1)
        assert not any(
            line.intersects_bbox(plate, filled=False) for each, line in lines.items() if each is not label
        )
    assert drawing.artists["sensors"].get_zorder() < drawing.artists["actuators"].get_zorder()
