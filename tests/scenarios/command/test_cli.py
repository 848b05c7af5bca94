import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from blocks import Designer, Greedy
from scenarios import catalogue, lqr50
from scenarios.cli import main

PLAIN = ("--figures", "none")  # drawing takes longer than most of these runs


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_list_names_every_scenario(capsys):
    assert main(["list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(catalogue.NAMES)


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue.NAMES)
def test_every_scenario_runs_and_draws(tmp_path, name):
    assert main(["run", "--steps", "6", name, "--out", str(tmp_path)]) == 0
    assert summary(tmp_path)["settings"]["scenario"] == name
    assert all(each["cost"] > 0 for each in summary(tmp_path)["policies"].values())
    assert {"cost.png", "snapshots.png", "diagram.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("format", ["pdf", "svg", "none"])
def test_figures_come_in_the_format_asked_for(tmp_path, format):
    np.savez(tmp_path / "p.npz", A=np.eye(2))
    flags = ["--policy", "fixed", "--steps", "2", "--figures", format, "--out", str(tmp_path / "out")]
    assert main(["simulate", str(tmp_path / "p.npz"), *flags]) == 0
    drawn = set() if format == "none" else {f".{format}", ".html"}
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".json", ".npz", ".csv", *drawn}


@pytest.mark.slow
def test_a_scenario_is_also_a_script(tmp_path):
    command = [
        sys.executable,
        "-m",
        "scenarios.lqr50",
        "--steps",
        "3",
        "--candidates",
        "25",
        *PLAIN,
        "--out",
        tmp_path,
    ]
    assert "fixed / self-tuning" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert np.load(tmp_path / "greedy.npz")["u"].shape == (3, 25)


def test_simulate_writes_a_trajectory_that_obeys_the_problem_file(tmp_path):
    rng = np.random.default_rng(0)
    A, B, w = 0.6 * rng.standard_normal((7, 3, 3)), rng.standard_normal((3, 4)), rng.standard_normal((7, 3))
    np.savez(tmp_path / "p.npz", A=A, B=B, w=w, x0=[1, 2, 3], R=2)
    assert (
        main(["simulate", str(tmp_path / "p.npz"), "--policy", "greedy", *PLAIN, "--out", str(tmp_path)]) == 0
    )
    with np.load(tmp_path / "greedy.npz", allow_pickle=False) as saved:
        x, u, active = saved["x"], saved["u"], saved["actuators"]
        assert saved["sensors"].shape == (7, 3) and saved["stage_cost"].shape == (8,)
    assert np.allclose(x[1:], np.einsum("tij,tj->ti", A, x[:-1]) + u @ B.T + w)
    assert active.sum(axis=1).tolist() == [2] * 7 and not u[~active].any()
    assert summary(tmp_path)["format"] == 1
    assert summary(tmp_path)["policies"]["greedy"]["cost"] == pytest.approx((x**2).sum() + 2 * (u**2).sum())


def test_simulate_reads_contacts_and_named_actuators(tmp_path):
    (tmp_path / "contacts.dat").write_text("0 10 20\n0 20 30\n5 10 30\n")
    flags = ["--policy", "fixed", "--fixed", "30", "--steps", "4", *PLAIN, "--out", str(tmp_path)]
    assert main(["simulate", str(tmp_path / "contacts.dat"), *flags]) == 0
    assert np.load(tmp_path / "fixed.npz")["actuators"].tolist() == [[False, False, True]] * 4


@pytest.mark.parametrize(
    ("flags", "factor"), [([], 0.6), (["--radius", "none"], 1), (["--radius", "1"], 0.5)]
)
def test_a_steep_network_is_scaled_unless_told_otherwise(tmp_path, capsys, flags, factor):
    (tmp_path / "ring.csv").write_text("source,target\na,b\nb,c\nc,a\n")
    arguments = ["--policy", "all", "--steps", "1", *PLAIN, "--out", str(tmp_path), *flags]
    assert main(["simulate", str(tmp_path / "ring.csv"), "--undirected", *arguments]) == 0
    with np.load(tmp_path / "all.npz") as saved:
        x, u = saved["x"], saved["u"]
    assert np.allclose(x[1], factor * (x[0].sum() - x[0]) + u[0], atol=0.05)
    assert ("Scaled" in capsys.readouterr().out) == (not flags)


def test_ctrl_c_keeps_the_runs_so_far_and_a_checkpoint_finishes_them(tmp_path, monkeypatch):
    choose, ticks = Greedy.choose, []

    def interrupted_once(self, situation):
        ticks.append(situation.tick)
        if len(ticks) == 5:
            signal.raise_signal(signal.SIGINT)
        return choose(self, situation)

    monkeypatch.setattr(Greedy, "choose", interrupted_once)
    words = [
        "run",
        "--checkpoint",
        "lqr50",
        "--policy",
        "fixed,greedy",
        "--steps",
        "9",
        *PLAIN,
        "--out",
        str(tmp_path),
    ]
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(words) == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert [run["steps"] for run in summary(tmp_path / "partial")["policies"].values()] == [9, 4]
    assert main(words) == 0 and ticks == list(range(9)) and not (tmp_path / "checkpoints").exists()
    assert (
        summary(tmp_path)["policies"]["greedy"]["cost"] == lqr50.experiment(steps=9).simulate("greedy").cost
    )


def test_repeated_flags_add_up_and_old_files_are_pointed_out(tmp_path, capsys):
    (tmp_path / "e.csv").write_text('source,target\na,"b, c"\n"b, c",d\nd,e\n')
    words = [
        "simulate",
        str(tmp_path / "e.csv"),
        "--steps",
        "2",
        "--actuators",
        "1",
        *PLAIN,
        "--out",
        str(tmp_path),
    ]
    assert (
        main([*words, "--policy", "fixed", "--policy", "greedy", "--forbid", "a,d", "--forbid", "b, c"]) == 0
    )
    assert np.load(tmp_path / "fixed.npz")["actuators"][0].tolist() == [False, False, False, True]
    assert "not from this run" not in capsys.readouterr().out
    assert main([*words, "--policy", "fixed"]) == 0
    assert "not from this run: greedy.npz." in capsys.readouterr().out


@pytest.mark.slow
def test_results_are_written_even_if_nobody_reads_the_table(tmp_path):
    command = [sys.executable, "-u", "-m", "scenarios", "run", "partition", *PLAIN, "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
    assert process.returncode == 0 and "optimal" in summary(tmp_path)["policies"]


def test_inspect_counts_a_problem_files_nonzeros(tmp_path, capsys):
    np.savez(tmp_path / "p.npz", A=[np.eye(3, k=1), np.eye(3, k=1), np.eye(3, k=2)])
    assert main(["inspect", str(tmp_path / "p.npz"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"nodes": 3, "edges": 3, "directed": True, "snapshots": 2}


def test_simulate_takes_sensors_limits_and_an_estimator(tmp_path):
    np.savez(tmp_path / "p.npz", A=0.6 * np.eye(4) + 0.4 * np.eye(4, k=1), W=1, V=1)
    flags = "--policy swap --sensors 2 --estimator structured --require 3 --sensor-outage 1:2:5 --running-cost 0.5"
    assert (
        main(["simulate", str(tmp_path / "p.npz"), *flags.split(), "--steps", "8", "--out", str(tmp_path)])
        == 0
    )
    with np.load(tmp_path / "swap.npz") as saved:
        assert saved["actuators"][:, 3].all() and not saved["sensors"][2:5, 1].any()
    assert summary(tmp_path)["policies"]["swap"]["cost_parts"]["running"] == 16


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run lqr5", "Did you mean 'lqr50'"),
        ("run lqr50 --steps 0", "--steps"),
        ("run lqr50 --seed -1", "--seed"),
        ("run lqr50 --policy exhaustive --actuators 9", "2,505,433,700 sets"),
        ("simulate missing.npz", "missing.npz"),
        ("simulate missing.dat", "missing.dat"),
        ("simulate p.npz --actuators 3", "2 candidates"),
        ("simulate p.npz --radius 1", "--radius is for network files"),
        ("simulate p.npz --out p.npz", "cannot be used as a folder"),
        ("simulate p.npz --polcy all", "the nearest is --policy"),
        ("run lqr50 --policy fixed --policy fixed", "List each once"),
        ("run p.npz", "netloop simulate p.npz"),
        ("simulate lqr50", "netloop run lqr50"),
    ],
)
def test_bad_input_ends_with_one_message(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    np.savez("p.npz", A=np.eye(2))
    assert main(words.split()) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["p.npz"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["tij_InVS.dat", "soc-dolphins.mtx", "foodweb-baydry.konect", "ht2009_20sec.gexf.gz"]
)
def test_public_networks_run_without_flags(public_data, tmp_path, name):
    assert (
        main(
            [
                "simulate",
                str(public_data / "networks" / name),
                "--policy",
                "lookahead",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    assert not summary(tmp_path)["policies"]["lookahead"]["diverged"]


@pytest.mark.parametrize("word", ["list", "--help"])
def test_the_overview_loads_no_library(word):
    code = f"""if True:
        import sys
        from scenarios.cli import main
        try:
            main([{word!r}])
        finally:
            print({{"numpy", "scipy", "networkx"}} & set(sys.modules))
    """
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert said.endswith("set()\n") and ("flow" if word == "list" else "simulate") in said
    assert all(
        catalogue.summary(name) == catalogue.describe(catalogue.load(name)) for name in catalogue.NAMES
    )


def test_the_command_builds_each_regulator_once(tmp_path, monkeypatch):
    built, start = [], Designer.__init__
    monkeypatch.setattr(
        Designer,
        "__init__",
        lambda self, policy, task: built.append(policy.name) or start(self, policy, task),
    )
    assert (
        main(
            ["run", "pendula", "--steps", "2", "--policy", "largest,one-step", *PLAIN, "--out", str(tmp_path)]
        )
        == 0
    )
    assert built == ["largest", "one-step"]
