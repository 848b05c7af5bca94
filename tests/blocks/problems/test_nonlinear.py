import numpy as np
import pytest

from blocks import InputError, NonlinearProblem, Problem, regulator, simulate
from scenarios import epidemic


def test_a_linear_f_reproduces_the_linear_plant():
    A, B = np.array([[1.1, 0.3], [0.2, 0.7]]), np.array([[1.0, 0.0, 0.5], [0.0, 1.0, 0.5]])
    general = NonlinearProblem(
        lambda x, u, w, gain: gain * A @ x + B @ u + w, states=2, inputs=3, theta=np.cos, W=0.1
    )
    linear = Problem(lambda tick: np.cos(tick) * A, B, W=0.1)
    first, second = (
        simulate(problem, "greedy", actuators=1, steps=15, seed=2) for problem in (general, linear)
    )
    assert np.allclose(first.x, second.x, atol=1e-8)


def test_the_designer_gets_the_derivatives_at_the_state_and_noise_may_have_any_size():
    problem = NonlinearProblem(
        lambda x, u, w, theta: np.sin(x[::-1]) + (1 + x**2) * u + w[0] * w[1:],
        lambda x, v, theta: [x[0] ** 2 + 3 * x[1] + v[0]],
        states=2,
        x0=[1.0, 2.0],
        disturbance=lambda rng: rng.uniform(-1, 1, 3),
    )
    result = regulator(problem, actuators=1).run(1)
    model = result["model.model"][0]
    assert np.allclose(model.A, [[0, np.cos(2)], [np.cos(1), 0]]) and np.allclose(model.B, np.diag([2, 5]))
    assert result["plant.y"].tolist() == [[7.0]] and np.allclose(problem.C, [[0, 3]])
    assert np.allclose(problem.W.diagonal(), 1 / 9, rtol=0.2)


def test_a_state_that_is_not_a_number_ends_the_run_with_a_reason():
    problem = NonlinearProblem(lambda x, u, w, theta: 2 * x if x[0] < 5 else [np.nan], states=1, x0=[1])
    run = simulate(problem, "fixed", actuators=1, steps=9, estimator="least-squares", gain_period=9)
    assert run.diverged and run.steps == 3 and "not a number" in run.result.stopped


def test_a_wrong_f_is_refused():
    with pytest.raises(InputError, match="f must return 2 states"):
        NonlinearProblem(lambda x, u, w, theta: x[:1], states=2)


def test_the_epidemic_obeys_its_equation_and_its_bounds():
    experiment = epidemic.experiment(steps=25)
    run, graph = experiment.simulate("known"), experiment.problem.graph
    assert run.u.min() == -0.3 and run.u.max() == 0 and run.x.min() == 0
    for tick in range(25):
        quiet = epidemic.sis(run.x[tick], run.u[tick], 0, graph.adjacency(tick))
        assert (
            np.isclose(run.x[tick + 1], quiet.clip(0, 1))
            | np.isclose(run.x[tick + 1], (quiet + 0.05).clip(0, 1))
        ).all()
