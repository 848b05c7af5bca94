"""Gains within a pattern against SciPy's optimiser, and budgets of links against brute force."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from scipy.optimize import minimize

from benchmarks import links as benchmark
from benchmarks.bounded import random_matrix
from blocks import Fixed, Links, Problem, regulator, simulate
from blocks.numerics.structured.neighbourhoods import local_gain


def cost(A, B, F, R=1.0):
    closed = A - B @ F
    if np.abs(np.linalg.eigvals(closed)).max() >= 1:
        return 1e9
    return np.trace(solve_discrete_lyapunov(closed.T, np.eye(len(A)) + R * F.T @ F))


def first_gain(problem, policy, count, links):
    return regulator(problem, policy, actuators=count, links=links).run(1)["designer.design"][0].gains[0]


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_it_is_as_good_as_scipy_finds_within_the_mask(seed):
    rng = np.random.default_rng(seed)
    A, B, mask = random_matrix(rng, 4, 0.95), rng.standard_normal((4, 2)), rng.random((2, 4)) < 0.6
    F = first_gain(Problem(A, B, W=1), "all", 2, Links(allowed=mask))

    def objective(values):
        gain = np.zeros(mask.shape)
        gain[mask] = values
        return cost(A, B, gain)

    assert not F[~mask].any()
    assert not mask.any() or cost(A, B, F) <= minimize(objective, np.zeros(mask.sum()), method="BFGS").fun * (
        1 + 1e-5
    )


def test_with_every_link_it_is_lqr():
    rng = np.random.default_rng(0)
    A, B = random_matrix(rng, 5, 1.4), rng.standard_normal((5, 2))
    P = solve_discrete_are(A, B, np.eye(5), np.eye(2))
    expected = np.linalg.solve(np.eye(2) + B.T @ P @ B, B.T @ P @ A)
    assert np.allclose(first_gain(Problem(A, B, W=1), "all", 2, Links(hops=9)), expected, atol=1e-6)


def test_it_needs_no_stabilising_start():
    """On this chain, the LQR gain is unstable once it is cut to each actuator's own state."""
    problem = benchmark.four_plants()["chain"]
    A, whole = problem.A.at(0), regulator(problem, "best-fixed", actuators=6).run(1)["designer.design"][0]
    B = np.eye(30)[:, whole.actuators]
    assert cost(A, B, whole.gains[0] * B.T) == 1e9
    assert cost(A, B, first_gain(problem, Fixed(whole.actuators), 6, Links(hops=0))) < 21 * cost(
        A, B, whole.gains[0]
    )


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_note_says_when_no_gain_was_found(solver):
    """The actuator reaches the unstable state, but may not read it."""
    problem = Problem([[0.5, 0], [1, 1.5]], [1, 0], W=1)
    run = simulate(problem, "fixed", actuators=1, links=Links(hops=0), steps=3, solver=solver)
    assert "no gain within the links was found" in str(run.notes)
    assert not simulate(problem, "fixed", actuators=1, links=Links(hops=1), steps=3, solver=solver).notes


def test_a_mode_out_of_reach_gets_the_note_and_the_others_a_gain():
    problem = Problem([[1.2, 0], [0, 1.05]], [1, 0], x0=[1, 1])
    run = simulate(problem, "fixed", actuators=1, links=Links(hops=0), steps=20)
    assert "no gain within the links was found" in str(run.notes) and abs(run.x[-1, 0]) < 1e-3


def test_late_states_are_designed_for():
    """The first actuator reads its own state now, and both states as they were a tick ago."""
    A, B = np.array([[0.7, 0.5], [0.4, 0.8]]), np.array([[1.0], [0.0]])
    F = first_gain(Problem(A, B, W=1), "all", 1, Links(delay=1))

    def objective(gain):
        closed = np.block([[A, 0 * A], [np.eye(2), 0 * A]]) - np.vstack([B, 0 * B]) @ gain
        weight = np.diag([1, 1, 0, 0]) + gain.T @ gain
        return (
            np.trace(solve_discrete_lyapunov(closed.T, weight)[:2, :2])
            if abs(np.linalg.eigvals(closed)).max() < 1
            else 1e9
        )

    found = minimize(
        lambda f: objective(np.insert(f, 1, 0)[None]), [0.8, 0.1, 0.5], method="Nelder-Mead", tol=1e-9
    )
    assert F[0, 1] == 0 and objective(F) == pytest.approx(found.fun, rel=1e-5)


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 44), marks=pytest.mark.slow)])
def test_a_budget_is_spent_as_brute_force_would(seeds):
    ratios = np.array([benchmark.ratio_to_brute_force(seed) for seed in seeds])
    assert np.mean(ratios[~np.isnan(ratios)] <= 1.001) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("most", "loss"), [(470, 0.0085), (100, 0.079)])
def test_fifty_masses_need_few_links(most, loss):
    problem = benchmark.fifty_masses()
    whole, few = (benchmark.steady_cost(problem, "all", 50, each)[0] for each in (None, Links(most=most)))
    assert few <= (1 + loss) * whole


@pytest.mark.parametrize("graph", [nx.grid_2d_graph(7, 7), nx.barabasi_albert_graph(70, 2, seed=0)])
def test_a_gain_from_neighbourhoods_is_near_the_best_within_one_hop(graph):
    problem, eye = benchmark.weighted(graph, 1.1, seed=1, R=5), sp.eye_array(len(graph), format="csr")
    A, best = problem.A.at(0), first_gain(problem, "all", len(graph), Links(hops=1))
    F = local_gain(A, eye, eye, np.full(len(graph), 5.0), eye, sp.csr_array(A != 0))[0].toarray()
    assert not F[A == 0].any() and cost(A, eye, F, 5) < 1.01 * cost(A, eye, best, 5)
