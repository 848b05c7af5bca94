import importlib

import numpy as np
import pytest

from benchmarks.field.trial import costs


def ratios(name, seeds):
    """Not learning and learning, over the rule."""
    trial = importlib.import_module(f"benchmarks.field.{name}").TRIAL
    measured = np.array([costs(trial, seed, ("rule", "not learning", "adaptive")) for seed in range(seeds)])
    return (measured[:, 1:] / measured[:, :1]).T


@pytest.mark.slow
def test_the_heaters_are_held_as_well_as_by_two_pi_loops():
    pytest.importorskip("tclab")
    fixed, learning = ratios("heaters", 10)
    assert np.median(learning) <= 1.05 and learning.max() <= 2 and (learning < fixed).all()


@pytest.mark.slow
def test_a_chaotic_ring_is_held_at_an_equilibrium_that_its_log_never_visits():
    assert ratios("lorenz", 2).max() < 1.1
