"""No answer depends on the units of a state or an input."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from blocks import InputError, NonlinearProblem, Problem, simulate
from blocks.numerics import NotStabilizableError, SetScorer, solve_riccati
from blocks.numerics.linalg.definite import is_definite, is_semidefinite

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.booleans())
def test_riccati_solutions_and_choices(seed, some_states_are_free):
    rng = np.random.default_rng(seed)
    A, B = 0.6 * rng.normal(size=(5, 5)), rng.normal(size=(5, 3))
    Q, x, u = (
        np.diag([1.0, 1, 1] + [1 - some_states_are_free] * 2),
        10 ** rng.uniform(-8, 8, 5),
        10 ** rng.uniform(-8, 8, 3),
    )
    other = A * np.outer(x, 1 / x), B * np.outer(x, 1 / u), Q / np.outer(x, x), np.diag(u**-2)
    expected = scipy.linalg.solve_discrete_are(A, B, Q, np.eye(3))
    assert np.allclose(
        solve_riccati(*other).P * np.outer(x, x), expected, rtol=0, atol=1e-7 * abs(expected).max()
    )
    groups, state = [[0], [1], [2]], rng.normal(size=5)
    assert SetScorer(*other, groups).greedy(2, x * state) == SetScorer(A, B, Q, 1, groups).greedy(2, state)


def test_weights_far_apart():
    assert Problem(np.eye(2), R=[1e8, 1e-8]).R.at(0).diagonal().tolist() == [1e8, 1e-8]
    for name in ("Q", "R", "W"):
        with pytest.raises(InputError, match=rf"{name} must be positive.*-1e-08 at \[1, 1\]"):
            Problem(np.eye(2), **{name: [1e8, -1e-8]})
    with pytest.raises(InputError, match="symmetric"):
        Problem(np.eye(3), Q=scipy.linalg.block_diag(1e12, [[2, 1], [0, 2]]))


@given(seeds, st.sampled_from([-0.1, 0.0, 1e-6]), st.booleans())
def test_definiteness(seed, lowest, as_sparse):
    rng = np.random.default_rng(seed)
    axes, x = np.linalg.qr(rng.normal(size=(4, 4)))[0], 10 ** rng.uniform(-3, 3, 4)
    matrix = (axes * [lowest, 1, 2, 3]) @ axes.T * np.outer(x, x)
    matrix = sp.csr_array(matrix) if as_sparse else matrix
    assert is_semidefinite(matrix) == (lowest >= 0)
    assert lowest == 0 or is_definite(matrix) == (lowest > 0)


def test_a_row_of_rounding_errors_is_forgiven():
    assert is_semidefinite(np.array([[1, 1e-17], [1e-17, -1e-16]]))


@pytest.mark.parametrize(
    "graph", [nx.path_graph(2001), nx.random_regular_graph(3, 20_000, seed=0)], ids=["long", "wide"]
)
def test_large_sparse_weights(graph):
    n, laplacian = len(graph), sp.csr_array(nx.laplacian_matrix(graph), dtype=float)
    A, squared = sp.eye_array(n), laplacian @ laplacian
    assert Problem(A, Q=squared).Q.at(0).nnz == squared.nnz
    with pytest.raises(InputError, match="Q must be positive semidefinite"):
        Problem(A, Q=squared - 1e-3 * A)
    without_row = sp.diags_array(np.arange(n) != 7, dtype=float)
    with pytest.raises(InputError, match=r"R must be positive definite.*\[7, 7\]"):
        Problem(A, R=without_row @ (laplacian + A) @ without_row)


@pytest.mark.parametrize("length", [1e-12, 1e-6, 1.0, 1e6])
@pytest.mark.parametrize("start", [0.1, None])
def test_derivatives_at_any_length(length, start):
    def f(x, u, w, theta):
        return length * (1.5 * np.tanh(x / length) + np.sin(u / length))

    problem = NonlinearProblem(
        f, lambda x, v, theta: np.arctan(x / length), states=1, x0=start and [start * length]
    )
    assert [problem.A.at(0).item(), problem.B.at(0).item(), problem.C.item() * length] == pytest.approx(
        [1.5, 1, 1]
    )


def test_derivatives_where_the_state_has_outgrown_its_start():
    problem = NonlinearProblem(lambda x, u, w, theta: np.exp(x) - 1 + np.clip(u, -1, 1), states=1, x0=[1e-9])
    assert problem.A.at(0).item() == pytest.approx(1)
    assert np.ravel(problem.derivatives(0, np.ones(1))) == pytest.approx([np.e, 1])
    assert problem.derivatives(0, np.ones(1), np.array([1.001]))[1].item() == 0


@pytest.mark.parametrize("mixing", [np.eye(2), np.array([[0.6, -0.8], [0.8, 0.6]])])
def test_a_singular_input_weight_with_a_marginal_pole(mixing):
    A, B = mixing @ [[0, -1], [0, 2]] @ mixing.T, mixing @ [[1, 0], [1, 1]]
    Q = mixing @ np.diag([1, 0]) @ mixing.T
    solution = solve_riccati(A, B, Q, [[4, 2], [2, 1]])
    assert solution.marginal and abs(solution.P - Q).max() < 1e-12
    assert sorted(abs(np.linalg.eigvals(A - B @ solution.K))) == pytest.approx([0, 1], abs=1e-9)


@pytest.mark.parametrize("zeros", [[1, 0.5], [-1, 0.2], [np.exp(1j), np.exp(-1j)]])
def test_free_inputs_put_the_poles_on_the_zeros(zeros):
    A, C = np.vstack([[0.3, -0.2, 1.4], np.eye(2, 3)]), np.poly(zeros)[None]
    solution = solve_riccati(A, [1, 0, 0], C.T @ C, 0)
    assert solution.marginal and np.allclose(solution.P, C.T @ C, rtol=0, atol=1e-10)


def test_a_mode_out_of_reach_is_named():
    with pytest.raises(NotStabilizableError, match=r"the state 1\."):
        solve_riccati(np.diag([0.5, 1.2, 1.3]), np.eye(3)[:, [0, 2]], 1, 1)
    graph = nx.path_graph("abc")
    graph.add_edge("far", "away", weight=3)
    problem = Problem.from_graph(graph, actuator_nodes="abc", radius=1.2)
    for policy in ("fixed", "greedy", "best-fixed", "lookahead"):
        notes = simulate(problem, policy, actuators=2, steps=5).notes
        assert any(
            "at nodes away, far" in note.message or "at nodes far, away" in note.message for note in notes
        )
