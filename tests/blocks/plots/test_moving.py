"""The drawn positions, edges and devices are those of the tick, in snapshots, films and the report's data."""

import base64

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from blocks import (
    Channel,
    InputError,
    Links,
    NonlinearProblem,
    Problem,
    animate,
    compare,
    plot_snapshot,
    plot_snapshots,
    simulate,
)
from blocks.plots import animation, view
from blocks.plots.overview import pictures
from blocks.plots.timeline import timeline
from graphs import Agents, Proximity, TimeVaryingGraph, draw_snapshot

STEPS = 12


def flock(position=(0, 1)):
    return NonlinearProblem.from_agents(
        Proximity(6, 1.5),
        lambda x, u, pull: np.hstack([x[:, 2:], pull + u]),
        lambda own, other: (other - own)[:, 2:],
        states=4,
        inputs=2,
        dt=0.2,
        position=position,
        X0=[1, 1, 1, 1],
        Q=[0, 0, 1, 1],
        reference=[0, 0, 1, 0],
        actuator_nodes=[1, 3, 4, 5],
    )


def pumps():
    graphs = TimeVaryingGraph([nx.path_graph("abcd"), nx.Graph(["ab", "ac", "cd"])], hold=3)
    return Problem.from_graph(
        graphs, "diffusion", actuator_edges=[("b", "a"), ("b", "c")], actuator_nodes=["d"]
    )


@pytest.fixture(scope="module")
def runs():
    return compare(flock(), ["fixed", "one-step"], actuators=2, steps=STEPS)


def places(run):
    return run.x.reshape(-1, 6, 4)[:, :, :2]


def near(points):
    return set(zip(*np.nonzero(np.triu(squareform(pdist(points)) <= 1.5, 1)), strict=True))


def joined(lines, points):
    return {
        tuple(int(abs(points - end).sum(axis=1).argmin()) for end in each) for each in lines.get_segments()
    }


def legend(drawing):
    return [text.get_text() for text in drawing.legend.get_texts()]


def test_a_snapshot_has_its_ticks_positions_edges_and_actuators_on_shared_axes(runs):
    run = runs["one-step"]
    panels = [*plot_snapshots(run, [0, 5, 11], component=3).panels, plot_snapshot(run, 8, component=3)]
    for panel in panels:
        points, active = places(run)[panel.tick], run.active_actuators(panel.tick)
        assert np.array_equal(panel.artists["nodes"].get_offsets(), points)
        assert joined(panel.artists["edges"], points) == near(points)
        assert np.array_equal(panel.artists["actuators"].get_offsets(), points[active])
        bold = {each.get_text(): each.xy for each in panel.artists["labels"] if each.get_weight() == "bold"}
        assert bold == {str(node): tuple(points[node]) for node in active}
        assert panel.ax.axis() == panels[0].ax.axis() and panel.ax.viewLim.count_contains(points) == 6
    assert len({frozenset(near(places(run)[panel.tick])) for panel in panels}) > 1
    assert len({panel.actuators for panel in panels}) > 1 and legend(panels[-1]) == ["active actuator"]


def test_a_component_gives_the_colour(runs):
    run = runs["one-step"]
    drawn = plot_snapshot(run, 4, component=2)
    same = plot_snapshot(run, 4, values=run.x[4, 2::4] - 1, limits=drawn.norm)
    assert np.array_equal(drawn.artists["nodes"].get_facecolors(), same.artists["nodes"].get_facecolors())
    assert drawn.colorbar.ax.get_ylabel() == "state - reference, component 2"


def test_a_position_without_a_cost_gives_no_colour(runs):
    run = runs["one-step"]
    drawn = plot_snapshot(run, 4)
    speeds = np.hypot(run.x[4, 2::4] - 1, run.x[4, 3::4])
    same = plot_snapshot(run, 4, values=speeds, limits=drawn.norm, cmap=drawn.colorbar.cmap)
    assert np.array_equal(drawn.artists["nodes"].get_facecolors(), same.artists["nodes"].get_facecolors())


def test_a_scenario_may_hand_over_a_plots_result_for_its_figure(runs):
    drawn = pictures(lambda: [("flock", plot_snapshots(runs["one-step"], [0]))], ["png"])
    assert drawn["png"]["flock"].startswith(b"\x89PNG")


def test_a_film_follows_the_agents(runs, monkeypatch, tmp_path):
    run, seen = runs["one-step"], []

    def watched(*arguments, **options):
        drawn = draw_snapshot(*arguments, **options)
        seen.append((drawn, drawn.ax.axis()))

    monkeypatch.setattr(animation, "draw_snapshot", watched)
    animate(run, frames=2, component=2).save(tmp_path / "flock.gif")
    assert len(seen) == 2 and seen[0][1] == seen[1][1]
    for drawn, _ in seen:
        assert np.array_equal(drawn.positions, places(run)[drawn.tick])
        assert joined(drawn.artists["edges"], drawn.positions) == near(drawn.positions)


def unpacked(text, dtype="u1"):
    return np.frombuffer(base64.b64decode(text), dtype)


def members(mask):
    return np.flatnonzero(np.unpackbits(unpacked(mask), bitorder="little"))


def test_the_report_has_each_policys_own_positions_and_edges(runs):
    runs = {"short": simulate(flock(), "fixed", actuators=1, steps=3, seed=1), **runs}
    data, _ = timeline(runs, "short", component=2)
    for policy, run in zip(data["policies"], runs.values(), strict=True):
        network, (xs, ys) = policy.get("network", data), policy["extent"]["ranges"]
        points = unpacked(policy["points"], "<f4").reshape(-1, 6, 2) * max(np.ptp(xs), np.ptp(ys))
        assert np.allclose(points + np.array([xs[0], ys[0]]), places(run)[:-1], atol=1e-5)
        for tick in range(run.steps):
            standing = members(network["snapshots"][network["snapshotOf"][tick]]["edges"])
            edges = unpacked(network["edges"], "<u4").reshape(-1, 2)[standing]
            assert set(map(tuple, edges)) == near(places(run)[tick])
            nodes = [data["actuator"]["nodes"][each] for each in members(policy["actuator"][tick])]
            assert nodes == run.active_actuators(tick)


def test_agents_on_a_line_have_a_lane_each():
    run = simulate(flock(position=0), "fixed", actuators=1, steps=3)
    x, y = plot_snapshot(run, 2).positions.T
    assert np.array_equal(x, run.x[2, ::4]) and (np.diff(y) < 0).all()


def test_a_part_of_a_large_flock_keeps_its_places_and_edges(runs, monkeypatch):
    monkeypatch.setattr(view, "WHOLE_UP_TO", 4)
    monkeypatch.setattr(view, "_PART", 4)
    run = runs["fixed"]
    drawn = plot_snapshot(run, 9)
    assert np.array_equal(drawn.positions, places(run)[9, view.NetworkView(run).shown])
    assert joined(drawn.artists["edges"], drawn.positions) == near(drawn.positions)


def test_positions_may_be_given_for_each_tick():
    cars = Agents([[0, 1], [0, 0]], [0, 1], [[0, 0], [1, 2]])
    run = simulate(Problem.from_graph(nx.path_graph("abc"), cars, dt=0.1), "greedy", actuators=1, steps=4)
    given = run.x.reshape(-1, 3, 2)
    for positions in (given, [dict(zip("abc", each, strict=True)) for each in given]):
        for panel in plot_snapshots(run, [3, 1], positions=positions).panels:
            assert np.array_equal(panel.positions, given[panel.tick])
            assert list(panel.actuators) == run.active_actuators(panel.tick)
    assert "points" in timeline({"a": run}, "a", positions=given)[0]["policies"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"component": 4}, "from 0 to 3"),
        ({"component": "speed"}, "component"),
        ({"positions": np.zeros((3, 6, 2))}, "every tick from 0 to 11"),
        ({"positions": np.zeros((STEPS, 6, 3))}, r"\(ticks, 6, 2\)"),
        ({"positions": np.full((STEPS, 6, 2), np.nan)}, "NaN"),
        ({"positions": [{0: (0, 0)}] * STEPS}, "for 1"),
    ],
)
def test_bad_options_are_refused_at_once(runs, options, words):
    for draw in (plot_snapshot, plot_snapshots, animate):
        with pytest.raises(InputError, match=words):
            draw(runs["fixed"], **options)


def test_an_actuator_on_an_edge_is_drawn_on_it():
    run = simulate(pumps(), "fixed", actuators=3, steps=5)
    for tick, shades in ((2, [0, 0]), (3, [0, 0.78])):
        drawn = plot_snapshot(run, tick)
        assert drawn.actuators == ("d",) and drawn.actuator_edges == (("b", "a"), ("b", "c"))
        assert joined(drawn.artists["actuator_edges"], drawn.positions) == {(1, 0), (1, 2)}
        assert drawn.artists["actuator_edges"].get_colors()[:, 0].tolist() == shades
    assert legend(drawn) == ["active actuator", "actuated edge"]
    data, _ = timeline({"a": run}, "a")
    assert data["actuator"]["nodes"] == [3, 4, 5] and data["actuatorEdges"] == [[1, 0], [1, 2]]


def test_only_active_edges_are_marked_and_they_have_their_links_and_losses():
    run = simulate(pumps(), "greedy", actuators=1, steps=6)
    for panel in plot_snapshots(run, range(6)).panels:
        assert [*panel.actuators, *panel.actuator_edges] == run.active_actuators(panel.tick)
    run = simulate(pumps(), "fixed", actuators=3, steps=2, links=Links(hops=1))
    assert ("a", ("b", "a")) in view.NetworkView(run).links(0) and plot_snapshot(run).artists["links"]
    run = simulate(pumps(), "fixed", actuators=3, steps=6, actuator_channel=Channel(0.5))
    lost = view.NetworkView(run).was_lost["actuator"][:, 1:]
    drawn = plot_snapshot(run, tick := int(lost.sum(axis=1).argmax()))
    middles = drawn.positions[[[1, 0], [1, 2]]].mean(axis=1)
    assert np.allclose(drawn.artists["lost_edge_commands"].get_offsets(), middles[lost[tick]])


def test_a_problem_without_a_graph_says_what_is_drawn():
    run = simulate(Problem([[1.1, 0.2], [0, 0.5]]), "fixed", actuators=1, steps=2)
    for drawn in (plot_snapshot(run), plot_snapshots(run)):
        assert "pattern of A" in legend(drawn)
    assert "pattern of A" in " ".join(timeline({"a": run}, "a")[1])
