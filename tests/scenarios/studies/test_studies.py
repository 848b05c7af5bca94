import csv
import json
import math
import os
import shutil
import socket
import threading
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from threadpoolctl import threadpool_info

from blocks import Diagram, Experiment, Function, InputError, Noise, Problem
from blocks.engine.storage.fingerprint import fingerprint
from scenarios import load_study, quickstart, study
from scenarios.studies import runner
from scenarios.studies.lock import locked
from scenarios.studies.statistics import describe, describe_pairs
from scenarios.studies.task import perform

STORED = Path(__file__).parents[1] / "stored" / "study-1"


@pytest.fixture(autouse=True)
def no_plot_files(monkeypatch):
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)


@pytest.fixture
def in_process(monkeypatch):
    """Spares the workers' start-up. The list holds the runs that were performed."""
    performed = []

    def finishing(tasks, *_):
        for task in reversed(tasks):
            performed.append(task.key)
            yield task.key, perform(task)

    monkeypatch.setattr(runner, "_finishing", finishing)
    return performed


def squares():
    """A local function, which travels by value like one from a notebook."""

    def make(seed, scale=1.0):
        def squared(factor):
            d = Diagram()
            d.add("noise", Noise(1.0))
            d.add("loss", Function(lambda u: factor * scale * u**2))
            d.connect("noise.y", "loss.u")
            return d

        return {"double": squared(2), "plain": squared(1)}

    return make


def small(out=None, **options):
    return study(squares(), **{"seeds": 3, "steps": 5, "cost": "loss.y", "out": out, **options})


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.slow
def test_one_job_two_jobs_and_a_cluster_equal_direct_runs(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"seeds": [3, 4], "steps": 4, "settings": {"policy": "fixed,lookahead"}}
    done = study("quickstart", jobs=1, out=tmp_path / "one", **options)
    study("quickstart", jobs=2, out=tmp_path / "two", **options)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        study("quickstart", scheduler=cluster.scheduler_address, out=tmp_path / "dask", **options)
        assert small(scheduler=cluster.scheduler_address).summary()["ratios"][0]["median"] == 2
    for name in ("runs.csv", "summary.json"):
        assert len({(tmp_path / way / name).read_bytes() for way in ("one", "two", "dask")}) == 1
    direct = [
        run.cost
        for seed in (3, 4)
        for run in quickstart.experiment(seed, 4, "fixed,lookahead").run().values()
    ]
    with open(tmp_path / "dask" / "runs.csv") as file:
        assert [float(row["cost"]) for row in csv.DictReader(file)] == direct
    assert load_study(tmp_path / "two").rows == done.rows


@pytest.mark.slow
def test_an_exception_or_a_dead_worker_fails_one_run_only():
    def cost(result):
        if result.seed == 1:
            os._exit(1)
        return {
            "cost": 1 / (result.seed - 2),
            "threads": max(pool["num_threads"] for pool in threadpool_info()),
        }

    done = study(squares()(0)["plain"], seeds=4, steps=2, cost=cost, jobs=2)
    assert [row["cost"] for row in done.rows] == [-0.5, None, None, 1.0]
    assert "worker died" in done.rows[1]["error"] and "ZeroDivisionError" in done.rows[2]["error"]
    assert done.rows[3]["threads"] == 1
    assert "Failed runs: 2" in str(done)


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_refused_at_once(tmp_path, monkeypatch, listening):
    pytest.importorskip("distributed")
    monkeypatch.setattr("scenarios.studies.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        if listening:
            unused.listen()
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            small(tmp_path / "out", scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert not (tmp_path / "out").exists()


def test_policies_and_settings_share_their_noise(in_process):
    done = small(seeds=6, sweep={"scale": np.array([1.0, 4.0])})
    costs = np.reshape([row["cost"] for row in done.rows], (6, 2, 2))
    assert np.array_equal(costs, costs[:, :1, 1:] * [[2, 1], [8, 4]])
    assert len(set(costs[:, 0, 0])) == 6
    assert list(done.rows[0]) == ["seed", "scale", "policy", "cost", "diverged", "error"]
    for row in done.summary()["ratios"]:
        assert (row["median"], row["interval"], row["wins"]) == (2, [2, 2], 6)
    assert np.array_equal(done.plot_sweep().artists["plain"].get_ydata(), np.median(costs[:, :, 1], axis=0))
    assert np.array_equal(done.plot_costs().artists["scale=4.0: double"].get_xdata(), costs[:, 1, 0])
    assert list(done.plot_ratios().artists["scale=1.0: double / plain"].get_xdata()) == [2] * 6
    plt.close("all")


def test_more_seeds_extend_and_fewer_lose_nothing(tmp_path, in_process):
    small(tmp_path / "whole", seeds=4)
    in_process.clear()
    small(tmp_path / "grown", seeds=[2, 3])
    small(tmp_path / "grown", seeds=4)
    assert len(small(tmp_path / "grown", seeds=1).rows) == 2
    assert len(in_process) == len(set(in_process)) == 8
    assert (tmp_path / "grown/runs.csv").read_bytes() == (tmp_path / "whole/runs.csv").read_bytes()


def test_failures_are_repeated_only_on_request(tmp_path, in_process):
    inner, needed = squares(), str(tmp_path / "needed")

    def make(seed):
        if seed == 0:
            os.stat(needed)
        return inner(seed)

    def failures(**options):
        done = study(make, seeds=2, steps=2, cost="loss.y", out=tmp_path / "out", **options)
        return sum(bool(row["error"]) for row in done.rows), len(in_process)

    assert failures() == (2, 4)
    Path(needed).touch()
    assert failures() == (2, 4)
    assert failures(retry_failed=True) == (0, 6)


def test_diverged_runs_stay_in_the_medians(tmp_path, in_process):
    def make(seed):
        problem = Problem(np.diag([0.5, 3.0]), W=0.01, X0=1)
        return Experiment(problem, {"<blind>": "fixed", "greedy": "greedy"}, actuators=1, steps=30, seed=seed)

    done = study(make, seeds=3)
    blind = done.summary()["medians"][0]
    assert (blind["diverged"], blind["interval"]) == (3, None)
    assert blind["median"] == np.median([row["cost"] for row in done.rows[::2]]) > 1e9
    assert "too few seeds" in str(done) and "&lt;blind&gt;" in done._repr_html_()

    small(tmp_path, cost=lambda result: [1.0, math.inf, math.nan][result.seed])
    rows = load_study(tmp_path).rows[::2]
    assert [(row["cost"], row["diverged"]) for row in rows] == [(1, False), (math.inf, True), (None, None)]
    assert json.loads((tmp_path / "summary.json").read_text())["medians"][0]["median"] == "inf"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": 6}, "steps is 5 there and 6 here"),
        ({"settings": {"scale": 2}}, "scale is None there"),
        ({"sweep": {"scale": [1, 2]}}, "its sweep"),
        ({"cost": "noise.y"}, "has changed"),
    ],
)
def test_another_study_is_refused_untouched(tmp_path, in_process, change, message):
    small(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        small(tmp_path, **change)
    assert contents(tmp_path) == before


def test_other_versions_a_running_study_and_damage_are_refused(tmp_path, in_process):
    small(tmp_path)
    with locked(tmp_path), pytest.raises(InputError, match="Another study is running"):
        small(tmp_path)
    manifest = tmp_path / "study.json"
    manifest.write_text(manifest.read_text().replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'))
    with pytest.raises(InputError, match=r"numpy 1\.0 against"):
        small(tmp_path)
    assert len(load_study(tmp_path).rows) == 6
    (tmp_path / "runs" / "1-0-1.json").write_text("{")
    with pytest.raises(InputError, match=r"1-0-1\.json cannot be read.*Delete it"):
        load_study(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [1, 1]}, "twice"),
        ({"seeds": 10**30}, "at most"),
        ({"cost": None}, "needs steps=, and cost="),
        ({"cost": "los.y"}, "los"),
        ({"sweep": {"scal": [1]}}, "scal"),
        ({"sweep": {"scale": [np.eye(2)]}}, "Sweep over names"),
        ({"sweep": {"scale": [1]}, "settings": {"scale": 1}}, "both set and varied"),
        ({"settings": {"scale": threading.Lock()}}, "cannot be sent"),
        ({"jobs": 0}, "jobs must be"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        small(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_an_experiment_that_ignores_the_seed_is_refused():
    with pytest.raises(InputError, match="would share their noise"):
        study(lambda seed: Experiment(Problem(np.eye(3) / 2), "fixed", actuators=1), seeds=3)


def test_the_fingerprint_follows_code_and_data_but_not_layout():
    def of(source):
        namespace = {"__name__": "notebook", "np": np}
        exec(source, namespace)
        return fingerprint(namespace["make"])

    source = "A = np.eye(40)\nclass B:\n def f(self): return A + 1\ndef make(seed, k=3): return B().f() * 2"
    assert of(source) == of("# a comment\n\nf = 1\n" + source)
    edits = [("eye(40)", "eye(40)[::-1]"), ("+ 1", "- 1"), ("k=3", "k=4"), ("* 2", "* 5")]
    assert len({of(source), *(of(source.replace(*edit)) for edit in edits)}) == 5


def test_using_an_object_leaves_its_fingerprint_alone():
    graph, diagram = nx.karate_club_graph(), squares()(0)["plain"]
    experiment = quickstart.experiment(steps=8, policy="fixed")
    before = [fingerprint(each) for each in (graph, diagram, experiment)]
    Problem.from_graph(graph, "epidemic")
    diagram.run(3)
    experiment.run()
    assert [fingerprint(each) for each in (graph, diagram, experiment)] == before


@given(st.lists(st.integers(-1000, 1000), min_size=1, max_size=200))
def test_median_and_interval_against_scipy(values):
    found = describe(values)
    expected = stats.quantile_test(values).confidence_interval(0.95)
    assert found["median"] == np.median(values)
    assert found["interval"] == (None if len(values) < 6 else list(expected))
    assert np.isnan(expected.low) == (len(values) < 6)


def test_pairs_without_a_ratio_are_counted():
    found = describe_pairs([(4, 2), (1, 0), (0, 0), (math.inf, math.inf), (-1, 1)])
    assert [found[name] for name in ("wins", "ties", "losses", "undefined")] == [2, 2, 1, 3]
    assert found["range"] == [2, math.inf]


def test_a_study_stored_in_format_1_opens(tmp_path):
    stored = load_study(STORED)
    with open(STORED / "runs.csv") as file:
        table = [
            (int(r["seed"]), int(r["actuators"]), r["policy"], float(r["cost"])) for r in csv.DictReader(file)
        ]
    assert [(r["seed"], r["actuators"], r["policy"], r["cost"]) for r in stored.rows] == table
    assert len(table) == 8
    assert stored.summary()["ratios"] == json.loads((STORED / "summary.json").read_text())["ratios"]

    partial = shutil.copytree(STORED, tmp_path / "partial")
    (partial / "runs" / "1-1-1.json").unlink()
    assert "Unfinished runs: 1" in str(load_study(partial))


def test_a_study_of_an_earlier_release_is_never_extended(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "old")
    before, settings = contents(folder), {"steps": 3, "policy": "fixed,greedy"}
    with pytest.raises(InputError, match=r"netloop 0\.1\.0 against.*choose another folder"):
        study("lqr50", seeds=3, sweep={"actuators": [1, 2]}, settings=settings, out=folder)
    assert contents(folder) == before


def test_a_study_of_sensors_alone_says_what_its_cost_is():
    def watching(seed=0, steps=10):
        problem = Problem(np.diag([0.9, 0.5, 0.95]), W=1, V=0.1)
        return Experiment(problem, "fixed,lookahead", actuators=0, sensors=1, steps=steps, seed=seed)

    assert "estimation error" in repr(study(watching, seeds=2, jobs=1))
