import pickle

import networkx as nx
import numpy as np
import pytest

from blocks import BlockError, Problem, simulate


def left_alone(A, steps, seed=0, **options):
    A = np.atleast_2d(A)
    return simulate(Problem(A, np.zeros(len(A)), **options), "all", actuators=1, steps=steps, seed=seed)


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


@pytest.mark.parametrize(
    ("A", "steps", "options"),
    [
        (1.0001, 100, {}),
        (1.002, 2000, {"W": 1e-4}),
        (1.001 * rotation(0.3), 600, {}),
        ([[1, 0.01], [0, 1]], 500, {}),
        (np.diag([0.9, 1.004]), 800, {"x0": [1, 0.1]}),
    ],
)
def test_steady_growth_is_flagged_however_slow(A, steps, options):
    assert left_alone(A, steps, **{"x0": np.ones(len(np.atleast_2d(A))), **options}).diverged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("A", "options"),
    [
        (1.0, {"W": 1, "x0": [0]}),
        (0.995, {"W": 1, "x0": [0]}),
        (0.98, {"w": np.ones((200, 1)), "x0": [0]}),
        (0.5, {"W": 1e-6, "x0": [0], "load": lambda tick: 1.0 * (tick > 120)}),
        (0.99, {"W": 1e-6, "x0": [0], "load": lambda tick: 1.0 * (tick > 190)}),
        (rotation(0.05), {}),
        ([[0.98, 0.5], [0, 0.98]], {}),
        (np.eye(6) - 0.1 * nx.laplacian_matrix(nx.path_graph(6)).toarray(), {"W": 0.01}),
    ],
)
def test_noise_oscillations_and_transients_are_not(A, options):
    assert not any(left_alone(A, 200, seed, **options).diverged for seed in range(15))


def test_a_failure_can_cross_to_another_process():
    with pytest.raises(BlockError) as caught:
        left_alone(0.5, 5, Q=lambda tick: 1 / (tick - 2) ** 2)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.block, copy.result.steps) == (
        str(caught.value),
        caught.value.block,
        caught.value.result.steps,
    )
