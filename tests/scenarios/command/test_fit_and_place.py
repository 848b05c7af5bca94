import json

import numpy as np
import pytest

from blocks import fit, place, read_problem
from graphs import read_log
from scenarios.cli import main


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, x, lines = np.random.default_rng(0), np.zeros(3), ["time;hall;lab;store;stove;fan"]
    for tick in range(150):
        u = rng.normal(size=2)
        lines.append(";".join([str(5 * tick), *(f"{each:.4f}".replace(".", ",") for each in (*x, *u))]))
        x = (
            [[0.9, 0.1, 0], [0.1, 0.7, 0.1], [0, 0.1, 0.5]] @ x
            + [u[0], 0, u[1]]
            + 0.1 * rng.normal(size=3)
            + 1
        )
    (tmp_path / "rooms.csv").write_text("\n".join(lines))
    (tmp_path / "doors.csv").write_text("source,target\nhall,lab\nlab,store\n")
    return tmp_path


@pytest.mark.parametrize("name", ["rooms.npz", "rooms.mat"])
def test_from_a_log_to_a_placement_and_a_run(log, capsys, name):
    assert main(["fit", "rooms.csv", "--inputs", "stove,fan", "--out", name]) == 0
    assert "150 rows, 3 states, 2 inputs" in (said := capsys.readouterr().out) and "no change" in said
    direct = fit(*read_log("rooms.csv", inputs=["stove", "fan"]))
    np.testing.assert_array_equal(read_problem(name).A.at(0), direct.A.at(0))

    assert (
        main(["place", name, "--actuators", "1", "--sensors", "1", "--forbid-sensors", "lab", "--steps", "9"])
        == 0
    )
    stored, best = (
        json.loads((log / "out/rooms/placement.json").read_text()),
        place(direct, actuators=1, steps=9),
    )
    assert stored["actuators"] == best.actuators == ["stove"] and stored["sensors"] == ["hall"]
    assert stored["format"] == 1 and stored["cost"] > best.cost


def test_a_graph_a_set_point_and_sensors_alone(log, capsys):
    flags = ["--inputs", "stove,fan", "--graph", "doors.csv", "--reference", "mean", "--sensor-noise", "0.1"]
    assert main(["fit", "rooms.csv", *flags]) == 0
    problem = read_problem("out/rooms.npz")
    assert problem.A.at(0)[0, 2] == 0 and problem.V[0, 0] == pytest.approx(0.01 * problem.X0[0, 0], rel=0.01)
    np.testing.assert_allclose(problem.reference.at(0).ravel(), problem.x0_mean)
    alone = ["out/rooms.npz", "--actuators", "0", "--sensors", "2", "--steps", "8"]
    assert main(["simulate", *alone]) == 0
    assert "round-robin" in (said := capsys.readouterr().out) and "estimation error" in said
    assert "sensor,hall" in (log / "out/rooms/activity.csv").read_text()
    assert main(["place", *alone, "--curve", "--runs", "2"]) == 0
    assert len((log / "out/rooms/curve.csv").read_text().splitlines()) == 5
    assert (log / "out/rooms/curve.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "rooms.csv", "--inputs", "stov"], "Did you mean 'stove'"),
        (["fit", "rooms.csv", "--reference", "1,2"], "--reference must be"),
        (["fit", "rooms.csv", "--graph", "doors.csv"], "'stove' is no node"),
        (["place", "doors.csv", "--actuators", "0"], "Add --sensors L"),
        (["place", "doors.csv", "--policy", "greedy"], "--policy is for --sites"),
        (["simulate", "doors.csv", "--learn-actuators"], "--estimator least-squares"),
        (["simulate", "doors.csv", "--actuators", "0", "--sensors", "1", "--bound"], "--bound"),
    ],
)
def test_bad_flags_are_named(log, capsys, words, message):
    assert main(words) == 2
    assert message in capsys.readouterr().err


def test_flags_say_what_the_engineer_knows(log):
    flags = "--inputs stove --disturbances fan --order 2 --effect stove:hall:+ --R 0.5 --input-limits 0,3 --reference 9"
    assert main(["fit", "rooms.csv", *flags.split(), "--out", "a.npz"]) == 0
    problem = read_problem("a.npz")
    assert (
        problem.actuators.labels == ("stove",)
        and problem.disturbances.labels == ("fan",)
        and problem.shown == 3
    )
    assert problem.B.at(0)[0, 0] > 0.9 and not problem.B.at(0)[1:3].any() and problem.R.at(0) == 0.5
    assert np.ravel(problem.input_limits).tolist() == [0, 3] and (log / "a-forecast.png").exists()
    assert (
        main(
            [
                "simulate",
                "a.npz",
                "--policy",
                "one-step",
                "--steps",
                "9",
                "--input-limits=-0.25:0.5",
                "--out",
                "run",
            ]
        )
        == 0
    )
    stored = np.load(log / "run/one-step.npz")
    assert stored["x"].shape == (10, 3) and stored["u"].min() >= -0.25 and stored["u"].max() <= 0.5


def test_a_list_may_begin_with_a_negative_number_and_the_default_set_point_is_pointed_out(log, capsys):
    command = ["fit", "rooms.csv", "--inputs", "stove,fan", "--input-limits", "-inf,1", "--out", "a.npz"]
    assert main(command) == 0 and "The set point is 0" in capsys.readouterr().out
    assert main([*command, "--reference", "-20,-.5,3"]) == 0 and "set point" not in capsys.readouterr().out
    assert read_problem("a.npz").reference.at(0).ravel().tolist() == [-20, -0.5, 3]


@pytest.mark.parametrize(
    "flag", ["--order=x", "--effect=stove", "--load=1,2", "--R=0", "--input-limits=1", "--disturbances=stove"]
)
def test_bad_flags_of_fit_are_refused(log, capsys, flag):
    assert main(["fit", "rooms.csv", "--inputs", "stove,fan", flag]) != 0
    assert (
        "two roles" if "disturb" in flag else flag.replace("R=", "input-weight=").partition("=")[0]
    ) in capsys.readouterr().err


@pytest.mark.slow
def test_a_house_goes_from_its_log_to_a_run_by_flags_alone(public_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = (
        "--inputs P_hea --disturbances T_ext,I_sol --order auto --reference 32 --R 1e-7 --input-limits 0,2000"
    )
    assert main(["fit", str(public_data / "logs/armadillo.csv"), *flags.split(), "--out", "house.npz"]) == 0
    assert main(["place", "house.npz", "--actuators", "1", "--out", "placed"]) == 0
    assert json.loads((tmp_path / "placed/placement.json").read_text())["actuators"] == ["P_hea"]
    assert main(["simulate", "house.npz", "--policy", "lookahead", "--out", "run"]) == 0
    stored = np.load(tmp_path / "run/lookahead.npz")
    assert stored["u"].min() >= 0 and abs(stored["x"][-20:] - 32).max() < 0.5
