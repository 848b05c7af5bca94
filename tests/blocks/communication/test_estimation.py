"""Estimates from readings that are late, lost, rounded or withheld."""

import copy

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from blocks import (
    Channel,
    InputError,
    LeastSquares,
    Links,
    MultipleModel,
    NonlinearProblem,
    Problem,
    online,
    regulator,
    simulate,
)
from blocks.estimation.filters.intervals import equivalent_readings


def drawn(seed, **options):
    rng = np.random.default_rng(seed)
    A, B, C, roots = (
        0.5 * rng.standard_normal((3, 3)),
        rng.standard_normal((3, 2)),
        rng.standard_normal((4, 3)),
        rng.standard_normal((4, 4)),
    )
    return Problem(A, B, C=C, W=0.3, V=0.1 * np.eye(4) + 0.05 * roots @ roots.T, X0=2.0, **options)


def batch_estimate(problem, u, readings):
    """The last state's mean and covariance, by least squares on the whole path. A reading is (tick, row, value)."""
    A, B, C, V, n = problem.A.at(0), problem.B.at(0), problem.C, problem.V, problem.n
    pick = np.eye(n * (len(u) + 1)).reshape(len(u) + 1, n, -1)
    terms = [(pick[0], problem.x0_mean, problem.X0)]
    terms += [(pick[tick + 1] - A @ pick[tick], B @ each, problem.W) for tick, each in enumerate(u)]
    for tick in {tick for tick, _, _ in readings}:
        rows, values = np.array([each[1:] for each in readings if each[0] == tick]).T
        rows = rows.astype(int)
        terms.append((C[rows] @ pick[tick], values, V[np.ix_(rows, rows)]))
    information = sum(M.T @ np.linalg.solve(dense(S), M) for M, _, S in terms)
    covariance = np.linalg.inv(information)
    return (covariance @ sum(M.T @ np.linalg.solve(dense(S), y) for M, y, S in terms))[-n:], covariance[
        -n:, -n:
    ]


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([None, Channel(loss=0.3, delay=1)]))
def test_under_random_delays_and_losses_the_filter_is_the_batch_estimate(seed, commands):
    problem, channel = drawn(seed), Channel(loss=0.3, delay=(0, 4))
    d = regulator(
        problem, "round-robin", actuators=1, sensors=3, sensor_channel=channel, actuator_channel=commands
    )
    result, readings = (
        d.run(14, seed, log=["filter.posterior", "sensor_channel.packets", "plant.u", "plant.y"]),
        [],
    )
    for tick, (packets, estimate) in enumerate(
        zip(result["sensor_channel.packets"], result["filter.posterior"], strict=True)
    ):
        readings += [
            (tick - age, row, result["plant.y"][tick - age, row])
            for row, age in zip(packets.rows, packets.ages, strict=True)
        ]
        mean, covariance = batch_estimate(problem, result["plant.u"][:tick], readings)
        assert np.allclose(estimate.mean, mean, atol=1e-7) and np.allclose(
            estimate.covariance, covariance, atol=1e-7
        )
    assert [each[0] for each in readings] != sorted(each[0] for each in readings)


def test_online_a_reading_counts_for_the_tick_on_which_it_was_taken():
    problem, rng = drawn(1), np.random.default_rng(0)
    loop = online(problem, "round-robin", actuators=1, sensors=2, sensor_channel=Channel(delay=(0, 3)))
    waiting, used, u, doubles = [], [], [], 0
    for tick in range(20):
        waiting += [(tick + rng.integers(4), tick, row, rng.standard_normal()) for row in loop.sensors]
        come = [each[1:] for each in waiting if each[0] == tick]
        readings = {row: [value for _, own, value in come if own == row] for _, row, _ in come}
        ages = {row: [tick - taken for taken, own, _ in come if own == row] for row in readings}
        decision, used, doubles = (
            loop.step(readings, age=ages),
            used + come,
            doubles + len(come) - len(readings),
        )
        mean, covariance = batch_estimate(problem, u, used)
        assert np.allclose(decision.x, mean, atol=1e-7) and np.allclose(
            decision.covariance, covariance, atol=1e-7
        )
        u.append(decision.u)
    assert doubles


def test_the_forms_of_age_agree_and_the_default_is_the_least_delay():
    loop = online(Problem([[0.9, 0.3], [0, 1.1]], W=1), actuators=1, sensor_channel=Channel(delay=(1, 2)))
    loop.step({})
    loop.step([1.0, 2.0])
    forms = [None, 1, [1, 1], np.ones(2), {0: 1}]
    x = [copy.deepcopy(loop).step([3.0, -1.0], age=each).x for each in forms]
    assert np.ptp(x, axis=0).max() == 0 and not np.allclose(
        x[0], copy.deepcopy(loop).step([3.0, -1.0], age=2).x
    )
    assert loop.step([3.0, None], age=[0, None]).x[0] == 3
    assert "older than" in " ".join(loop.step([3.0, 1.0], age=3).notes)
    for age, words in (
        (-1, "0 or more"),
        (0.5, "whole"),
        ([1, 1, 1], "shape"),
        ({0: [0, 1]}, "as many"),
        (np.nan, "NaN"),
    ):
        with pytest.raises(InputError, match=words):
            loop.step([1.0, 1.0], age=age)
    with pytest.raises(InputError, match="sensor_channel="):
        online(Problem(0.5), actuators=1).step([1.0], age=1)


def test_a_missing_state_is_predicted_and_frequent_gaps_name_the_channel():
    problem = Problem([[0.9, 0.3], [0.2, 1.1]], W=1)
    aware, blind = (
        online(problem, actuators=1, sensor_channel=Channel(loss=0.3)),
        online(problem, actuators=1),
    )
    first, second = aware.step([1.0, 2.0]), aware.step([5.0, np.nan])
    assert second.x == pytest.approx([5.0, (problem.A.at(0) @ first.x + first.u)[1]]) and not aware.notes
    said = [
        any("sensor_channel" in note for note in blind.step([1.0, gap]).notes) for gap in [1.0, np.nan] * 7
    ]
    assert said.index(True) == 9 and sum(said) == 1


@settings(max_examples=40)
@given(st.floats(-30, 30), st.floats(-4, 2), st.sampled_from([0.0, 0.3]))
def test_an_interval_gives_the_moments_of_the_truncated_gaussian(centre, log_width, doubt):
    half = 10**log_width
    (value,), (noise,) = equivalent_readings(*np.array([[0.0, 1.0, centre, half, doubt]]).T)
    grid = np.linspace(max(centre - half, -12 - abs(centre)), min(centre + half, 12 + abs(centre)), 200_001)
    inside = np.trapezoid if hasattr(np, "trapezoid") else np.trapz
    sums = [
        (1 - doubt) * inside(grid**power * stats.norm.pdf(grid), grid) + doubt * (power != 1)
        for power in (0, 1, 2)
    ]
    mean, variance = sums[1] / sums[0], sums[2] / sums[0] - (sums[1] / sums[0]) ** 2
    if variance > 1 - 1e-4:  # no reading can make a filter less sure
        assert noise > 5e3
    else:
        assert value / (1 + noise) == pytest.approx(mean, abs=1e-4)
        assert noise / (1 + noise) == pytest.approx(variance, rel=1e-2, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [Channel(step=2), Channel(threshold=1.5), Channel(threshold=1.5, loss=0.3, delay=(0, 1))],
    ids=repr,
)
def test_rounding_and_silence_leave_an_honest_covariance(channel):
    problem = Problem(0.95, W=0.1, V=0.01, X0=1)
    d = regulator(problem, actuators=0, sensors=1, sensor_channel=channel)
    result = d.run(6000, log=["filter.posterior", "plant.x", "sensor_channel.y"])
    x, estimates = result["plant.x"][:, 0], result["filter.posterior"]
    squares = np.mean([(each.mean[0] - true) ** 2 for each, true in zip(estimates, x, strict=True)])
    assert squares / np.mean([each.covariance for each in estimates]) == pytest.approx(1, abs=0.15)
    assert squares < 0.95 * np.mean((result["sensor_channel.y"][:, 0] - x) ** 2)


def test_without_acknowledgements_the_filter_counts_on_the_mean_input_and_its_variance():
    problem = Problem(0.9, 2.0, W=0.1, V=1.0, x0_mean=[5])
    d = regulator(
        problem, "fixed", actuators=1, sensors=1, actuator_channel=Channel(loss=0.3, acknowledged=False)
    )
    result = d.run(4, log=["filter", "actuators.u"])
    for after, before, (u,) in zip(
        result["filter.prior"][1:], result["filter.posterior"], result["actuators.u"], strict=False
    ):
        assert after.mean == pytest.approx(0.9 * before.mean + 0.7 * 2 * u)
        assert after.covariance == pytest.approx(0.81 * before.covariance + 0.1 + 0.21 * (2 * u) ** 2)


def test_a_reading_on_its_way_is_not_asked_for_again():
    problem = Problem(0.99 * np.eye(4), W=1, V=0.01, X0=[4, 3, 2, 1])
    run = simulate(problem, actuators=0, sensors=1, sensor_channel=Channel(delay=3), steps=8)
    assert sorted(run.active_sensors(tick)[0] for tick in range(4)) == [0, 1, 2, 3]


@pytest.mark.parametrize("sensors", [None, 2])
@pytest.mark.parametrize(
    "estimator",
    [
        "adaptive",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("least-squares", "structured", "modes")),
    ],
)
def test_every_estimator_learns_through_gaps_and_delays(estimator, sensors):
    A = np.array([[0.9, 0.4], [-0.3, 0.7]])
    plant, model = Problem(A, W=1, V=0.01, R=30), Problem(0.6 * A, W=1, V=0.01, R=30)
    estimator = MultipleModel([0.6 * A, A]) if estimator == "modes" else estimator
    channels = {
        "sensor_channel": Channel(loss=0.2, delay=(0, 1)),
        "actuator_channel": Channel(0.2, acknowledged=False),
    }
    run = simulate(
        plant, "fixed", actuators=1, sensors=sensors, model=model, estimator=estimator, steps=150, **channels
    )
    assert np.median(run.estimation_error[-50:]) < 0.22  # the model's is 0.4


def test_an_estimator_that_needs_whole_transitions_gets_them_or_is_refused():
    problem, estimator = Problem([[0.9, 0.4], [-0.3, 0.7]], W=1, R=30), LeastSquares(window=200)
    run = simulate(problem, "fixed", actuators=1, estimator=estimator, sensor_channel=Channel(0.1, delay=1))
    assert run.estimation_error[-1] < 0.15
    with pytest.raises(InputError, match=r"too few transitions.*no window"):
        regulator(problem, actuators=1, estimator=estimator, sensor_channel=Channel(0.6))


def test_a_late_sample_belongs_to_its_own_tick():
    A = np.array([[0.9, 0.4], [-0.3, 0.7]])
    problem = Problem(
        A, lambda tick: np.eye(2) * (1 + tick % 3), load=lambda tick: [tick % 2, 0], x0=[3, 1], delay=1
    )
    d = regulator(
        problem,
        "fixed",
        actuators=2,
        estimator="least-squares",
        estimation_period=2,
        sensor_channel=Channel(delay=3),
        probing=1.0,
    )
    result = d.run(16, log=["samples.samples", "plant.x"])
    samples = {each.tick: each for samples in result["samples.samples"] for each in samples.recent}
    assert list(samples) == list(range(12))
    for tick, sample in samples.items():
        assert np.allclose(sample.x, result["plant.x"][tick]) and np.allclose(sample.target, A @ sample.x)


def test_a_nonlinear_state_is_predicted_by_its_own_equations():
    problem = NonlinearProblem(lambda x, u, w, theta: 1.5 * np.sin(x) + u, states=1, x0=[2.0], R=10)
    result = regulator(problem, actuators=1, sensor_channel=Channel(delay=2)).run(
        8, log=["predictor.x", "plant.x"]
    )
    assert np.allclose(result["predictor.x"][2:], result["plant.x"][2:])


def test_under_links_a_reading_reaches_no_further_than_the_plant_carries_it():
    problem = Problem.from_graph(nx.path_graph(6), radius=1.1, W=1)
    channels = {"sensor_channel": Channel(loss=0.3), "actuator_channel": Channel(loss=0.3)}
    loops = [online(problem, "all", actuators=6, links=Links(hops=1), **channels) for _ in "ab"]
    for loop in loops:
        loop.step([1, 1, np.nan, np.nan, 1, 1])
    first, second = (
        loop.step([1, 1, np.nan, np.nan, far, 1]).u for loop, far in zip(loops, (1, 9), strict=True)
    )
    assert np.array_equal(first[:3], second[:3]) and first[3] != second[3]
