from functools import cache

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from blocks.numerics import SetScorer, solve_riccati
from blocks.numerics.linalg.cache import ByteCache
from blocks.numerics.set_scoring import updates
from graphs.errors import InputError

seeds = st.integers(0, 10**6)


def on_nodes(A, Q=1, **options):
    return SetScorer(A, 1, Q, 1, [[node] for node in range(len(A))], **options)


def random_dynamics(rng, n, radius=1.2):
    A = rng.normal(size=(n, n))
    return A * radius / abs(np.linalg.eigvals(A)).max()


def closed_loop_poles(A, chosen, K):
    return np.linalg.eigvals(A - np.eye(len(A))[:, list(chosen)] @ K)


def test_greedy_is_algorithm_1_in_closed_loop():
    rng, n = np.random.default_rng(0), 30
    A, x, eye = random_dynamics(rng, n), 5 * rng.normal(size=n), np.eye(n)
    plain = cache(lambda nodes: scipy.linalg.solve_discrete_are(A, eye[:, nodes], eye, np.eye(len(nodes))))
    scorer = on_nodes(A)
    for _ in range(20):
        chosen = ()
        for _ in range(2):
            sets = [tuple(sorted((*chosen, node))) for node in range(n) if node not in chosen]
            chosen = sets[np.argmin([x @ plain(each) @ x for each in sets])]
        assert scorer.greedy(2, x) == chosen
        assert_allclose(scorer.solve(chosen).P, plain(chosen), atol=1e-7)
        x = A @ x - eye[:, chosen] @ scorer.solve(chosen).K @ x + 0.01 * rng.normal(size=n)


@given(seeds, st.sampled_from([0.8, 1.3]), st.sampled_from([(), (1,), (0, 4)]), st.booleans())
@example(2950, 1.3, (), False)  # here the recursion loses its digits, which must be noticed
def test_groups_coupled_weights_and_prices_match_scipy(seed, radius, base, covariance):
    rng, n = np.random.default_rng(seed), 7
    A, B, root = random_dynamics(rng, n, radius), rng.normal(size=(n, 9)), rng.normal(size=(9, 12))
    Q, R, groups = np.diag(rng.uniform(0.5, 2, n)), root @ root.T, [[8], [1, 0], [2], [3, 4, 5], [7, 6]]
    states = rng.normal(size=(n, 3 if covariance else 1))
    weight = states @ states.T if covariance else states[:, 0]
    others = [each for each in (4, 2, 3, 1, 0) if each not in base]
    scorer, costs = SetScorer(A, B, Q, R, groups), []
    for other in others:
        used = np.concatenate([groups[each] for each in sorted((*base, other))])
        b, r = B[:, used], R[np.ix_(used, used)]
        P = scipy.linalg.solve_discrete_are(A, b, Q, r)
        costs.append(np.trace(states.T @ P @ states))
    gain = np.linalg.solve(r + b.T @ P @ b, b.T @ P @ A)
    assert_allclose(scorer.solve((*base, others[-1])).K, gain, atol=1e-6 * abs(gain).max())
    scores, prices = scorer.scores(base, others, weight), rng.uniform(0, min(costs), len(others))
    assert_allclose(scores.values, costs, rtol=1e-6)
    assert scores.stabilizing.all()
    assert scorer.best_addition(base, others, weight) == others[np.argmin(costs)]
    assert scorer.best_addition(base, others, weight, prices) == others[np.argmin(costs + prices)]


@pytest.mark.parametrize("x", [np.zeros(5), np.ones(5), [1e9, 1e9, 1e9, 0, 0], np.full(5, 1e-200), np.eye(5)])
def test_a_repeated_unstable_eigenvalue_takes_both_its_nodes(x):
    scorer = on_nodes(np.diag([0.5, 0.5, 0.5, 1.1, 1.1]))
    assert scorer.greedy(2, x) == (3, 4)
    first = scorer.scores((), range(5), x)
    assert np.isfinite(first.values).all()
    assert not first.stabilizing.any()
    assert scorer.scores((3,), [0, 4], x).stabilizing.tolist() == [False, True]


def test_an_unstabilizable_set_still_stabilizes_what_it_reaches():
    A = np.array([[1.05, 1, 0], [0, 3, 0], [0, 0, 0.5]])
    solution = on_nodes(A).solve((0,))
    assert not solution.stabilizing
    assert np.linalg.eigvalsh(solution.P).min() > 0
    assert np.count_nonzero(abs(closed_loop_poles(A, (0,), solution.K)) >= 1) == 1
    assert on_nodes(A).solve(()).K.shape == (0, 3)


def test_a_jordan_chain_is_driven_from_its_head():
    assert on_nodes(1.1 * np.eye(4) + np.eye(4, k=1)).greedy(1, np.zeros(4)) == (3,)
    assert on_nodes(np.eye(3) + np.eye(3, k=1)).greedy(1, np.ones(3)) == (2,)


@given(seeds, st.sampled_from(["epidemic", "directed", "diffusion", "consensus"]))
def test_small_graphs_match_a_solve_for_each_candidate(seed, kind):
    rng, n = np.random.default_rng(seed), 8
    links = nx.to_numpy_array(nx.gnp_random_graph(n, 0.3, seed=seed, directed=kind == "directed"))
    L = np.diag(links.sum(axis=1)) - links
    A = 0.8 * np.eye(n) + 0.2 * links if kind in ("epidemic", "directed") else np.eye(n) - 0.1 * L
    scorer, x, base = on_nodes(A, L if kind == "consensus" else 1), rng.normal(size=n), ()
    for _ in range(3):
        others = [node for node in range(n) if node not in base]
        solutions = [scorer.solve((*base, node)) for node in others]
        costs = np.array([x @ each.P @ x if each.stabilizing else np.inf for each in solutions])
        scores, winner = scorer.scores(base, others, x), scorer.best_addition(base, others, x)
        assert_array_equal(scores.stabilizing, np.isfinite(costs))
        assert_allclose(scores.values[scores.stabilizing], costs[scores.stabilizing], rtol=1e-3)
        assert costs[others.index(winner)] <= costs.min() * (1 + 1e-9)
        base = (*base, winner)


def test_true_ties_go_to_the_lowest_index():
    ring = 0.8 * np.eye(7) + 0.11 * nx.to_numpy_array(nx.cycle_graph(7))
    assert on_nodes(ring).best_addition((), [5, 2, 6], np.eye(7)) == 2
    assert on_nodes(0.5 * np.eye(4)).greedy(2, np.ones(4)) == (0, 1)


@pytest.mark.parametrize("kept_factors", [0, updates.FACTOR_BYTES])
def test_consensus_scores_match_the_solver(monkeypatch, kept_factors):
    monkeypatch.setattr(updates, "FACTOR_BYTES", kept_factors)
    L = nx.laplacian_matrix(nx.path_graph(12)).toarray()
    A, x = np.eye(12) - 0.25 * L, np.arange(12.0) ** 2
    scorer = on_nodes(A, L)
    costs = [x @ solve_riccati(A, np.eye(12)[:, [0, node]], L, 1).P @ x for node in range(1, 12)]
    assert_allclose(scorer.scores((0,), range(1, 12), x).values, costs, rtol=1e-7)
    assert_allclose(scorer.scores((0,), range(1, 12), np.outer(x, x)).values, costs, rtol=1e-7)
    assert scorer.solve((0,)).marginal
    assert scorer.solve((0,)).stabilizing


def test_the_cache_changes_no_bit():
    rng = np.random.default_rng(1)
    A = random_dynamics(rng, 12)
    warm, small = on_nodes(A), on_nodes(A, cache_bytes=20_000)
    for x in rng.normal(size=(8, 12)):
        chosen = warm.greedy(3, x)
        for other in (small, on_nodes(A, cache_bytes=0)):
            assert other.greedy(3, x) == chosen
            assert_array_equal(other.solve(chosen).K, warm.solve(chosen).K)
            assert_array_equal(other.scores((), range(12), x).values, warm.scores((), range(12), x).values)


def test_the_cache_drops_what_was_unused_for_longest():
    store = ByteCache(250_000)
    for key in "abac":
        if store.get(key) is None:
            store.put(key, key, 100_000)
    store.put("huge", "huge", 10**6)
    assert [store.get(key) for key in ("a", "b", "c", "huge")] == ["a", None, "c", None]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.greedy(4, np.ones(3)), "count must"),
        (lambda s: s.greedy(1, np.ones(2)), "weight must have shape"),
        (lambda s: s.greedy(1, [np.inf, 0, 0]), "weight has NaN"),
        (lambda s: s.greedy(1, -np.eye(3)), "weight has a negative"),
        (lambda s: s.solve((0, 0)), "chosen must hold distinct"),
        (lambda s: s.scores((0,), [0], np.ones(3)), "already in base"),
        (lambda s: s.best_addition((), [], np.ones(3)), "candidates is empty"),
        (lambda s: s.best_addition((), [0], np.ones(3), [1, 2]), "prices must"),
        (lambda s: SetScorer(1, 1, -1, 1, [[0]]), "Q has a negative"),
        (lambda s: SetScorer(1, 1, 1, 0, [[0]]), "R is not positive"),
        (lambda s: SetScorer(1, 1, 1, 1, [[1]]), r"groups\[0\]"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(on_nodes(0.5 * np.eye(3)))
