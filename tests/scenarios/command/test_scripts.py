"""The user's own script, given to `netloop run`, `netloop study` and `run_script`."""

import csv
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from netloop import Gain, Problem, Result, load_study, run_script, simulate
from scenarios.cli import main

HEAD = '''"""Two tanks."""
from __future__ import annotations
from dataclasses import dataclass
from netloop import *

@dataclass
class Weak(Block):
    share: float
    inputs = ("u",)
    def output(self, ctx, state, u):
        return self.share * u

PLANT = Problem([[1.1, 0.2], [0, 0.9]], W=0.1)

def weak(share):
    return lambda d: d.insert("weak", Weak(share), before="plant.u")
'''
REGULATORS = {
    "an experiment": """
def experiment(steps=8, seed=0, share=0.5, edited=True, label=None, table=(1, 2)):
    return Experiment(PLANT, "greedy", actuators=1, steps=steps, seed=seed, edit=weak(share) if edited else None)
""",
    "a diagram": """
def experiment(steps=8, share=0.5, edited=True):
    return {"greedy": regulator(PLANT, "greedy", actuators=1, steps=steps, edit=weak(share) if edited else None)}
""",
}
PLAIN = """
def diagram(steps=5, share=2.0):
    d = Diagram()
    d.connect(d.add("clock", Clock()).y, d.add("weak", Weak(share)).u)
    return d

def peak(result):
    return result["weak.y"].max()

if __name__ == "__main__":
    run_script(__name__)
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def script(body, name="my_tanks.py"):
    Path(name).write_text(HEAD + body)
    return name


def cost(share, seed, steps=8):
    def edit(d):
        d.insert("weak", Gain(share), before="plant.u")

    plant = Problem([[1.1, 0.2], [0, 0.9]], W=0.1)
    return simulate(plant, "greedy", actuators=1, steps=steps, seed=seed, edit=edit).cost


@pytest.mark.parametrize("body", REGULATORS.values(), ids=REGULATORS)
def test_run_takes_the_scripts_flags(body):
    for flags, share in ((["--share", "0.25"], 0.25), (["--edited", "false"], 1.0)):
        assert main(["run", script(body), "--seed", "3", "--steps", "6", "--figures", "none", *flags]) == 0
        summary = json.loads(Path("out/my-tanks/summary.json").read_text())
        assert summary["policies"]["greedy"]["cost"] == pytest.approx(cost(share, 3, 6))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["my_tanks.py", "random.py"])
@pytest.mark.parametrize("body", REGULATORS.values(), ids=REGULATORS)
def test_a_study_resumes_until_the_script_changes(body, name, capsys):
    Path("own").mkdir()
    name = script(body, f"own/{name}")
    words = ["study", name, "--jobs", "1", "--figures", "none", "--out", "s", "--sweep", "share=0.5,0.7"]
    assert main([*words, "--seeds", "1"]) == 0 and main([*words, "--seeds", "2", "--steps", "8"]) == 0
    assert "2 of 4 runs were already saved" in capsys.readouterr().out
    rows = load_study("s").rows
    assert [row["cost"] for row in rows] == pytest.approx([cost(row["share"], row["seed"]) for row in rows])
    Path(name).write_text(Path(name).read_text().replace("self.share * u", "u * self.share**2"))
    assert main([*words, "--seeds", "3"]) == 2 and "a different study" in capsys.readouterr().err


def test_any_diagram_runs_from_its_own_script(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["my_tanks.py", "--share", "3", "--figures", "none", "--checkpoint"])
    for start in (
        lambda: runpy.run_path(script(PLAIN), run_name="__main__"),
        lambda: run_script(script(PLAIN)),
    ):
        with pytest.raises(SystemExit) as ending:
            start()
        assert ending.value.code == 0
        assert np.array_equal(Result.load("out/my-tanks/run.result")["weak.y"], [0, 3, 6, 9, 12])
        with open("out/my-tanks/signals.csv") as file:
            assert [float(row["weak.y"]) for row in csv.DictReader(file)] == [0, 3, 6, 9, 12]
        Path("out/my-tanks/run.result").unlink()


@pytest.mark.slow
def test_any_diagram_is_drawn_and_studied():
    assert main(["run", script(PLAIN)]) == 0
    assert {path.name for path in Path("out/my-tanks").glob("*.png")} == {"diagram.png", "signals.png"}
    for name, expected in (("weak.y", 20), ("peak", 8)):
        words = ["--seeds", "1", "--jobs", "1", "--figures", "none", "--cost", name, "--out", name]
        assert main(["study", "my_tanks.py", *words]) == 0 and load_study(name).rows[0]["cost"] == expected


@pytest.mark.parametrize(
    ("body", "words", "message"),
    [
        ("", [], "my_tanks.py defines no experiment"),
        ("def experiment(:", [], "my_tanks.py, line 17: SyntaxError"),
        ("1 / 0", [], "my_tanks.py, line 17: ZeroDivisionError"),
        ("def experiment():\n    return Problem([[1, 2]])", [], "line 18: A must be square"),
        ("def experiment(): pass", [], "experiment gave a NoneType"),
        ("def experiment(size): pass", [], "'size' of experiment has no default"),
        ("def experiment(steps): pass", [], "Give --steps"),
        ("def experiment(out=1): pass", [], "would hide the command's own flag --out"),
        ("experiment = Experiment(PLANT, 'fixed', actuators=1)", ["--seed", "1"], "--seed has no effect"),
        ("diagram = regulator(PLANT, actuators=1, steps=4)", ["--steps", "5"], "both 4 and 5 steps"),
        (
            "diagram = regulator(PLANT, actuators=1, steps=4)",
            ["--bound"],
            "edited regulator has no lower bound",
        ),
        ("diagram = Diagram()", [], "Give --steps"),
        (PLAIN, ["--animate"], "--animate is for a regulator"),
    ],
)
def test_a_bad_script_gets_one_message_and_writes_nothing(body, words, message, capsys):
    assert main(["run", script(body), *words]) == 2
    assert message in capsys.readouterr().err and not Path("out").exists()


def test_a_missing_script_is_named(capsys):
    assert (
        main(["study", "absent.py", "--seeds", "2"]) == 2
        and "absent.py cannot be read" in capsys.readouterr().err
    )
