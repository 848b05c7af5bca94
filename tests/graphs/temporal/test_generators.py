import networkx as nx
import numpy as np
import pytest

from graphs import InputError, drifting_weights, failing_edges, rewiring, switching

CLUB = nx.karate_club_graph()
MODES = [nx.path_graph(4), nx.star_graph(3), nx.cycle_graph(4)]


def history(graph, steps):
    return np.array([graph.adjacency(tick).toarray() for tick in range(steps)])


@pytest.mark.parametrize(
    ("make", "base"), [(switching, MODES), (rewiring, CLUB), (failing_edges, CLUB), (drifting_weights, CLUB)]
)
def test_seed_and_hold(make, base):
    first = history(make(base, 30, hold=2, seed=1), 30)
    np.testing.assert_array_equal(first, history(make(base, 50, hold=2, seed=1), 30))
    np.testing.assert_array_equal(first[::2], first[1::2])
    assert not np.array_equal(first, history(make(base, 30, hold=2, seed=2), 30))


def test_switching_always_moves_to_another_mode():
    seen = [matrix.tobytes() for matrix in history(switching(MODES, 40), 40)]
    assert set(seen) == {nx.to_numpy_array(mode).tobytes() for mode in MODES}
    assert all(seen[tick] != seen[tick + 1] for tick in range(39))


@pytest.mark.parametrize("base", [CLUB, CLUB.to_directed()])
def test_rewiring_keeps_the_weights_and_makes_no_loops(base):
    matrices = history(rewiring(base, 20, probability=0.5), 20)
    for matrix in matrices:
        assert sorted(matrix.flat) == sorted(matrices[0].flat) and not matrix.diagonal().any()


def test_failures_reach_their_stationary_share():
    matrices = history(failing_edges(CLUB, 500, fail=0.1, repair=0.3), 500)
    assert np.all((matrices == 0) | (matrices == nx.to_numpy_array(CLUB)))
    assert np.count_nonzero(matrices) / (500 * 156) == pytest.approx(0.75, abs=0.02)


def test_drift_has_its_stationary_variance():
    matrices = history(drifting_weights(CLUB, 400, volatility=0.1, reversion=0.5), 400)
    weights = matrices[:, matrices[0] > 0]
    assert np.log(weights / weights[0]).var() == pytest.approx(0.01 / 0.75, rel=0.05)


def test_bad_input():
    with pytest.raises(InputError, match="fail must be between 0 and 1"):
        failing_edges(CLUB, 5, fail=2)
    with pytest.raises(InputError, match="two or more"):
        switching([CLUB], 5)
