"""Results and checkpoints that netloop 0.2.0 wrote in format 2, and 0.3.0 in format 3. They are never written again.

costs.json has the cost that the same release gave for each unbroken run, or a lower one where `lookahead` now plans
the rest of the run better. `adaptive` may learn better too, so its cost is only bounded. Format 4 is that of 0.4.0.
"""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from blocks import (
    Affine,
    LeastSquares,
    Limits,
    Lookahead,
    MultipleModel,
    Outbreak,
    Policy,
    Problem,
    Result,
    Structured,
    online,
    regulator,
)

STORED = Path(__file__).parent / "stored"
SAVED, STEPS, SEED = 11, 24, 3
A = 0.55 * np.random.default_rng(0).standard_normal((4, 4))
UNITS = np.array([0.01, 1, 30, 1000])
BOTH = {"learn_actuators": True, "constant": True}


class Counting(Policy):
    """A user's policy, whose memory has the keys that the library's had."""

    def choose(self, situation):
        memory = situation.memory
        memory["schedule"] = memory.get("schedule", 0) + 1
        memory.update(gains="none", budget=3.0, inputs=[1, 2, 3], actuators={"a": 1})
        return [memory["schedule"] % 4, (memory["schedule"] + 1) % 4]


def plant(**options):
    return Problem(A, **{"W": 0.05, "V": 0.01, **options})


def in_units(**options):
    sizes = {"Q": UNITS**-2, "X0": UNITS**2, "W": 0.05 * UNITS**2}
    return Problem(A * UNITS[:, None] / UNITS, np.diag(UNITS), **sizes, **options)


LEARNING = {
    "least-squares": lambda: (plant(), {"estimator": "least-squares"}),
    "least-squares-window": lambda: (plant(load=0.2), {"estimator": LeastSquares(window=14, **BOTH)}),
    "structured": lambda: (plant(load=0.2), {"estimator": Structured(**BOTH), "estimation_period": 2}),
    "structured-window": lambda: (plant(load=0.2), {"estimator": Structured(window=14, constant=True)}),
    "affine": lambda: (plant(load=0.2), {"estimator": Affine([A, np.eye(4)], window=14, **BOTH)}),
    "load": lambda: (plant(load=0.2), {"estimator": "load"}),
    "actuators": lambda: (plant(), {"estimator": "actuators"}),
    "rates": lambda: (Outbreak(nx.star_graph(4)), {"estimator": "rates"}),
    "multiple-model": lambda: (plant(), {"estimator": MultipleModel([A, -A])}),
    "outputs-affine": lambda: (plant(load=0.2), {"estimator": Affine([A], **BOTH), "sensors": 3}),
    "outputs-structured": lambda: (plant(), {"estimator": Structured(learn_actuators=True), "sensors": 3}),
    "outputs-least-squares": lambda: (plant(), {"estimator": "least-squares", "sensors": 3}),
}
PLANNING = {
    "guarantee": lambda: (plant(), {"actuators": Limits(2, switching_cost=0.3, dwell=2), "gain_period": 3}),
    "reference": lambda: (in_units(reference=UNITS), {"gain_period": 3}),
    "limits": lambda: (in_units(input_limits=(-1, 1), state_limits=(-2 * UNITS, UNITS)), {}),
    "samples": lambda: (plant(), {"policy": Lookahead(samples=2), "estimator": "structured"}),
    "own-policy": lambda: (plant(), {"policy": Counting()}),
    **{
        name: lambda name=name: (plant(), {"policy": name, "sensors": 2})
        for name in ("best-fixed", "gramian", "open-loop", "random")
    },
}
ONLINE = {
    "known": lambda: (plant(reference=0.5), {}),
    "filtered": lambda: (plant(), {"sensors": 2}),
    "learning": lambda: (plant(), {"estimator": LeastSquares(window=14, learn_actuators=True)}),
    "learning-from-outputs": lambda: (plant(), {"estimator": "actuators", "sensors": 3}),
}
SINCE_FORMAT_3 = {
    "learning/adaptive": lambda: (plant(load=0.5), {"estimator": "adaptive", "model": plant()}),
    "learning/outputs-adaptive": lambda: (
        plant(load=0.5),
        {"estimator": "adaptive", "model": plant(), "sensors": 3, "estimation_period": 2},
    ),
    "learning/outputs-multiple-model": lambda: (plant(), {"estimator": MultipleModel([A, -A]), "sensors": 3}),
}
RUNS = {f"learning/{name}": case for name, case in LEARNING.items()}
RUNS |= {f"planning/{name}": case for name, case in PLANNING.items()}


def diagram(name):
    problem, options = (RUNS | SINCE_FORMAT_3)[name]()
    return regulator(problem, **{"actuators": 2, "steps": STEPS, **options})


def loop(name, **more):
    problem, options = ONLINE[name]()
    return online(problem, actuators=2, **options, **more)


def driven(loop, x, until):
    """The last state, and the cost on the way."""
    noise, cost = 0.2 * np.random.default_rng(SEED).standard_normal((STEPS, 4)), 0.0
    for tick in range(loop.tick, until):
        u = loop.step(x).u
        x, cost = A @ x + u + noise[tick], cost + x @ x + u @ u
    return x, cost


def recorded(name):
    return json.loads((STORED / "costs.json").read_text())[name]


@pytest.mark.parametrize(
    ("name", "format"),
    [(name, 2) for name in RUNS]
    + [(name, 3) for name in ("planning/reference", "planning/limits", *SINCE_FORMAT_3)]
    + [("learning/adaptive", 4), ("learning/outputs-adaptive", 4)],
)
def test_a_resumed_run_costs_what_the_unbroken_one_did(name, format):
    folder = STORED / "format-4" if format == 4 else STORED
    simulation = diagram(name).resume(folder / f"{name}-{format}.checkpoint")
    assert simulation.tick == SAVED
    cost = simulation.run(STEPS + 1 - SAVED)["cost.stage"].sum()
    if "adaptive" in name:
        then = recorded(name if format == 3 else f"{name}-{format}")
        assert 0.95 * then < cost < (1 + 1e-8) * then
    else:
        assert cost == pytest.approx(recorded(name), rel=1e-8)


@pytest.mark.parametrize("name", ONLINE)
def test_a_resumed_loop_costs_what_the_unbroken_one_did(name):
    x, cost = recorded(f"online/{name}")
    resumed = loop(name, resume=STORED / f"online/{name}-2.checkpoint")
    assert resumed.tick == SAVED and driven(resumed, np.array(x), STEPS)[1] == pytest.approx(cost, rel=1e-8)


@pytest.mark.parametrize("name", LEARNING)
def test_a_stored_result_has_the_models_of_a_new_run(name):
    stored, new = Result.load(STORED / f"results/{name}-2.result"), diagram(f"learning/{name}").run(3, SEED)
    assert np.allclose(stored["plant.x"], new["plant.x"]) and set(stored) <= set(new)
    for old, model in zip(stored["estimator.model"], new["estimator.model"], strict=True):
        for before, now in ((old.A, model.A), (old.uncertainty.deviations(), model.uncertainty.deviations())):
            assert abs(before - now).max() < 1e-9


def test_a_function_whose_probing_was_once_ignored_still_resumes():
    problem = Problem([[0.9, 0.1], [0, 0.8]], W=0.01)
    plain, probed = (
        regulator(problem, lambda y: -0.5 * y, actuators=1, steps=10, probing=each) for each in (0, 0.1)
    )
    resumed = probed.resume(STORED / "planning/rule-probing-3.checkpoint").run(3)["plant.x"]
    unprobed = plain.run(7, seed=1)["plant.x"]
    assert np.allclose(resumed[:5], unprobed[:5]) and not np.allclose(resumed, unprobed)
