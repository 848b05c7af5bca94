import json

import numpy as np
import pytest

from blocks import (
    Fixed,
    InputError,
    Problem,
    Run,
    Saturation,
    Structured,
    compare,
    plot_states,
    regulator,
    simulate,
)
from blocks.engine.storage.files import atomic_write


def test_policies_meet_the_same_start_and_noise():
    A = np.array([[1.1, 0.2], [0.3, 0.4]])
    runs = compare(Problem(A, W=0.5), ["fixed", "greedy"], actuators=1, steps=20, seed=3)
    fixed, greedy = (run.x[1:] - run.x[:-1] @ A.T - run.u for run in runs.values())
    assert np.allclose(fixed, greedy) and fixed.std() > 0.3
    assert np.array_equal(runs["fixed"].x[0], runs["greedy"].x[0])


@pytest.mark.parametrize(("pole", "whole"), [(1.1, True), (30.0, False)])
def test_a_diverging_policy_is_reported_and_stops_no_other(tmp_path, pole, whole):
    runs = compare(Problem(np.diag([0.5, pole]), x0=[1, 1]), "fixed,greedy", actuators=1, steps=100)
    assert runs["fixed"].diverged and not runs["greedy"].diverged
    assert (runs["fixed"].steps == 100) == whole and runs["greedy"].steps == 100
    assert np.allclose(runs["fixed"].x[:, 1], pole ** np.arange(runs["fixed"].steps + 1))
    assert "diverged" in str(runs) and "cannot stabilize" in str(runs)
    runs.save(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["policies"]["fixed"]["diverged"] is True


def test_the_regulator_can_be_edited():
    problem = Problem([[1.1]], x0=[5.0])
    d = regulator(problem, "fixed", actuators=1, steps=10)
    limit = d.add("limit", Saturation(-1, 1))
    d.disconnect("actuators.command")
    d.connect("controller.command", limit.u)
    d.connect(limit.y, "actuators.command")
    run = Run.from_result(problem, d.run(11))
    assert run.u.min() == -1 and run.x[1, 0] == pytest.approx(4.5)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(InputError, match="kept cannot be written"), atomic_write(tmp_path / "kept") as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: simulate(np.eye(2), actuators=1), r"Wrap it: Problem\(A\)"),
        (lambda p: simulate(p), "simulate needs actuators=K"),
        (lambda p: compare(p, "fixed", actuator=1), "Did you mean 'actuators'"),
        (lambda p: simulate(p, actuators=1, horizon=3), r"Lookahead\(horizon"),
        (lambda p: simulate(p, ["fixed", "greedy"], actuators=1), "Use compare"),
        (lambda p: simulate(p, actuators=[0]), "Fixed"),
        (lambda p: simulate(p, Fixed([1]), steps=3).active_actuators(3), "below the run's 3 steps"),
        (
            lambda p: Structured(forgeting=0.9),
            "Structured has no option 'forgeting'. Did you mean 'forgetting'",
        ),
        (lambda p: Problem.from_graph("edges.csv"), "read_temporal"),
        (lambda p: Problem.from_graph(None, raduis=1), "Did you mean 'radius'"),
        (lambda p: plot_states(compare(p, "fixed", actuators=1)), "Give one Run"),
    ],
)
def test_a_newcomers_slips_get_a_remedy(call, words):
    with pytest.raises(InputError, match=words):
        call(Problem(0.5 * np.eye(2)))
