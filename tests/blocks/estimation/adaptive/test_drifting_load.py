"""`adaptive` under an unmeasured load that drifts."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.wrong_models import cold_start
from blocks import OutsidePlant, Problem, excite, fit, online, read_problem, simulate, write_problem


class Basins:
    """A downpour fills them, and a valve drains in proportion to the root of the depth."""

    def __init__(self, seed):
        self.rng, self.tick, self.x = np.random.default_rng(seed), 0, np.zeros(6)
        self.catchments, self.valves = self.rng.uniform(0.5, 2, 6), self.rng.uniform(0.1, 0.4, 6)

    def reset(self):
        return self.x + 0.01 * self.rng.normal(size=6)

    def step(self, u):
        self.tick += 1
        rain = 1.5 * np.exp(-abs(self.tick - 8) / 2)
        self.x = np.maximum(self.x + self.catchments * rain - self.valves * u * np.sqrt(self.x), 0)
        return self.reset()


@pytest.mark.slow
def test_a_storm_that_passes_leaves_no_valve_given_up():
    guess, ratios = Problem(np.eye(6), -0.3, R=0.1, W=0.01, input_limits=(0, 1)), []
    for seed in range(5):
        options = {"model": guess, "actuators": 2, "steps": 80, "seed": seed}
        runs = [simulate(OutsidePlant(Basins), estimator=each, **options) for each in ("known", "adaptive")]
        ratios.append(runs[1].cost / runs[0].cost)
    assert np.median(ratios) < 1.03 and max(ratios) < 1.15


def drift(rng, ticks, size, count=1):
    steps = size * np.sqrt(1 - 0.97**2) * rng.standard_normal((ticks, count))
    return lfilter([1], [1, -0.97], steps, axis=0)


@pytest.mark.parametrize("origin", [0.0, pytest.param(300.0, marks=pytest.mark.slow)])
def test_a_drifting_load_is_followed_and_not_taken_for_dynamics(origin):
    rng = np.random.default_rng(0)
    loads = drift(rng, 200, 1.0)
    model = Problem(0.5, W=0.01, R=1e-3, reference=origin, load=0.5 * origin, x0_mean=origin)
    loop, x, errors = online(model, "one-step", actuators=1, estimator="adaptive"), np.zeros(1), []
    for load in loads:
        x = 0.5 * x + loop.step(origin + x).u + load
        errors.append(x)
    # A controller that knew the load's equation would leave just the load's innovation.
    assert np.mean(np.square(errors[50:])) < 1.5 * (1 - 0.97**2)
    assert loop.model.A.item() == pytest.approx(0.5, abs=0.2)
    assert loop.model.B.item() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_sizes_that_are_20_times_off_are_learnt_with_the_pattern_and_the_signs_of_the_guess(seed):
    rng, A = np.random.default_rng(seed), 0.97 * np.eye(4)
    guess = 0.3 * np.eye(4) - 0.1 * np.eye(4, k=-1)
    B, x = guess * rng.permutation([1 / 20, 1 / 4, 4, 20]), np.zeros(4)
    model = Problem(A, guess, W=1e-3, R=1e-3, input_limits=(-30, 30))
    loop = online(model, "one-step", actuators=3, estimator="adaptive")
    for load in drift(rng, 400, 0.2, 4):
        x = A @ x + B @ loop.step(x).u + load + 0.01 * rng.standard_normal(4)
    learnt = loop.model.B.diagonal()
    left = abs(learnt - B.diagonal()) / abs(
        0.3 - B.diagonal()
    )  # the weakest is seldom used, and learnt least
    assert (learnt > 0).all() and left.max() < 0.5 and np.median(left) < 0.1
    assert np.abs(loop.model.B[guess == 0]).max() < 0.05 * np.abs(B).max()


class StaticPlant:
    """y+ = S u + d."""

    S = np.array([[1.0, 0.3], [0.2, 0.8]])

    def __init__(self, seed):
        self.loads = iter(drift(np.random.default_rng(seed), 400, 0.6, 2))

    def reset(self):
        return next(self.loads)

    def step(self, u):
        return self.S @ u + next(self.loads)


@pytest.mark.parametrize("sensors", [None, 2])
@pytest.mark.filterwarnings("ignore:The log cannot tell")
@pytest.mark.slow
def test_what_a_fit_has_found_is_kept(sensors):
    plant, ratios = OutsidePlant(StaticPlant), []
    for seed in range(5):
        log = excite(plant, 300, input_limits=(-1, 1), inputs=2, seed=100 + seed)
        model = fit(*log, order="auto", reference=0, Q=1, R=1e-3, V=1e-5)
        options = {"model": model, "actuators": 2, "sensors": sensors, "steps": 200, "seed": seed}
        costs = [simulate(plant, estimator=each, **options).cost for each in ("known", "adaptive")]
        ratios.append(costs[1] / costs[0])
        assert costs[1] < 1.5 * 200 * 2 * 0.6**2 * (1 - 0.97**2)
    assert max(ratios) < 1.05


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.filterwarnings("ignore:The log cannot tell")
@pytest.mark.slow
def test_a_problem_file_keeps_the_drift_for_adaptive(suffix, tmp_path):
    plant = OutsidePlant(StaticPlant)
    model = fit(
        *excite(plant, 300, input_limits=(-1, 1), inputs=2, seed=104), order="auto", reference=0, R=1e-3
    )
    write_problem(model, path := tmp_path / f"model{suffix}")
    own, read = (
        simulate(plant, model=each, estimator="adaptive", actuators=2, steps=40, seed=4).cost
        for each in (model, read_problem(path))
    )
    assert read == pytest.approx(own, rel=1e-6)


@pytest.mark.slow
def test_unknown_dynamics_are_not_taken_for_a_drift(monkeypatch):
    monkeypatch.setattr(cold_start, "ESTIMATORS", {"adaptive": "adaptive"})
    assert max(cold_start.ratios("masses", False, seed)[0] for seed in range(30)) < 2.5
