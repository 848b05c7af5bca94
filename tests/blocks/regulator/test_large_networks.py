from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from benchmarks.large import feedback as large_feedback
from benchmarks.large import million
from blocks import (
    Diagram,
    KalmanFilter,
    Limits,
    Noise,
    Outbreak,
    Problem,
    compare,
    online,
    place,
    plot_snapshots,
    regulator,
    simulate,
    write_report,
)
from blocks.engine.running import recording
from blocks.numerics.linalg.low_rank import LowRank
from blocks.numerics.mpc.condensing import CondensedCost, Inputs
from blocks.numerics.mpc.stage import Stage
from blocks.numerics.set_scoring.held_laws import HeldLaws
from blocks.plots import view
from graphs import failing_edges

STORED = Path(__file__).parent / "stored" / "low-rank-2.checkpoint"


@pytest.fixture(scope="module")
def hubs():
    return nx.barabasi_albert_graph(420, 2, seed=0)


def small_filter(rank=3):
    problem = Problem.from_graph(nx.florentine_families_graph(), "epidemic", radius=1.1, W=0.01)
    d = regulator(problem, "one-step", actuators=2, sensors=2, steps=12)
    d.replace("filter", KalmanFilter(problem.specification(12), rank=rank))
    return d


@settings(max_examples=10, phases=[Phase.generate])
@given(st.integers(0, 999))
def test_a_covariance_keeps_its_diagonal_and_at_full_rank_everything(seed):
    rng = np.random.default_rng(seed)
    A, W, units = sp.csr_array(rng.normal(size=(8, 8))), sp.eye_array(8) * 0.1, 10 ** rng.uniform(-1, 1, 8)
    X = LowRank(rng.uniform(size=8), rng.normal(size=(8, 2)))
    exact = A @ (X @ np.eye(8)) @ A.T + W
    np.testing.assert_allclose(X.after(A, W, 3, units).diagonal(), exact.diagonal())
    np.testing.assert_allclose(X.after(A, W, 8, units) @ np.eye(8), exact, atol=1e-7)
    split = X.split_for(sp.csr_array(np.eye(8)[[1, 5]] * 3))
    np.testing.assert_allclose(split @ np.eye(8), X @ np.eye(8), atol=1e-12)
    assert split.independent[[1, 5]].max() < 1e-12


def test_the_filter_is_near_the_exact_one(hubs):
    ours, exact = large_feedback.error_ratios(
        Problem.from_graph(hubs, radius=1.2), 30, range(1), actuators=4, sensors=4
    ).T
    assert ours.sum() < 1.05 * exact.sum() and ours[15:].sum() < 1.05 * exact[15:].sum()


@pytest.mark.slow
def test_on_1000_nodes_of_the_power_grid_it_is_within_five_percent(public_data):
    problem = Problem.from_graph(large_feedback.part_of_the_grid(1000), radius=1.2)
    ours, exact = large_feedback.error_ratios(problem, 50, range(1), actuators=6, sensors=6).T
    assert ours.sum() < 1.05 * exact.sum() and ours[25:].sum() < 1.05 * exact[25:].sum()


@pytest.mark.slow
def test_it_settles_on_a_changing_graph_within_limits_and_says_that_it_is_approximate(hubs):
    problem = Problem.from_graph(failing_edges(hubs, steps=30, hold=10, seed=0), radius=1.3)
    sensors = Limits(4, required=[100], forbidden=[0], dwell=2, outages={1: (3, 9)})
    runs = compare(problem, "best-fixed,one-step,round-robin", actuators=4, sensors=sensors, steps=30)
    run = runs["one-step"]
    assert np.abs(run.x[-1]).max() < 0.02 * np.abs(run.x[0]).max() and run.cost < runs["round-robin"].cost
    assert run.sensors[:, 100].all() and not run.sensors[:, 0].any() and not run.sensors[3:9, 1].any()
    assert "diagonal plus a part of rank" in str(run.notes) and "are approximate" in str(
        runs["best-fixed"].notes
    )
    assert not runs["best-fixed"].diverged


def test_online_with_missing_readings_and_a_checkpoint(hubs, tmp_path):
    problem, options = Problem.from_graph(hubs, radius=1.2), {"actuators": 2, "sensors": 3}
    loop = online(problem, "one-step", **options)
    first, second, _ = loop.sensors
    decision = loop.step({first: 2.0, second: np.nan})
    assert decision.x[first] == pytest.approx(2, rel=1e-4) and np.count_nonzero(decision.x) == 1
    assert decision.covariance.diagonal()[[first, second]] == pytest.approx([1e-4, 25], rel=1e-3)
    loop.step({})
    loop.save(tmp_path / "loop")
    again, readings = online(problem, "one-step", resume=tmp_path / "loop", **options), np.ones(420)
    np.testing.assert_array_equal(again.step(readings).u, loop.step(readings).u)


def test_sensors_alone_and_a_nonlinear_plant(hubs):
    problem = Problem.from_graph(hubs, radius=1.0, W=0.1, X0=0.1)
    runs = compare(
        problem, "lookahead,largest,fixed", actuators=0, sensors=Limits(3, forbidden=range(9)), steps=12
    )
    assert runs["lookahead"].sensor_switches and np.isfinite([each.cost for each in runs.values()]).all()
    assert not simulate(Outbreak(hubs), "largest", actuators=2, sensors=3, steps=3).diverged


def test_a_stored_checkpoint_of_the_low_rank_filter_resumes():
    resumed, whole = small_filter().resume(STORED).run(7), small_filter().run(13, log=["filter.x"])
    np.testing.assert_allclose(resumed["filter.x"][:7], whole["filter.x"][:7], atol=1e-6)
    assert np.abs(resumed["filter.x"][-1]).max() < np.abs(resumed["filter.x"]).max() / 4


def test_the_approximate_placement_is_near_the_dense_one():
    problem = Problem.from_graph(nx.barabasi_albert_graph(60, 2, seed=1), radius=1.3)
    dense = place(problem, actuators=3, steps=30)
    rough = place(problem, actuators=3, steps=30, runs=2, solver="sparse")
    assert "approximate" in rough.notes[0] and rough.standard_error is not None
    assert place(problem, actuators=Limits(3, required=rough.actuators), steps=30).cost < 1.1 * dense.cost


def test_low_rank_laws_are_those_of_the_recursion_and_give_way_on_a_growing_plant():
    rng = np.random.default_rng(0)
    turn, B = np.linalg.qr(rng.normal(size=(30, 30)))[0], rng.normal(size=(30, 6))
    for radius, tolerance in ((0.97, 1e-2), (1.3, 1e-12)):
        stages = [
            Stage(radius * each, B, np.eye(30), np.eye(6)) for each in (turn, turn.T) for _ in range(15)
        ]
        quick, exact = (HeldLaws(stages, low_rank).of(np.array([1, 4]), True) for low_rank in (True, False))
        for one, other in zip(sum(quick, ()), sum(exact, ()), strict=True):
            assert np.abs(one - other).max() <= tolerance * np.abs(other).max()


@pytest.fixture(scope="module")
def wide():
    return million.networks(110_000)["small world"]


def test_responses_that_end_where_they_fade_give_the_plans_numbers(wide):
    n, rng = wide.shape[0], np.random.default_rng(0)
    horizon = CondensedCost([Stage(wide, *[sp.eye_array(n, format="csr")] * 3)] * 5)
    inputs = Inputs(rng.integers(5, size=200), np.append(rng.choice(n, 180, replace=False), np.arange(20)))
    values, x = rng.normal(size=200), rng.normal(size=n)
    state, cost = np.zeros(n), values @ values
    for tick in range(5):
        state = wide @ state + np.bincount(inputs.columns, values * (inputs.moves == tick), n)
        cost += state @ state
    gram = horizon.hessian(inputs)
    assert values @ gram @ values == pytest.approx(cost, rel=1e-4)
    np.testing.assert_allclose(
        horizon.hessian_product(inputs, values, inputs.columns)[inputs.moves, range(200)],
        gram @ values,
        atol=0.03,
    )
    pulled = horizon.state_gradient(0, inputs, np.eye(200, 30))
    assert sp.issparse(pulled)
    np.testing.assert_allclose(pulled.T @ x, horizon.linear_terms(x)[0][inputs][:30], atol=0.03)


@pytest.mark.slow
def test_a_wide_network_has_sparse_gains_and_small_pictures(wide, tmp_path):
    x0 = np.zeros(wide.shape[0])
    x0[np.arange(20) * 5000] = 10
    problem = Problem(wide, x0=x0)
    runs = compare(problem, "one-step,lookahead", actuators=20, steps=3)
    idle = sum(np.sum((sp.linalg.matrix_power(wide, k) @ x0) ** 2) for k in range(1, 4))
    assert runs["lookahead"].cost <= runs["one-step"].cost < x0 @ x0 + 0.9 * idle
    run = regulator(problem, "one-step", actuators=20).start(log=[])
    run.step()
    assert sp.issparse(run["designer.design"].gains[0])
    shown = view.NetworkView(runs["lookahead"])
    assert len(shown.graph.nodes) <= 3000 and shown.actuators(2) == runs["lookahead"].active_actuators(2)
    assert len(plot_snapshots(runs["lookahead"], [0]).panels[0].actuators) == 20
    plt.close("all")
    write_report(runs, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 2e6


def test_a_long_log_goes_to_disk_and_comes_back_whole(monkeypatch, tmp_path):
    d = Diagram()
    d.add("noise", Noise(1.0, size=50))
    expected = d.run(300)["noise.y"]
    monkeypatch.setattr(recording, "MOST_IN_MEMORY", 4000)
    run = d.start()
    early = run.run(100)["noise.y"]
    run.save(tmp_path / "run")
    for whole in (run.run(200), d.resume(tmp_path / "run").run(200)):
        np.testing.assert_array_equal(whole["noise.y"], expected)
        assert isinstance(whole["noise.y"].base, np.memmap)
    np.testing.assert_array_equal(early, expected[:100])


def test_a_constant_sparse_model_with_slow_modes_gets_the_quick_search():
    run = simulate(
        Problem.from_graph(nx.grid_2d_graph(21, 21), "diffusion"), "best-fixed", actuators=2, steps=4
    )
    assert any("approximate" in note.message for note in run.notes)
