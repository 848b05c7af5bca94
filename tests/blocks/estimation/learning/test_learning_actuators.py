"""Estimators that learn B, and so notice an actuator that silently loses its effect."""

import numpy as np
import pytest

from blocks import (
    Affine,
    Diagram,
    LeastSquares,
    Lookahead,
    Problem,
    SampleBuffer,
    Sequence,
    Structured,
    UnknownEffect,
    simulate,
)

N, FAILS = 6, 40
LEARNERS = {
    "effects": lambda problem, **options: UnknownEffect(problem, **options),
    "affine": lambda problem, **options: Affine([problem.A.at(0)], learn_actuators=True, **options),
    "structured": lambda problem, **options: Structured(learn_actuators=True, **options),
    "least-squares": lambda problem, **options: LeastSquares(learn_actuators=True, **options),
}


def dynamics(seed, radius=1.1):
    A = np.random.default_rng(seed).normal(size=(N, N))
    return A * radius / abs(np.linalg.eigvals(A)).max()


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("constant", [False, True])
def test_the_true_b_is_learnt_from_the_nominal_one(name, constant):
    rng, A = np.random.default_rng(0), dynamics(0, 0.8)
    nominal = rng.normal(size=(N, 3)) * [1, 1e3, 1e-3]
    B, load = nominal * [1, 0.3, 1.4], constant * rng.normal(size=N)
    problem = Problem(A, lambda tick: B if tick else nominal, W=1e-6)
    x, u = [rng.normal(size=N)], rng.normal(size=(60, 3)) * [1, 1e-3, 1e3]
    for each in u[:-1]:
        x.append(A @ x[-1] + B @ each + load + 1e-3 * rng.normal(size=N))
    d = Diagram()
    samples, estimator = (
        d.add("samples", SampleBuffer(problem)),
        d.add("estimator", LEARNERS[name](problem, constant=constant)),
    )
    d.connect(d.add("x", Sequence(x)).y, samples.x)
    d.connect(d.add("u", Sequence(u)).y, samples.u)
    d.connect(samples.samples, estimator.samples)
    models = d.run(60)["estimator.model"]
    assert np.array_equal(models[0].B, nominal) and abs(models[-1].A - A).max() < 0.01
    assert np.allclose(models[-1].B * [1, 1e-3, 1e3], B * [1, 1e-3, 1e3], atol=0.01)
    assert not constant or np.allclose(models[-1].load, load, atol=0.01)


def shares_before_and_after(seed, learner, **options):
    """How often the most used actuator is active before it fails, and in the last third of the run."""
    A, options = dynamics(seed), {"actuators": 2, "steps": 150, "seed": seed, **options}
    # With the horizon that a learnt model keeps under noise.
    favourite = simulate(Problem(A, W=0.01, V=1e-3), Lookahead(8), **options).actuators.sum(axis=0).argmax()
    problem = Problem(A, lambda tick: np.diag((np.arange(N) != favourite) | (tick < FAILS)), W=0.01, V=1e-3)
    run = simulate(problem, estimator=learner(problem), **options)
    assert not run.diverged
    return run.actuators[:FAILS, favourite].mean(), run.actuators[100:, favourite].mean()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sensors"), [*((name, None) for name in LEARNERS), ("effects", 4)])
def test_the_most_used_actuator_is_left_once_it_has_failed(name, sensors):
    shares = [shares_before_and_after(seed, LEARNERS[name], sensors=sensors) for seed in range(3)]
    before, after = np.median(shares, axis=0)
    assert before > 0.4 and after < before / 5


def test_the_loss_is_reported_by_name_and_a_sound_plant_raises_no_alarm():
    labels = {name: [k] for k, name in enumerate("abcdef")}

    def notes(effect):
        problem = Problem(
            dynamics(1),
            lambda tick: np.diag([effect if tick > 20 else 1] + [1] * 5),
            W=0.01,
            actuator_columns=labels,
        )
        run = simulate(problem, "fixed", actuators=3, estimator="actuators", steps=200, probing=0.2)
        return [note.message for note in run.notes if "effect" in note.message]

    assert notes(0.1) == ["actuator a has lost most of its effect"] and notes(1.0) == []
