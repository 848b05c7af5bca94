from itertools import compress

import networkx as nx
import numpy as np
import pytest

from blocks import Channel, Problem, animate, compare, plot_activity, plot_snapshot, plot_snapshots, simulate
from blocks.plots.overview import _activity_titles, featured
from graphs import draw_snapshot
from scenarios.lossy_network import designs

CHAIN = Problem.from_graph(nx.path_graph("abcd"), radius=0.9, W=1, V=0.1)
LINKS = {"actuator_channel": Channel(loss={"a": 1}), "sensor_channel": Channel(loss={"d": 1})}


@pytest.fixture(scope="module")
def run():
    return simulate(CHAIN, "round-robin", actuators=2, sensors=2, steps=6, **LINKS)


def keys(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_snapshots_mark_the_lost_packets(run):
    row = plot_snapshots(run, range(4))
    assert keys(row.legend) == ["active actuator", "command lost", "active sensor", "reading lost"]
    for panel in [*row.panels, plot_snapshot(run, 1)]:
        for name, packets in (("lost_commands", run.actuator_packets), ("lost_readings", run.sensor_packets)):
            marked = panel.artists[name].get_offsets().tolist() if name in panel.artists else []
            assert marked == panel.positions[packets.was_lost[panel.tick]].tolist()
        whole_rings = run.sensors[panel.tick] & ~run.sensor_packets.was_lost[panel.tick]
        assert panel.artists["sensors"].get_offsets().tolist() == panel.positions[whole_rings].tolist()


def test_only_a_device_that_is_drawn_loses_a_packet():
    drawing = draw_snapshot(nx.path_graph(3), actuators=[0], lost_commands=[1], lost_readings=[2])
    assert keys(drawing.legend) == ["active actuator"]


def test_the_activity_plot_marks_the_lost_packets(run):
    plot = plot_activity(run)
    assert keys(plot.ax.get_legend()) == ["actuator", "command lost", "sensor", "reading lost"]
    for name, packets, row in (
        ("command lost", run.actuator_packets, -0.25),
        ("reading lost", run.sensor_packets, 3.25),
    ):
        ticks = list(compress(range(6), packets.was_lost.any(axis=1)))
        assert ticks and plot.artists[name].get_xydata().tolist() == [[tick + 0.5, row] for tick in ticks]


def test_under_state_feedback_no_reading_is_marked():
    run = simulate(CHAIN, "fixed", actuators=1, steps=3, sensor_channel=Channel(loss=1))
    assert plot_activity(run).ax.get_legend() is None
    assert keys(plot_snapshot(run).legend) == ["active actuator"]


def test_a_heater_whose_command_is_lost_is_not_drawn_as_resting():
    heater = Problem(0.9, x0=-1, input_limits=(0, 1))
    run = simulate(heater, "fixed", actuators=1, steps=3, actuator_channel=Channel(loss=0.5), seed=1)
    lost = run.actuator_packets.was_lost & (run.commanded > 0)
    assert lost.any() and len(plot_activity(run).artists["command lost"].get_xdata()) == lost.sum()


def test_the_overview_features_the_losses_and_says_where_none_are_marked():
    blind, aware, *_ = designs(0.9, 2).values()
    runs = compare(CHAIN, {"perfect": "best-fixed", "blind": blind, "aware": aware}, actuators=1, steps=4)
    assert featured(runs) == "aware"
    assert list(_activity_titles(runs)) == ["perfect", "blind (losses not marked)", "aware"]


@pytest.mark.slow
def test_a_long_run_has_pale_cells_without_marks():
    run = simulate(CHAIN, "fixed", actuators=4, steps=401, actuator_channel=Channel(loss={"a": 1}))
    (image,) = plot_activity(run).artists.values()
    lightness = image.to_rgba(image.get_array())[[0, -1], 0, :3].mean(axis=1)
    assert lightness[0] > lightness[1] + 0.4


@pytest.mark.slow
def test_the_animation_draws_each_ticks_losses(run, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "blocks.plots.animation.draw_snapshot", lambda *a, **k: drawn.append(draw_snapshot(*a, **k))
    )
    list(animate(run)._frames())
    assert np.array_equal(["lost_commands" in each.artists for each in drawn], run.actuators[:, 0])
