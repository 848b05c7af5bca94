"""`adaptive` with few sensors, and with one that is stuck."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import Problem, online, simulate
from blocks.estimation.filters.stuck import are_stuck, with_repeats

A = np.array([[1.02, 0.2, 0], [0, 0.9, 0.2], [0.1, 0, 0.95]])
PLANT = Problem(A, W=0.01, V=1e-3, R=0.1)


def driven(estimator, sensors, misread, ticks, loop=None):
    """The summed square of the state, and the loop. `misread(tick, reading)` is what sensor 1 gives."""
    loop = loop or online(PLANT, "one-step", actuators=2, estimator=estimator, sensors=sensors)
    rng, x, cost = np.random.default_rng(1), np.zeros(3), 0.0
    for tick in range(ticks):
        y = x + bool(sensors) * 0.03 * rng.standard_normal(3)
        y[1] = misread(tick, y[1])
        x = A @ x + loop.step(y).u + 0.1 * rng.standard_normal(3)
        cost += x @ x
    return cost, loop


def stuck_notes(loop):
    return [note for note in loop.notes if "is stuck" in note.message]


@pytest.mark.parametrize(
    ("sensors", "start", "value"),
    [(3, 30, 2.0), *(pytest.param(*each, marks=pytest.mark.slow) for each in [(3, 0, 0.3), (2, 30, 0.05)])],
)
def test_a_stuck_sensor_is_named_and_costs_about_what_a_missing_one_does(sensors, start, value):
    cost, loop = driven("adaptive", sensors, lambda tick, y: value if tick >= start else y, 100)
    missing, _ = driven("adaptive", sensors, lambda tick, y: np.nan if tick >= start else y, 100)
    (note,) = stuck_notes(loop)
    assert "sensor 1" in note.message and start < note.first < start + 20
    assert cost < 1.5 * missing and not [note for note in loop.notes if "actuator" in note.message]


@pytest.mark.slow
def test_under_state_feedback_nothing_is_learnt_from_a_stuck_reading():
    (known, _), (learnt, loop) = (
        driven(estimator, None, lambda tick, y: 2.0 if tick >= 30 else y, 150)
        for estimator in ("known", "adaptive")
    )
    assert "state 1" in stuck_notes(loop)[0].message and learnt < 1.1 * known


@pytest.mark.slow
def test_a_coarse_sensor_is_not_stuck_and_a_mended_one_counts_again():
    assert not stuck_notes(driven("adaptive", 3, lambda tick, y: round(y, 1), 300)[1])
    _, loop = driven("adaptive", 3, lambda tick, y: 2.0 if 30 <= tick < 60 else y, 100)
    assert stuck_notes(loop)[0].last == 59


@given(seed=st.integers(0, 2**32 - 1), step=st.floats(0.01, 3), unit=st.sampled_from([1e-6, 1, 1e6]))
@settings(max_examples=10, derandomize=True)
def test_rounded_noise_is_seldom_taken_for_stuck_in_any_unit(seed, step, unit):
    readings = unit * step * np.round(np.random.default_rng(seed).standard_normal(200) / step)
    record, skipped, rows = None, 0, np.array([0])
    for value in readings:
        record = with_repeats(record, np.array([unit]), rows, np.array([value]))
        skipped += are_stuck(record)[0]
    assert skipped < 20


@pytest.mark.parametrize("cell", [2, 7, 11])
@pytest.mark.slow
def test_a_reactor_recovers_when_a_cell_that_is_seldom_read_turns_unstable(cell):
    tube = 0.55 * np.eye(14) + 0.25 * np.eye(14, k=-1) + 0.12 * np.eye(14, k=1)
    hot, same = tube.copy(), {"W": 0.01, "V": 1e-3, "R": 0.1}
    hot[cell, cell] = 1.7
    plant = Problem(lambda tick: hot if tick >= 40 else tube, **same)
    options = {"actuators": 2, "sensors": 4, "steps": 160, "seed": cell}
    best = simulate(plant, "one-step", **options)
    run = simulate(plant, "one-step", model=Problem(tube, **same), estimator="adaptive", **options)
    assert run.result["cost.stage"][100:].sum() < 1.3 * best.result["cost.stage"][100:].sum()
    assert run.cost < 100 * best.cost and not [note for note in run.notes if "actuator" in note.message]
