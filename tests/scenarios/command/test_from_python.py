"""The command as a guest in another program, which may have figures of its own and no terminal."""

import os
import subprocess
import sys

import matplotlib
import pytest
from matplotlib import pyplot

from scenarios import load_study, study
from scenarios.cli import main


@pytest.fixture
def svg_backend():
    pyplot.close("all")
    pyplot.switch_backend("svg")
    yield
    pyplot.close("all")
    pyplot.switch_backend("agg")


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_a_run_leaves_the_callers_figures_backend_and_links_alone(tmp_path, monkeypatch, svg_backend):
    first, second = pyplot.figure(), pyplot.figure()
    pyplot.figure(first)
    (tmp_path / "cost.png").symlink_to("paper.figure")
    (tmp_path / "gone.png").symlink_to("nowhere")
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["run", "switching", "--steps", "4", "--policy", "greedy", "--out", str(tmp_path)]) == 0
    assert sys.stdout is None and sys.stderr is None
    assert matplotlib.get_backend() == "svg" and type(pyplot.figure().canvas) is type(first.canvas)
    pyplot.close()
    assert pyplot.get_fignums() == [first.number, second.number] and pyplot.gcf() is first and not first.axes
    assert (tmp_path / "cost.png").is_symlink() and (tmp_path / "paper.figure").read_bytes()[1:4] == b"PNG"


def test_without_standard_error_nothing_goes_to_standard_output_instead(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["run", "nothing"]) == 2
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("command", [["run", "quickstart"], ["study", "quickstart", "--seeds", "1"]])
def test_a_folder_below_a_plain_file_is_refused(tmp_path, capsys, command):
    (tmp_path / "file").touch()
    assert main([*command, "--out", str(tmp_path / "file" / "out")]) == 2
    assert "cannot be used as a folder" in capsys.readouterr().err


def test_a_study_shows_its_progress_to_nobody(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    done = study("quickstart", seeds=1, steps=2, settings={"policy": "greedy"}, jobs=1, progress=True)
    assert done.rows[0]["cost"] > 0 and sys.stderr is None


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
def test_a_study_runs_with_its_streams_closed(tmp_path):
    command = '"$0" -m scenarios study quickstart --seeds 1 --steps 2 --policy greedy --out "$1" <&- >&- 2>&-'
    assert subprocess.run(["sh", "-c", command, sys.executable, tmp_path]).returncode == 0
    assert load_study(tmp_path).rows[0]["cost"] > 0
