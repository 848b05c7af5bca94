"""The plants of the standing benchmark. Each continuous one is sampled coarsely, and ten times more finely."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.io
import scipy.sparse as sp

from blocks import Problem
from graphs import ieee_grid
from scenarios import lqr50, power_grid

BUILDING = Path(__file__).resolve().parents[2] / "shared" / "data" / "models" / "building.mat"
NOISE = 1e-4  # the intensity of w and of v, beside a start of size 1


class Plant(NamedTuple):
    """`problem(dt, seed)`, with K = L = `devices`, and `steps` ticks of the coarse `dt`; 0 if it is discrete."""

    problem: Callable[..., Problem]
    dt: float
    steps: int
    devices: int


def second_order(stiffness: Any, damping: float, dt: float, **options: Any) -> Problem:
    """x'' = -S x - d x' + u, with a force on each mass and a sensor for each position."""
    one = sp.eye_array(stiffness.shape[0])
    A = sp.block_array([[None, one], [-sp.csr_array(stiffness), -damping * one]], format="csr")
    B, C = sp.vstack([0 * one, one]), sp.hstack([one, 0 * one])
    return Problem.from_continuous(A, B, C, dt=dt, **{"W": NOISE, "V": NOISE, **options})


def between_walls(count: int) -> Any:
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(count, count))


def pendula(dt: float, seed: int = 0, count: int = 6, **options: Any) -> Problem:
    stiffness = nx.laplacian_matrix(nx.path_graph(count)) - 0.3 * sp.eye_array(count)
    return second_order(stiffness, 0.05, dt, Q=[1] * count + [0] * count, **options)


def masses(dt: float, seed: int = 0, count: int = 10, **options: Any) -> Problem:
    return second_order(between_walls(count), 0.02, dt, **options)


def heat(dt: float, seed: int = 0, side: int = 5, **options: Any) -> Problem:
    """An insulated square plate."""
    laplacian = nx.laplacian_matrix(nx.grid_2d_graph(side, side))
    return Problem.from_continuous(-0.2 * laplacian, dt=dt, **{"R": 0.1, "W": NOISE, "V": NOISE, **options})


def building(dt: float, seed: int = 0) -> Problem:
    """24 floors' displacements and velocities, with a force and a sensor on each velocity."""
    A, B = scipy.io.loadmat(BUILDING)["A"], np.eye(48)[:, 24:]
    sizes = np.repeat([1e-3, 1.0], 24)
    return Problem.from_continuous(A, B, B.T, dt=dt, R=0.01, X0=sizes, W=NOISE * sizes, V=NOISE)


def swing(dt: float, seed: int = 0) -> Problem:
    """The IEEE 39-bus case, with the constants of the scenario `power-grid`."""
    grid = ieee_grid(39)
    sizes = np.tile([1e-3, 1.0], 39)
    return Problem.from_graph(
        grid, power_grid.swing_rule(grid), dt=dt, R=0.1, X0=sizes, W=NOISE * sizes, V=NOISE * 1e-3
    )


PLANTS = {
    "pendula": Plant(pendula, 0.2, 75, 2),
    "masses": Plant(masses, 0.2, 75, 2),
    "heat": Plant(heat, 0.2, 50, 2),
    "building": Plant(building, 0.02, 75, 2),
    "swing": Plant(swing, 0.02, 50, 4),
    "lqr50": Plant(lambda dt, seed: Problem(lqr50.problem(seed).A, W=1e-4, V=1e-4, X0=25), 0, 50, 2),
}
