"""What a long run needs to survive: resumed random streams, a full disk, no terminal."""

import errno
import os
import pickle
import sys

import numpy as np
import pytest

from blocks import Block, Clock, Diagram, Experiment, InputError, Problem


class Spawning(Block):
    def start(self, ctx):
        return ctx.rng.spawn(2)[1].random()

    def output(self, ctx, first):
        return first + ctx.rng.spawn(1)[0].random()


def one_block(block):
    d = Diagram()
    d.add("block", block)
    return d


def test_spawned_streams_go_on_after_a_checkpoint(tmp_path):
    one_block(Spawning()).run(3, checkpoint=tmp_path / "run")
    resumed = one_block(Spawning()).run(7, checkpoint=tmp_path / "run")["block.y"]
    assert np.array_equal(resumed, one_block(Spawning()).run(7)["block.y"]) and len(set(resumed)) == 7


@pytest.fixture
def disk_with_room_for_one_file(monkeypatch):
    room = iter([True])

    def fsync(descriptor):
        if not next(room, False):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_full_disk_loses_no_result(tmp_path, disk_with_room_for_one_file):
    with pytest.raises(InputError, match=r"No space left.*`result`") as caught:
        one_block(Clock()).run(50, checkpoint=tmp_path / "run")
    assert caught.value.result["block.y"].tolist() == list(range(50))
    assert pickle.loads(pickle.dumps(caught.value)).result.steps == 50
    assert caught.value.simulation.run(2).steps == 52
    assert one_block(Clock()).resume(tmp_path / "run").tick == 1


def test_a_full_disk_leaves_a_comparison_its_runs(tmp_path, disk_with_room_for_one_file):
    with pytest.raises(InputError) as caught:
        Experiment(Problem(0.5, x0=1), ["fixed"], actuators=1, steps=20).run(checkpoints=tmp_path)
    (run,) = caught.value.runs.values()
    assert run.cost == pytest.approx(1.1328, abs=1e-4)


@pytest.mark.parametrize("progress", [None, True])
def test_a_run_needs_no_standard_error(monkeypatch, progress):
    monkeypatch.setattr(sys, "stderr", None)
    assert one_block(Clock()).run(3, progress=progress).steps == 3
