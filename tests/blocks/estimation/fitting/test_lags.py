"""Fits with hidden states and measured disturbances, and the loops that run on them."""

import warnings
from functools import cache, partial

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from benchmarks.fitting import logs, loops
from blocks import (
    InputError,
    Problem,
    compare,
    fit,
    online,
    perturbed,
    place,
    plot_forecast,
    plot_snapshots,
    plot_states,
    read_problem,
    simulate,
    write_problem,
)
from blocks.estimation.fitting.with_lags import kernels


def house(u, d, rng, load=0.0):
    """A room behind a slow radiator and a dead time of two ticks."""
    pushed = lfilter([0, 0, 0, 0.08], [1, -0.6], u) + lfilter([0, 0.1], [1], d) + load
    return lfilter([1], [1, -0.9], pushed + 0.01 * rng.standard_normal(len(u))) + 0.01 * rng.standard_normal(
        len(u)
    )


@cache
def house_log():
    rng = np.random.default_rng(0)
    u, d = np.repeat(rng.uniform(0, 10, 200), 6), 5 + 4 * np.repeat(rng.standard_normal(100), 12)
    return {"room": house(u, d, rng)}, {"heater": u}, {"outdoors": d}


def fitted_house(**options):
    x, u, d = house_log()
    return fit(x, u, d=d, order="auto", **{"reference": 15, "R": 1e-4, "input_limits": (0, 20), **options})


def drive(loop, weather, tell=True, u=(), load=0.0):
    """The room's temperatures, and the inputs."""
    u = [*u]
    for tick in range(loop.tick, len(weather)):
        room = house(np.array([*u, 0]), weather[: tick + 1], np.random.default_rng(1), load)
        u.append(loop.step({"room": room[-1]}, d={"outdoors": weather[tick]} if tell else None).u[0])
    return room, u


def test_the_posterior_and_the_settings_are_those_of_a_gaussian_process():
    rng, lags = np.random.default_rng(0), 4
    X = rng.standard_normal((60, 2 * lags))
    y = X @ [1, 0.6, 0.3, 0.2, 0.3, -0.2, 0.1, 0] + 0.3 * rng.standard_normal(60)
    sums, steps = kernels.Sums(X.T @ X, X.T @ y, y @ y, 60), np.arange(lags)

    def kernel(settings):
        K = np.zeros((2 * lags, 2 * lags))
        for k, (scale, *others) in enumerate(settings.reshape(2, 3)):
            decay, smooth = 1 / (1 + np.exp(-np.array(others)))
            own = decay ** (np.add.outer(steps, steps) / 2) * smooth ** abs(np.subtract.outer(steps, steps))
            K[k * lags : (k + 1) * lags, k * lags : (k + 1) * lags] = np.exp(scale) * own
        return K

    def deviance(settings):
        S = X @ kernel(settings) @ X.T + np.eye(60)
        prior = (((settings.reshape(2, 3) - kernels._USUAL) / kernels._SPREADS) ** 2).sum()
        return prior - 2 * multivariate_normal.logpdf(y, cov=S * (y @ np.linalg.solve(S, y)) / 60)

    settings = kernels.likeliest(sums, 2, lags)
    assert deviance(settings.ravel()) < minimize(deviance, np.zeros(6)).fun + 0.2
    found, covariance = (
        kernels.posterior(sums, kernels.prior_root(settings, lags)),
        np.linalg.inv(X.T @ X + np.linalg.inv(kernel(settings))),
    )
    assert np.allclose(found.mean, covariance @ X.T @ y) and np.allclose(
        found.root @ found.root.T, found.noise * covariance
    )


def test_the_report_has_the_plants_gains_and_time_constant():
    report = fitted_house(dt=60).report
    assert report.drivers == ("heater", "outdoors") and report.stable and not report.warnings
    assert (abs(report.steady_gains - [2, 1]) < 3 * report.steady_gain_errors).all()
    assert report.steady_gain_errors.max() < 0.01
    assert report.time_constants[0] == pytest.approx(-60 / np.log(0.9), rel=0.03) and report.far_ratio < 0.05
    assert all(
        words in repr(report) for words in ("20 steps ahead", "stable", "steady gain", "time constants")
    )


def test_a_forecast_is_the_problems_own_response():
    problem, (x, u, d) = fitted_house(), (next(iter(each.values())) for each in house_log())
    state = problem.x0_mean
    for tick in range(110):
        if tick < 100:
            state = np.append(x[tick], state[1:])
        state = problem.A.at(0) @ state + problem.B.at(0)[:, 0] * u[tick] + problem.Bd.at(0)[:, 0] * d[tick]
        state += problem.load.at(0)[:, 0]
    forecast = problem.forecast(x[:100], u[:110], d[:110])
    assert forecast.shape == (11, 1) and forecast[-1, 0] == pytest.approx(state[0])
    assert abs(forecast[:, 0] - x[100:111]).max() < 0.1
    gapped = np.where(np.arange(100) % 3, x[:100], np.nan)
    assert abs(problem.forecast({"room": gapped}, u[:110], d[:110]) - forecast).max() < 0.1
    with pytest.raises(InputError, match="fitted with d"):
        problem.forecast(x[:100], u[:110])
    with pytest.raises(InputError, match=r"give 99 \+ h"):
        problem.forecast(x[:100], u[:50], d[:50])


def test_a_plant_without_lags_gets_none():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(800)
    assert fit(lfilter([0, 1], [1, -0.8], u + 0.1 * rng.standard_normal(800)), u, order="auto").n == 1


def test_units_do_not_matter():
    x, u, d = house_log()
    other = fit({"room": 1e4 * x["room"] - 7}, {"heater": 1e-3 * u["heater"]}, d=d, order="auto").report
    assert np.allclose(other.steady_gains, fitted_house().report.steady_gains * [1e7, 1e4], rtol=1e-3)


@pytest.mark.parametrize("policy", ["lookahead", "one-step", "best-fixed", "greedy"])
@pytest.mark.parametrize("sensors", [None, 1])
def test_the_user_sees_only_the_columns(policy, sensors):
    problem = fitted_house(Q=2, x0=[10], state_limits=(0, 15.02))
    run = simulate(problem, policy, actuators=1, sensors=sensors, steps=40)
    assert problem.n > problem.shown == 1 and run.x.shape == run.reference.shape == run.violations.shape == (
        41,
        1,
    )
    assert run.x[0] == 10 and abs(run.x[-10:] - 15).max() < 0.4 and not run.diverged
    assert run.cost_parts["state"] == pytest.approx(2 * ((run.x - 15) ** 2).sum())
    assert sensors is None or run.estimate.shape == (41, 1)
    assert all("past" not in note.message for note in run.notes)


def test_figures_placement_and_the_bound_are_in_the_columns_too():
    problem = loops.fitted("heaters", 0, order="auto", R=0.1, V=1e-3)
    runs = compare(problem, "lookahead", actuators=1, steps=20).with_bounds()
    assert (
        len(plot_states(runs["lookahead"]).artists["states"]) == 2
        and plot_snapshots(runs["lookahead"]).figure
    )
    best = place(problem, actuators=1, sensors=1, steps=30)
    assert {*best.actuators, *best.sensors} <= {0, 1} and np.isfinite(best.cost)
    assert simulate(problem, actuators=0, sensors=1, steps=20).sensors.shape == (20, 2)
    drawn = plot_forecast(problem)
    assert (
        len(drawn.figure.axes) == 2
        and len(drawn.artists["logged"].get_xdata()) == problem.report.held_out + 1
    )
    wrong = perturbed(problem, 0.1)
    assert np.array_equal(wrong.A.at(0)[2:], problem.A.at(0)[2:]) and wrong.uncertainty is None


@pytest.mark.parametrize("options", [{}, {"sensors": 1}, {"estimator": "adaptive"}, {"preview": True}])
def test_online_a_measured_disturbance_is_used(options):
    weather = np.where(np.arange(90) < 45, 5.0, -3.0)
    room, _ = drive(online(fitted_house(), actuators=1, **options), weather)
    assert abs(room[30:45] - 15).max() < 0.15 and abs(room[70:] - 15).max() < 0.15
    if not options:
        assert drive(online(fitted_house(), actuators=1), weather, tell=False)[0][-1] < 14


@pytest.mark.parametrize("sensors", [None, 1])
def test_adaptive_goes_on_from_the_fit(sensors):
    weather, options = np.full(120, 5.0), {"actuators": 1, "sensors": sensors}
    known, learnt = (
        drive(online(fitted_house(), "one-step", estimator=each, **options), weather, load=-0.4)[0][60:] - 15
        for each in ("known", "adaptive")
    )
    assert abs(learnt.mean()) < 0.05 and abs(learnt).max() < 0.3 < abs(known.mean())


def test_a_loop_resumes_with_its_past_and_its_disturbance(tmp_path):
    make, weather = partial(online, fitted_house(), actuators=1, estimator="adaptive"), np.full(40, -2.0)
    loop = make()
    u = drive(loop, weather[:25])[1]
    loop.save(tmp_path / "loop")
    again = make(resume=tmp_path / "loop")
    assert drive(again, weather, False, u)[1] == drive(loop, weather, True, u)[1]
    decision = again.step({})
    assert decision.x.shape == (1,) and np.isfinite(decision.u).all() and again.sensors == ["room"]


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_problem_file_keeps_everything(suffix, tmp_path):
    problem = fitted_house()
    write_problem(problem, tmp_path / f"house.{suffix}")
    read = read_problem(tmp_path / f"house.{suffix}")
    assert read.disturbances.labels == ("outdoors",) and np.array_equal(read.uncertainty, problem.uncertainty)
    weather = np.linspace(5, 0, 25)
    inputs = [drive(online(each, actuators=1, estimator="adaptive"), weather)[1] for each in (problem, read)]
    assert np.allclose(*inputs)


@pytest.mark.parametrize("name", loops.PLANTS)
@pytest.mark.slow
def test_the_loop_on_the_fit_is_about_as_good_as_that_on_the_truth(name):
    ratios = np.median([loops.ratios(name, 0.001, seed) for seed in range(3)], axis=0)
    assert ratios[:2].max() < 1.1 < ratios[2]


@pytest.mark.slow
def test_the_standard_errors_cover_the_true_gains():
    covered = [
        each for name in loops.PLANTS for seed in range(20) for each in loops.covered(name, seed).ravel()
    ]
    assert 0.88 < np.mean(covered) < 0.99


BEST_PEERS = dict(zip(logs.LOGS, (0.374, 0.203, 0.592, 0.233, 0.198, 0.564, 0.655), strict=True))


@pytest.mark.slow
def test_public_logs_are_forecast_as_well_as_by_the_best_peer(public_data):
    ratios = [logs.measured(partial(logs.ours, "auto"), name)[0] / peer for name, peer in BEST_PEERS.items()]
    assert np.median(ratios) < 1.1 and max(ratios) < 1.6


@pytest.mark.slow
def test_the_offices_model_has_the_right_signs_or_is_disowned(public_data):
    y, u, d = logs.read("eplus_OfficeSmall_1.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert any("not to be used" in each for each in fit(y, u, d=d).report.warnings)
        report = fit(y, u, d=d, order="auto").report
    assert report.stable and (report.steady_gains.diagonal()[:5] > 0).all()


def test_a_disturbance_is_a_load_that_has_a_name():
    A, Bd, d = (
        [[-1, 0.3], [0, -0.5]],
        np.array([[1.0, 0], [2, -1]]),
        np.random.default_rng(0).standard_normal((21, 2)),
    )
    for make in (partial(Problem, np.array(A)), partial(Problem.from_continuous, A, dt=0.3)):
        named, plain = make(Bd=Bd, d=d, load=0.2, W=0.1, V=0.1), make(load=d @ Bd.T + 0.2, W=0.1, V=0.1)
        for options in ({}, {"sensors": 1, "preview": True}, {"estimator": "adaptive", "model": named}):
            runs = [simulate(each, actuators=1, steps=20, **options) for each in (named, plain)]
            assert np.allclose(runs[0].u, runs[1].u)


def test_online_rows_of_a_disturbance_follow_one_another_and_the_last_stays():
    def inputs(*given):
        loop = online(Problem(0.5, Bd=[[1, 2]], R=1e-9), actuators=1)
        return [round(loop.step([0], d=each).u.item(), 4) for each in given]

    assert inputs(None, [[1, 0], [2, 1]], None, None, {1: 0}, [np.nan, 1]) == [0, -1, -4, -4, -2, -4]
    for bad, words in (([1, 2, 3], "d has shape"), ([np.inf, 0], "infinite"), ({"wind": 1}, "wind")):
        with pytest.raises(InputError, match=words):
            inputs(bad)
    with pytest.raises(InputError, match="no measured disturbances"):
        online(Problem(0.5), actuators=1).step([0], d=1)
    with pytest.raises(InputError, match="d needs Bd"):
        Problem(0.5, d=1)
