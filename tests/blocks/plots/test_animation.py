import base64
import io
import shutil
import subprocess

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from PIL import Image, ImageSequence

from blocks import InputError, Problem, animate, simulate


@pytest.fixture(scope="module")
def run():
    graph = nx.cycle_graph(["$x^$", "<b>x</b>", "=1+1", "d", "e"])
    return simulate(Problem.from_graph(graph, radius=1.2), actuators=1, steps=9)


def pictures(source):
    with Image.open(source) as film:
        return [np.asarray(frame.convert("RGB")).astype(int) for frame in ImageSequence.Iterator(film)]


def test_a_thinned_gif_keeps_its_colour_bar_and_leaves_no_trails(run, tmp_path):
    open_before = plt.get_fignums()
    film = animate(run, frames=3, title="$x^$")
    film.save(tmp_path / "a.GIF")
    frames = pictures(tmp_path / "a.GIF")
    assert film.ticks == (0, 4, 8) and len(frames) == 3
    assert (frames[0][:, -110:] == frames[2][:, -110:]).all() and (frames[0] != frames[2]).any()
    inline = animate(run, frames=2, title="$x^$")._repr_html_().split("base64,")[1].removesuffix('">')
    below_title = np.s_[80:]
    assert np.abs(pictures(io.BytesIO(base64.b64decode(inline)))[1] - frames[2])[below_title].max() < 40
    assert plt.get_fignums() == open_before


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="ffmpeg is not on PATH")
def test_an_mp4_has_a_frame_for_each_tick(run, tmp_path):
    animate(run).save(tmp_path / "a.mp4")
    count = ["ffprobe", "-v", "error", "-show_entries", "stream=nb_frames", "-of", "csv=p=0"]
    assert int(subprocess.check_output([*count, tmp_path / "a.mp4"])) == 9


def test_refusals_name_the_remedy_and_leave_no_file(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    for name, message in (("a.mp4", "needs the program ffmpeg"), ("a.avi", r"\.gif or \.mp4")):
        with pytest.raises(InputError, match=message):
            animate(run).save(tmp_path / name)
    assert not list(tmp_path.iterdir())
    for option in ("frames", "fps", "colour"):
        with pytest.raises(InputError, match=option):
            animate(run, **{option: 0})
    with pytest.raises(InputError, match="one Run"):
        animate({"a": run})
