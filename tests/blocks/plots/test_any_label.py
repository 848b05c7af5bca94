"""A label stays text, whatever it holds: in figures, pages, tables, messages and files."""

import json
import re
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import netloop as nl
from graphs.text import visible
from scenarios.cli import main

LABELS = ["a\ud800", "b\0c", "\x1b[2Jd", "e\x9b\u202e"]
UNSAFE = re.compile("[\0\x1b\x9b\u202e\ud800]")


def test_only_what_cannot_be_shown_is_escaped():
    assert [*map(visible, LABELS)] == [r"a\ud800", r"b\x00c", r"\x1b[2Jd", r"e\x9b\u202e"]
    assert visible(plain := "Zürich 東京 $x$ \\n 🙂\nsecond line") == plain


@pytest.mark.filterwarnings("ignore:On held-out rows")
def test_tables_show_escapes():
    problem = nl.Problem.from_graph(nx.path_graph(LABELS))
    rng = np.random.default_rng(0)
    x = {label: rng.normal(size=60).cumsum() for label in LABELS[:2]}
    report = nl.fit(x, {label: rng.normal(size=60) for label in LABELS[2:]}).report
    runs = nl.compare(problem, {LABELS[1]: "fixed"}, actuators=1, steps=2)
    for shown in (nl.place(problem, actuators=4, steps=3), report, runs):
        for text in (str(shown), shown._repr_html_()):
            assert r"b\x00c" in text and not UNSAFE.search(text)
    assert not UNSAFE.search("".join(report.warnings))


@pytest.mark.slow
def test_figures_and_pages_show_escapes(tmp_path):
    problem = nl.Problem.from_graph(nx.path_graph(LABELS), time_unit=LABELS[0], dt=0.1)
    runs = nl.compare(
        problem, dict(zip(LABELS, ["fixed", "greedy"], strict=False)), actuators=4, sensors=2, steps=3
    )
    run = runs[LABELS[0]]
    (d := nl.Diagram()).add(LABELS[0], nl.Noise(1.0))
    drawings = [
        nl.plot_snapshot(run, title=LABELS[0], value_label=LABELS[0]),
        nl.plot_activity(run),
        d.draw(),
    ]
    for drawing in (*drawings, nl.plot_cost(runs), nl.plot_inputs(run), nl.plot_states(run)):
        nl.save_figure(drawing, tmp_path / "figure.svg")
        assert r"a\ud800" in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    nl.write_report(runs, tmp_path / "report.html", title=LABELS[0])
    assert not UNSAFE.search((tmp_path / "report.html").read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["place", "simulate"])
def test_nothing_reaches_the_terminal(tmp_path, capsys, command):
    links = [{"source": a, "target": b} for a, b in pairwise(LABELS)]
    (path := tmp_path / "net.json").write_text(
        json.dumps({"nodes": [{"id": a} for a in LABELS], "links": links})
    )
    assert main([command, str(path), "--actuators", "4", "--steps", "3", "--out", str(tmp_path / "out")]) == 0
    assert not UNSAFE.search("".join(capsys.readouterr()))


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("label", LABELS, ids=range(4))
def test_a_problem_file_keeps_a_label_or_refuses_it(tmp_path, suffix, label):
    problem = nl.Problem(np.eye(2), actuator_columns={label: [0], "z": [1]})
    if suffix == "mat" and label in LABELS[:2]:
        with pytest.raises(nl.InputError, match=r"\.npz"):
            nl.write_problem(problem, tmp_path / "p.mat")
    else:
        nl.write_problem(problem, path := tmp_path / f"p.{suffix}")
        assert nl.read_problem(path).actuators.labels == (label, "z")
