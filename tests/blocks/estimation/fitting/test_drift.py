"""Logs with an unmeasured load that drifts, or with noisy readings."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from blocks import Problem, excite, fit
from blocks.estimation.fitting.with_lags import drift, kernels

S = np.array([[1.0, 0.3], [0.2, 0.8]])


def logged(seed, pole, size):
    """x+ = pole x + S u + d, where d+ = 0.97 d + e has the deviation `size`."""
    steps = size * np.sqrt(1 - 0.97**2) * np.random.default_rng(seed).standard_normal((301, 2))
    loads = lfilter([1], [1, -0.97], steps, axis=0)
    plant = Problem(pole * np.eye(2), S, w=loads, V=1e-4, input_limits=(-1, 1))
    return excite(plant, 300, seed=seed)


def steady_gains(model):
    A, B = model.A.at(0), model.B.at(0)
    return np.linalg.solve(np.eye(model.n) - A, B)[:2]


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))])
@pytest.mark.filterwarnings("ignore")
def test_steady_gains_under_a_load_as_large_as_the_inputs_effect(seed):
    model = fit(*logged(seed, 0.0, 0.6), order="auto")
    assert np.linalg.norm(steady_gains(model) - S) < 0.25 * np.linalg.norm(S)
    assert len(model.report.drift) == 2 and all(8 < each < 400 for each in model.report.drift.values())
    assert "drift" in str(model.report)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_no_drift_is_found_where_there_is_none():
    for seed in range(6):
        plant = Problem(0.8 * np.eye(2), S, W=0.01, V=1e-6, input_limits=(-1, 1))
        assert not fit(*excite(plant, 300, seed=seed), order="auto").report.drift


@pytest.mark.slow
def test_gains_are_either_about_right_or_warned_of_on_a_slow_plant():
    for seed in range(6):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = fit(*logged(seed, 0.9, 1.5), order="auto")
        error = np.linalg.norm(steady_gains(model) - 10 * S) / np.linalg.norm(10 * S)
        assert error < 0.5 or any("steady gains are uncertain" in str(each.message) for each in caught)


def test_the_differenced_sums_are_those_of_differenced_rows():
    rng, pole, lags = np.random.default_rng(0), 0.8, 3
    past, change = rng.standard_normal((50, 2, lags)), rng.standard_normal(50)

    def sums(z, target):
        z = z.reshape(50, -1)
        return kernels.Sums(z.T @ z, z.T @ target, target @ target, 50)

    direct = sums(past[..., :-1] - pole * past[..., 1:], change - pole * (past[:, 1, 0] - past[:, 1, 1]))
    for ours, theirs in zip(drift.differenced(sums(past, change), pole, 1, lags), direct, strict=True):
        assert np.allclose(ours, theirs)


@pytest.mark.slow
def test_noisy_readings_without_order_give_a_warning_that_names_it():
    plant = Problem(0.8, W=0.2**2, V=0.5**2, input_limits=(-0.5, 0.5))
    with pytest.warns(UserWarning, match="order='auto'"):
        assert fit(*excite(plant, 4000)).A.at(0).item() < 0.75
