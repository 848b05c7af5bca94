from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg

from benchmarks import plants
from blocks import InputError, Limits, Problem, device_curve, place, plot_device_curve, simulate
from blocks.design.policies import best_fixed
from scenarios import flow


def random_problem(seed, n=6, **options):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.8, 1.3) / np.abs(np.linalg.eigvals(A)).max()
    W, V = 10 ** rng.uniform(-2, 0, (2, n))
    return Problem(A, Q=rng.uniform(0.2, 2, n), W=W, V=V, X0=10 ** rng.uniform(-1, 1), **options)


def textbook_cost(problem, actuators, sensors, steps):
    """From the covariance of the state and its prediction together, under SciPy's LQR gain."""
    n, A, Q = problem.n, problem.A.at(0), problem.Q.at(0)
    B, C, V = problem.B.at(0)[:, actuators], problem.C[sensors, :], problem.V[np.ix_(sensors, sensors)]
    P = scipy.linalg.solve_discrete_are(A, B, Q, np.eye(len(actuators)))
    K = np.linalg.solve(np.eye(len(actuators)) + B.T @ P @ B, B.T @ P @ A)
    error, joint, cost = problem.X0, scipy.linalg.block_diag(problem.X0, np.zeros((n, n))), 0.0
    for _ in range(steps):
        L = error @ C.T @ np.linalg.inv(C @ error @ C.T + V)
        read = np.block([[np.eye(n), np.zeros((n, n))], [L @ C, np.eye(n) - L @ C]])
        joint = read @ joint @ read.T
        joint[n:, n:] += L @ V @ L.T
        cost += np.vdot(Q, joint[:n, :n]) + np.vdot(K.T @ K, joint[n:, n:])
        move = np.block([[A, -B @ K], [np.zeros((n, n)), A - B @ K]])
        joint = move @ joint @ move.T
        joint[:n, :n] += problem.W
        error = A @ (error - L @ C @ error) @ A.T + problem.W
        error = (error + error.T) / 2
    return cost + np.vdot(Q, joint[:n, :n])


@pytest.mark.slow
def test_it_equals_a_search_of_all_pairs_on_nine_problems_in_ten():
    hits = []
    for seed in range(20):
        problem, counts = random_problem(seed, n=5), (1 + seed % 2, 1 + seed // 2 % 2)
        pairs = product(*(combinations(range(5), count) for count in counts))
        costs = {pair: textbook_cost(problem, *map(list, pair), 20) for pair in pairs}
        best = place(problem, actuators=counts[0], sensors=counts[1], steps=20)
        assert best.cost == pytest.approx(costs[tuple(best.actuators), tuple(best.sensors)], rel=1e-6)
        hits.append(best.cost <= min(costs.values()) * (1 + 1e-6))
    assert np.mean(hits) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (random_problem(0, n=3), {"actuators": Limits(1, 2, running_cost=0.5)}),
        (
            random_problem(1, n=3, reference=[1, 2, 0], load=[0, 1, 0], x0_mean=1),
            {"actuators": 2, "sensors": 1},
        ),
        (
            Problem(np.random.default_rng(2).normal(size=(6, 3, 3)) / 2, W=1, V=1),
            {"actuators": 1, "sensors": 2},
        ),
        (random_problem(3, n=3), {"actuators": 0, "sensors": 1}),
    ],
)
def test_the_cost_is_the_mean_of_what_simulate_gives(problem, options):
    best = place(problem, steps=6, **options)
    run = simulate(problem, "best-fixed", steps=6, **options)
    assert run.active_actuators(5) == best.actuators
    assert best.sensors in (None, run.active_sensors(5))
    costs = [simulate(problem, seed=seed, **best.options).cost for seed in range(100)]
    assert abs(np.mean(costs) - best.cost) < 3.5 * np.std(costs) / 10
    assert best.standard_error is None and costs[0] == pytest.approx(run.cost)


@pytest.mark.parametrize("seed", range(4))
def test_sensors_alone_equal_a_search_of_all_sets(seed):
    problem = random_problem(seed)

    def error_cost(rows):
        C, V, error, cost = problem.C[rows], problem.V[np.ix_(rows, rows)], problem.X0, 0.0
        for _ in range(21):
            error = error - error @ C.T @ np.linalg.solve(C @ error @ C.T + V, C @ error)
            cost += np.vdot(problem.Q.at(0), error)
            error = problem.A.at(0) @ error @ problem.A.at(0).T + problem.W
        return cost

    expected = min(map(list, combinations(range(6), 2)), key=error_cost)
    best = place(problem, actuators=0, sensors=2, steps=20)
    assert (best.sensors, best.cost) == (expected, pytest.approx(error_cost(expected)))


def test_the_flow_has_the_published_norms():
    assert flow.h2_norm([-1.03], [0.98]) == pytest.approx(46.1, abs=0.05)
    assert flow.h2_norm([-3.78, 2.71], [-2.75, 3.74]) == pytest.approx(34.0, abs=0.05)


@pytest.mark.slow
def test_place_and_best_fixed_find_the_published_pair():
    problem = flow.problem()
    best = place(problem, actuators=1, sensors=1)
    assert (best.actuators, best.sensors) == ([-1], [1])
    run = simulate(problem, "best-fixed", actuators=1, sensors=1)
    assert (run.active_actuators(0), run.active_sensors(0)) == ([-1], [1])


def test_best_fixed_searches_once_under_output_feedback(monkeypatch):
    calls, search = [], best_fixed.ranked_pairs
    monkeypatch.setattr(best_fixed, "ranked_pairs", lambda situation: calls.append(1) or search(situation))
    simulate(random_problem(0), "best-fixed", actuators=2, sensors=2, steps=5)
    assert len(calls) == 1


def test_required_and_forbidden_sites_apply():
    problem = random_problem(4)
    free = place(problem, actuators=2, sensors=2, steps=10)
    unused = next(each for each in range(6) if each not in free.actuators)
    options = {
        "actuators": Limits(2, required=[unused]),
        "sensors": Limits(2, forbidden=free.sensors),
        "steps": 10,
    }
    for best in (
        place(problem, **options),
        place(problem, sites=3, sensor_sites=3, policy="one-step", runs=2, **options),
    ):
        assert unused in best.actuators and not set(best.sensors) & set(free.sensors)
    assert len(best.actuators) == len(best.sensors) == 3


@pytest.mark.slow
def test_sites_are_near_the_best_and_the_run_keeps_to_them():
    problem, options = plants.pendula(0.2, W=0.01), {"policy": "one-step", "steps": 30}
    best = place(problem, actuators=1, sites=3, runs=3, **options)

    def mean_cost(sites):
        limits = Limits(1, forbidden=sorted(set(range(6)) - set(sites)))
        return np.mean([simulate(problem, actuators=limits, seed=seed, **options).cost for seed in range(3)])

    assert best.cost == pytest.approx(mean_cost(best.actuators))
    assert best.cost < 1.1 * min(map(mean_cost, combinations(range(6), 3)))


def test_under_input_limits_the_cost_is_simulated():
    problem = Problem(np.diag([0.9, 0.9]), load=[-1, 1], input_limits=(0, 5), W=0.01)
    best = place(problem, actuators=1, steps=20, runs=3)
    assert best.actuators == [0]  # the other could only push the wrong way
    assert best.cost == pytest.approx(
        np.mean([simulate(problem, seed=k, **best.options).cost for k in range(3)])
    )
    assert "simulated" in repr(best)


def test_too_few_devices_are_noted():
    best = place(Problem(np.diag([1.2, 1.3]), W=1, V=1), actuators=1, sensors=1, steps=10)
    assert "cannot stabilize" in repr(best) and "miss an unstable mode" in best._repr_html_()


def test_the_curve_shows_what_self_tuning_saves():
    problem = Problem(np.diag([1.2, 1.2, 1.2]), W=0.1, V=0.1)
    curve = device_curve(problem, actuators=3, steps=60, policy="one-step", runs=2)
    assert [np.isfinite(each.cost) for each in curve.fixed] == [False, False, True]
    assert curve.fixed_needed(1) == 3 and curve.self_tuning[0].cost > curve.self_tuning[2].cost
    assert curve.self_tuning[2].cost == pytest.approx(curve.fixed[2].cost, rel=0.02)
    assert plot_device_curve(curve).artists["best fixed diverges"].get_xdata().tolist() == [1, 2]
    plt.close("all")
    assert device_curve(problem, actuators=0, sensors=2, steps=5, runs=2).rows()[0][0] == "sensors"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"actuators": 2, "sites": 1}, "sites must be a whole number, 2 or more"),
        ({"actuators": 2, "sites": 7}, "only 6 are permitted"),
        ({"actuators": 2, "sensor_sites": 3}, "needs active sensors"),
        ({"actuators": 7}, "from 1 to the 6"),
        ({"actuators": ["a"]}, "is a count"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        place(random_problem(0), **options)


def test_a_stable_plant_that_is_still_rising_has_a_cost():
    A = 0.999 * (np.eye(3) + np.diag([0, 0.1], 1))
    problem = Problem(A, [1, 0, 0], x0=[0, 0, 1])
    assert simulate(problem, "fixed", actuators=1, steps=40).diverged
    curve = device_curve(problem, actuators=1, steps=40, policy="one-step", runs=2)
    assert curve.fixed[0].cost == pytest.approx(
        sum(np.sum(np.linalg.matrix_power(A, t)[:, 2] ** 2) for t in range(41))
    )
