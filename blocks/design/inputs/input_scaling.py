"""Bounded inputs on an unstable plant, where a mode that is left to grow can never be brought back."""

from __future__ import annotations

import numpy as np

from ...arrays import column_products
from ..situation import Situation
from ..stages import stage_at
from .bounds import input_box
from .terminal_cost import cost_over, shares

_DEAREST = 4.0**10  # inputs at this price do no more than hold the unstable modes
_LONG = 2**12  # ticks
_SAFE = 0.5  # the share of an input's range that holding them may take


def input_scaling(situation: Situation) -> float:
    """The factor on R with which the relaxed future keeps to the input limits, where the unstable modes need that.

    The terminal cost otherwise counts on inputs of any size, and so finds no hurry in any mode.
    """
    if situation.spec.input_limits is None or situation.dynamics is not None:
        return 1.0
    limits = input_box(situation, situation.tick)
    ranges = np.maximum(-limits[0], limits[1])
    if not np.isfinite(ranges).any() or _demand(situation, ranges, _DEAREST) <= _SAFE:
        return 1.0
    if (
        _demand(situation, ranges, _DEAREST, linear=True) <= _SAFE
    ):  # it is a load, which no hurry makes smaller
        return 1.0
    # An input falls with the root of its price. Powers of four let most ticks reuse a solution.
    return min(4.0 ** np.ceil(np.log2(max(_demand(situation, ranges, 1.0), 1.0))), _DEAREST)


def unstable_energy(situation: Situation, x: np.ndarray) -> float:
    """In proportion, the least input energy that brings the unstable modes of `x` to rest."""
    return cost_over(situation, _LONG, None, _DEAREST).at(x)


def _demand(situation: Situation, ranges: np.ndarray, factor: float, linear: bool = False) -> float:
    """The largest share of its range that an input needs now, while it is on, in the relaxed future."""
    choice, model, cost = (
        situation.actuators,
        situation.model,
        cost_over(situation, _LONG, None, factor, linear=linear),
    )
    on = situation.spec.actuators.by_channel(shares(choice.rules, choice.available))
    curvatures = factor * situation.spec.R.at(situation.tick).diagonal() + on * column_products(
        model.B, cost.P @ model.B
    )
    inputs = (
        np.abs(model.B.T @ cost.slope(stage_at(situation, situation.tick).unforced(situation.x))) / curvatures
    )
    usable = (on > 0) & (ranges > 0)
    return float((inputs[usable] / ranges[usable]).max(initial=0.0))
