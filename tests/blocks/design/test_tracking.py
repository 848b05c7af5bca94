"""References, loads and the mean of the start."""

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.bounded import lifted, random_matrix
from blocks import (
    POLICIES,
    Affine,
    InputError,
    LeastSquares,
    NetloopError,
    NetworkPlant,
    Problem,
    Result,
    Structured,
    compare,
    lower_bound,
    plot_states,
    read_problem,
    regulator,
    simulate,
    solve_optimal,
)
from blocks.plots.view import NetworkView

A = np.array([[0.9, 0.2], [-0.1, 1.05]])


def best_steady_state(A, reference, load):
    """Of |x - reference|^2 + |u|^2, with B = I."""
    gap = np.eye(len(A)) - A
    return np.linalg.solve(np.eye(len(A)) + gap.T @ gap, reference + gap.T @ load)


@pytest.mark.parametrize("policy", ["lookahead", "one-step", "best-fixed", "all", "round-robin", "open-loop"])
@pytest.mark.parametrize(("steps", "gain_period", "scale"), [(5, 1, 1), (110, 1, 0.05), (21, 4, 1)])
def test_with_every_actuator_on_tracking_is_the_closed_form(policy, steps, gain_period, scale):
    gain_period = gain_period if policy in ("best-fixed", "all", "round-robin") else 1
    rng = np.random.default_rng(steps)
    A, B, x0 = random_matrix(rng, 3, 0.99), scale * rng.standard_normal((3, 2)), rng.standard_normal(3)
    reference, load = 3 + rng.standard_normal((steps + 1, 3)), rng.standard_normal((steps, 3))
    (free, forced), pushed = lifted(A, B, steps), lifted(A, np.eye(3), steps)[1]
    errors = free @ x0 + pushed @ load.ravel() - reference[1:].ravel()
    u = -np.linalg.solve(forced.T @ forced + np.eye(2 * steps), forced.T @ errors)
    problem = Problem(A, B, x0=x0, reference=reference, load=load)
    run = simulate(problem, policy, actuators=2, preview=True, gain_period=gain_period)
    assert np.allclose(run.u.ravel(), u, atol=1e-6)
    assert run.cost == pytest.approx(np.sum((run.x - reference) ** 2) + u @ u) == lower_bound(run)


@pytest.mark.parametrize("sensors", [None, 2])
@pytest.mark.parametrize("policy", sorted(set(POLICIES) - {"optimal"}))
def test_every_policy_finds_the_best_steady_state(policy, sensors):
    reference, load = np.array([5.0, -2]), np.array([1.0, 0.5])
    run = simulate(
        Problem(A, reference=reference, load=load, x0_mean=9), policy, actuators=2, sensors=sensors, steps=60
    )
    assert np.allclose(run.x[30], best_steady_state(A, reference, load), atol=1e-3) and not run.diverged


def test_the_exact_programme_refuses():
    with pytest.raises(InputError, match="without a reference or a load"):
        regulator(Problem(A, reference=1), "optimal", actuators=1, steps=3)
    with pytest.raises(InputError, match="without a reference or a load"):
        solve_optimal(Problem(A, load=1), actuators=1, steps=3)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from(["lookahead", "one-step", "largest", "best-fixed", "greedy"]))
def test_moving_the_origin_moves_nothing_else(seed, policy):
    rng = np.random.default_rng(seed)
    A, (shift, load, x0) = random_matrix(rng, 4, 1.05), rng.standard_normal((3, 4))
    here = Problem(A, load=load, x0=x0)
    there = Problem(A, load=load + shift - A @ shift, x0=x0 + shift, x0_mean=shift, reference=shift)
    first, second = (simulate(each, policy, actuators=2, steps=8) for each in (here, there))
    assert np.allclose(first.x + shift, second.x) and first.cost == pytest.approx(second.cost)
    assert lower_bound(second) <= second.cost


@pytest.mark.parametrize("preview", [False, True])
def test_a_coming_step_is_known_only_under_preview(preview):
    run = simulate(
        Problem(0.9, x0=[0], reference=lambda tick: 5.0 * (tick >= 10)),
        actuators=1,
        steps=20,
        preview=preview,
    )
    assert run.u[:10].any() == preview and run.x[15, 0] == pytest.approx(5, abs=0.1)


@pytest.mark.slow
def test_a_large_sparse_network_tracks_about_as_well_as_a_dense_one():
    A = 0.97 * sp.eye_array(210) - 0.1 * nx.laplacian_matrix(nx.cycle_graph(210))
    problem = Problem(A, reference=20, load=0.5 + 0.1 * np.sin(np.arange(210)), x0_mean=18)
    dense = simulate(problem, actuators=10, steps=16)
    assert simulate(problem, solver="sparse", actuators=10, steps=16).cost == pytest.approx(
        dense.cost, rel=0.02
    )


def test_x0_mean_centres_the_draw_and_the_filter():
    problem = Problem(0.5 * np.eye(200), x0_mean=7, X0=0.01, V=1)
    run = simulate(problem, "fixed", actuators=1, sensors=1, steps=1)
    assert run.x[0].mean() == pytest.approx(7, abs=0.03) and (run.estimate[0, 1:] == 7).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator", [LeastSquares(constant=True), Structured(constant=True), Affine([np.eye(2)], constant=True)]
)
def test_a_constant_term_is_learnt(estimator):
    w = [1, -2] + 0.1 * np.random.default_rng(0).standard_normal((300, 2))
    d = regulator(
        Problem(0.5 * np.eye(2), w=w, W=0.01, X0=4), "one-step", actuators=2, estimator=estimator, probing=0.5
    )
    model = d.run(300)["estimator.model"][-1]
    assert np.allclose(model.A @ np.eye(2), 0.5 * np.eye(2), atol=0.04) and np.allclose(
        model.load, [1, -2], atol=0.08
    )
    assert (
        model.uncertainty.deviations().shape
        == model.uncertainty.draw(np.random.default_rng(0)).shape
        == (2, 2)
    )


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [None, 2])
@pytest.mark.parametrize("estimator", ["least-squares", "structured"])
def test_a_known_load_does_not_bias_an_estimator(estimator, sensors):
    problem = Problem(A, load=[1, 2], reference=[1, -1], W=0.01, V=1e-4)
    run = simulate(problem, actuators=2, sensors=sensors, estimator=estimator, steps=150, probing=0.5)
    assert run.estimation_error[-1] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [None, 2])
def test_an_unknown_drifting_load_is_rejected(sensors):
    truth = Problem(A, load=lambda tick: [1 + np.sin(tick / 200), -1], W=1e-3, V=1e-4, R=0.01)
    told, errors = Problem(A, W=1e-3, V=1e-4, R=0.01), {}
    for estimator in ("known", "load"):
        d = regulator(told, actuators=2, sensors=sensors, estimator=estimator)
        d.replace("plant", NetworkPlant(truth))
        errors[estimator] = np.abs(d.run(200)["plant.x"][50:]).mean()
    assert errors["load"] < 0.06 and errors["known"] > 1


def test_a_continuous_load_is_a_rate():
    run = simulate(
        Problem.from_continuous([[-2.0]], [0.0], dt=0.25, load=6, x0=[0]), "fixed", actuators=1, steps=4
    )
    assert run.x[-1, 0] == pytest.approx(3 * (1 - np.exp(-2)))


def test_files_figures_and_stored_results_have_them(tmp_path):
    arrays = {
        "reference": np.arange(10.0).reshape(5, 2),
        "load": [1, 2],
        "x0_mean": 3,
        "state_limits": [0, 4],
        "input_limits": [[-1, -2], [1, 2]],
    }
    scipy.io.savemat(tmp_path / "p.mat", {"A": A, **arrays})
    runs = compare(read_problem(tmp_path / "p.mat"), "lookahead", actuators=1)
    run = runs["lookahead"]
    assert run.cost == simulate(Problem(A, **arrays), actuators=1).cost and run.steps == 5
    assert runs.summary()["policies"]["lookahead"]["largest_violation"] == run.x.max() - 4
    artists = plot_states(run).artists
    assert artists["reference"][1].get_ydata().tolist() == [1, 3, 5, 7, 9, 9] and len(artists["limit"]) == 2
    assert np.array_equal(NetworkView(run).values, run.x - run.reference)
    runs.experiment.diagram("lookahead").run(3).save(tmp_path / "r")
    result = Result.load(tmp_path / "r")
    assert np.array_equal(
        result["designer.design"][2].command(2, result["plant.x"][2]), result["controller.command"][2]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference": [1, 2, 3]}, r"reference has shape \(3,\)"),
        ({"load": np.ones((2, 5))}, "a row of 2 for each tick"),
        ({"load": lambda tick: [1, np.nan]}, "load at tick 0 has a NaN"),
        ({"reference": np.ones((3, 2))}, "too few for 9 steps"),
        ({"reference": lambda tick: [[1, 2]][tick]}, "reference has no value for tick 1"),
        ({"x0_mean": [1, 2, 3]}, "x0_mean"),
        ({"state_limits": (2, 1)}, "low <= high"),
        ({"state_limits": (None, 1)}, "Write inf"),
        ({"input_limits": (2, 1)}, "low <= high"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(NetloopError, match=words):
        simulate(Problem(A, **options), actuators=1, steps=9)


@pytest.mark.parametrize("policy", ["one-step", "largest"])
@pytest.mark.parametrize("R", [0.01, 1.0])
@pytest.mark.parametrize("limits", [None, (-5, 5)])
def test_a_load_that_one_actuator_can_carry_leaves_only_the_offset_that_R_explains(policy, R, limits):
    A, load = 0.9 * np.eye(3) + 0.05 * (np.eye(3, k=1) + np.eye(3, k=-1)), 0.3
    run = simulate(
        Problem(A, load=[load, 0, 0], R=R, x0=[0, 0, 0], input_limits=limits), policy, actuators=1, steps=200
    )
    gains = np.linalg.inv(np.eye(3) - A)[:, 0]
    assert np.allclose(run.x[80], gains * load * R / (R + gains @ gains), atol=1e-3)
