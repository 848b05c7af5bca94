"""Learning from outputs with the estimators that once needed the whole state."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from blocks import LeastSquares, MultipleModel, Outbreak, Problem, regulator, simulate

MODES = np.array([[[0.9, 0.5], [0, 0.7]], [[0.3, -0.5], [0.6, 0.7]]])


def test_the_first_steps_have_the_probabilities_of_brute_force():
    """Mixing loses nothing until the third reading."""
    leave, W, V, C = 0.2, 0.1 * np.eye(2), 0.05, np.array([[1.0, 0.5]])
    problem = Problem(MODES[1], C=C, W=W, V=V, X0=np.eye(2), x0_mean=[1, -1])
    estimator = MultipleModel(MODES, switch_probability=leave)
    result = regulator(problem, actuators=1, sensors=1, estimator=estimator).run(2, 4)
    y, u, weights, means = result["plant.y"][:, 0], result["actuators.u"][0], np.zeros(2), []
    for last, coming in product(range(2), repeat=2):
        F = np.vstack([np.eye(2), MODES[last]])
        mean, covariance = F @ [1, -1] + [0, 0, *u], F @ F.T + np.pad(W, (2, 0))
        H = np.kron(np.eye(2), C)
        S = H @ covariance @ H.T + V * np.eye(2)
        weight = multivariate_normal.pdf(y, H @ mean, S) * (leave if last != coming else 1 - leave)
        weights[coming] += weight
        means.append(weight * (mean + covariance @ H.T @ np.linalg.solve(S, y - H @ mean))[2:])
    assert np.allclose(result["filter.probabilities"][1], weights / weights.sum())
    assert np.allclose(result["filter.x"][1], sum(means) / weights.sum())


def test_the_mode_is_followed_from_one_sensor():
    problem = Problem(lambda tick: MODES[tick // 50 % 2], W=1, V=0.01, R=10)
    estimator = MultipleModel(MODES, switch_probability=0.02)
    run = simulate(problem, "one-step", actuators=1, sensors=1, estimator=estimator, steps=199)
    assert (run.result["filter.mode"] == np.arange(200) // 50 % 2).mean() > 0.8


def test_an_outbreaks_rates_are_learnt_from_a_few_sensors():
    outbreak = Outbreak(nx.florentine_families_graph(), V=1e-4)
    run = simulate(outbreak, "one-step", actuators=2, sensors=5, estimator="rates", steps=30)
    assert run.estimation_error[-1] < 0.1


@pytest.mark.parametrize("estimator", ["load", LeastSquares(MODES[0], prior_deviation=0.01, constant=True)])
def test_a_constant_is_learnt_from_noisy_sensors(estimator):
    problem = Problem(MODES[0], load=[1, -0.5], W=1e-3, V=1e-3, R=1e-3)
    run = simulate(problem, "one-step", actuators=2, sensors=2, estimator=estimator, steps=60)
    assert abs(run.x[30:].mean(axis=0)).max() < 0.05
