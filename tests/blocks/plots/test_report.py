import json
import os
import re
import shutil
import subprocess
from html import escape
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from blocks import (
    Channel,
    Diagram,
    Gain,
    InputError,
    NonlinearProblem,
    Problem,
    compare,
    plot_snapshot,
    write_report,
)
from blocks.plots import timeline
from blocks.plots.overview import standard_figures
from graphs import Proximity, failing_edges

LABELS = ["<b>x</b>", "$a$", "=1+1", "</script>", "<!--<script>"]
STEPS = 8


@pytest.fixture(scope="module")
def runs():
    graph = failing_edges(nx.wheel_graph([*LABELS, "f", "g"]), steps=STEPS, hold=2, seed=0)
    cases = ["fixed", "greedy", "lookahead", {"policy": "lookahead", "sensors": 3}]
    policies = dict(zip(LABELS[:4], cases, strict=True))
    return compare(Problem.from_graph(graph, radius=1.3), policies, actuators=2, steps=STEPS)


def read_in_chromium(report):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    driver = Path(__file__).with_name("drive_report.js").read_text()
    page = report.with_name("driven.html")
    page.write_bytes(report.read_bytes().replace(b"</body>", f"<script>{driver}</script></body>".encode()))
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--virtual-time-budget=5000",
        "--dump-dom",
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={report.parent / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root without it
    shown = subprocess.run([chromium, *flags, page.as_uri()], capture_output=True, timeout=120, check=True)
    return json.loads(unquote(re.search(rb'<pre id="seen">([^<]*)</pre>', shown.stdout)[1]))


@pytest.fixture(scope="module")
def seen(runs, tmp_path_factory):
    report = tmp_path_factory.mktemp("report") / "report.html"
    own = {LABELS[0]: plt.figure(figsize=(1, 1))}
    write_report(runs, report, title=LABELS[0], settings={LABELS[0]: LABELS[4]}, figures=own)
    return read_in_chromium(report)


def test_the_slider_highlights_each_ticks_devices_and_edges(runs, seen):
    for label, run in runs.items():
        assert len(seen["policies"][label]) == STEPS
        for tick, frame in enumerate(seen["policies"][label]):
            assert frame["tick"] == f"tick {tick}"
            assert frame["actuators"] == run.active_actuators(tick)
            assert frame["sensors"] == (run.active_sensors(tick) if label == "</script>" else [])
            assert frame["listed"] == frame["actuators"] + frame["sensors"]
            assert f"Edges: {run.problem.graph.at(tick).number_of_edges()}." in frame["status"]
    assert len({tuple(frame["actuators"]) for frame in seen["policies"]["=1+1"]}) > 1
    assert seen["playedTo"] > 0


def test_hover_and_colour_give_the_nodes_value(runs, seen):
    run, frames = runs["=1+1"], seen["policies"]["=1+1"]
    for tick, frame in enumerate(frames):
        for node, tooltip in zip(frame["actuators"], frame["tooltips"], strict=True):
            label, value = tooltip.split(": ")
            assert label == node
            assert float(value) == pytest.approx(run.x[tick, run.problem.graph.index(node)], rel=6e-3)
    drawn = plot_snapshot(run, 3).artists["actuators"].get_facecolors()[:, :3]
    np.testing.assert_allclose([to_rgb(fill) for fill in frames[3]["fills"]], drawn, atol=0.03)


@pytest.mark.slow
def test_the_slider_follows_each_policys_agents(tmp_path):
    swarm = NonlinearProblem.from_agents(
        Proximity(6, 1.0),
        lambda x, u, pull: x + 0.1 * pull + u,
        lambda own, other: other - own,
        states=2,
        inputs=2,
        position=(0, 1),
        X0=1,
    )
    runs = compare(swarm, ["fixed", "one-step"], actuators=2, steps=5)
    write_report(runs, tmp_path / "report.html", component=1)
    for label, frames in read_in_chromium(tmp_path / "report.html")["policies"].items():
        run, true = runs[label], []
        for tick, frame in enumerate(frames):
            assert f"Edges: {run.graph(tick).number_of_edges()}." in frame["status"]
            true.extend(run.x[tick].reshape(6, 2)[run.active_actuators(tick)])
        # One shift and one zoom serve for all ticks. The page's y runs downwards.
        drawn = np.concatenate([frame["centres"] for frame in frames]) * [1, -1]
        drawn, true = (each - np.mean(each, axis=0) for each in (drawn, true))
        np.testing.assert_allclose(drawn / np.ptp(drawn), true / np.ptp(true), atol=1e-4)


@pytest.mark.slow
def test_the_slider_marks_an_actuator_on_an_edge_as_a_line(tmp_path):
    problem = Problem.from_graph(nx.path_graph(3), actuator_edges=[(0, 1)], actuator_nodes=[2])
    write_report(compare(problem, ["fixed"], actuators=2, steps=2), tmp_path / "report.html")
    frame = read_in_chromium(tmp_path / "report.html")["policies"]["fixed"][1]
    assert frame["actuators"] == ["2", "(0, 1)"] and frame["shapes"] == ["rect", "line"]


def test_the_page_is_self_contained_and_labels_stay_text(seen):
    assert seen["costs"] == LABELS[:4] and seen["bold"] == 0
    assert set(seen["sources"]) == {"data:"}
    assert len(seen["pictures"]) == 6 and all(seen["pictures"])


@pytest.mark.slow
def test_a_thinned_report_of_a_matrix_with_a_run_that_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "_MOST_FRAMES", 4)
    runs = compare(Problem(np.diag([0.5, 0.5, 1e3])), ["fixed", "greedy"], actuators=1, steps=100)
    write_report(runs, tmp_path / "report.html")
    assert "shows 4 of 100 ticks" in (tmp_path / "report.html").read_text(encoding="utf-8")
    frames = read_in_chromium(tmp_path / "report.html")["policies"]
    assert [frame["tick"] for frame in frames["greedy"]] == ["tick 0", "tick 33", "tick 66", "tick 99"]
    assert frames["greedy"][-1]["actuators"] == ["2"] and frames["fixed"][-1]["actuators"] == []
    assert f"stopped at step {runs['fixed'].steps}" in frames["fixed"][-1]["status"]


def test_dropped_edges_are_stated(runs, monkeypatch):
    monkeypatch.setattr(timeline, "_MOST_EDGES", 5)
    remarks = timeline.timeline(runs, "$a$")[1]
    assert f"Only the 5 strongest of {runs['$a$'].problem.graph.edge_count} edges are drawn." in remarks


def test_no_figure_typesets_a_label(runs):
    figures = dict(standard_figures(runs))
    for name in ("cost", "states", "actuators", "snapshots"):
        texts = [text for text in figures[name].findobj(plt.Text) if "$a$" in text.get_text()]
        assert texts and not any(text.get_parse_math() for text in texts), name


def test_notebook_displays_escape_labels(runs):
    diagram = Diagram()
    diagram.add("<b>x", Gain(1.0))
    assert "<td" in diagram._repr_html_() and "&lt;b&gt;x" in diagram._repr_html_()
    run = runs["<b>x</b>"]
    assert escape(", ".join(run.active_actuators(STEPS - 1))) in run._repr_html_()
    assert all(escape(label) in runs._repr_html_() for label in runs)
    assert "plant.x" in run.result._repr_html_()
    for shown in (diagram, run, runs, run.result):
        assert not re.search("<b>|script>|<!--", shown._repr_html_())
        assert "mathjax_ignore" in shown._repr_html_()


def test_wrong_arguments_are_refused(runs, tmp_path):
    with pytest.raises(InputError, match="compare"):
        write_report(runs["$a$"].result, tmp_path / "report.html")
    with pytest.raises(InputError, match=r"\.figure"):
        write_report(runs, tmp_path / "report.html", figures={"mine": "cost.png"})


@pytest.mark.slow
def test_the_slider_marks_the_lost_packets(tmp_path):
    links = {"actuator_channel": Channel(loss=0.5), "sensor_channel": Channel(loss=0.5)}
    problem = Problem.from_graph(nx.path_graph(LABELS), radius=0.9, W=1, V=1)
    runs = compare(problem, {"lossy": links, "perfect": "fixed"}, actuators=2, sensors=2, steps=STEPS)
    write_report(runs, tmp_path / "report.html")
    lossy, perfect = read_in_chromium(tmp_path / "report.html")["policies"].values()
    for tick, frame in enumerate(lossy):
        commands, readings = (
            [packets.labels[each] for each in np.flatnonzero(packets.was_lost[tick])]
            for packets in (runs["lossy"].actuator_packets, runs["lossy"].sensor_packets)
        )
        assert frame["struck"] == commands + readings
        assert frame["lost"] == [f"sensor {each}" for each in readings] + [
            f"actuator {each}" for each in commands
        ]
    assert any(frame["lost"] for frame in lossy) and not any(frame["lost"] for frame in perfect)
