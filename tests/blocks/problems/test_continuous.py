import control
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_continuous_are

from blocks import InputError, Problem, read_problem, simulate, solve_riccati
from blocks.arrays import dense
from graphs import Epidemic, Swing, TimeVaryingGraph

A, B, C = np.array([[0, 1], [-2, -0.3]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])


def matrices(problem, tick=0):
    return np.hstack([dense(problem.A.at(tick)), dense(problem.B.at(tick))])


def held(A, B, dt):
    return np.hstack(scipy.signal.cont2discrete((A, B, np.eye(len(A)), 0 * B), dt)[:2])


@given(st.integers(0, 10**6), st.sampled_from([1e-3, 0.1, 2]), st.sampled_from([0, 300]))
def test_it_is_the_zero_order_hold_with_the_noise_integrated(seed, dt, stiffness):
    rng = np.random.default_rng(seed)
    A, B, E = (
        rng.standard_normal((3, 3)) - np.diag([stiffness, 0, 0]),
        rng.standard_normal((3, 2)),
        np.eye(3) + rng.random((3, 3)) / 4,
    )
    problem = Problem.from_continuous(E @ A, E @ B, dt=dt, E=E, Q=2, R=[1, 3], W=[1, 0, 2], V=5)
    assert np.allclose(matrices(problem), held(A, B, dt))
    assert np.allclose(problem.W, quad_vec(lambda t: expm(A * t) * [1, 0, 2] @ expm(A * t).T, 0, dt)[0])
    assert np.allclose(
        [problem.Q.at(0)[0, 0], problem.R.at(0)[1, 1], problem.V[0, 0]], [2 * dt, 3 * dt, 5 / dt]
    )


def test_costs_converge_to_the_continuous_ones():
    P, problem = solve_continuous_are(A, B, np.eye(2), 1), Problem.from_continuous(A, B, dt=1e-4, W=0.1)
    sampled = solve_riccati(*(each.at(0) for each in (problem.A, problem.B, problem.Q, problem.R))).P
    assert np.allclose(sampled, P, rtol=1e-3) and np.vdot(sampled, problem.W) / 1e-4 == pytest.approx(
        0.1 * P.trace(), rel=1e-3
    )
    assert simulate(problem, "fixed", actuators=1, steps=3).result.times("plant.x")[-1] == pytest.approx(3e-4)


def test_a_sparse_plant_stays_sparse_and_exact():
    rates = -3.0 * nx.laplacian_matrix(nx.path_graph(300))
    problem = Problem.from_continuous(rates, dt=0.4, W=1)
    assert sp.issparse(problem.W) and problem.A.at(0).nnz < 45 * 300
    assert np.allclose(matrices(problem), held(rates.toarray(), np.eye(300), 0.4), rtol=0, atol=1e-13)


def test_time_varying_matrices_are_sampled_tick_by_tick():
    problem = Problem.from_continuous([A, 2 * A, A], B, dt=0.1, Q=lambda tick: 1 + tick)
    assert np.allclose(matrices(problem, 1), held(2 * A, B, 0.1)) and problem.Q.at(2)[0, 0] == pytest.approx(
        0.3
    )
    assert simulate(problem, actuators=1).steps == 3


@pytest.mark.parametrize("system", [control.ss(A, B, C, 0), scipy.signal.lti(A, B, C, 0)])
def test_a_continuous_system_is_pointed_here_and_taken(system):
    with pytest.raises(InputError, match=r"Problem\.from_continuous"):
        Problem(system)
    problem = Problem.from_continuous(system, dt=0.1)
    assert np.allclose(matrices(problem), held(A, B, 0.1)) and np.array_equal(problem.C, C)


@pytest.mark.parametrize(
    ("first", "options", "words"),
    [
        (control.ss(A, B, C, 0, 0.1), {}, "discrete already"),
        (scipy.signal.dlti(A, B, C, 0), {}, "discrete already"),
        (control.ss(A, B, C, 1), {}, "nonzero D"),
        (control.tf([1], [1, 1]), {}, "state-space"),
        (A, {"E": [[1, 1], [2, 2]]}, "E is singular"),
        (A, {"dt": 0}, "dt must be above zero"),
        (A, {"q": 1}, "no option 'q'"),
        ([[1e5]], {}, "overflows"),
        (nx.path_graph(3), {"radius": 1.1}, "cannot go with dt"),
    ],
)
def test_mistakes_are_named(first, options, words):
    with pytest.raises(InputError, match=words):
        Problem.from_continuous(first, **{"dt": 0.1, **options})


def test_each_rule_has_its_continuous_form():
    graph = TimeVaryingGraph([nx.path_graph(4), nx.cycle_graph(4)], hold=2)
    W, one = nx.to_numpy_array(nx.cycle_graph(4)), np.eye(4)
    for rule, rates in [
        ("adjacency", W),
        ("diffusion", (W - 2 * one) / 3),
        (Epidemic(infection=0.3, recovery=0.5), 0.3 * W - 0.5 * one),
        (lambda snapshot, nodes: -nx.laplacian_matrix(snapshot, nodes), W - 2 * one),
    ]:
        assert np.allclose(matrices(Problem.from_graph(graph, rule, dt=0.3), 2), held(rates, one, 0.3))
    sampled, own = (
        Problem.from_continuous(graph, dynamics="swing", dt=0.3),
        Problem.from_graph(graph, Swing(dt=0.3)),
    )
    assert np.allclose(matrices(sampled, 2), matrices(own, 2)) and np.allclose(
        sampled.Q.at(2), 0.3 * own.Q.at(2)
    )


def test_arrays_are_picked_and_renamed(tmp_path):
    path = tmp_path / "model.mat"
    scipy.io.savemat(path, {"Asys": 2 * A, "B": 2 * B, "E": 2 * np.eye(2), "w": np.arange(7.0)})
    assert np.allclose(matrices(read_problem(path, arrays="A=Asys, B,E", dt=0.1)), held(A, B, 0.1))
    with pytest.warns(UserWarning, match="--dt"):
        read_problem(path, arrays="A=Asys,E")
    for arrays, words in [
        (None, "--arrays"),
        ("A", "no array 'A'"),
        ("Asys", "A=Asys"),
        ("B,B", "twice"),
    ]:
        with pytest.raises(InputError, match=words):
            read_problem(path, arrays=arrays)
