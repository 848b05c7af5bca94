"""Power grids in MATPOWER's tables, such as the IEEE cases of PYPOWER, as graphs of susceptances."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from .errors import InputError

CASES = (39, 118, 300)

# Columns of MATPOWER's tables.
_BUS, _KIND, _DEMAND, _VOLTAGE = 0, 1, 2, 9
_GENERATION, _GENERATOR_ON, _CAPACITY = 1, 7, 8
_FROM, _TO, _REACTANCE, _TAP, _SHIFT, _BRANCH_ON = 0, 1, 3, 8, 9, 10
_ISOLATED = 4  # the kind of a bus that is out of service

USED_COLUMNS = {
    "bus": (_BUS, _KIND, _DEMAND),
    "gen": (_BUS, _GENERATION, _GENERATOR_ON, _CAPACITY),
    "branch": (_FROM, _TO, _REACTANCE, _TAP, _BRANCH_ON),
}


class Line(NamedTuple):
    """One circuit between two buses."""

    ends: tuple[int, int]
    susceptance: float


class CaseError(InputError):
    """A row of one of a case's tables is wrong."""

    def __init__(self, table: str, row: int, message: str) -> None:
        super().__init__(message)
        self.table, self.row = table, row


def ieee_grid(buses: int = 118) -> nx.Graph:
    """The IEEE 39, 118 or 300-bus case, with the case's own bus numbers as labels. Needs the `power` extra.

    Parameters
    ----------
    buses : {39, 118, 300}, default 118
        Which case to read.

    Returns
    -------
    networkx.Graph
        An edge's `weight` is the susceptance 1 / (reactance x tap), summed over parallel branches. A node has
        its net `injection` and its generators' `capacity`. All are per unit.

    Notes
    -----
    Generation is scaled to meet the demand, as the model has no losses.

    A series capacitor has a negative reactance, and is joined to its line at a bus of its own. Given
    inertia, that bus would be falsely unstable, so its two branches share their net reactance equally.

    Examples
    --------
    >>> from netloop import ieee_grid
    >>> grid = ieee_grid(39)
    >>> grid.number_of_nodes(), grid.number_of_edges(), round(grid[1][2]["weight"], 2)
    (39, 46, 24.33)
    """
    return case_grid(_ieee_case(buses))


def ieee_lines(buses: int = 118) -> list[Line]:
    """Each circuit of the case's lines, but for those with a series capacitor. Transformers are not lines."""
    case = _ieee_case(buses)
    capacitors = case["branch"][case["branch"][:, _REACTANCE] < 0][:, [_FROM, _TO]]
    grid = case_grid(case)
    compensated = {bus for bus in capacitors.ravel().tolist() if len(grid[bus]) == 2}
    voltage = dict(case["bus"][:, [_BUS, _VOLTAGE]].tolist())
    return [
        Line((int(branch[_FROM]), int(branch[_TO])), _susceptance(branch))
        for branch in case["branch"]
        if branch[_BRANCH_ON] > 0
        and compensated.isdisjoint(branch[[_FROM, _TO]].tolist())
        and not (branch[_TAP] or branch[_SHIFT])
        and voltage[branch[_FROM]] == voltage[branch[_TO]]
    ]


def _ieee_case(buses: int) -> dict[str, Any]:
    if buses not in CASES:
        raise InputError(f"There is no IEEE case with {buses!r} buses here. Choose 39, 118 or 300.")
    try:
        return getattr(importlib.import_module(f"pypower.case{buses}"), f"case{buses}")()
    except ImportError:
        raise InputError(
            "The IEEE cases come from PYPOWER. Install it, or netloop's power extra: pip install PYPOWER"
        ) from None


def case_grid(case: Mapping[str, Any]) -> nx.Graph:
    """The graph of a case's `bus` and `branch`. With `gen` and `baseMVA`, its nodes have their powers.

    A bus that is out of service is left out, with its demand and its generators.
    """
    grid = nx.Graph()
    for row, number in enumerate(case["bus"][:, _BUS]):
        if number % 1 or number in grid:
            raise CaseError("bus", row, f"the bus number {number:g} is repeated or not whole. Correct it.")
        grid.add_node(int(number))
    isolated = set(case["bus"][case["bus"][:, _KIND] == _ISOLATED, _BUS].tolist())
    for row, branch in enumerate(case["branch"]):
        ends = [_bus(grid, "branch", row, number) for number in branch[[_FROM, _TO]]]
        if branch[_BRANCH_ON] > 0 and isolated.isdisjoint(ends):
            if not branch[_REACTANCE]:
                message = (
                    "a branch has no reactance, and so no finite weight. Give it one, or join its buses."
                )
                raise CaseError("branch", row, message)
            parallel = grid.get_edge_data(*ends, {"weight": 0})["weight"]
            grid.add_edge(*ends, weight=parallel + _susceptance(branch))
    _share_negative_reactances(grid)
    if "gen" in case and "baseMVA" in case:
        _add_powers(grid, case, list(isolated))
    grid.remove_nodes_from(isolated)
    return grid


def _bus(grid: nx.Graph, table: str, row: int, number: float) -> int:
    if number not in grid:
        raise CaseError(table, row, f"the bus {number:g} is not in the table of buses. Add it.")
    return int(number)


def _susceptance(branch: np.ndarray) -> float:
    return float(1 / (branch[_REACTANCE] * (branch[_TAP] or 1)))


def _add_powers(grid: nx.Graph, case: Mapping[str, Any], isolated: list[float]) -> None:
    running = np.flatnonzero((case["gen"][:, _GENERATOR_ON] > 0) & ~np.isin(case["gen"][:, _BUS], isolated))
    base, served = case["baseMVA"], case["bus"][:, _KIND] != _ISOLATED
    for bus in case["bus"]:
        grid.add_node(int(bus[_BUS]), injection=float(-bus[_DEMAND] / base), capacity=0.0)
    generation = case["gen"][running, _GENERATION].sum()
    balance = case["bus"][served, _DEMAND].sum() / generation if generation else 1.0
    for row, generator in zip(running.tolist(), case["gen"][running], strict=True):
        node = grid.nodes[_bus(grid, "gen", row, generator[_BUS])]
        node["injection"] += float(balance * generator[_GENERATION] / base)
        node["capacity"] += float(generator[_CAPACITY] / base)


def _share_negative_reactances(grid: nx.Graph) -> None:
    for bus in grid:
        weights = np.array([data["weight"] for data in grid[bus].values()])
        if len(weights) == 2 and weights.min() < 0 < (1 / weights).sum():
            for data in grid[bus].values():
                data["weight"] = float(2 / (1 / weights).sum())
