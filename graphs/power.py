"""The IEEE test grids, from PYPOWER, as graphs of susceptances."""

from __future__ import annotations

import importlib

import networkx as nx
import numpy as np

from .errors import InputError

CASES = (39, 118, 300)

# Columns of MATPOWER's tables.
_BUS, _DEMAND = 0, 2
_GENERATION, _GENERATOR_ON, _CAPACITY = 1, 7, 8
_FROM, _TO, _REACTANCE, _TAP, _BRANCH_ON = 0, 1, 3, 8, 10


def ieee_grid(buses: int = 118) -> nx.Graph:
    """The IEEE 39, 118 or 300-bus case, with the case's own bus numbers as labels. Needs the `power` extra.

    An edge's `weight` is the susceptance 1 / (reactance x tap), summed over parallel branches. A node has
    its net `injection` and its generators' `capacity`. All are per unit. Generation is scaled to
    meet the demand, as the model has no losses.

    A series capacitor has a negative reactance, and is joined to its line at a bus of its own. Given
    inertia, that bus would be falsely unstable, so its two branches share their net reactance equally.
    """
    if buses not in CASES:
        raise InputError(f"There is no IEEE case with {buses!r} buses here. Choose 39, 118 or 300.")
    try:
        case = getattr(importlib.import_module(f"pypower.case{buses}"), f"case{buses}")()
    except ImportError:
        raise InputError(
            "The IEEE cases come from PYPOWER. Install it, or netloop's power extra: pip install PYPOWER"
        ) from None
    base, grid = case["baseMVA"], nx.Graph()
    for bus in case["bus"]:
        grid.add_node(int(bus[_BUS]), injection=float(-bus[_DEMAND] / base), capacity=0.0)
    running = case["gen"][case["gen"][:, _GENERATOR_ON] > 0]
    balance = case["bus"][:, _DEMAND].sum() / running[:, _GENERATION].sum()
    for generator in running:
        node = grid.nodes[int(generator[_BUS])]
        node["injection"] += float(balance * generator[_GENERATION] / base)
        node["capacity"] += float(generator[_CAPACITY] / base)
    for branch in case["branch"][case["branch"][:, _BRANCH_ON] > 0]:
        ends, susceptance = (
            (int(branch[_FROM]), int(branch[_TO])),
            1 / (branch[_REACTANCE] * (branch[_TAP] or 1)),
        )
        grid.add_edge(*ends, weight=float(grid.get_edge_data(*ends, {"weight": 0})["weight"] + susceptance))
    _share_negative_reactances(grid)
    return grid


def _share_negative_reactances(grid: nx.Graph) -> None:
    for bus in grid:
        weights = np.array([data["weight"] for data in grid[bus].values()])
        if len(weights) == 2 and weights.min() < 0 < (1 / weights).sum():
            for data in grid[bus].values():
                data["weight"] = float(2 / (1 / weights).sum())
