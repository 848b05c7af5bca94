"""Problems go to other processes, as with joblib and multiprocessing."""

import multiprocessing
import pickle
import warnings
from functools import cache

import joblib
import networkx as nx
import numpy as np
import pytest

from blocks import (
    NonlinearProblem,
    Outbreak,
    Problem,
    excite,
    fit,
    perturbed,
    read_problem,
    simulate,
    write_problem,
)
from graphs import TimeVaryingGraph

A = np.array([[0.9, 0.1], [0, 0.8]])
STACK, RAMP = np.array([A * (1 - k / 20) for k in range(6)]), np.arange(12.0).reshape(6, 2)
RING = nx.cycle_graph(4)


def rising(tick):
    return 1 + 0.1 * tick


def bent(x, u, w, theta):
    return 0.9 * np.sin(x) + u + w


def changing():
    return TimeVaryingGraph([RING, nx.path_graph(4)] * 3)


@cache
def log():
    x, u = excite(Problem(A, W=1e-4, V=1e-4, delay=1, input_limits=(-1, 1)), 80)
    return dict(zip("ab", x.T, strict=True)), dict(zip("pq", u.T, strict=True))


def fitted(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(*log(), **options)


KINDS = {
    "plain": lambda: Problem(A),
    "goals": lambda: Problem(A, reference=1, load=[0, 1], Bd=[1, 0], d=2, state_limits=(-2, 2), delay=1),
    "tables": lambda: Problem(STACK, reference=RAMP, input_limits=(-RAMP - 1, RAMP)),
    "sampled": lambda: Problem.from_continuous(-A, dt=0.1, load=1, E=A, W=0.1),
    "graph": lambda: Problem.from_graph(RING, "swing", dt=0.1),
    "changing graph": lambda: Problem.from_graph(changing(), "diffusion"),
    "nonlinear": lambda: NonlinearProblem(bent, states=2, reference=0.5),
    "perturbed": lambda: perturbed(Problem(A, reference=1), 0.1),
    "fitted": fitted,
    "fitted on a graph": lambda: fitted(graph=nx.path_graph("ab"), reference="mean", d=np.sin(np.arange(80))),
    "fitted with lags": lambda: fitted(order=2, reference=1, state_limits=(-2, 2), rate_limits=0.5),
    "fitted, then perturbed": lambda: perturbed(fitted(order="auto"), 0.1),
    "functions": lambda: Problem(A, reference=rising, Bd=[1, 0], d=rising, input_limits=(-1, rising)),
    "measured table": lambda: Problem(A, Bd=1, d=RAMP),
    "sampled stack": lambda: Problem.from_continuous(-STACK, dt=0.1, Q=rising, load=RAMP, E=A),
    "sampled changing graph": lambda: Problem.from_graph(changing(), "diffusion", dt=0.1),
    "changing swing": lambda: Problem.from_graph(changing(), "swing"),
    "moving nonlinear": lambda: NonlinearProblem(bent, states=2, theta=rising, reference=RAMP / 20),
    "outbreak": lambda: Outbreak(changing()),
    "perturbed stack": lambda: perturbed(Problem.from_continuous(-STACK, dt=0.1, E=2.0), 0.1),
    "fitted with moving goals": lambda: fitted(
        order=2, reference=RAMP, Q=rising, load=RAMP / 9, state_limits=(-9, rising)
    ),
}


def inputs_under(problem):
    return simulate(problem, "one-step", actuators=1, steps=4, seed=1).u


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickled_problem_runs_alike_whether_or_not_it_has_been_used(kind):
    problem = KINDS[kind]()
    fresh, expected = pickle.dumps(problem), inputs_under(problem)
    for twin in map(pickle.loads, (fresh, pickle.dumps(problem))):
        assert type(twin) is type(problem) and np.array_equal(inputs_under(twin), expected)


def test_a_fit_keeps_its_report_and_forecasts_and_a_files_problem_pickles_too(tmp_path):
    model, (x, u) = fitted(order="auto"), log()
    twin, past = pickle.loads(pickle.dumps(model)), {name: column[:70] for name, column in x.items()}
    assert str(twin.report) == str(model.report)
    assert np.array_equal(twin.forecast(past, u), model.forecast(past, u))
    write_problem(model, tmp_path / "model.npz")
    read = read_problem(tmp_path / "model.npz")
    assert np.array_equal(inputs_under(pickle.loads(pickle.dumps(read))), inputs_under(read))


@pytest.mark.slow
def test_problems_go_through_joblib_and_multiprocessing_and_their_runs_come_back(tmp_path):
    problems, options = [make() for make in KINDS.values()], {"actuators": 1, "steps": 4, "seed": 1}
    joblib.dump(problems, tmp_path / "problems")
    calls = [(each, "one-step") for each in joblib.load(tmp_path / "problems")]
    runs = joblib.Parallel(2)(joblib.delayed(simulate)(*each, **options) for each in calls)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        runs += [pool.apply_async(simulate, each, options).get(60) for each in calls]
        assert np.array_equal(pool.apply(fit, log()).B.at(0), fitted().B.at(0))
    for problem, run in zip(problems * 2, runs, strict=True):
        assert np.allclose(run.u, inputs_under(problem))
