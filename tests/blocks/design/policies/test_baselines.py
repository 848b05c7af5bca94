from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from benchmarks import plants
from blocks import Gramian, InputError, Limits, Problem, regulator, simulate


def random_model(seed, n=4, m=5, radius=1.1):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    return (
        radius * A / np.abs(np.linalg.eigvals(A)).max(),
        rng.standard_normal((n, m)),
        rng.standard_normal(n),
    )


def cost_matrix(A, B, active):
    """Of a schedule under its optimal gain, with Q = R = I."""
    P = np.eye(len(A))
    for mask in active[::-1]:
        b = B[:, mask]
        P = (
            np.eye(len(A))
            + A.T @ (P - P @ b @ np.linalg.solve(np.eye(b.shape[1]) + b.T @ P @ b, b.T @ P)) @ A
        )
    return P


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["round-robin", "random", "open-loop"])
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.integers(1, 4))
def test_a_timetable_has_its_optimal_gain_and_never_looks_at_the_state(
    policy, seed, period, gain_period, dwell
):
    A, B, x0 = random_model(seed)
    options = {"actuators": Limits(2, dwell=dwell), "architecture_period": period, "gain_period": gain_period}
    run, other = (simulate(Problem(A, B, x0=x, X0=1), policy, steps=11, **options) for x in (x0, x0[::-1]))
    assert np.array_equal(run.actuators, other.actuators)
    assert run.cost == pytest.approx(x0 @ cost_matrix(A, B, run.actuators) @ x0)


def test_round_robin_takes_turns_and_random_follows_the_seed():
    problem = Problem(0.5 * np.eye(5), V=1)
    run = simulate(
        problem, "round-robin", actuators=2, sensors=1, architecture_period=2, sensor_period=1, steps=8
    )
    assert [run.active_actuators(tick) for tick in range(0, 8, 2)] == [[0, 1], [2, 3], [0, 4], [1, 2]]
    assert [run.active_sensors(tick) for tick in range(6)] == [[0], [1], [2], [3], [4], [0]]
    first, again, other = (
        simulate(problem, "random", actuators=2, steps=400, seed=s).actuators for s in (0, 0, 1)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert np.abs(first.mean(axis=0) - 0.4).max() < 0.1


def test_open_loop_is_close_to_the_best_of_all_schedules():
    ratios = []
    for seed in range(12):
        A, B, _ = random_model(seed, m=3)
        best = min(
            cost_matrix(A, B, np.eye(3, dtype=bool)[list(each)]).trace()
            for each in product(range(3), repeat=5)
        )
        ratios.append(
            cost_matrix(A, B, simulate(Problem(A, B), "open-loop", actuators=1, steps=5).actuators).trace()
            / best
        )
    assert np.median(ratios) < 1.01 and max(ratios) < 1.2
    with pytest.raises(InputError, match="Give steps"):
        regulator(Problem(A, B), "open-loop", actuators=1)


def test_largest_acts_where_the_state_costs_most():
    run = simulate(Problem(0.9 * np.eye(3), Q=[1, 100, 1], x0=[5, 1, -7]), "largest", actuators=2, steps=3)
    assert run.active_actuators(0) == [1, 2]
    # A force reaches its pendulum's angle only through the velocity, which costs nothing.
    A = np.block([[np.eye(3), 0.1 * np.eye(3)], [np.zeros((3, 3)), np.eye(3)]])
    problem = Problem(A, np.eye(6)[:, 3:], Q=[1, 1, 1, 0, 0, 0], x0=[1, -3, 2, 9, 0, 0])
    assert simulate(problem, "largest", actuators=1, steps=3).active_actuators(0) == [1]


@pytest.mark.parametrize(("name", "measure"), [("logdet", np.linalg.det), ("trace", np.trace)])
@given(st.integers(0, 10**6))
def test_gramian_is_greedy_for_its_measure(name, measure, seed):
    A, B, x0 = random_model(seed, n=3, radius=0.9)
    chosen = []
    for _ in range(2):
        sets = [[*chosen, each] for each in range(5) if each not in chosen]
        chosen = max(sets, key=lambda each: measure(solve_discrete_lyapunov(A, B[:, each] @ B[:, each].T)))
    run = simulate(Problem(A, B, x0=x0), Gramian(name), actuators=2, steps=3)
    assert run.active_actuators(2) == sorted(chosen)


@given(st.integers(0, 10**6))
def test_one_step_is_forward_selection_on_the_relaxed_riccati_solution(seed):
    A, B, x0 = random_model(seed)
    P = solve_discrete_are(A, B, np.eye(4), 5 / 2 * np.eye(5))
    H, g, chosen = np.eye(5) + B.T @ P @ B, B.T @ P @ A @ x0, []
    for _ in range(2):
        sets = [[*chosen, each] for each in range(5) if each not in chosen]
        chosen = max(sets, key=lambda each: g[each] @ np.linalg.solve(H[np.ix_(each, each)], g[each]))
    u = np.zeros(5)
    u[chosen] = -np.linalg.solve(H[np.ix_(chosen, chosen)], g[chosen])
    assert np.allclose(
        regulator(Problem(A, B, x0=x0), "one-step", actuators=2).run(1)["actuators.u"][0], u, atol=1e-6
    )


@pytest.mark.parametrize(
    "options", [{"sensors": 2}, {"architecture_period": 25}, {"estimator": "least-squares"}]
)
def test_one_step_settles_the_pendula(options):
    run = simulate(plants.pendula(0.05), "one-step", actuators=2, steps=400, **options)
    assert np.abs(run.x[300]).max() < 0.2 * np.abs(run.x[0]).max()
