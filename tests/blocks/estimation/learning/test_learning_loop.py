from functools import cache

import numpy as np
import pytest

from benchmarks.learning import small_world
from blocks import (
    POLICIES,
    LeastSquares,
    Lookahead,
    NetworkPlant,
    Problem,
    compare,
    regulator,
    simulate,
)
from scenarios import lqr50, switching


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_switching_is_bounded_without_being_told_the_mode(seed):
    experiment = switching.experiment(seed)
    assert np.abs(experiment.simulate("fixed").x).max() > 1e9
    assert np.abs(experiment.simulate("mode estimated").x).max() < 10


@pytest.mark.slow
def test_learning_costs_little_more_than_knowing(on_most_seeds):
    @cache
    def cost(seed, estimator):
        return simulate(small_world(seed), actuators=2, estimator=estimator, steps=100, seed=seed).cost

    assert on_most_seeds(10, lambda seed: cost(seed, "structured") <= 1.4 * cost(seed, "known"))
    assert on_most_seeds(10, lambda seed: cost(seed, "least-squares") <= 2 * cost(seed, "known"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_dense_unknown_model_is_back_at_the_noise_level_by_step_150(seed):
    run = simulate(lqr50.problem(seed), actuators=2, estimator="least-squares", steps=170, seed=seed)
    assert run.x[150:].std() < 0.06  # six times the noise of one step; a known model gives about three


@pytest.mark.parametrize("estimator", ["least-squares", "structured"])
@pytest.mark.parametrize("policy", POLICIES)
def test_nothing_reaches_the_designer_from_the_true_model(policy, estimator):
    """Built from a problem with other values, the loop must act alike on the same plant."""
    rng = np.random.default_rng(0)
    truth, decoy = (
        Problem(0.6 * rng.standard_normal((6, 3, 3)) * (1 - np.eye(3, k=1)), W=0.01) for _ in range(2)
    )
    inputs = []
    for told in (truth, decoy):
        d = regulator(told, policy, actuators=1, estimator=estimator)
        d.replace("plant", NetworkPlant(truth))
        inputs.append(d.run(7)["actuators.u"])
    assert np.array_equal(*inputs) and inputs[0].any()


def test_each_loop_keeps_its_own_period():
    periods = {"estimation_period": 3, "gain_period": 2, "architecture_period": 8}
    result = regulator(lqr50.problem(), actuators=2, estimator="structured", **periods).run(17)
    assert result.ticks("estimator.model").tolist() == list(range(0, 17, 3))
    assert [design.tick for design in result["designer.design"]] == list(range(0, 17, 2))
    assert set(np.flatnonzero(np.diff(result["actuators.active"], axis=0).any(axis=1))) <= {7, 15}


def test_an_estimate_without_a_stabilizing_design_is_noted_and_survived():
    problem = Problem([[0.5, 0.4], [0.3, 0.6]], W=0.01)
    run = simulate(
        problem, "greedy", actuators=1, estimator=LeastSquares(1.5 * np.eye(2), prior_deviation=2), steps=40
    )
    assert "cannot stabilize" in run.notes[0].message and run.notes[0].last < 10 and not run.diverged


def test_probing_reaches_only_active_actuators_and_sharpens_the_estimate():
    cases = {"quiet": {}, "probed": {"probing": 1.0}, "cautious": {"policy": Lookahead(samples=4)}}
    problem = Problem([[0.5, 0.4], [0.3, 0.6]], W=1e-4, x0=[0, 0])
    runs = compare(problem, cases, actuators=1, estimator="least-squares", steps=40)
    assert runs["probed"].estimation_error[-1] < 0.2 * runs["quiet"].estimation_error[-1]
    assert not runs["probed"].u[~runs["probed"].actuators].any()
    assert runs["cautious"].cost != runs["quiet"].cost and not runs["cautious"].diverged


@pytest.mark.parametrize("sensors", [None, 1])
@pytest.mark.parametrize("estimator", ["adaptive", "least-squares", "structured", "load", "actuators"])
def test_an_estimator_is_shown_the_coming_reference_but_not_the_coming_plant(estimator, sensors):
    def run(A, preview):
        problem = Problem(A, reference=lambda tick: [5.0 * (tick >= 20)], W=1e-3, V=1e-4, R=1, x0=[1])
        options = {"estimator": estimator, "sensors": sensors, "preview": preview}
        return simulate(problem, actuators=1, steps=30, **options)

    blind, told = run(0.9, False), run(0.9, True)
    assert abs(blind.u[18, 0]) < 0.2 < told.u[18, 0] and told.cost < blind.cost
    if estimator in ("adaptive", "least-squares"):
        assert np.allclose(run(lambda tick: 0.9 if tick < 22 else 0.2, True).u[:22], told.u[:22])
