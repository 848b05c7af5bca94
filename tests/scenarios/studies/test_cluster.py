"""Studies on a Dask cluster that the test starts."""

import logging
import os
import pickle

import numpy as np
import pytest

from blocks import Diagram, InputError, Noise
from scenarios import study
from scenarios.studies import planning

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def submitted(monkeypatch):
    """What is sent, as plain pickle, which refuses any function that would travel as bytecode."""
    sent, submit = [], distributed.Client.submit

    def recording(client, *call, **options):
        sent.append(pickle.dumps([each for each in call if not isinstance(each, distributed.Future)]))
        return submit(client, *call, **options)

    monkeypatch.setattr(distributed.Client, "submit", recording)
    return sent


def on(cluster, cost, seeds):
    diagram = Diagram()
    diagram.add("noise", Noise(1.0))
    return study(diagram, seeds=seeds, steps=1, cost=cost, scheduler=cluster.scheduler_address)


def test_the_recipe_is_sent_once(cluster, submitted):
    table = np.arange(50_000.0)
    done = on(cluster, lambda result: table[result.seed], 10)
    assert [row["cost"] for row in done.rows] == list(range(10))
    assert table.nbytes < sum(map(len, submitted)) < 1.1 * table.nbytes


def test_another_python_is_named_before_any_bytecode_is_loaded(cluster, submitted, monkeypatch, tmp_path):
    class Tripwire:
        def __call__(self, result):
            return 1.0

        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "loaded"),)

    versions = {**planning.versions(), "python": "3.9.0"}
    monkeypatch.setattr(planning, "versions", lambda: versions)
    with pytest.raises(InputError, match=r"python 3\.9\.0 against .* on a worker"):
        on(cluster, Tripwire(), 2)
    assert submitted and not (tmp_path / "loaded").exists()


@pytest.mark.slow
def test_a_run_that_kills_its_worker_kills_two(cluster, tmp_path):
    deaths = tmp_path / "deaths"

    def cost(result):
        if result.seed == 1:
            with open(deaths, "a") as file:
                file.write("x")
            os._exit(1)
        return result.seed

    done = on(cluster, cost, 4)
    assert [row["cost"] for row in done.rows] == [0, None, 2, 3] and "worker died" in done.rows[1]["error"]
    assert deaths.read_text() == "xx"
