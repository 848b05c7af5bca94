import networkx as nx
import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from blocks.numerics.mpc.one_step import OneStepSavings
from blocks.numerics.riccati.block_diagonal import BlockDiagonal
from blocks.numerics.riccati.cost_to_go import CostToGo, RiccatiMap, Stretch


def stretch(name, A, B, ticks):
    return Stretch(name, lambda: RiccatiMap(A, B @ B.T, np.eye(len(A))), ticks)


@given(
    st.integers(0, 10**6), st.lists(st.integers(1, 70), min_size=1, max_size=3), st.sampled_from([0, 2**20])
)
def test_a_chain_of_stretches_equals_the_recursion_tick_by_tick(seed, lengths, cache_bytes):
    rng = np.random.default_rng(seed)
    models = [(0.55 * rng.standard_normal((4, 4)), rng.standard_normal((4, 2))) for _ in lengths]
    P = last = np.diag(rng.random(4))
    for (A, B), ticks in zip(models[::-1], lengths[::-1], strict=True):
        for _ in range(ticks):
            K = np.linalg.solve(np.eye(2) + B.T @ P @ B, B.T @ P @ A)
            P = np.eye(4) + K.T @ K + (A - B @ K).T @ P @ (A - B @ K)
    chain, solver = [stretch(k, *models[k], ticks) for k, ticks in enumerate(lengths)], CostToGo(cache_bytes)
    solver.solve(chain[1:], b"last", lambda: last)
    solved = solver.solve(chain, b"last", lambda: last)
    assert solved.bounded and np.allclose(solved.P, P, rtol=1e-6, atol=1e-9)
    assert np.array_equal(solved.P, CostToGo(0).solve(chain, b"last", lambda: last).P)


def test_a_long_stretch_is_the_riccati_solution_or_says_that_it_is_out_of_range():
    A, B = np.array([[1.1, 1.0], [0.0, 0.9]]), np.array([[0.0], [1.0]])
    solved = CostToGo(0).solve([stretch(0, A, B, 10**9)], b"", lambda: np.eye(2))
    assert solved.bounded and np.allclose(solved.P, solve_discrete_are(A, B, np.eye(2), 1))
    hopeless = CostToGo(0).solve([stretch(0, 1.1 * np.eye(2), B, 10**9)], b"", lambda: np.eye(2))
    assert not hopeless.bounded and np.isfinite(hopeless.P).all()


@given(st.integers(0, 10**6), st.integers(2, 9), st.sampled_from([1e-6, 1, 1e6]))
def test_patches_keep_each_position_with_its_velocity(seed, size, unit):
    springs = nx.laplacian_matrix(nx.gnm_random_graph(30, 45, seed=seed)) + sp.eye_array(30)
    A = sp.block_array(
        [[sp.eye_array(30), 0.01 * unit * sp.eye_array(30)], [-0.01 / unit * springs, sp.eye_array(30)]]
    )
    patches = BlockDiagonal(A.tocsr(), size)
    together = patches.scatter(patches.gather(np.ones((60, 60)))).toarray()
    assert together.diagonal(30).all() and together.sum(axis=1).max() <= size
    assert np.array_equal(patches.scatter(patches.gather(A)).toarray(), together * A.toarray())


@given(st.integers(0, 10**6), st.booleans())
def test_one_step_savings_equal_fresh_solves(seed, wide):
    rng = np.random.default_rng(seed)
    root, g = rng.standard_normal((6, 6)), rng.standard_normal(6)
    H, channels = (
        root @ root.T + np.eye(6),
        np.array([[0, 5], [1, -1], [2, 3], [4, -1]] if wide else np.c_[:6]),
    )

    def saving(*chosen):
        used = [each for each in channels[list(chosen)].ravel() if each >= 0]
        return g[used] @ np.linalg.solve(H[np.ix_(used, used)], g[used])

    predicted = OneStepSavings(g, H, channels).beside([0, 1])[2:4]
    assert np.allclose(predicted, [saving(0, 1, each) - saving(0, 1) for each in (2, 3)])
