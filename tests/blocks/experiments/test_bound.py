from itertools import combinations, product

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from benchmarks.lookahead_cost import on_the_karate_club
from blocks import (
    InputError,
    Limits,
    NonlinearProblem,
    Problem,
    TooLargeError,
    compare,
    lower_bound,
    simulate,
)

GROUPS = [[0], [1, 3], [2]]


def clairvoyant_cost(problem, x0, w, weights):
    """The least cost for known noise, where `weights[t]` is R on the columns in use, by stacked least squares."""
    steps, (n, m) = len(w), problem.B.shape
    state, H = np.c_[np.zeros((n, steps * m)), x0], np.zeros((steps * m + 1,) * 2)
    used = []
    for t, (columns, R) in enumerate(weights):
        H += state.T @ problem.Q.at(t) @ state
        entries = [t * m + each for each in columns]
        H[np.ix_(entries, entries)] += R
        used += entries
        state = problem.A.at(t) @ state
        state[:, t * m : (t + 1) * m] += problem.B.at(t)
        state[:, -1] += w[t]
    H += state.T @ problem.specification(steps).terminal @ state
    return H[-1, -1] - H[-1, used] @ np.linalg.solve(H[np.ix_(used, used)], H[used, -1])


@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([0, 0.5]), st.booleans())
def test_no_schedule_beats_it_even_if_it_knows_the_noise(seed, count, noise, coupled):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((4, 4))
    R = root @ root.T + 0.2 * np.eye(4)
    R *= coupled | np.equal.outer([0, 1, 2, 1], [0, 1, 2, 1])
    x0, w = rng.standard_normal(3), noise * rng.standard_normal((4, 3))
    A, B = rng.standard_normal((4, 3, 3)), rng.standard_normal((4, 3, 4))
    problem = Problem(A, B, Q=lambda tick: [1 + tick, 0, 2], R=R, x0=x0, w=w, actuator_columns=GROUPS)
    sets = [[column for group in each for column in group] for each in combinations(GROUPS, count)]
    options = [(columns, R[np.ix_(columns, columns)]) for columns in sets]
    best = min(clairvoyant_cost(problem, x0, w, schedule) for schedule in product(options, repeat=4))
    bound = lower_bound(simulate(problem, "random", actuators=count))
    assert 0 < bound <= best and bool(bound.ignored) == coupled
    assert coupled or count < 3 or bound == pytest.approx(best, rel=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 2), st.floats(0.3, 2.5))
def test_it_never_exceeds_optimal(seed, count, scale):
    rng = np.random.default_rng(seed)
    problem = Problem(
        scale / 2 * rng.standard_normal((4, 4)), rng.standard_normal((4, 3)), x0=rng.standard_normal(4)
    )
    run = simulate(problem, "optimal", actuators=count, steps=5)
    assert 0 < lower_bound(run) <= run.cost


def test_it_is_the_optimum_of_the_relaxation():
    rng = np.random.default_rng(0)
    x0, w = rng.standard_normal(3), 0.3 * rng.standard_normal((3, 3))
    problem = Problem(rng.standard_normal((3, 3)), x0=x0, w=w)
    best = minimize(
        lambda z: clairvoyant_cost(
            problem, x0, w, [(range(3), np.diag(1 / each)) for each in z.reshape(3, 3)]
        ),
        np.full(9, 1 / 3),
        bounds=[(1e-7, 1)] * 9,
        constraints={"type": "eq", "fun": lambda z: z.reshape(3, 3).sum(axis=1) - 1},
    ).fun
    assert 0.995 * best < lower_bound(simulate(problem, actuators=1)) <= best


def test_lookahead_is_within_five_percent_of_it_on_the_karate_club():
    assert max(on_the_karate_club("adjacency", range(4))) < 1.05


def test_it_heeds_some_limits_and_names_the_others():
    problem = Problem(np.diag([1.1, 0.8, 0.9]), W=0.01, V=0.01)
    cases = {
        "plain": {},
        "limited": {"actuators": Limits(1, dwell=3), "sensors": 2},
        "outage": {"actuators": Limits(1, outages={0: (0, 6)})},
        "all": "all",
    }
    runs = compare(problem, cases, actuators=1, steps=12).with_bounds()
    plain, limited, outage, every = runs.bounds.values()
    assert every < plain == limited < outage and every.actuators == 3
    assert all(runs.bounds[label] <= run.cost for label, run in runs.items())
    assert plain == pytest.approx(lower_bound(runs["plain"])) and not plain.ignored + outage.ignored
    for text in (str(limited), str(runs), runs._repr_html_()):
        assert "ignores the dwell time, that only some sensors are read" in text
    assert runs.summary()["policies"]["outage"]["lower_bound"] == outage


@pytest.mark.parametrize(
    ("problem", "error", "words"),
    [
        (NonlinearProblem(lambda x, u, w, theta: np.sin(x) + u, states=2), InputError, "nonlinear"),
        (Problem(0.5 * sp.eye_array(3000)), TooLargeError, "3,000 states"),
        (Problem(1e8 * np.eye(2), [1, 0]), InputError, "ran away"),
    ],
)
def test_it_refuses_what_it_cannot_bound(problem, error, words):
    with pytest.raises(error, match=words):
        lower_bound(simulate(problem, "one-step", actuators=1, steps=6))
