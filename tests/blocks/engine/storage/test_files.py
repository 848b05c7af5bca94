"""Every kind of output goes to wherever its path leads, or is refused with an InputError."""

import errno
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import pytest

from blocks import InputError, Problem, compare, regulator
from blocks.engine.storage.files import atomic_write, make_folder, write_text
from blocks.plots import animate, report

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")

# How each kind of file begins.
OPENINGS = {
    "run.result": b"PK",
    "run.checkpoint": b"PK",
    "run.npz": b"PK",
    "run.csv": b"tick,time",
    "run.mat": b"MATLAB",
    "run.gif": b"GIF",
    "run.html": b"<!",
}


@pytest.fixture(scope="module")
def writers():
    problem = Problem.from_graph(nx.path_graph(3), radius=1.1)
    runs = compare(problem, "greedy", actuators=1, steps=2)
    run = runs["greedy"]
    return {
        "run.result": run.result.save,
        "run.checkpoint": regulator(problem, actuators=1).start().save,
        "run.npz": run.save,
        "run.csv": lambda path: run.result.to_csv(path, ["plant.x"]),
        "run.mat": lambda path: run.result.to_mat(path, ["plant.x"]),
        "run.gif": animate(run, frames=1).save,
        "run.html": lambda path: report.write_report(runs, path),
    }


@pytest.mark.parametrize("name", OPENINGS)
def test_links_pipes_modes_and_bad_places(tmp_path, monkeypatch, writers, name):
    monkeypatch.setattr(report, "pictures", lambda *_: {"png": {"diagram": b""}})
    write, path, private = writers[name], tmp_path / name, tmp_path / "private"
    private.touch(0o600)
    path.symlink_to("private")
    write(path)
    assert path.is_symlink() and private.read_bytes().startswith(OPENINGS[name])
    assert stat.S_IMODE(private.stat().st_mode) == 0o600

    path.unlink()
    os.mkfifo(path)
    with ThreadPoolExecutor(1) as reader:
        with open(path, "r+b", buffering=0):  # so that the reader ends whatever the writer does
            received = reader.submit(open(path, "rb").read)  # noqa: SIM115
            write(path)
        assert path.is_fifo() and received.result().startswith(OPENINGS[name])
    assert abs(len(received.result()) - private.stat().st_size) < 8  # a time stamp may pack differently

    for place in (private / name, tmp_path / "absent" / name):
        with pytest.raises(InputError, match=f"{name} cannot be written"):
            write(place)
    assert sorted(os.listdir(tmp_path)) == ["private", name]


def test_a_link_to_nothing_yet_is_followed(tmp_path):
    (tmp_path / "folder").symlink_to("scratch/deep")
    (make_folder(tmp_path / "folder") / "file").symlink_to(tmp_path / "target")
    write_text(tmp_path / "scratch/deep/file", "text")
    assert (tmp_path / "target").read_text() == "text"


def test_an_open_descriptor_is_appended_to(tmp_path):
    with open(tmp_path / "log", "ab", buffering=0) as log:
        (tmp_path / "stdout").symlink_to(f"/dev/fd/{log.fileno()}")
        log.write(b"before ")
        write_text(tmp_path / "stdout", "text")
        log.write(b" after")
    assert (tmp_path / "log").read_text() == "before text after"


def test_a_new_file_has_the_usual_mode_and_may_have_a_long_name(tmp_path):
    (tmp_path / "usual").touch()
    write_text(tmp_path / ("n" * 250), "text")
    assert (tmp_path / ("n" * 250)).stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_what_is_no_place_for_a_file_is_refused(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for place in (tmp_path, "", tmp_path / "loop", tmp_path / ("n" * 300), "a\0b", None, 1):
        with pytest.raises(InputError, match=r"cannot be written|is no path"):
            write_text(place, "text")
    assert os.listdir(tmp_path) == ["loop"]


def test_a_full_disk_or_a_read_only_file_loses_nothing(tmp_path, monkeypatch):
    path = tmp_path / "file"
    path.write_text("earlier")
    with pytest.raises(InputError, match="No space"), atomic_write(path) as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write whatever the mode
    with pytest.raises(InputError, match="read-only"):
        write_text(path, "text")
    assert path.read_text() == "earlier" and os.listdir(tmp_path) == ["file"]


def test_a_save_removes_the_draft_of_one_that_was_killed_but_not_of_one_under_way(tmp_path):
    code = "import os, sys, blocks.engine.storage.files as f\nwith f.atomic_write(sys.argv[1]): os._exit(1)"
    subprocess.run([sys.executable, "-c", code, tmp_path / "run"], cwd=Path(__file__).parents[4], check=False)
    (abandoned,) = tmp_path.iterdir()
    with atomic_write(tmp_path / "run") as slow:
        slow.write(b"slow")
        with atomic_write(tmp_path / "run") as quick:
            quick.write(b"quick")
    assert abandoned.name.endswith(".part") and [each.name for each in tmp_path.iterdir()] == ["run"]
    assert (tmp_path / "run").read_bytes() == b"slow"
