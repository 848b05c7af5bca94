import numpy as np
import pytest

from blocks import OutsidePlant, Problem, online, simulate


class Basins:
    """A downpour fills them, and a valve drains in proportion to the root of the depth."""

    def __init__(self, seed):
        self.rng, self.tick, self.x = np.random.default_rng(seed), 0, np.zeros(6)
        self.catchments, self.valves = self.rng.uniform(0.5, 2, 6), self.rng.uniform(0.1, 0.4, 6)

    def reset(self):
        return self.x + 0.01 * self.rng.normal(size=6)

    def step(self, u):
        self.tick += 1
        rain = 1.5 * np.exp(-abs(self.tick - 8) / 2)
        self.x = np.maximum(self.x + self.catchments * rain - self.valves * u * np.sqrt(self.x), 0)
        return self.reset()


@pytest.mark.slow
def test_a_storm_that_passes_leaves_no_valve_given_up():
    guess, ratios = Problem(np.eye(6), -0.3, R=0.1, W=0.01, input_limits=(0, 1)), []
    for seed in range(5):
        options = {"model": guess, "actuators": 2, "steps": 80, "seed": seed}
        runs = [simulate(OutsidePlant(Basins), estimator=each, **options) for each in ("known", "adaptive")]
        ratios.append(runs[1].cost / runs[0].cost)
    assert np.median(ratios) < 1.03 and max(ratios) < 1.15


@pytest.mark.parametrize("origin", [0.0, 300.0])
@pytest.mark.slow
def test_a_load_is_planned_for_as_far_as_earlier_ones_have_lasted(origin):
    def planned(load):
        rng = np.random.default_rng(0)
        model = Problem(0.9, W=1e-4, R=0.01, reference=origin, load=0.1 * origin, x0_mean=origin)
        loop, x = online(model, actuators=1, estimator="adaptive"), np.zeros(1)
        for tick in range(400):
            x = 0.9 * x + loop.step(origin + x).u + load(tick) + 0.01 * rng.normal()
        return (loop.model.A @ [origin] + loop.model.load - origin).item()

    assert planned(lambda tick: 1.0) == pytest.approx(1, abs=0.02)
    assert abs(planned(lambda tick: 1.0 * (tick % 20 >= 16))) < 0.2
    assert planned(lambda tick: 1.0 * (tick % 20 >= 16 or tick > 60)) == pytest.approx(1, abs=0.05)
