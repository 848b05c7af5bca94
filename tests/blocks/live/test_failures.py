"""A loop goes on when devices fail, readings go missing and its limits clash."""

from pathlib import Path

import numpy as np
import pytest

from blocks import Limits, NonlinearProblem, Problem, online, read_problem, simulate
from blocks.numerics.mpc import qp

A = [[0.9, 0.1], [0, 0.8]]
POLICIES = ["lookahead", "one-step", "best-fixed", "fixed", "greedy", "round-robin", "largest", "swap"]


@pytest.mark.parametrize("solver", ["dense", "sparse"])
@pytest.mark.parametrize(
    "limits",
    [{"state_limits": (-1, 1)}, {"input_limits": (0.1, 1)}, {"rate_limits": 0.5}, {"output_limits": (-1, 1)}],
)
def test_the_input_is_0_while_no_actuator_is_available(limits, solver):
    problem = Problem(0.9, x0=[3], **limits)
    run = simulate(problem, actuators=Limits(0, 1, outages={0: (1, 3)}), steps=5, solver=solver)
    loop, u = online(problem, actuators=1, steps=5, solver=solver), []
    for tick in range(3):
        loop.failed(actuators=[0] * (tick == 1))
        u.append(loop.step(run.x[tick]).u[0])
    assert not run.u[1:3].any() and u[1:] == [0, 0]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("more", [{}, {"max_changes": 0}])
def test_a_stand_in_finishes_its_dwell_time_before_a_required_device_takes_over(policy, more):
    loop = online(
        Problem(A), policy, actuators=Limits(1, dwell=3, required=[1], **more), architecture_period=5
    )
    decisions = [loop.step([1, 1])]
    loop.failed(actuators=[1])
    decisions.append(loop.step([1, 1]))
    loop.returned(actuators=[1])
    decisions += [loop.step([1, 1]) for _ in range(4)]
    assert [each.actuators for each in decisions] == [[1], [0], [0], [0], [1], [1]]
    assert "required actuator waits" in str(decisions[2].notes) and "waits" not in str(decisions[4].notes)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_stand_in_ramps_down_for_a_required_device(policy):
    loop = online(
        Problem(A, R=0.01, rate_limits=0.25), policy, actuators=Limits(1, required=[1]), gain_period=3
    )
    loop.failed(actuators=[1])
    assert loop.step([9, 9]).actuators == [0]
    loop.applied([-1, 0])
    loop.returned(actuators=[1])
    u = [loop.step([9, 9]).u for _ in range(4)]
    assert np.allclose(u, [[-0.75, 0], [-0.5, 0], [-0.25, 0], [0, -0.25]], atol=1e-5)


def test_an_actuator_whose_input_was_overridden_ramps_from_there():
    loop = online(Problem(A, rate_limits=0.25), "fixed", actuators=1, architecture_period=9)
    assert loop.step([0, 0]).actuators == [0]
    loop.applied([0, 1])
    decision = loop.step([0, 0])
    assert decision.actuators == [1] and decision.u[1] == pytest.approx(0.75)


@pytest.mark.parametrize("estimator", ["known", "adaptive"])
def test_a_nonlinear_loop_takes_a_missing_reading_as_a_linear_one_does(estimator):
    problems = Problem(A, W=0.01), NonlinearProblem(lambda x, u, w, theta: A @ x + u + w, states=2, W=0.01)
    loops = [online(each, actuators=2, estimator=estimator) for each in problems]
    for readings in ([np.nan, 1], [1, 1], [np.nan, 0.5], [None, None], [0.2, 0.1]):
        linear, nonlinear = (loop.step(readings) for loop in loops)
        assert np.allclose(nonlinear.u, linear.u, atol=1e-4) and np.array_equal(nonlinear.x, linear.x)


def test_after_a_resume_a_failure_under_state_limits_is_met_bit_for_bit(tmp_path):
    problem = Problem(A, state_limits=(-1, 1), load=0.3)
    unbroken, readings = online(problem, actuators=1), [[2.0, 1.5], [1.4, 1.3], [1.2, 1.4]]
    unbroken.step(readings[0])
    unbroken.save(tmp_path / "loop")
    resumed = online(problem, actuators=1, resume=tmp_path / "loop")
    for loop in (unbroken, resumed):
        loop.failed(actuators=[0])
    assert all(np.array_equal(unbroken.step(each).u, resumed.step(each).u) for each in readings[1:])


@pytest.mark.parametrize("policy", ["best-fixed", "all", "lookahead", "round-robin"])
def test_the_first_forecast_is_followed_as_a_later_one_is(policy):
    def answer(set_point):
        loop = online(Problem(0.9, R=1e-3), policy, actuators=1, steps=30)
        loop.step([0], reference=set_point)
        return loop.step([0], reference=[[5], [0], [9], [9]]).u[0]

    assert answer(None) == pytest.approx(answer([0])) and abs(answer(None)) < 0.01


def test_a_tick_whose_limits_are_met_for_ever_solves_no_large_programme(monkeypatch):
    sizes, solve = [], qp.nearest_within
    monkeypatch.setattr(qp, "nearest_within", lambda G, box: sizes.append(len(G)) or solve(G, box))
    problem = read_problem(Path(__file__).parent / "slow-tick.npz")
    loop = online(problem, "best-fixed", actuators=3, sensors=1, estimator="load", estimation_period=3)
    loop.step([-1.36, 1.9, 8.66], reference=[-0.91, -0.12])
    for readings in ([np.nan, np.nan, 1.68], [2.74, -3.58, -3.95], [1.25, -0.89, -2.9]):
        assert np.isfinite(loop.step(readings).u).all()
    assert 0 < max(sizes) <= 512


def test_an_on_off_device_that_may_never_change_is_planned_at_once():
    loop = online(Problem(A, input_limits=(1, 1)), actuators=Limits(1, dwell=4, max_changes=0))
    assert loop.step([-9, 0]).actuators == [1]  # whose steady state [5, 5] costs half of the other's [10, 0]


def test_a_set_that_is_held_without_end_is_planned_over_a_bounded_span():
    calls = []
    problem = NonlinearProblem(
        lambda x, u, w, theta: calls.append(0) or A @ x + u, states=2, input_limits=(-1, 1)
    )
    assert online(problem, actuators=Limits(1, max_changes=0)).step([1, 1]).actuators and len(calls) < 20_000
