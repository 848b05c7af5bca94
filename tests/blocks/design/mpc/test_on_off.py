"""Devices that cannot be active at 0."""

import numpy as np
import pytest

from benchmarks.predictive.thermostat import DWELLS, planned_cost, room, thermostat_cost
from blocks import Limits, Problem, simulate


@pytest.mark.slow
def test_a_boiler_with_a_dwell_time_does_not_switch_on_too_early():
    assert planned_cost(room(0), 8) <= 1278


@pytest.mark.slow
@pytest.mark.parametrize("dwell", DWELLS)
def test_it_is_as_good_as_a_tuned_thermostat(dwell):
    assert planned_cost(room(0), dwell) <= 1.05 * thermostat_cost(room(0), dwell)


def test_several_heaters_keep_their_dwell_time_and_their_number():
    rooms = Problem(0.9 * np.eye(3) + 0.02, reference=2, load=0.0, x0=[0, 1, 2], input_limits=(0.5, 0.5))
    active = simulate(rooms, actuators=Limits(0, 2, dwell=3), steps=16).actuators
    runs = [run for device in active.T for run in "".join(map(str, device * 1)).split("0")[:-1] if run]
    assert runs and min(map(len, runs)) >= 3 and active.sum(axis=1).max() == 2


@pytest.mark.parametrize("seed", range(3))
def test_one_step_chooses_among_actuators_of_unequal_width_alike_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, B, x0 = 0.5 * rng.standard_normal((3, 3)), rng.standard_normal((3, 4)), 3 * rng.standard_normal(3)

    def sets(unit):
        options = {"R": unit**-2, "input_limits": (0.3 * unit, unit), "actuator_columns": [[0, 1], [2], [3]]}
        return simulate(Problem(A, B / unit, x0=x0, **options), "one-step", actuators=1, steps=10).actuators

    assert np.array_equal(sets(1.0), sets(1000.0))
