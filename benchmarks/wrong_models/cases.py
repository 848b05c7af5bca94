"""Five plants, each with a nominal model and six ways of differing from it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from blocks import Problem, simulate

STEPS, ACTUATORS, SHARE = 300, 2, 0.4
CASES = ("right", "coefficients", "actuators", "unstable node", "load", "drift")
READINGS = ("exact", "noisy", "quarter")
_DRIFT_STAGES = 30

Off = Callable[[int], np.ndarray]  # so many factors on nominal values


class Plant(NamedTuple):
    """`matrices(off)` gives A and B, as rates if there is a `dt`. An unstable node gains `growth` in A."""

    matrices: Callable[[Off], tuple[np.ndarray, np.ndarray]]
    dt: float | None
    R: float
    growth: float


def _chain(springs: np.ndarray) -> np.ndarray:
    """The stiffness of masses in a row, with a spring to a wall at each end."""
    return np.diag(springs[:-1] + springs[1:]) - np.diag(springs[1:-1], 1) - np.diag(springs[1:-1], -1)


def _second_order(
    stiffness: np.ndarray, damping: np.ndarray, masses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    none, inverse = 0 * stiffness, np.diag(1 / masses)
    A = np.block([[none, np.eye(len(masses))], [-inverse @ stiffness, -inverse * damping]])
    return A, np.vstack([none, inverse])


def pendula(off: Off) -> tuple[np.ndarray, np.ndarray]:
    return _second_order(_chain(np.pad(off(5), 1)) - np.diag(0.3 * off(6)), 0.05 * off(6), off(6))


def masses(off: Off) -> tuple[np.ndarray, np.ndarray]:
    return _second_order(_chain(off(9)), 0.02 * off(8), off(8))


def reactor(off: Off) -> tuple[np.ndarray, np.ndarray]:
    """Twelve cells of a tube, with diffusion, a flow along it, and a reaction that gives off heat."""
    flow = 0.5 * off(12)
    A = -_chain(off(13)) - np.diag(flow) + np.diag(flow[:-1], -1) + np.diag(0.25 * off(12))
    return A, np.diag(off(12))


def rooms(off: Off) -> tuple[np.ndarray, np.ndarray]:
    """Sixteen rooms on a grid, of which every second one has a heater."""
    walls = nx.incidence_matrix(nx.grid_2d_graph(4, 4), oriented=True).toarray()
    inverse = np.diag(off(16))
    A = -inverse @ (walls * 0.3 * off(24) @ walls.T + np.diag(0.02 * off(16)))
    return A, inverse[:, [0, 2, 5, 7, 8, 10, 13, 15]]


def network(off: Off) -> tuple[np.ndarray, np.ndarray]:
    """A small world in discrete time, with weights of both signs."""
    pattern = nx.to_numpy_array(nx.watts_strogatz_graph(12, 4, 0.2, seed=0)) + np.eye(12)
    A = pattern * np.random.default_rng(0).standard_normal((12, 12))
    return 0.9 * A / np.abs(np.linalg.eigvals(A)).max() * off(144).reshape(12, 12), np.diag(off(12))


PLANTS = {
    "pendula": Plant(pendula, 0.2, 0.1, 3.0),
    "masses": Plant(masses, 0.2, 0.1, 3.0),
    "reactor": Plant(reactor, 0.2, 0.2, 2.0),
    "rooms": Plant(rooms, 0.5, 0.05, 1.0),
    "network": Plant(network, None, 0.03, 1.0),
}


def plant_and_model(
    plant: Plant, case: str, seed: int, *, finer: int = 1, units: float = 1.0
) -> tuple[Problem, Problem]:
    """`finer` samples so many times more often. `units` is the ratio of the largest state's unit to the smallest."""
    nominal, steps, rng = plant.matrices(np.ones), STEPS * finer, np.random.default_rng([seed, 1])
    n, m = nominal[1].shape
    failing, effects = rng.permutation(m)[: round(m / 3)], rng.choice([0.0, -1.0], m)
    struck = nominal[1][:, rng.integers(m)] != 0  # an actuated state
    node = np.outer(struck, np.roll(struck, m) if plant.matrices in (pendula, masses) else struck)
    load = 0.1 * nominal[1] @ rng.standard_normal(m) if case == "load" else None
    sizes = units ** np.random.default_rng([seed, 2]).uniform(-0.5, 0.5, n)

    def sampled(A: np.ndarray, B: np.ndarray, load: np.ndarray | None) -> Problem:
        dt = plant.dt and plant.dt / finer
        options = {"Q": sizes**-2, "R": plant.R, "W": 0.01 * sizes**2, "X0": 0.02 * sizes**2}
        options |= {"V": 0.002 * (plant.dt or 1) * sizes**2, "load": None if load is None else sizes * load}
        A, B = sizes[:, None] * A / sizes, sizes[:, None] * B
        return Problem(A, B, **options) if dt is None else Problem.from_continuous(A, B, dt=dt, **options)

    @cache
    def stage(number: int) -> Problem:
        first, second = np.random.default_rng([seed, 3]), np.random.default_rng([seed, 4])
        drift = number / _DRIFT_STAGES * (case == "drift")

        def off(count: int) -> np.ndarray:
            draws = first.standard_normal(count) + drift * second.standard_normal(count)
            return np.exp(SHARE * (case != "right") * draws)

        A, B = plant.matrices(off)
        if number and case == "actuators":
            B[:, failing] *= effects[failing]
        return sampled(A + plant.growth * node * (number and case == "unstable node"), B, load)

    def at(tick: int) -> Problem:
        return stage(tick * _DRIFT_STAGES // steps if case == "drift" else int(tick >= steps // 2))

    model, first = sampled(*nominal, None), stage(0)
    changing = case in ("actuators", "unstable node", "drift")
    A, B = (lambda tick: at(tick).A.at(0)), (lambda tick: at(tick).B.at(0))
    same = {"Q": model.Q.at(0), "R": model.R.at(0), "W": model.W, "V": model.V, "X0": model.X0}
    true_load = first.load and first.load.at(0)
    return Problem(A if changing else A(0), B if changing else B(0), load=true_load, **same), model


def cost(
    case: str,
    name: str,
    seed: int,
    controller: str,
    policy: str,
    readings: str,
    finer: int = 1,
    units: float = 1.0,
) -> float:
    """One run's cost; infinite if it diverged."""
    plant, model = plant_and_model(PLANTS[name], case, seed, finer=finer, units=units)
    run = simulate(
        plant,
        policy,
        actuators=ACTUATORS,
        sensors=dict(zip(READINGS, (None, plant.n, plant.n // 4), strict=True))[readings],
        steps=STEPS * finer,
        seed=seed,
        model=None if controller == "true model" else model,
        estimator="adaptive" if controller == "adaptive" else "known",
    )
    return np.inf if run.diverged else run.cost
