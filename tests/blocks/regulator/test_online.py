"""The regulator against a plant that is written here, with NumPy alone."""

import gc
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from blocks import POLICIES, InputError, Limits, NonlinearProblem, Problem, Structured, online, simulate

STEPS, N = 16, 5
NAMES = list("abcde")


class Rig:
    """A random unstable plant, with its start and noise drawn in advance."""

    def __init__(self, seed, **options):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(N, N))
        self.A = A * 1.1 / abs(np.linalg.eigvals(A)).max()
        self.x0, self.w, self.v = rng.normal(size=N), *0.1 * rng.normal(size=(2, STEPS, N))
        labels = {name: [k] for k, name in enumerate(NAMES)}
        known = {"W": 0.01, "V": 0.01, "X0": 1, "actuator_columns": labels, "sensor_rows": labels, **options}
        self.known = Problem(self.A, **known)
        self.recorded = Problem(self.A, x0=self.x0, w=self.w, v=self.v, **known)
        self.load, self.x = options.get("load", 0.0), self.x0

    def read(self, loop, noisy=True):
        y = self.x + noisy * self.v[loop.tick]
        return {name: y[NAMES.index(name)] for name in loop.sensors}

    def apply(self, tick, u):
        self.x = self.A @ self.x + u + self.w[tick] + self.load

    def drive(self, loop, noisy=True, until=STEPS):
        decisions = []
        for tick in range(loop.tick, until):
            decisions.append(loop.step(self.read(loop, noisy)))
            self.apply(tick, decisions[-1].u)
        return decisions


LOOPS = {
    "state": {},
    "sensors": {"sensors": 2},
    "estimator": {"estimator": "structured", "estimation_period": 2, "probing": 0.1},
    "both": {"sensors": 3, "estimator": "least-squares"},
    "slow": {"sensors": 2, "architecture_period": 4, "gain_period": 2},
    "sensors alone": {"sensors": 2, "actuators": 0},
}
GOALS = [{}, {"reference": 1.0, "load": 0.1, "input_limits": (-1, 2)}]


@pytest.mark.slow
@pytest.mark.parametrize("kind", LOOPS)
@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(0, 999), st.sampled_from(sorted(set(POLICIES) - {"optimal"})), st.sampled_from(GOALS))
def test_it_gives_exactly_the_inputs_of_simulate(kind, seed, policy, goals):
    rig, options = Rig(seed, **goals), {"actuators": 2, "steps": STEPS, "seed": seed, **LOOPS[kind]}
    run = simulate(rig.recorded, policy, **options)
    decisions = rig.drive(online(rig.known, policy, **options), noisy="sensors" in options)
    assert np.array_equal([each.u for each in decisions], run.u)
    assert [each.actuators for each in decisions] == [run.active_actuators(tick) for tick in range(STEPS)]
    assert np.array_equal(
        [each.x for each in decisions], (run.estimate if "sensors" in options else run.x)[:-1]
    )


def test_a_nonlinear_plant():
    def f(x, u, w, theta):
        return 1.2 * np.sin(np.roll(x, 1)) + u + w

    problem = NonlinearProblem(f, states=3, x0=[1.0, -0.5, 0.3])
    options = {"actuators": 1, "steps": 8, "architecture_period": 2, "gain_period": 2}
    loop, x = online(problem, **options), problem.x0
    for expected in simulate(problem, **options).u:
        assert np.array_equal(loop.step(x).u, expected)
        x = f(x, expected, 0, None)


def test_the_filter_follows_missing_readings_and_what_was_really_applied():
    rig = Rig(1)
    loop, mean, error = online(rig.known, actuators=2, sensors=3), np.zeros(N), np.eye(N)
    for tick in range(STEPS):
        readings = dict(list(rig.read(loop).items())[: tick % 4])
        C = np.eye(N)[[NAMES.index(name) for name in readings]]
        gain = error @ C.T @ np.linalg.inv(C @ (error + 0.01 * np.eye(N)) @ C.T)
        mean, error = mean + gain @ (list(readings.values()) - C @ mean), error - gain @ C @ error
        decision = loop.step(readings)
        assert np.allclose(decision.x, mean) and np.allclose(decision.covariance, error)
        assert any("missing" in note for note in decision.notes) == (len(readings) < 3)
        u = decision.u.copy()
        u[1] = 0.3
        loop.applied({"b": 0.3} if tick % 2 else u)
        rig.apply(tick, u)
        mean, error = rig.A @ mean + u, rig.A @ error @ rig.A.T + 0.01 * np.eye(N)


def test_the_estimator_learns_from_what_was_really_applied():
    rig, rng = Rig(2, W=1e-12), np.random.default_rng(0)
    rig.w[:] = 0
    loop = online(rig.known, actuators=1, estimator="least-squares")
    for tick in range(STEPS):
        loop.step(rig.x)
        loop.applied(u := rng.normal(size=N))
        rig.apply(tick, u)
    assert np.allclose(loop.model.A, rig.A, atol=1e-6)


def test_under_state_feedback_the_last_reading_stands_in():
    loop = online(Problem(np.eye(2), x0_mean=[7, 8]), actuators=1)
    first, second, third = (loop.step(each) for each in ({0: 1.0}, {1: 2.0}, {}))
    assert [each.x.tolist() for each in (first, second, third)] == [[1, 8], [1, 2], [1, 2]]
    assert not first.u.any() and second.u.any() and "missing" in third.notes[0]


def test_readings_in_every_form():
    y = np.array([1.0, 2, np.nan, 4, 5])
    forms = [
        y,
        [1, 2, None, 4, 5],
        np.ma.masked_invalid(y)[:, None],
        pd.Series(y, NAMES),
        dict(zip(NAMES, y, strict=True)),
    ]
    forms.append({"a": 1, "b": [2], "c": None, "d": 4, "e": np.int8(5)})
    estimates = [online(Rig(0).known, "fixed", actuators=1, sensors=4).step(each).x for each in forms]
    assert np.allclose(estimates, np.array([1, 2, 0, 4, 0]) / 1.01)


@pytest.mark.parametrize("policy", ["lookahead", "one-step", "greedy", "fixed", "round-robin", "best-fixed"])
def test_a_failure_is_an_outage_that_was_not_foreseen(policy):
    rig = Rig(3)
    loop = online(rig.known, policy, actuators=2, sensors=2, steps=STEPS, architecture_period=3)
    decisions = rig.drive(loop, until=4)
    broken = decisions[-1].actuators[0]
    loop.failed(actuators=[broken])
    decisions += rig.drive(loop, until=10)
    loop.returned(actuators=[broken])
    decisions += rig.drive(loop)
    limits = Limits(2, outages={broken: (4, 10)})
    run = simulate(rig.recorded, policy, actuators=limits, sensors=2, steps=STEPS, architecture_period=3)
    assert not any(broken in each.actuators for each in decisions[4:10])
    assert np.allclose([each.u for each in decisions], run.u)


@pytest.mark.parametrize("policy", sorted(set(POLICIES) - {"optimal"}))
def test_the_limits_give_way_to_failures(policy):
    rig = Rig(4)
    limits = Limits(3, required=["a"])
    loop = online(rig.known, policy, actuators=limits, sensors=limits, steps=STEPS)
    rig.drive(loop, until=2)
    loop.failed(actuators=["a", "b", "c"], sensors=["a", "d", "e"])
    assert set(loop.sensors) <= {"b", "c"}
    assert [each.actuators for each in rig.drive(loop, until=6)] == [["d", "e"]] * 4 and loop.sensors == [
        "b",
        "c",
    ]
    loop.failed(actuators=NAMES, sensors=NAMES)
    assert not any(each.u.any() for each in rig.drive(loop, until=9)) and loop.sensors == []
    loop.returned(actuators=NAMES, sensors=NAMES)
    assert (
        all("a" in each.actuators and len(each.actuators) >= 3 for each in rig.drive(loop))
        and "a" in loop.sensors
    )


def test_a_policy_that_cannot_work_round_a_failure_says_so():
    loop = online(Rig(0).known, "optimal", actuators=1, steps=3)
    with pytest.raises(InputError, match="outages"):
        loop.failed(actuators=["a"])
    assert len(loop.step(np.ones(N)).actuators) == 1


BAD_CALLS = [
    (lambda loop: loop.step({"z": 1.0}), "'z' is no candidate sensor"),
    (lambda loop: loop.step([1.0, 2.0]), "Give 5 numbers"),
    (lambda loop: loop.step({"a": [1, 2]}), r"readings\['a'\]"),
    (lambda loop: loop.step({"a": "warm"}), "numbers"),
    (lambda loop: loop.step({"a": 1j}), "complex"),
    (lambda loop: loop.step({"b": np.inf}), "'b' is inf"),
    (lambda loop: loop.step({"b": 1e200}), "Give NaN"),
    (lambda loop: loop.applied([1.0]), "u has shape|no input to correct"),
    (lambda loop: loop.applied({"a": np.nan}), "missing|no input to correct"),
    (lambda loop: loop.failed(actuators=["a", "z"]), "'z' is no candidate actuator"),
    (lambda loop: loop.failed(sensors="a"), "in a list"),
    (lambda loop: loop.save("/no/such/folder/loop"), "cannot be written"),
]


def test_a_bad_call_leaves_the_loop_as_it_was():
    options = {"actuators": 2, "sensors": 2, "steps": STEPS}
    rig, decisions = Rig(5), []
    loop = online(rig.known, **options)
    for tick in range(STEPS):
        for call, words in BAD_CALLS:
            with pytest.raises(InputError, match=words):
                call(loop)
        decisions += rig.drive(loop, until=tick + 1)
    assert np.array_equal([each.u for each in decisions], simulate(rig.recorded, **options).u)
    loop.step({})  # the last state
    with pytest.raises(InputError, match="16 steps"):
        loop.step({})


@pytest.mark.parametrize("kind", LOOPS)
def test_it_resumes_bit_for_bit(kind, tmp_path):
    def run(breaks):
        rig, options = Rig(6), {"actuators": 2, "seed": 3, **LOOPS[kind]}
        loop, decisions = online(rig.known, **options), []
        for tick in range(STEPS):
            if tick == 5:
                loop.failed(actuators=["c"], sensors=["b"])
            if tick in breaks:
                loop.save(tmp_path / "loop")
                loop = online(Rig(6).known, resume=tmp_path / "loop", **options)
            decisions += rig.drive(loop, until=tick + 1)
        return np.array([[*each.u, *each.x] for each in decisions])

    assert np.array_equal(run({0, 3, 5, 11}), run(()))


def stored_loop(**options):
    estimator = Structured(learn_actuators=True)
    return online(Rig(7).known, actuators=2, estimator=estimator, **options)


def begun(rig):
    loop = stored_loop()
    rig.drive(loop, until=6)
    loop.failed(actuators=["a"])
    return loop


def test_a_stored_loop_resumes():
    """The file is never written again."""
    first, second = Rig(7), Rig(7)
    unbroken, _ = begun(first), begun(second)
    resumed = stored_loop(resume=Path(__file__).parent / "stored" / "online" / "online-2.checkpoint")
    assert resumed.tick == 6 and np.allclose(unbroken.step(first.x).u, resumed.step(second.x).u)
    assert not any("a" in each.actuators for each in second.drive(resumed))


def test_the_file_of_another_loop_is_refused(tmp_path):
    online(Rig(0).known, actuators=2).save(tmp_path / "loop")
    with pytest.raises(InputError, match="other parameters"):
        online(Rig(1).known, actuators=2, resume=tmp_path / "loop")


@pytest.mark.slow
def test_memory_stays_flat():
    problem = Problem.from_graph(nx.path_graph(3), radius=0.9)
    loop, rng = (
        online(problem, "fixed", actuators=1, estimator=Structured(forgetting=0.9)),
        np.random.default_rng(0),
    )

    def in_use_after(ticks):
        for tick in range(ticks):
            (loop.returned if tick % 2 else loop.failed)(actuators=[0])
            loop.step(rng.normal(size=3) * 0.01)
        gc.collect()
        # NumPy and SciPy have small caches of their own, which take long to fill.
        ours = [
            tracemalloc.Filter(True, f"*/blocks/{part}*")
            for part in ("engine", "design", "regulator", "problems", "inner_loop", "models")
        ]
        return sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces(ours).traces)

    tracemalloc.start()
    try:
        first, second = in_use_after(40), in_use_after(200)
    finally:
        tracemalloc.stop()
    assert second - first < 3000


@pytest.mark.parametrize("sensors", [None, 1])
def test_a_set_point_that_is_changed_between_steps_acts_on_the_next(sensors):
    wanted, x, path = np.ones(1), np.zeros(1), []
    loop = online(
        Problem(0.5, R=1e-6, W=1, reference=lambda tick: wanted.copy()), actuators=1, sensors=sensors
    )
    for tick in range(6):
        wanted[:] = 1 if tick < 3 else 4
        x = 0.5 * x + loop.step(x).u
        path.append(x[0])
    assert path == pytest.approx([1, 1, 1, 4, 4, 4], abs=1e-3)


@pytest.mark.parametrize("delay", [0, 2])
def test_it_takes_over_a_running_plant_without_a_bump(delay):
    """u = 5 holds x at its set point, and is 50 steps from 0."""
    problem = Problem(0.9 * np.eye(2), x0=[50, 0], reference=[50, 0], R=1e-6, rate_limits=0.1, delay=delay)
    loop = online(problem, actuators=1)
    with pytest.raises(InputError, match="only 1 may be active"):
        loop.applied([5, 2])
    loop.applied({0: 5.0})
    assert np.allclose([loop.step([50, 0]).u for _ in range(4)], [5, 0], atol=1e-3)


def test_adaptive_with_sensors_takes_every_ring_up_to_its_limit():
    for n in (120, 150, 160):
        ring = 0.5 * np.eye(n) + 0.2 * np.roll(np.eye(n), 1, 0) + 0.2 * np.roll(np.eye(n), -1, 0)
        assert online(Problem(ring, W=1, V=1), actuators=1, sensors=1, estimator="adaptive").sensors
