"""Each special path of the planner earns its place: a run that needs it is dearer once it is switched off."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from benchmarks.bounded import random_matrix
from blocks import Limits, Lookahead, Problem, compare, read_problem, regulator, simulate
from blocks.design.mpc import controller, inputs, move_blocking, safeguard, search, sensors
from blocks.design.policies import one_step
from blocks.numerics.mpc import schedule_search
from scenarios.learning import small_world

MASS = [[1, 0.1], [0, 1]], [0.005, 0.1]
STEADY_NOISE = Path(__file__).parent / "steady-noise.npz"


def drawn(seed, n, radius, m=None, **options):
    rng = np.random.default_rng(seed)
    A, B = random_matrix(rng, n, radius), None if m is None else rng.standard_normal((n, m))
    return Problem(A, B, **{"x0": rng.standard_normal(n), **options})


def braking(seed):
    """A finely sampled mass that must not overshoot, under the solver that sees only its horizon."""
    limits = {"state_limits": ([-0.02, -9], 9), "input_limits": (-1, 1)}
    return Problem.from_continuous(
        [[0, 1], [0, 0]], [0, 1], dt=0.02, x0=[1.6 + seed, 0], Q=[1, 0], R=0.1, **limits
    )


FAMILIES = Problem.from_graph(nx.florentine_families_graph(), "epidemic", radius=1.6, W=0.01, X0=0.05, R=0.1)
# For each path: how to switch it off, the problem for a seed, the options of the run, and the number of seeds.
PATHS = {
    "the safeguard": (
        (controller, "fallback_set", lambda *_: None),
        lambda seed: drawn(seed, 4, 2.5, 4),
        {"policy": Lookahead(1), "actuators": 1, "steps": 12},
        4,
    ),
    "no fallback whose cost has no digits": (
        (safeguard, "_MOST_COST", np.inf),
        lambda seed: FAMILIES,
        {"actuators": 2, "steps": 64},
        1,
    ),
    "the noise over a long hold, in the safeguard": (
        (safeguard, "noise_cost", lambda *_: 0.0),
        lambda seed: Problem(small_world(seed)[0], W=1, X0=1),
        {"actuators": Limits(3, switching_cost=100)},
        2,
    ),
    "a horizon within the noise": (
        (controller, "within_noise", lambda problem, whole: whole),
        lambda seed: read_problem(STEADY_NOISE),
        {"actuators": 4, "steps": 30},
        2,
    ),
    "a horizon within the growth of the open loop": (
        (move_blocking, "_MOST_GROWTH", np.inf),
        lambda seed: drawn(seed, 4, 30.0),
        {"policy": Lookahead(12), "actuators": 3, "steps": 8, "solver": "sparse"},
        2,
    ),
    "move blocking": (
        (move_blocking, "_measured", lambda problem: 1),
        braking,
        {"actuators": 1, "steps": 130, "solver": "sparse"},
        1,
    ),
    "restarts": (
        (schedule_search, "_RESTARTS", 0),
        lambda seed: drawn(seed, 8, 1.6),
        {"actuators": 1, "steps": 10},
        3,
    ),
    "the local search with the exact QP": (
        (schedule_search.ScheduleSearch, "by_exact_qp", lambda self, x, starts, *_: starts[0]),
        lambda seed: drawn(seed, 4, 0.9, rate_limits=(-0.2, 0.2), load=0.2),
        {"actuators": 2, "steps": 10},
        3,
    ),
    "the local search for actuators that are held": (
        (search, "best_to_hold", lambda problem, starts, *_: starts[1]),
        lambda seed: drawn(seed, 8, 1.05, W=1),
        {"actuators": Limits(2, dwell=40), "steps": 80, "solver": "sparse"},
        2,
    ),
    "the local search for sensors that are held": (
        (sensors, "_best_to_hold", lambda problem, choice, starts, *_: starts[1]),
        lambda seed: drawn(seed, 8, 1.05, W=1, V=0.1),
        {"actuators": 0, "sensors": Limits(2, dwell=40), "steps": 80},
        2,
    ),
    "input scaling": (
        (search, "input_scaling", lambda problem: 1.0),
        lambda seed: Problem(np.diag([1.05, 0.95]), x0=[18, 200], input_limits=(-1, 1)),
        {"actuators": 1, "steps": 40},
        1,
    ),
    "constrained LQR": (
        (inputs, "constrained_lqr", lambda *_: None),
        lambda seed: Problem(*MASS, x0=[10, 0], Q=[1, 0], R=0.01, input_limits=(-1, 1)),
        {"actuators": 1, "steps": 80},
        1,
    ),
    "the laws of a set that stays": (
        (one_step, "fixed_set_costs_less", lambda *_: False),
        lambda seed: Problem(0.9 * np.eye(3) + 0.02, load=[1, 0, 0], R=3),
        {"policy": "one-step", "actuators": 1, "steps": 40},
        1,
    ),
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.slow
def test_a_run_is_dearer_without(path, monkeypatch):
    switch, problem, options, seeds = PATHS[path]

    def cost():
        runs = [simulate(problem(seed), seed=seed, **options) for seed in range(seeds)]
        limits = runs[0].problem.state_limits or (-np.inf, np.inf)
        return sum(run.cost + 1e4 * np.sum((run.x - np.clip(run.x, *limits)) ** 2) for run in runs)

    with_it = cost()
    monkeypatch.setattr(*switch)
    assert cost() > 1.01 * with_it


@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in range(1, 5))])
def test_under_steady_noise_it_does_not_lose_to_one_step(seed):
    runs = compare(read_problem(STEADY_NOISE), "lookahead,one-step", actuators=4, steps=150, seed=seed)
    assert runs["lookahead"].cost <= 1.01 * runs["one-step"].cost


def test_a_horizon_that_the_user_gives_is_not_shortened(monkeypatch):
    monkeypatch.setattr(controller, "within_noise", None)
    assert simulate(drawn(0, 4, 1.1, W=1), Lookahead(8), actuators=1, steps=5).steps == 5


def test_a_note_says_when_the_guarantee_lapses():
    believed, changed = (
        Problem(0.8 * np.eye(2), W=1e-4),
        Problem(0.8 * np.eye(2), W=1e-4, load=lambda tick: tick >= 20),
    )
    run = regulator(changed, estimator="adaptive", model=believed, actuators=1, steps=40).run(41, seed=0)
    (note,) = (each for each in run.notes if "no never-worse guarantee" in each.message)
    learnt = [model.uncertainty is not None for model in run["estimator.model"]]
    assert "learnt" in note.message and note.first == learnt.index(True) > 0
