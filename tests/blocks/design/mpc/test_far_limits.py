"""Limits that matter beyond the moves of a schedule."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, lsq_linear, minimize

from benchmarks import bounded
from blocks import Problem, online, simulate

MASS = [[1, 0.1], [0, 1]], [0.005, 0.1]


def least_cost(problem, steps):
    """Of the whole run, from SciPy."""
    A, B, x0 = problem.A.at(0), problem.B.at(0), problem.x0
    (free, forced), spec = bounded.lifted(A, B, steps), problem.specification(steps)
    roots = np.sqrt(np.r_[np.tile(problem.Q.at(0).diagonal(), steps - 1), spec.terminal.diagonal()])
    F = np.vstack([roots[:, None] * forced, np.diag(np.tile(problem.R.at(0).diagonal() ** 0.5, steps))])
    target = np.r_[-roots * (free @ x0), np.zeros(forced.shape[1])]
    box = [np.tile(each, steps) for each in problem.input_limits]
    u = lsq_linear(F, target, box, "bvls", 1e-13, max_iter=10_000).x
    if problem.state_limits is not None:
        low, high = (np.tile(each, steps) - free @ x0 for each in problem.state_limits)
        own, size = np.isfinite(high), np.sum((F @ u - target) ** 2)
        found = minimize(
            lambda u: np.sum((F @ u - target) ** 2) / size,
            u,
            jac=lambda u: 2 * F.T @ (F @ u - target) / size,
            bounds=np.transpose(box),
            constraints=LinearConstraint(forced[own], low[own], high[own]),
            method="SLSQP",
            options={"ftol": 1e-10, "maxiter": 500},
        )
        assert found.success
        u = found.x
    return x0 @ problem.Q.at(0) @ x0 + np.sum((F @ u - target) ** 2)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(-0.1, 0.2), (0, np.inf)]),
    st.sampled_from(["lookahead", "best-fixed", "one-step"]),
)
def test_with_every_actuator_on_it_has_the_whole_runs_optimum(seed, limits, policy):
    rng = np.random.default_rng(seed)
    A, B, x0 = bounded.random_matrix(rng, 4, 1.0), rng.standard_normal((4, 2)), 4 * rng.standard_normal(4)
    problem = Problem(A, B, x0=x0, R=0.1, input_limits=limits)
    run = simulate(problem, policy, actuators=2, steps=40)
    assert run.cost == pytest.approx(least_cost(problem, 40), rel=2e-3)
    assert limits[0] <= run.u.min() and run.u.max() <= limits[1]


def test_a_mass_brakes_in_time():
    problem = Problem(*MASS, x0=[10, 0], Q=[1, 0], R=0.01, input_limits=(-1, 1))
    run = simulate(problem, actuators=1, steps=120)
    assert run.cost == pytest.approx(least_cost(problem, 120), rel=1e-4) == pytest.approx(2467, abs=0.5)
    assert run.x[:, 0].min() == pytest.approx(-0.58, abs=0.01) and not run.notes


def test_limits_are_foreseen_where_only_the_end_costs():
    speed = np.array([np.inf, 1.9])
    problem = Problem(
        *MASS, x0=[10, 0], Q=0, terminal=100, R=0.1, input_limits=(-1, 1), state_limits=(-speed, speed)
    )
    run = simulate(problem, actuators=1, steps=73)
    assert run.cost == pytest.approx(least_cost(problem, 73), rel=0.02)
    assert 1.899 < abs(run.x[:, 1]).max() < 1.901


def test_a_cart_keeps_its_speed_limit_and_its_pole():
    A, speed = (
        [[0, 0, 1, 0], [0, 0, 0, 1], [0, 4, 0, 0], [0, 28, 0, 0]],
        np.array([np.inf, np.inf, 1, np.inf]),
    )
    problem = Problem.from_continuous(
        A, [0, 0, 1, 2], dt=0.05, Q=[10, 1, 1, 1], R=0.1, x0=[2, 0, 0, 0], state_limits=(-speed, speed)
    )
    run = simulate(problem, actuators=1, steps=160)
    assert abs(run.x[:, 1]).max() < 0.3 and abs(run.x[:, 2]).max() < 1.001 and abs(run.x[-1]).max() < 0.01


@pytest.mark.parametrize("dead_time", [10, 30])
@pytest.mark.parametrize("policy", ["lookahead", "one-step"])
def test_a_limit_behind_a_dead_time_is_kept(dead_time, policy):
    A, first = np.eye(dead_time + 1, k=1), np.eye(dead_time + 1)[0]
    A[0, :2] = 0.9, 0.1
    goals = {
        "reference": first,
        "input_limits": (0, 3),
        "state_limits": (-np.inf, np.where(first, 0.8, np.inf)),
    }
    run = simulate(
        Problem(A, first[::-1], Q=first, R=0.01, x0=0 * first, **goals), policy, actuators=1, steps=80
    )
    assert run.x[:, 0].max() == pytest.approx(0.8, abs=1e-4) == run.x[-1, 0]


def test_a_limit_that_lasts_longer_than_any_plan_gets_a_note():
    loop = online(Problem(*MASS, Q=[1, 0], R=0.01, input_limits=(-1, 1)), actuators=1)
    assert (
        "longer than a plan can look ahead" in loop.step([3000, 0]).notes[0] and not loop.step([3, 0]).notes
    )


def test_infinite_limits_are_none():
    options = {"A": bounded.random_matrix(np.random.default_rng(0), 4, 1.2), "W": 0.01}
    free, limited = Problem(**options), Problem(**options, input_limits=(-np.inf, np.inf))
    assert np.array_equal(*(simulate(each, actuators=1, steps=20).u for each in (free, limited)))
    assert str(online(free, actuators=1)) == str(online(limited, actuators=1))
