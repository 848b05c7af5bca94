"""Filters under stray readings, and with variances that lie far apart."""

import numpy as np
import pytest
import scipy.sparse as sp

from blocks import MultipleModel, Problem, online

FILTERS = {
    "kalman": {},
    "low rank": {"solver": "sparse"},
    "joint": {"estimator": "load"},
    "interacting": {"estimator": MultipleModel([[[0.9]], [[0.5]]])},
}


def at_rest(**options):
    n = 120 if options.get("solver") else 1
    loop = online(
        Problem(0.9 * sp.eye_array(n), W=1e-4, V=0.01, X0=0.01), "fixed", actuators=1, sensors=1, **options
    )
    for noise in np.random.default_rng(0).normal(0, 0.1, 20):
        decision = loop.step({0: noise})
    assert not [note for note in decision.notes if "reading" in note]
    return loop


@pytest.mark.parametrize(
    "options", [*FILTERS.values(), {"estimator": "adaptive"}], ids=[*FILTERS, "adaptive"]
)
def test_one_stray_reading_is_left_out_with_a_note(options):
    loop = at_rest(**options)
    stray, after = loop.step({0: 1000}), [loop.step({0: 0}) for _ in range(3)]
    assert max(abs(each.x[0]) for each in (stray, *after)) < 0.1 and "sensor 0 was far from" in str(
        stray.notes
    )


@pytest.mark.parametrize("name", FILTERS)
def test_one_that_the_next_confirms_counts_and_lasting_ones_are_reported(name):
    loop = at_rest(**FILTERS[name])
    decisions = [loop.step({0: 1000}) for _ in range(12)]
    assert abs(decisions[0].x[0]) < 0.1 < 10 < decisions[1].x[0] and "far from" not in str(decisions[1].notes)
    assert "stay implausible" in str(decisions[-1].notes) and "stay implausible" not in str(
        decisions[3].notes
    )


def test_a_jump_that_most_sensors_see_counts_at_once():
    loop = online(Problem(0.9, C=[[1], [1], [1]], W=1e-4, V=0.01), actuators=1, sensors=3)
    for _ in range(5):
        loop.step([0, 0, 0])
    assert loop.step([50, 50, 50]).x[0] > 5


@pytest.mark.parametrize("estimator", ["known", "load", FILTERS["interacting"]["estimator"]])
def test_an_exact_sensor_after_a_vague_start(estimator):
    loop = online(Problem(0.9, X0=1e12, V=1e-10), "fixed", actuators=1, sensors=1, estimator=estimator)
    assert loop.step([3.0]).covariance.item() == pytest.approx(1e-10, rel=1e-3)
