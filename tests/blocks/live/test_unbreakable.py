"""A live loop is never lost: not to an exception, a changed set point, a careless caller or another thread."""

import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from threadpoolctl import threadpool_info, threadpool_limits

from blocks import (
    BlockError,
    InputError,
    Limits,
    Lookahead,
    Policy,
    Problem,
    compare,
    online,
    plot_states,
    save_figure,
    simulate,
    write_report,
)

A = np.array([[1.02, 0.2, 0], [0, 0.8, 0.3], [0.1, 0, 0.9]])
TICKS = 7
READINGS = np.random.default_rng(0).normal(size=(TICKS, 3)) / 4


class Remembering(Policy):
    def choose(self, situation):
        situation.memory.setdefault("draws", []).append(situation.ctx.rng.integers(3))
        return [int(sum(situation.memory["draws"]) % 3)]


LOOPS = {
    "plain": ({}, {}),
    "priced": ({}, {"actuators": Limits(1, 2, switching_cost=0.01, dwell=2), "gain_period": 2}),
    "filtered": ({"Bd": 1.0}, {"sensors": 2, "probing": 0.1}),
    "adaptive": ({"input_limits": (-1, 1)}, {"estimator": "adaptive"}),
    "adaptive filter": ({}, {"estimator": "adaptive", "sensors": 2}),
    "sampled": ({}, {"policy": Lookahead(samples=2), "estimator": "structured", "estimation_period": 2}),
    "real actuators": ({"rate_limits": 0.1, "delay": [1, 0, 0]}, {"sensors": 3}),
    "foreseeing": ({"load": lambda tick: np.sin(tick) / 9}, {"preview": True, "steps": 20}),
    "own policy": ({}, {"policy": Remembering()}),
    "random": ({}, {"policy": "random", "sensors": 1}),
}


def loop_of(name):
    problem, options = LOOPS[name]
    return online(Problem(A, W=0.01, V=0.01, **problem), **{"actuators": 1, **options})


def step(loop, tick):
    news = {"reference": [[0.1, 0, 0], [0.2, 0, 0]]} if tick == 3 else {}
    if loop.problem.Bd is not None and tick % 2:
        news["d"] = READINGS[tick - 1] / 9
    return loop.step(READINGS[tick], **news)


def broken_at(line, error, call):
    """Raise the error before that line of the library's own code. Returns how many lines ran, if it was not reached."""
    count = 0

    def trace(frame, event, _):
        nonlocal count
        if event == "call":
            return trace if frame.f_globals["__name__"].startswith(("blocks.", "graphs.")) else None
        if event == "line" and (count := count + 1) == line:
            raise error
        return trace

    usual = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    finally:
        sys.settrace(usual)
    return count


@pytest.fixture(scope="module")
def unbroken():
    """For each loop: its inputs, how many lines each step runs, and its notes."""
    found = {}
    for name in LOOPS:
        loop, inputs = loop_of(name), []
        lines = [broken_at(0, None, lambda: inputs.append(step(loop, loop.tick).u)) for _ in range(TICKS)]  # noqa: B023
        found[name] = inputs, lines, loop.notes
    return found


@pytest.mark.parametrize("name", LOOPS)
@settings(max_examples=6, deadline=None, derandomize=True, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_after_an_exception_anywhere_in_a_step_the_loop_goes_on_as_the_unbroken_one(unbroken, name, seed):
    (inputs, lines, notes), loop, rng, raised = unbroken[name], loop_of(name), np.random.default_rng(seed), 0
    for tick in range(TICKS):
        # Most lines are the planner's, so the two ends of a step are drawn more often.
        line = int(
            rng.choice([rng.integers(1, lines[tick]), rng.integers(1, 600), lines[tick] - rng.integers(150)])
        )
        try:
            broken_at(line, rng.choice([KeyboardInterrupt, MemoryError]), lambda: step(loop, loop.tick))
        except (KeyboardInterrupt, MemoryError, BlockError):
            raised += 1
        assert loop.tick in (tick, tick + 1)
        if loop.tick == tick:
            assert np.array_equal(step(loop, tick).u, inputs[tick])
    assert raised and loop.notes == notes


def test_a_users_function_that_fails_leaves_a_loop_that_can_be_saved(tmp_path):
    broken = []

    def weather(tick):
        return 1 / 0 if broken else np.cos(tick)

    loop, twin = (online(Problem(A, load=weather), actuators=1) for _ in range(2))
    assert np.array_equal(loop.step(READINGS[0]).u, twin.step(READINGS[0]).u)
    broken.append(True)
    with pytest.raises((BlockError, ZeroDivisionError)):
        loop.step(READINGS[1])
    broken.clear()
    loop.applied([0.5, 0, 0]), twin.applied([0.5, 0, 0])
    loop.save(tmp_path / "loop")
    again = online(Problem(A, load=weather), actuators=1, resume=tmp_path / "loop")
    assert np.array_equal(again.step(READINGS[1]).u, twin.step(READINGS[1]).u)


def test_it_resumes_after_the_set_point_was_changed_but_not_with_another_model(tmp_path):
    wanted = [1.0]
    problem = Problem(0.5, reference=lambda tick: wanted[0], R=1e-6)
    loop = online(problem, actuators=1)
    loop.step([0]), loop.save(path := tmp_path / "loop")
    wanted[0] = 3.0
    for same in (problem, Problem(0.5, reference=3, R=1e-6, input_limits=(-9, 9))):
        assert online(same, actuators=1, resume=path).step([0]).u == pytest.approx([3], abs=1e-3)
    for other, policy in ((Problem(0.6, R=1e-6), "lookahead"), (problem, Lookahead(3))):
        with pytest.raises(InputError, match="has other parameters") as refusal:
            online(other, policy, actuators=1, resume=path)
        assert "allow_changes" not in str(refusal.value)


def test_the_model_cannot_be_written_into():
    loop = online(Problem(A, V=1), actuators=1, sensors=1)
    loop.step(READINGS[0]).covariance[:] = np.nan
    with pytest.raises(ValueError, match="read-only"):
        loop.model.A[0, 0] = 9
    assert loop.problem.A.at(0)[0, 0] == 1.02 and np.isfinite(loop.step(READINGS[1]).covariance).all()


@pytest.mark.parametrize("call", [lambda loop: loop.step([0]), lambda loop: loop.failed(actuators=[0])])
def test_a_call_within_a_step_is_refused(call):
    inner = []
    loop = online(Problem(0.5, load=lambda tick: call(inner.pop()) if inner else 0), actuators=1)
    inner.append(loop)
    with pytest.raises((InputError, BlockError), match="in the middle of a step"):
        loop.step([1])
    assert loop.step([1]).tick == 0


def test_threads_leave_no_setting_of_the_process_changed(tmp_path):
    def settings_now():
        limits = [each["num_threads"] for each in threadpool_info()]
        return (
            limits,
            dict(matplotlib.rcParams),
            list(warnings.filters),
            pyplot.new_figure_manager,
            pyplot.get_fignums(),
        )

    def slowly(tick):
        time.sleep(0.002)
        return 0.0

    def work(number):
        loop = online(Problem(A, load=slowly), actuators=1)
        together.wait()
        inputs = [loop.step(each).u for each in READINGS]
        save_figure(plot := plot_states(run), tmp_path / f"{number}.svg")
        pyplot.close(plot.figure)
        if number < 2:
            write_report(runs, tmp_path / f"{number}.html")
        return inputs

    run, runs = simulate(Problem(A), actuators=1, steps=3), compare(Problem(A), "fixed", actuators=1, steps=2)
    together = threading.Barrier(3)
    pyplot.close(plot_states(run).figure)
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = settings_now()
        first, *others = pool.map(work, range(3))
        assert settings_now() == before and all(np.array_equal(first, each) for each in others)
    assert all(
        ElementTree.parse(tmp_path / f"{number}.svg").find(".//{*}text") is not None for number in range(3)
    )
