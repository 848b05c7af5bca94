"""What the gallery says of the platoon, the oscillators and the flock."""

import pytest

from scenarios import catalogue


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["platoon", "oscillators", "flock"])
def test_changing_leaders_beat_the_best_fixed_ones(name, seed):
    experiment = catalogue.load(name).experiment(seed)
    fixed, tuned = (experiment.simulate(label) for label in experiment.cases)
    assert fixed.switches == 0 < tuned.switches and tuned.cost < 0.97 * fixed.cost
