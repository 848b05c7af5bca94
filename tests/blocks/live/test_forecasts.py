"""Set points and forecasts that change while an online loop runs."""

import numpy as np
import pytest

from blocks import InputError, NonlinearProblem, Problem, excite, fit, online, simulate

A, STEPS = np.array([[0.9, 0.05], [0.05, 0.8]]), 40
ROWS = np.repeat([[1.0, 0.0], [3.0, -1.0]], [20, STEPS - 19], axis=0)


def driven(loop, given=lambda tick: {}, x=(0.0, 0.0), steps=STEPS):
    states = [np.array(x)]
    for tick in range(loop.tick, steps):
        states.append(A @ states[-1] + loop.step(states[-1], **given(tick)).u)
    return np.array(states)


@pytest.mark.parametrize("policy", ["lookahead", "one-step", "best-fixed", "all", "greedy"])
@pytest.mark.parametrize(
    "options", [{}, {"steps": STEPS}, {"steps": STEPS, "preview": True}, {"preview": True}]
)
@pytest.mark.parametrize("by_function", [False, True])
def test_a_new_set_point_is_followed(policy, options, by_function):
    wanted = np.ones(2)
    problem = Problem(A, R=1e-4, **{"reference": lambda tick: wanted.copy()} if by_function else {})

    def given(tick):
        wanted[:] = 1 if tick < 15 else 3
        return {} if by_function or tick not in (0, 15) else {"reference": wanted}

    x = driven(online(problem, policy, actuators=2, **options), given, steps=20)
    assert np.allclose(x[15], 1, atol=0.01) and np.allclose(x[16:], 3, atol=0.01)


@pytest.mark.parametrize("name", ["A", "B", "Q", "R", "load"])
def test_no_function_of_the_tick_goes_stale(name):
    def problem(function):
        return Problem.from_continuous(**{"A": -np.eye(2), "load": 1.0, name: function}, dt=0.5)

    shape, size = np.ones(2) if name == "load" else np.eye(2), [0.5]
    options = {"actuators": 2, "steps": STEPS, "preview": True}
    changed, always = (
        online(problem(lambda tick: size[0] * shape), **options),
        online(problem(2 * shape), **options),
    )
    for loop in changed, always:
        loop.step([1, 1])
    size[0] = 2.0
    assert np.allclose(changed.step([1, 2]).u, always.step([1, 2]).u, rtol=1e-6)


@pytest.mark.parametrize("limits", [None, (-0.5, 0.5)])
@pytest.mark.parametrize("name", ["reference", "d"])
def test_a_forecast_is_planned_for_and_may_be_revised(name, limits):
    options = {"R": 0.5, "x0": [0, 0], "input_limits": limits, **({"Bd": 0.1} if name == "d" else {})}
    foreseen = simulate(Problem(A, **options, **{name: ROWS}), actuators=2, steps=STEPS, preview=True)
    loop = online(Problem(A, **options), actuators=2, steps=STEPS)
    for tick in range(STEPS):
        given = {0: {name: ROWS[::-1]}, 3: {name: ROWS[3:]}}.get(tick, {})
        u = loop.step(foreseen.x[tick], **given).u
        assert tick < 3 or np.allclose(u, foreseen.u[tick], atol=1e-3)
    assert abs(foreseen.u[19] - foreseen.u[8]).max() > 0.02  # it acts before the change


def test_a_saved_loop_keeps_its_forecast_and_the_problem_is_untouched(tmp_path):
    problem = Problem(A, R=0.1, sensor_rows={"a": [0], "b": [1]})
    loop = online(problem, actuators=1)
    x = driven(loop, lambda tick: {"reference": ROWS} if tick == 2 else {}, steps=10)[-1]
    loop.save(tmp_path / "loop")
    again = online(problem, actuators=1, resume=tmp_path / "loop")
    later = lambda tick: {"reference": {"b": 5}} if tick == 30 else {}  # noqa: E731
    assert (
        np.array_equal(end := driven(loop, later, x), driven(again, later, x)) and problem.reference is None
    )
    assert np.allclose(end[-6:].mean(axis=0), [3, 5], atol=0.5)


def test_a_fitted_model_with_lags_takes_a_set_point_for_its_columns():
    plant = Problem([[0.9, 0.1], [0, 0.7]], [0, 1], [[1, 0]], V=1e-6, input_limits=(-1, 1))
    loop, x = online(fit(*excite(plant), order=2, R=1e-5), actuators=1, estimator="adaptive"), np.zeros(2)
    for tick in range(60):
        x = plant.A.at(0) @ x + plant.B.at(0) @ loop.step(x[:1], reference=2 if tick == 9 else None).u
    assert x[0] == pytest.approx(2, abs=0.01)


def test_a_set_point_that_cannot_be_taken_leaves_the_loop_as_it_was():
    curved = NonlinearProblem(lambda x, u, w, theta: np.sin(x) + u, states=2)
    for loop, reference, message in [
        (online(Problem(A), actuators=1), [1, 2, 3], "reference has shape"),
        (online(Problem(A), "optimal", actuators=1, steps=3), [1, 2], "reference"),
        (online(curved, actuators=1), [1, 2], "function of the tick"),
    ]:
        with pytest.raises(InputError, match=message):
            loop.step([0, 0], reference=reference)
        assert loop.tick == 0 and not loop.step([0, 0]).u.any()
