import csv
import json

import numpy as np
import pytest

from blocks import Problem, perturbed, simulate, write_problem
from scenarios.cli import main


@pytest.mark.slow
def test_the_building_settles(public_data, tmp_path):
    flags = [
        "--arrays",
        "A,B,C",
        "--dt",
        "0.02",
        "--actuators",
        "1",
        "--figures",
        "none",
        "--out",
        str(tmp_path),
    ]
    assert main(["simulate", str(public_data / "models" / "building.mat"), *flags]) == 0
    x = np.load(tmp_path / "lookahead.npz")["x"]
    assert np.abs(x[-1]).max() < 0.05 * np.abs(x[0]).max()


def test_a_rule_is_sampled_and_the_bound_is_in_every_table(tmp_path, capsys):
    (tmp_path / "ring.csv").write_text("source,target\na,b\nb,c\nc,d\nd,a\n")
    flags = [
        "--dynamics",
        "diffusion",
        "--dt",
        "0.1",
        "--dwell",
        "2",
        "--steps",
        "12",
        "--policy",
        "one-step",
    ]
    assert main(["simulate", str(tmp_path / "ring.csv"), *flags, "--bound", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())["policies"]["one-step"]
    (row,) = csv.DictReader((tmp_path / "costs.csv").read_text().splitlines())
    assert 0.8 * summary["cost"] < summary["lower_bound"] == float(row["lower_bound"]) <= summary["cost"]
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert f"{summary['lower_bound']:.6g}" in text and "ignores the dwell time" in text


def test_a_problem_without_a_bound_is_refused_before_the_run(tmp_path, capsys):
    assert main(["run", "--bound", "epidemic", "--out", str(tmp_path / "out")]) == 2
    assert "nonlinear" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_any_network_file_runs_an_outbreak(tmp_path, capsys):
    (tmp_path / "ties.csv").write_text("time,source,target,weight\n0,a,b,40\n0,b,c,10\n1,c,a,25\n")
    flags = ["--dynamics", "sis", "--steps", "8", "--policy", "lookahead", "--estimator", "rates"]
    assert main(["simulate", str(tmp_path / "ties.csv"), *flags, "--out", str(tmp_path)]) == 0
    stored = np.load(tmp_path / "lookahead.npz")
    assert stored["x"].min() >= 0 and stored["x"].max() <= 1 and stored["u"].min() < 0 == stored["u"].max()
    assert f"infection {0.4 / np.hypot(40, 10):.4g}" in capsys.readouterr().out


def test_a_model_from_a_file_or_with_an_error(tmp_path, capsys):
    rates, out = (
        np.array([[0.1, 1.0], [0.0, -0.5]]),
        ["--out", str(tmp_path), "--figures", "none", "--policy", "one-step"],
    )
    plant, model = Problem.from_continuous(rates, dt=0.5), Problem.from_continuous(2 * rates, dt=0.5)
    np.savez(tmp_path / "plant.npz", A=rates)
    np.savez(tmp_path / "rates.npz", A=2 * rates)
    write_problem(model, tmp_path / "sampled.npz")
    for flags, believed in (
        (["--model", str(tmp_path / "rates.npz")], model),
        (["--model", str(tmp_path / "sampled.npz")], model),
        (["--model-error", "0.3"], perturbed(plant, 0.3, seed=4)),
    ):
        assert not main(
            [
                "simulate",
                str(tmp_path / "plant.npz"),
                "--dt",
                "0.5",
                "--steps",
                "9",
                "--seed",
                "4",
                *flags,
                *out,
            ]
        )
        expected = simulate(plant, "one-step", actuators=1, steps=9, seed=4, model=believed)
        assert np.allclose(np.load(tmp_path / "one-step.npz")["u"], expected.u)
    write_problem(Problem(np.eye(3)), tmp_path / "other.npz")
    assert main(["simulate", str(tmp_path / "sampled.npz"), "--model", str(tmp_path / "other.npz"), *out])
    assert "The plant lacks the model's actuator 2" in capsys.readouterr().err
