"""Bounded inputs on an unstable plant, where a mode that is left to grow can never be brought back.

The terminal cost counts on inputs of any size, and so finds no hurry in any mode. With R multiplied by a factor that
keeps its inputs within their limits, it does. This is low-gain feedback: Z. Lin and A. Saberi, Systems & Control
Letters 24(2), 1995.
"""

from __future__ import annotations

import numpy as np

from ...arrays import column_products
from .problem import ControlProblem
from .terminal_cost import actuator_shares, cost_over

_DEAREST = 4.0**10  # inputs at this price do no more than hold the unstable modes
_LONG = 2**12  # ticks
_SAFE = 0.5  # the share of an input's range that holding them may take


def input_scaling(problem: ControlProblem) -> float:
    """The factor on R with which the relaxed future keeps to the input limits, where the unstable modes need that."""
    if problem.spec.input_limits is None or problem.dynamics is not None:
        return 1.0
    low, high = problem.input_box(problem.tick)
    ranges = np.maximum(-low, high)
    if not np.isfinite(ranges).any() or _demand(problem, ranges, _DEAREST) <= _SAFE:
        return 1.0
    if _demand(problem, ranges, _DEAREST, linear=True) <= _SAFE:  # it is a load, which no hurry makes smaller
        return 1.0
    # An input falls with the root of its price. Powers of four let most ticks reuse a solution.
    return min(4.0 ** np.ceil(np.log2(max(_demand(problem, ranges, 1.0), 1.0))), _DEAREST)


def lets_modes_grow(problem: ControlProblem, states: list[np.ndarray]) -> bool:
    """Whether it takes more input energy to bring the unstable modes to rest after a path's first or last move."""
    energy = cost_over(problem, _LONG, None, _DEAREST).at
    return max(energy(states[1]), energy(states[-1])) > energy(states[0])


def _demand(problem: ControlProblem, ranges: np.ndarray, factor: float, linear: bool = False) -> float:
    """The largest share of its range that an input needs now, while it is on, in the relaxed future."""
    B, cost = problem.model.B, cost_over(problem, _LONG, None, factor, linear=linear)
    on = problem.devices.by_channel(actuator_shares(problem))
    curvatures = factor * problem.spec.R.at(problem.tick).diagonal() + on * column_products(B, cost.P @ B)
    inputs = np.abs(B.T @ cost.slope(problem.stage_at(problem.tick).unforced(problem.x))) / curvatures
    usable = (on > 0) & (ranges > 0)
    return float((inputs[usable] / ranges[usable]).max(initial=0.0))
