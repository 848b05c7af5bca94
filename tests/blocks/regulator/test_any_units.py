"""The same problem, written down in other units, has the same decisions and the same cost."""

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from blocks import (
    POLICIES,
    Affine,
    LeastSquares,
    Limits,
    Lookahead,
    MultipleModel,
    NonlinearProblem,
    Policy,
    Problem,
    Structured,
    lower_bound,
    simulate,
)

N, M, P, STEPS, DT = 5, 4, 4, 14, 0.3


def units(rng, count):
    """Factors from a millionth to a million, many of them at the ends."""
    return 10.0 ** np.clip(rng.uniform(-9, 9, count), -6, 6)


def positive(rng, size):
    root = rng.normal(size=(size, size)) + 2 * np.eye(size)
    return root @ root.T / size


def plant(rng, features):
    """The arguments of a continuous-time problem in sensible units."""
    A = rng.normal(size=(N, N)) * (rng.random((N, N)) < 0.6) + np.roll(np.eye(N), 1, axis=0)
    A -= (np.linalg.eigvals(A).real.max() - 0.2) * np.eye(N)
    data = {"A": A, "B": rng.normal(size=(N, M)), "C": rng.normal(size=(P, N)), "Q": positive(rng, N)}
    data |= {
        "R": positive(rng, M),
        "W": 1e-3 * positive(rng, N),
        "V": 1e-3 * positive(rng, P),
        "X0": positive(rng, N),
    }
    if "symmetric" in features:  # devices in mirror-image places tie
        A = (
            0.2 * np.eye(N)
            - nx.laplacian_matrix([nx.path_graph, nx.cycle_graph][rng.integers(2)](N)).toarray()
        )
        devices = np.eye(N)[[0, 1, 3, 4]]
        data = {"A": A, "B": devices.T, "C": devices, "Q": np.eye(N), "R": np.eye(M), "X0": np.eye(N)}
        data |= {"W": 1e-3 * np.eye(N), "V": 1e-3 * np.eye(P)}
    if "start" in features:
        data |= {"X0": None, "x0": rng.normal(size=N) * (np.arange(N) > 0)}
    if "singular" in features:
        weighed, pushed = np.arange(N) < 3, rng.normal(size=(N, 2))
        data |= {"Q": data["Q"] * np.outer(weighed, weighed), "X0": pushed @ pushed.T}
    if "quiet" in features:
        data |= {"W": np.zeros((N, N)), "V": np.zeros((P, P))}
    if "goals" in features:
        data |= {"reference": rng.normal(size=N), "load": rng.normal(size=N), "x0_mean": rng.normal(size=N)}
    if "bounded" in features:
        data["input_limits"] = np.outer([-1, 1], rng.uniform(1, 3, M))
    if "fenced" in features:
        data["state_limits"] = np.outer([-1, 1], rng.uniform(1, 2, N))
    return data


def written_in(data, x=1.0, u=1.0, y=1.0, second=1.0):
    """The problem whose states, inputs, outputs and times are those multiples of the given one's."""
    x, u, y = np.broadcast_to(x, N), np.broadcast_to(u, M), np.broadcast_to(y, P)
    factors = {
        "A": np.outer(x, 1 / x) / second,
        "B": np.outer(x, 1 / u) / second,
        "C": np.outer(y, 1 / x),
        "Q": np.outer(1 / x, 1 / x) / second,
        "R": np.outer(1 / u, 1 / u) / second,
        "W": np.outer(x, x) / second,
        "V": np.outer(y, y) * second,
        "X0": np.outer(x, x),
        "load": x / second,
        "input_limits": u,
        **dict.fromkeys(("x0", "x0_mean", "reference", "state_limits"), x),
    }
    scaled = {name: value * factors[name] for name, value in data.items() if value is not None}
    return Problem.from_continuous(**scaled, dt=DT * second)


def assert_same(first, second, x=1.0):
    assert np.array_equal(first.actuators, second.actuators) and np.array_equal(first.sensors, second.sensors)
    assert second.cost == pytest.approx(first.cost, rel=1e-5)
    assert np.allclose(second.x / x, first.x, rtol=0, atol=1e-5 * abs(first.x).max())
    assert first.diverged == second.diverged
    assert [(n.block, n.message[:20], n.count) for n in first.notes] == [
        (n.block, n.message[:20], n.count) for n in second.notes
    ]


def check(seed, policy, features, make_options=lambda problem: {}, **options):
    rng = np.random.default_rng(seed)
    data, x = plant(rng, features), units(rng, N)
    problems = written_in(data), written_in(data, x, units(rng, M), units(rng, P), units(rng, 1).item())
    options = {"actuators": 2, "steps": STEPS, "seed": seed, **options}
    runs = [simulate(each, policy, **options, **make_options(each)) for each in problems]
    assert_same(*runs, x)
    return runs


seeds = st.integers(0, 2**32 - 1)
LINEAR = ["symmetric", "start", "singular", "quiet"]
ANY = [*LINEAR, "goals", "bounded", "fenced"]
few = settings(max_examples=6, phases=[Phase.generate])  # a seed does not shrink


@pytest.mark.parametrize("policy", sorted(set(POLICIES) - {"optimal"}))
@few
@given(seeds, st.sets(st.sampled_from(ANY), max_size=2), st.sampled_from([None, 2]), st.booleans())
def test_every_policy(policy, seed, features, sensors, priced):
    limits = Limits(1, 2, running_cost=0.02, switching_cost=0.05) if priced else 2
    check(seed, policy, features, sensors=sensors, actuators=limits)


@few
@given(seeds, st.sets(st.sampled_from(LINEAR)))
def test_the_optimum_and_the_bound(seed, features):
    first, second = check(seed, "optimal", features, actuators=1, steps=5)
    assert lower_bound(second) == pytest.approx(lower_bound(first), rel=1e-5)


@few
@given(
    seeds,
    st.sampled_from(["lookahead", "greedy", "swap", "largest", "best-fixed"]),
    st.sets(st.sampled_from(["symmetric", "start"])),
)
def test_sensors_alone(seed, policy, features):
    check(seed, policy, features, actuators=0, sensors=2)


ESTIMATORS = {
    "least-squares": lambda problem: "least-squares",
    "structured": lambda problem: "structured",
    "constant": lambda problem: Structured(constant=True, forgetting=0.95),
    "actuators": lambda problem: "actuators",
    "all of B": lambda problem: LeastSquares(learn_actuators=True),
    "load": lambda problem: "load",
    "affine": lambda problem: Affine([problem.A.at(0), np.eye(N)], constant=True),
    "models": lambda problem: MultipleModel([0.5 * problem.A.at(0), problem.A.at(0)]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
@few
@given(
    seeds, st.sets(st.sampled_from(["start", "goals"])), st.sampled_from([None, 3]), st.sampled_from([0, 2])
)
def test_every_estimator(name, seed, features, sensors, samples):
    sensors = None if name in ("constant", "models") else sensors
    first, second = check(
        seed,
        Lookahead(samples=samples),
        features,
        lambda each: {"estimator": ESTIMATORS[name](each)},
        sensors=sensors,
    )
    assert np.allclose(first.estimation_error, second.estimation_error, atol=1e-6)


@few
@given(seeds, st.sets(st.sampled_from(["start", "goals"])))
def test_the_default_gain_of_a_users_policy(seed, features):
    class InTurn(Policy):
        def choose(self, situation):
            return {situation.tick % M, (situation.tick + 1) % M}

    check(seed, InTurn(), features)


@few
@given(seeds, st.sampled_from(["lookahead", "greedy", "best-fixed"]), st.sampled_from([None, 2]))
def test_a_nonlinear_plant(seed, policy, sensors):
    rng = np.random.default_rng(seed)
    A, x0 = 0.6 * rng.normal(size=(3, 3)), rng.normal(size=3)

    def run(x, u, y):
        problem = NonlinearProblem(
            lambda state, push, w, theta: x * (A @ np.tanh(state / x) + np.sin(push / u / 4)) + w,
            lambda state, v, theta: y * np.arctan(state / x) + v,
            states=3,
            **{"Q": x**-2.0, "R": u**-2.0, "W": 1e-4 * x**2, "V": 1e-4 * y**2, "x0": x * x0},
        )
        return simulate(problem, policy, actuators=1, sensors=sensors, steps=8)

    x = units(rng, 3)
    assert_same(run(*np.ones((3, 3))), run(x, units(rng, 3), units(rng, 3)), x)


def test_a_large_sparse_network():
    rng, n = np.random.default_rng(0), 420
    graph = nx.barabasi_albert_graph(n, 2, seed=0)
    A = sp.csr_array(nx.adjacency_matrix(graph).multiply(rng.uniform(0.05, 0.15, (n, n))))

    def run(x):
        into, back = sp.diags_array(x), sp.diags_array(1 / x)
        problem = Problem(into @ A @ back, into, Q=x**-2.0, X0=x**2, W=1e-4 * x**2)
        return simulate(problem, actuators=3, steps=6)

    x = units(rng, n)
    assert_same(run(np.ones(n)), run(x), x)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["least-squares", "structured"])
def test_learning_the_building_in_metres_and_centimetres(public_data, estimator):
    A, B = scipy.io.loadmat(public_data / "models" / "building.mat")["A"].toarray(), np.eye(48)[:, 24:]

    def run(x, **options):
        problem = Problem.from_continuous(
            A * np.outer(x, 1 / x), B, dt=0.02, Q=x**-2.0, R=0.01, X0=x**2, W=1e-4 * x**2
        )
        return simulate(problem, "one-step", actuators=2, steps=80, **options)

    centimetres = np.repeat([100.0, 1.0], 24)
    learnt = run(np.ones(48), estimator=estimator)
    assert_same(learnt, run(centimetres, estimator=estimator), centimetres)
    assert not learnt.result["estimator.reopened"].any()
    assert learnt.cost < 3 * run(np.ones(48)).cost
