import tracemalloc
from functools import cache

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from benchmarks.lookahead_cost import ratios_to_optimal
from blocks import Lookahead, Problem, compare, plot_snapshot, simulate
from scenarios import lqr50


@pytest.mark.slow
def test_it_halves_the_cost_of_algorithm_1_and_never_loses_to_fixed(on_most_seeds):
    @cache
    def cost(seed, policy):
        return lqr50.experiment(seed, policy=policy).simulate(policy).cost

    assert all(cost(seed, "lookahead") < cost(seed, "fixed") for seed in range(30))
    assert on_most_seeds(30, lambda seed: cost(seed, "greedy") >= 2 * cost(seed, "lookahead"))
    assert on_most_seeds(30, lambda seed: cost(seed, "greedy") >= 1.7 * cost(seed, "one-step"))


@pytest.mark.slow
def test_it_is_near_optimal_on_small_problems():
    ratios = ratios_to_optimal(range(40))
    assert ratios.min() > 1 - 1e-9 and np.median(ratios) < 1.01 and np.quantile(ratios, 0.9) < 1.1


@pytest.mark.slow
@given(
    st.integers(0, 10**6),
    st.integers(1, 5),
    st.sampled_from([1, 2, 7, 30]),
    st.integers(1, 4),
    st.floats(0.5, 3),
)
def test_it_is_never_worse_than_its_fixed_set(seed, horizon, architecture_period, gain_period, radius):
    rng = np.random.default_rng(seed)
    A, B, x0 = rng.standard_normal((4, 4)), rng.standard_normal((4, 5)), rng.standard_normal(4)
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    groups = [[0], [1, 2], [3], [4]]
    P = min((solve_discrete_are(A, B[:, g], np.eye(4), np.eye(len(g))) for g in groups), key=np.trace)
    periods = {"architecture_period": architecture_period, "gain_period": gain_period}
    run = simulate(
        Problem(A, B, x0=x0, actuator_columns=groups), Lookahead(horizon), actuators=1, steps=33, **periods
    )
    assert run.cost <= x0 @ P @ x0 * (1 + 1e-8) and not run.notes
    assert run.actuators.sum(axis=1).tolist() == [1] * 33
    assert all(
        tick % architecture_period == 0
        for tick in 1 + np.flatnonzero(np.diff(run.actuators, axis=0).any(axis=1))
    )


def test_it_stabilizes_what_no_fixed_set_can_and_says_that_it_has_no_guarantee():
    runs = compare(Problem(1.3 * np.eye(3), W=1e-4), "best-fixed,lookahead", actuators=1, steps=60)
    assert runs["best-fixed"].diverged and np.abs(runs["lookahead"].x[-10:]).max() < 0.2
    assert "no never-worse guarantee" in runs["lookahead"].notes[0].message


def test_a_hopeless_problem_is_reported_as_diverged():
    assert simulate(Problem(1.1 * np.eye(2), [1, 1], x0=[1, -1]), actuators=1).diverged


@pytest.mark.parametrize("preview", [False, True])
def test_the_future_matters_only_with_preview(preview):
    calm = 0.9 * np.eye(2)
    first, second = (
        simulate(Problem([calm] * 3 + [np.diag(storm)], x0=[1, 2]), actuators=1, preview=preview).u[:3]
        for storm in ([9.0, 9.0], [0.0, 0.0])
    )
    assert np.array_equal(first, second) != preview


@pytest.mark.parametrize(
    ("A", "x0"), [(np.zeros((2, 2)), [1, 1]), (np.eye(2), [0, 0]), (1e3 * np.eye(2, k=1), [1, 1e-200])]
)
def test_degenerate_problems_stay_finite(A, x0):
    assert np.isfinite(simulate(Problem(A, x0=x0), actuators=1, steps=12).cost)


@pytest.mark.slow
@pytest.mark.parametrize("period", [1, 3])
def test_the_sparse_path_costs_about_what_the_dense_one_does(period):
    problem = Problem.from_graph(nx.watts_strogatz_graph(210, 4, 0.2, seed=1), radius=1.05)
    options = {"actuators": 6, "steps": 20, "architecture_period": period, "gain_period": period}
    dense = simulate(problem, **options)
    assert simulate(problem, solver="sparse", **options).cost == pytest.approx(dense.cost, rel=0.15)


@pytest.mark.slow
def test_a_large_run_and_its_picture_form_no_dense_matrix():
    graph = nx.barabasi_albert_graph(6000, 1, seed=0)
    tracemalloc.start()
    run = simulate(Problem.from_graph(graph, radius=1.3), actuators=8, steps=14)
    plot_snapshot(run)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    plt.close("all")
    assert peak < 6000**2 * 8 / 3
    assert np.abs(run.x[-1]).max() < 0.1 * np.abs(run.x[0]).max()
