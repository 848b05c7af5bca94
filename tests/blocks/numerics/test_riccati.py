import json

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from blocks.numerics import NotStabilizableError, solve_riccati
from graphs.errors import InputError


def laplacian(graph):
    return nx.laplacian_matrix(graph).toarray().astype(float)


@pytest.mark.parametrize(
    ("A", "B"),
    [
        (1.1 * np.eye(2), [1, 1]),
        (1.2 * np.eye(3) - 0.1 * laplacian(nx.path_graph(3)), [0, 1, 0]),
        (np.eye(2), [1, 1]),
        (1.1 * np.eye(2), np.zeros((2, 0))),
    ],
)
def test_unstabilizable_pairs_are_refused(A, B):
    with pytest.raises(NotStabilizableError, match="not stabilizable"):
        solve_riccati(A, B, 1, 1)


@given(st.integers(0, 10**6), st.integers(2, 12), st.sampled_from([1.0, 1.01, -1.3]))
def test_a_mode_hidden_by_a_rotation_is_refused(seed, n, mode):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, 2))
    A[0], B[0] = mode * np.eye(n)[0], 0
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    with pytest.raises(NotStabilizableError):
        solve_riccati(turn @ A @ turn.T, turn @ B, 1, 1)


@pytest.mark.parametrize("link", [1, 1e6])
def test_nilpotent_dynamics_need_no_gain(link):
    solution = solve_riccati([[0, link], [0, 0]], [0, 1], 1, 1)
    assert_allclose(solution.P, np.diag([1, link**2 + 1]), rtol=1e-14)
    assert not solution.K.any()


def test_closed_forms():
    golden = (1 + 5**0.5) / 2
    assert_allclose(solve_riccati(np.eye(2), np.eye(2), 1, 1).P, golden * np.eye(2))
    assert_allclose(solve_riccati(1, 1, 1, 1).K, [[1 / golden]])
    assert_allclose(solve_riccati(2, 1, 0, 1).P, [[3]])  # a free unstable mode is still stabilized
    assert solve_riccati(1, 1, 0, 1).marginal
    idle = solve_riccati(0.5, np.zeros((1, 0)), 3, 1)
    assert_allclose(idle.P, [[4]])
    assert idle.K.shape == (0, 1)


@pytest.mark.parametrize("n", [3, 20, 200])
@pytest.mark.parametrize("rotated", [False, True])
def test_consensus_keeps_its_free_mode(n, rotated):
    L = laplacian(nx.path_graph(n))
    turn = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0] if rotated else np.eye(n)
    A, B, Q = turn @ (np.eye(n) - 0.25 * L) @ turn.T, turn[:, :1], turn @ L @ turn.T
    solution = solve_riccati(A, B, Q, 1)
    values, vectors = np.linalg.eigh(L)
    modes = turn @ vectors[:, 1:]
    reduced = scipy.linalg.solve_discrete_are(
        np.diag(1 - values[1:] / 4), modes.T @ B, np.diag(values[1:]), 1
    )
    assert_allclose(solution.P, modes @ reduced @ modes.T, atol=1e-7)
    assert solution.marginal
    assert solution.radius == pytest.approx(1)


def test_second_order_consensus_keeps_a_defective_free_mode():
    L, eye = laplacian(nx.path_graph(6)), np.eye(6)
    A = np.block([[eye, 0.1 * eye], [-0.1 * L, eye - 0.2 * L]])
    B, Q = np.eye(12)[:, [6]], scipy.linalg.block_diag(L, L)
    P = Q
    for _ in range(3000):
        P = Q + A.T @ P @ np.linalg.solve(np.eye(12) + B @ B.T @ P, A)
    solution = solve_riccati(A, B, Q, 1)
    assert solution.marginal
    assert_allclose(solution.P, P, atol=1e-4)


def test_darex(public_data):
    examples = json.loads((public_data / "darex.json").read_text())
    assert len(examples) == 19
    for example in examples:
        A, B, Q, R = (np.array(example[key]) for key in "ABQR")
        S = None if example["S"] is None else np.array(example["S"])
        solution = solve_riccati(A, B, Q, R, S)
        exact = example["X"] or scipy.linalg.solve_discrete_are(A, B, Q, R, s=S)
        assert np.linalg.norm(solution.P - exact) <= 2e-8 * np.linalg.norm(exact), example["example"]
        assert solution.residual < 1e-12, example["example"]
        assert solution.radius < 1, example["example"]


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 4))
def test_agrees_with_scipy_and_leaves_its_inputs(seed, n, m):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n + m, 2 * (n + m)))
    cost = root @ root.T
    problem = [
        rng.normal(size=(n, n)) / n**0.5,
        rng.normal(size=(n, m)),
        cost[:n, :n],
        cost[n:, n:],
        cost[:n, n:],
    ]
    before = [each.copy() for each in problem]
    solution = solve_riccati(*problem)
    A, B, Q, R, S = before
    P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=S)
    assert_allclose(solution.P, P, atol=1e-8 * abs(P).max())
    assert_allclose(solution.K, np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T), atol=1e-6)
    assert solution.method.startswith("doubling")
    for now, then in zip(problem, before, strict=True):
        assert_array_equal(now, then)


def test_sparse_input_and_round_off_asymmetry():
    A, Q = np.array([[1.1, 1], [0, 0.5]]), np.array([[1, 1e-16], [0, 1]])
    sparse = solve_riccati(scipy.sparse.csr_array(A), scipy.sparse.eye(2), Q, 1)
    assert_allclose(sparse.P, scipy.linalg.solve_discrete_are(A, np.eye(2), np.eye(2), np.eye(2)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be a square"),
        ({"A": [[np.nan, 0], [0, 1]]}, "A has NaN"),
        ({"A": 1j * np.eye(2)}, "A must be .* real"),
        ({"B": np.ones(3)}, "B must have 2 rows"),
        ({"Q": [[1, 1], [0, 1]]}, "Q must be symmetric"),
        ({"Q": -1}, "Q is indefinite"),
        ({"R": np.eye(3)}, "R must be a scalar"),
        ({"R": -1}, "R has a negative"),
        ({"S": np.ones(2)}, "S must have the shape of B"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        solve_riccati(**{"A": np.eye(2), "B": np.eye(2), "Q": 1, "R": 1} | change)
