"""Each special path of the planner earns its place: a run that needs it is dearer, or fails, once it is switched off."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from benchmarks import plants
from benchmarks.bounded import random_matrix
from blocks import InputError, Limits, Lookahead, Problem, read_problem, simulate
from blocks.design import planning_policy
from blocks.design.mpc import controller, horizon, inputs, move_blocking, safeguard, search, sensors
from blocks.design.policies import one_step
from blocks.numerics.mpc import schedule_search

MASS = [[1, 0.1], [0, 1]], [0.005, 0.1]
STEADY_NOISE = Path(__file__).parent / "steady-noise.npz"


def drawn(seed, n, radius, m=None, **options):
    rng = np.random.default_rng(seed)
    A, B = random_matrix(rng, n, radius), None if m is None else rng.standard_normal((n, m))
    return Problem(A, B, **{"x0": rng.standard_normal(n), **options})


def off(module, name, value):
    return lambda patch: patch.setattr(module, name, value)


# For each path: how to switch it off, and a run from a seed.
PATHS = {
    "the safeguard": (
        off(controller, "fallback_set", lambda *_: None),
        lambda seed: simulate(drawn(seed, 4, 2.5, 4), Lookahead(1), actuators=1, steps=20),
    ),
    "the horizon within the noise": (
        off(controller, "within_noise", lambda problem, whole: whole),
        lambda seed: simulate(read_problem(STEADY_NOISE), actuators=4, steps=40, seed=seed),
    ),
    "restarts": (
        off(schedule_search, "_RESTARTS", 0),
        lambda seed: simulate(drawn(seed, 8, 1.6), actuators=1, steps=10),
    ),
    "the local search with the exact QP": (
        off(schedule_search.ScheduleSearch, "by_exact_qp", lambda self, x, starts, *_: starts[0]),
        lambda seed: simulate(drawn(seed, 4, 0.9, rate_limits=(-0.2, 0.2), load=0.2), actuators=2, steps=10),
    ),
    "the local search for a long hold": (
        off(search, "best_to_hold", lambda problem, starts, *_: starts[1]),
        lambda seed: simulate(drawn(seed, 8, 1.05, W=1), actuators=Limits(2, dwell=40), steps=80),
    ),
    "the local search for sensors that are held": (
        off(sensors, "_best_to_hold", lambda problem, choice, starts, *_: starts[1]),
        lambda seed: simulate(drawn(seed, 8, 1.05, W=1, V=0.1), actuators=0, sensors=Limits(2, dwell=40), steps=80),
    ),
    "input scaling": (
        off(search, "input_scaling", lambda problem: 1.0),
        lambda seed: simulate(
            Problem(np.diag([1.05, 0.95]), x0=[15 + seed / 2, 200], input_limits=(-1, 1)),
            actuators=1,
            steps=60,
        ),
    ),
    "constrained LQR": (
        off(inputs, "constrained_lqr", lambda *_: None),
        lambda seed: simulate(
            Problem(*MASS, x0=[10 + seed, 0], Q=[1, 0], R=0.01, input_limits=(-1, 1)), actuators=1, steps=80
        ),
    ),
    "move blocking": (
        off(move_blocking, "_measured", lambda problem: 1),
        lambda seed: simulate(plants.pendula(0.02, seed, count=3), actuators=Limits(1, switching_cost=0.01), steps=80, seed=seed),
    ),
    "a horizon within the growth of the open loop": (
        off(move_blocking, "_MOST_GROWTH", np.inf),
        lambda seed: simulate(drawn(seed, 4, 30.0), Lookahead(12), actuators=3, steps=8, solver="sparse"),
    ),
    "no fallback whose cost has no digits": (
        off(safeguard, "_MOST_COST", np.inf),
        lambda seed: simulate(Problem.from_graph(nx.florentine_families_graph(), "epidemic", radius=1.6, W=0.01, X0=0.05, R=0.1), actuators=2, steps=30, seed=seed),
    ),
    "the laws of a set that stays": (
        off(one_step, "fixed_set_costs_less", lambda *_: False),
        lambda seed: simulate(Problem(0.9 * np.eye(3) + 0.02, load=[1 + seed, 0, 0], R=3), "one-step", actuators=1, steps=40),
    ),
    "a low penalty weight in the search": (
        off(search, "_LOW_PENALTY_WEIGHT", 1e4),
        lambda seed: simulate(drawn(seed, 30, 0.9, state_limits=(-1, 1), W=0.1), actuators=3, steps=10),
    ),
}
