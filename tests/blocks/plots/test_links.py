import base64

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

from blocks import (
    InputError,
    Links,
    Problem,
    animate,
    link_curve,
    plot_link_curve,
    plot_snapshot,
    plot_snapshots,
    simulate,
)
from blocks.plots.timeline import timeline
from graphs import draw_snapshot

GRAPH = nx.relabel_nodes(nx.lollipop_graph(4, 3), dict(enumerate("gcafbed")))


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def run():
    return simulate(
        Problem.from_graph(GRAPH, radius=1.1, W=1, X0=1), "local", actuators=2, steps=4, links=Links(1)
    )


def arrows(drawing, nodes):
    at = {tuple(point): node for node, point in zip(nodes, drawing.positions, strict=True)}
    return {tuple(at[end] for end in arrow._posA_posB) for arrow in drawing.artists.get("links", [])}


def from_neighbours(run, tick):
    return {(node, actuator) for actuator in run.active_actuators(tick) for node in GRAPH[actuator]}


def legend(drawing):
    return [text.get_text() for text in drawing.legend.get_texts()]


def test_arrows_lead_from_the_neighbours_into_the_active_actuators(run):
    row = plot_snapshots(run, [0, 3])
    for panel in (*row.panels, plot_snapshot(run, 1)):
        assert arrows(panel, run.problem.graph.nodes) == from_neighbours(run, panel.tick)
    assert "link in use" in legend(row)


def test_arrows_can_be_left_out(run):
    drawing = plot_snapshot(run, links=False)
    assert "links" not in drawing.artists and legend(drawing) == ["active actuator"]
    assert "links" not in timeline({"a": run}, "a", links=False)[0]["policies"][0]
    with pytest.raises(InputError, match="True or False"):
        plot_snapshot(run, links=Links(1))


def test_without_a_graph_the_states_are_the_nodes():
    problem = Problem([[1.1, 0.2, 0], [0.2, 0.5, 0.2], [0, 0.2, 0.5]], B=[[0], [1], [0]])
    drawing = plot_snapshot(simulate(problem, "fixed", actuators=1, steps=2, links=Links(1)))
    assert arrows(drawing, range(3)) == {(0, 1), (2, 1)}


def test_the_report_holds_the_same_arrows(run):
    data, _ = timeline({"a": run}, "a")
    for tick, frame in zip(data["ticks"], data["policies"][0]["links"], strict=True):
        pairs = np.frombuffer(base64.b64decode(frame["drawn"]), "<u2").reshape(-1, 2)
        assert {(data["labels"][a], data["labels"][b]) for a, b in pairs} == from_neighbours(run, tick)


@pytest.mark.slow
def test_a_film_draws_each_frames_own_arrows(run):
    def purple(**options):
        panels = (np.asarray(frame, int)[:560] for frame in animate(run, **options)._frames())
        return [(np.abs(panel - [159, 69, 183]).max(axis=2) < 20).sum() for panel in panels]

    every = purple(cmap="Greys")
    assert min(every) > 50 and not any(purple(cmap="Greys", links=False, frames=1))
    assert purple(cmap="Greys", frames=2)[-1] == every[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("graph", "hubs"), [(nx.complete_graph(30), range(30)), (nx.star_graph(250), [0])])
def test_many_arrows_are_thinned_and_the_legend_says_so(graph, hubs):
    links = [(node, hub) for hub in hubs for node in graph[hub]]
    drawing = draw_snapshot(graph, links=links)
    drawn = arrows(drawing, graph)
    assert drawn <= set(links) and len(drawn) == (200 if len(hubs) == 1 else 6 * 29)
    assert legend(drawing) == [f"link in use (some of {len(links)})"]


@pytest.mark.parametrize("links", [[("a", "z")], [1], 3, [("a", "b", "c")]])
def test_bad_pairs_are_refused(links):
    with pytest.raises(InputError, match="links"):
        draw_snapshot(GRAPH, links=links)


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "first"), [("best-fixed", 2), ("local", 7)])
def test_a_curve_has_the_mean_costs_of_its_runs(run, policy, first):
    options = {"actuators": 2, "steps": 20, "policy": policy}
    curve = link_curve(run.problem, links=Links(1, most=10, delay=1), runs=2, seed=3, **options)

    def mean(links):
        return np.mean([simulate(run.problem, seed=seed, links=links, **options).cost for seed in (3, 4)])

    assert (curve.counts[0], curve.counts[-1]) == (first, 10)
    assert curve.ratios[-1] == pytest.approx(mean(Links(1, most=10, delay=1)) / mean(None))
    assert plot_link_curve(curve).artists["centralised"].get_ydata()[0] == pytest.approx(mean(None))


@pytest.mark.slow
def test_a_budget_that_cannot_hold_the_plant_is_marked():
    curve = link_curve(Problem(1.5 * np.eye(2), W=1), actuators=2, links=[2, 1], steps=80, runs=2)
    assert curve.rows()[1] == ("1", "diverges", "-") and curve.ratios[1] == pytest.approx(1, abs=1e-3)
    assert plot_link_curve(curve).artists["best-fixed diverges"].get_xdata().tolist() == [1]


@pytest.mark.parametrize("links", [Links(1), [], [2.5], 0, "many", None])
def test_bad_budgets_are_refused(run, links):
    with pytest.raises(InputError, match="links"):
        link_curve(run.problem, actuators=2, links=links)
