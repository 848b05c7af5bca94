import control
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.output_feedback import audit
from blocks import (
    Affine,
    Fixed,
    Function,
    InputError,
    NetworkPlant,
    NonlinearProblem,
    Problem,
    compare,
    regulator,
    simulate,
)
from blocks.numerics.mpc.stage import Stage, riccati_recursion
from blocks.numerics.set_scoring.lqg import Prediction
from scenarios import lqg50

A = np.array([[1.1, 0.3, 0.0], [0.0, 0.7, 0.4], [0.2, 0.0, -0.6]])
I3 = np.eye(3)


def test_with_fixed_sets_the_filter_and_gain_converge_to_python_control():
    W, V, rows = np.diag([1.0, 2.0, 0.5]) + 0.2, 0.5 * I3 + 0.1, [0, 2]
    result = regulator(Problem(A, W=W, V=V), Fixed([1], rows), actuators=1, sensors=2).run(120)
    gain, covariance, _ = control.dlqe(A, I3, I3[rows], W, V[np.ix_(rows, rows)])
    assert np.allclose(result["filter.prior"][-1].covariance, covariance)
    before, after = result["filter.prior"][-2].mean, result["filter.posterior"][-2].mean
    assert np.allclose(A @ (after - before), gain @ (result["sensors.y"][-2].values - before[rows]))
    assert np.allclose(result["designer.design"][-1].gains[0], control.dlqr(A, I3[:, [1]], I3, 1)[0])


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_the_filter_follows_changing_sensors_and_models(seed):
    rng = np.random.default_rng(seed)
    models, C = 0.6 * rng.standard_normal((8, 3, 3)), rng.standard_normal((4, 3))
    problem = Problem(models, C=C, W=0.5, V=0.2, X0=3, sensor_rows=[[0, 3], [1], [2]])
    result = regulator(problem, actuators=1, sensors=1).run(8, seed)
    mean, covariance = np.zeros(3), 3 * I3
    for tick, (model, reading) in enumerate(zip(models, result["sensors.y"], strict=True)):
        assert np.array_equal(reading.values, result["plant.y"][tick][reading.rows])
        if tick:
            assert (
                tuple(np.flatnonzero(result["sensors.active"][tick]))
                == result["designer.design"][tick - 1].sensors
            )
        seen = C[reading.rows]
        gain = covariance @ seen.T @ np.linalg.inv(seen @ covariance @ seen.T + 0.2 * np.eye(len(seen)))
        mean, covariance = mean + gain @ (reading.values - seen @ mean), covariance - gain @ seen @ covariance
        assert np.allclose(result["filter.x"][tick], mean)
        assert np.allclose(result["filter.posterior"][tick].covariance, covariance)
        mean, covariance = model @ mean + result["actuators.u"][tick], model @ covariance @ model.T + 0.5 * I3


@pytest.mark.slow
def test_the_predicted_cost_matches_monte_carlo_through_the_diagram():
    problem, steps, one = Problem(A, W=0.5, V=0.3, X0=2), 6, np.array([0])
    stages = [Stage(A, I3, I3, I3)] * steps

    optimal = riccati_recursion(stages, [one] * steps).gains

    class Held(Fixed):
        def gains(self, situation, actuators):
            return optimal[situation.tick :]

    d, gaps = regulator(problem, Held([0], [1]), actuators=1, sensors=1, steps=steps), []
    for seed in range(1500):
        result = d.run(steps + 1, seed, log=["cost.stage", "filter.posterior"])
        first = result["filter.posterior"][0]
        predicted = Prediction(stages, I3, 0.5 * I3, 0.3 * I3, first.mean, first.covariance).cost(
            one, np.array([1])
        )
        gaps.append(
            result["cost.stage"].sum() - predicted - first.mean @ first.mean - first.covariance.trace()
        )
    assert abs(np.mean(gaps)) < 3 * np.std(gaps) / np.sqrt(len(gaps)) < 0.12 * predicted


@given(st.integers(0, 10**6))
def test_both_sides_agree_with_the_separation_formula(seed):
    rng = np.random.default_rng(seed)
    stages = [
        Stage(0.6 * rng.standard_normal((3, 3)), rng.standard_normal((3, 3)), (1 + k) * I3, 2 * I3)
        for k in range(4)
    ]
    mean, Z0, acting = rng.standard_normal(3), np.diag(rng.random(3)), np.array([0, 2])
    prediction, gaps = Prediction(stages, I3, 0.5 * I3, 0.3 * I3, mean, Z0), []
    for sensor in range(3):
        P0 = riccati_recursion(stages, [acting] * 4).P
        Z, expected = Z0, mean @ P0 @ mean + np.vdot(P0, Z0)
        for tick, stage in enumerate(stages):
            tail = riccati_recursion(stages[tick:], [acting] * (4 - tick))
            later = stage.Q + (
                riccati_recursion(stages[tick + 1 :], [acting] * (3 - tick)).P if tick < 3 else 0
            )
            expected += 0.5 * later.trace() + np.vdot(tail.gains[0].T @ tail.hessians[0] @ tail.gains[0], Z)
            Z = stage.A @ Z @ stage.A.T + 0.5 * I3
            Z = Z - np.outer(Z[sensor], Z[sensor]) / (Z[sensor, sensor] + 0.3)
        assert prediction.cost(acting, np.array([sensor])) == pytest.approx(expected)
        gaps.append(expected - prediction.sensor_recursion(acting).costs(np.array([[sensor, -1]]))[0])
    assert np.allclose(gaps, gaps[0])


@pytest.mark.parametrize("seed", range(4))
def test_swap_never_ends_worse_than_it_began(seed):
    began, chose, best = np.array(audit(seed, n=4, steps=8)).T
    assert (chose <= began).all() and (chose < began).any() and np.median(chose / best) < 1.01


@pytest.mark.slow
def test_lookahead_keeps_lqg50_bounded_and_cheap():
    runs = [lqg50.experiment(seed).simulate("lookahead") for seed in range(20)]
    assert np.median([run.cost for run in runs]) < 6e4 and max(np.abs(run.x).max() for run in runs) < 100


@pytest.mark.parametrize(
    "policy", ["fixed", "best-fixed", "all", "greedy", "exhaustive", "lookahead", "swap"]
)
def test_no_policy_sees_what_no_sensor_reads(policy):
    hidden = np.pad(A, ((0, 1), (0, 1))) + np.diag([0, 0, 0, 0.9])
    problems = (
        Problem(hidden, C=np.eye(3, 4), W=0.1, V=0.1, X0=1, x0=[1, 1, 1, secret]) for secret in (0, 50)
    )
    first, second = (simulate(problem, policy, actuators=1, sensors=1, steps=12) for problem in problems)
    assert np.array_equal(first.u, second.u) and second.cost > first.cost + 2500


def test_sensors_keep_a_period_of_their_own():
    run = simulate(lqg50.problem(), actuators=3, sensors=3, sensor_period=4, steps=40)
    changes = np.flatnonzero(np.diff(run.sensors, axis=0).any(axis=1))
    assert len(changes) and not (changes % 4).any() and run.switches > run.sensor_switches


def test_an_undetectable_set_is_reported_and_the_run_goes_on():
    runs = compare(
        Problem(np.diag([0.5, 1.2]), W=1, V=1), "fixed,best-fixed,lookahead", actuators=2, sensors=1, steps=80
    )
    assert (
        runs["fixed"].steps == 80
        and runs["fixed"].diverged
        and "cannot detect" in runs["fixed"].notes[0].message
    )
    assert not runs["best-fixed"].diverged and not runs["lookahead"].diverged


@pytest.mark.parametrize("policy", ["best-fixed", "greedy", "lookahead", "swap"])
def test_exact_and_redundant_sensors_are_no_trouble(policy):
    run = simulate(Problem(A, C=np.vstack([I3, I3])), policy, actuators=1, sensors=4, steps=60)
    assert np.abs(run.x - run.estimate)[5:].max() < 1e-7 and np.abs(run.x[-1]).max() < 1e-2


def test_the_extended_filter_equals_the_linear_one_on_a_linear_plant_and_tracks_a_nonlinear_one():
    options = {"W": 0.01, "V": 0.01, "X0": 0.3}
    linear = NonlinearProblem(lambda x, u, w, _: A @ x + u + w, states=3, **options)
    curved = NonlinearProblem(
        lambda x, u, w, _: A @ np.sin(x) + u + w, lambda x, v, _: x + 0.2 * x**3 + v, states=3, **options
    )
    runs = [
        simulate(each, "greedy", actuators=1, sensors=1, steps=40)
        for each in (Problem(A, **options), linear, curved)
    ]
    assert np.allclose(runs[0].estimate, runs[1].estimate, atol=1e-6)
    assert (runs[2].x - runs[2].estimate)[10:].std() < 0.2


@pytest.mark.slow
def test_parameters_are_learnt_from_two_of_ten_outputs():
    ring = nx.to_numpy_array(nx.cycle_graph(10))
    problem, scores = Problem(0.5 * np.eye(10) + 0.3 * ring, W=0.1, V=0.01, X0=4), []
    unknown = Affine([np.eye(10), ring], prior_deviation=0.5)
    d = regulator(problem, "one-step", actuators=2, sensors=2, estimator=unknown)
    for seed in range(36):  # the score of a dozen runs scatters by 0.25
        result = d.run(80, seed)
        belief = result["estimator.model"][-1].uncertainty
        deviations = np.linalg.norm(belief.root, axis=1)
        scores.append((belief.theta - [0.5, 0.3]) / deviations)
        assert deviations.max() < 0.5 / 3 and result["plant.x"][40:].std() < 1
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5  # the errors are of the stated size


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["structured", "least-squares"])
def test_learning_from_outputs_uses_nothing_but_y_and_u(estimator):
    truth, inputs = Problem(A, W=0.1, V=0.01), []
    for told in (truth, Problem(-3 * A, W=0.1, V=0.01)):
        d = regulator(told, actuators=1, sensors=2, estimator=estimator, estimation_period=2)
        d.replace("plant", NetworkPlant(truth))
        result = d.run(120)
        inputs.append(result["actuators.u"])
    assert np.array_equal(*inputs)
    assert np.linalg.norm(result["estimator.model"][-1].A - A) < 0.5 * np.linalg.norm(A)
    assert result["sensors.active"].any(axis=0).all()  # also the state that the prior takes for harmless


def test_an_estimator_that_needs_the_state_is_refused():
    own = Function(lambda samples: None, inputs=["samples"], outputs=["model"])
    with pytest.raises(InputError, match="needs the whole state"):
        regulator(Problem(A), actuators=1, sensors=1, estimator=own)
