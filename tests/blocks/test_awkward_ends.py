"""Small inputs at the library's edges: sampling, other libraries' systems, limits, labels and logs."""

import io
import sys
from xml.etree import ElementTree

import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse as sp

from blocks import (
    Constant,
    Diagram,
    Fixed,
    InputError,
    Problem,
    Result,
    plot_activity,
    plot_inputs,
    plot_snapshot,
    save_figure,
    simulate,
    write_problem,
)
from blocks.engine.running import recording
from graphs import Epidemic
from scenarios.cli import main


@pytest.mark.parametrize(("n", "tolerance"), [(199, 1e-9), (200, 1e-9), (1001, 0.03)])
@pytest.mark.parametrize("changing", [False, True])
def test_sampled_noise_is_the_integral_at_any_size(n, tolerance, changing):
    A = -5 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    rates, modes = np.linalg.eigh(A.toarray())
    exact = modes**2 @ (np.expm1(2 * rates) / (2 * rates))
    W = Problem.from_continuous((lambda tick: A) if changing else A, dt=1, W=1).W
    assert W.diagonal() == pytest.approx(exact, rel=tolerance)


def test_a_discrete_system_without_a_sample_time_is_not_sampled_again():
    system = scipy.signal.dlti([[0.5]], [[1.0]], [[1.0]], [[0.0]], dt=None)
    with pytest.raises(InputError, match="discrete already"):
        Problem.from_continuous(system, dt=0.1)
    with pytest.raises(InputError, match="discrete-time matrices"):
        Problem(system)


def test_a_systems_signal_names_are_the_devices_labels():
    matrices = -np.eye(2), np.eye(2), [[1, 0]], 0
    named = Problem.from_continuous(control.ss(*matrices, inputs=["pump", "fan"], outputs=["level"]), dt=0.1)
    assert named.actuators.labels == ("pump", "fan") and named.sensors.labels == ("level",)
    assert [simulate(named, Fixed([each]), steps=1).active_actuators(0) for each in ("fan", 1)] == [
        ["fan"]
    ] * 2
    assert Problem.from_continuous(control.ss(*matrices), dt=0.1).actuators.labels == (0, 1)


@pytest.mark.parametrize("name", ["input_limits", "state_limits", "output_limits"])
def test_a_pair_for_each_of_two_is_asked_about(name):
    for pairs in ([(0, 1), (0, 5)], ((0, 1), (0, 5)), [[0, 1], [0, 5]]):
        with pytest.raises(
            InputError, match=r"first, write \(\[0.0, 0.0\], \[1.0, 5.0\]\); for the second, \(\[0.0, 1"
        ):
            Problem(np.eye(2), **{name: pairs})
    for sides in (([0, 1], [0, 5]), [(-1, -2), (3, 5)]):
        assert getattr(Problem(np.eye(2), **{name: sides}), name)[1][1] == 5


def test_a_rate_of_recovery_may_exceed_one_but_a_share_may_not():
    graph, rule = nx.path_graph(2), Epidemic(infection=0.5, recovery=2)
    expected = scipy.linalg.expm(0.1 * np.array([[-2, 0.5], [0.5, -2]]))
    assert Problem.from_graph(graph, rule, dt=0.1).A.at(0) == pytest.approx(expected)
    with pytest.raises(InputError, match="For a rate, give dt"):
        Problem.from_graph(graph, rule)


def test_a_console_that_lacks_a_labels_letters_loses_no_file(tmp_path, monkeypatch):
    write_problem(Problem(np.eye(2), W=1, actuator_columns={"θ": [0], "b": [1]}), tmp_path / "θ.npz")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert not main(
        ["place", str(tmp_path / "θ.npz"), "--actuators", "2", "--steps", "3", "--out", str(tmp_path)]
    )
    assert (
        (tmp_path / "placement.json").exists()
        and rb"\u03b8" in console.buffer.getvalue()
        and console.errors == "strict"
    )


def test_a_control_character_in_a_label_leaves_an_svg_well_formed(tmp_path):
    run = simulate(Problem(0.5, actuator_columns={"a\x1b[0m<b>": [0]}), actuators=1, steps=3)
    save_figure(plot_inputs(run), tmp_path / "inputs.svg")
    assert r"a\x1b[0m<b>" in "".join(ElementTree.parse(tmp_path / "inputs.svg").getroot().itertext())


def test_dates_are_logged_to_a_temporary_file(monkeypatch):
    monkeypatch.setattr(recording, "MOST_IN_MEMORY", 64)
    days, d = np.arange("2024-01-01", "2024-01-04", dtype="datetime64[D]"), Diagram()
    d.add("days", Constant(days))
    assert np.array_equal(d.run(100)["days.y"], [days] * 100)


def test_a_heater_that_is_chosen_but_off_is_drawn_as_idle():
    run = simulate(Problem(0.9 * np.eye(2), x0=[5, -5], input_limits=(0, 1)), actuators=2, steps=2)
    assert run.actuators.all() and plot_snapshot(run, 0).actuators == (1,)
    assert plot_activity(run).artists["actuators"].get_array().tolist() == [[0, 0], [1, 1]]


def test_a_result_has_its_unit_of_time(tmp_path):
    simulate(Problem.from_continuous(-1, dt=0.25, time_unit="h"), actuators=1, steps=2).result.save(
        tmp_path / "r"
    )
    assert "ticks of 0.25 h" in repr(Result.load(tmp_path / "r"))
