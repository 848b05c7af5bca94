"""The checked arguments of the programmes, and of the questions put to their solutions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError, TooLargeError
from graphs.values import real_numbers

from ... import arrays
from ...numerics.dynamic_programming.grid import hermite_rule

MOST_POINTS = 2**20  # of the noise, and of the pairs of a set and an input


def gauss_hermite(covariance: Any, order: int = 5) -> dict[str, np.ndarray]:
    """Quadrature for zero-mean Gaussian noise, to pass on as `solve_gridded(..., **gauss_hermite(W))`.

    Parameters
    ----------
    covariance : float or array_like
        That of the noise. A number is one variance, and a vector the diagonal.
    order : int, default 5
        The points along each noisy axis, from 1 to 100. The rule is exact for polynomials of degree below twice
        this. There may be 2^20 points in all.

    Returns
    -------
    dict
        Under "noise" a row for each point, and under "weights" their probabilities.

    Examples
    --------
    >>> from netloop import gauss_hermite
    >>> rule = gauss_hermite(4.0, order=3)
    >>> rule["weights"].round(3).tolist(), round(float(rule["weights"] @ rule["noise"][:, 0] ** 2), 6)
    ([0.167, 0.667, 0.167], 4.0)
    """
    given = arrays.dense(arrays.real_array("covariance", covariance))
    if not given.size:
        raise InputError("covariance is empty. Give a variance or a matrix.")
    matrix = arrays.symmetric("covariance", given, len(np.atleast_1d(given)))
    rank = int(np.linalg.matrix_rank(matrix))
    if whole_number("order", order, 1) > 100 or int(order) ** rank > MOST_POINTS:
        raise TooLargeError(
            f"Quadrature of order {order} in {rank} dimensions exceeds the limit of order 100 and "
            f"{MOST_POINTS:,} points. Lower the order, or give samples as noise."
        )
    return dict(zip(("noise", "weights"), hermite_rule(matrix, order), strict=True))


class UserFunction:
    """Calls a vectorised function, with `active` if it has a parameter of that name, and checks its result."""

    def __init__(
        self, name: str, function: Callable[..., Any], arguments: str, width: int | None = None
    ) -> None:
        self.name, self._function, self._width = f"{name}({arguments})", function, width
        if not callable(function):
            raise InputError(f"{name} must be a function of ({arguments}), not {function!r:.60}.")
        try:
            signature = inspect.signature(function)
        except ValueError:  # some built-in functions have none
            self._sees_active = False
            return
        self._sees_active = "tick" in arguments and "active" in signature.parameters
        try:
            signature.bind(*arguments.split(), **({"active": None} if self._sees_active else {}))
        except TypeError:
            raise InputError(f"{name} takes {signature}. Give it the parameters ({arguments}).") from None

    def __call__(self, x: np.ndarray, *others: Any, active: np.ndarray | None = None) -> np.ndarray:
        for shared in (x, *others, active):
            if isinstance(shared, np.ndarray):
                shared.flags.writeable = False
        returned = self._function(x, *others, **({"active": active} if self._sees_active else {}))
        result = real_numbers(f"What {self.name} returned", returned)
        shape = (len(x),) if self._width is None else (len(x), self._width)
        single = (self._width or 1) == 1 and result.shape in ((len(x),), (len(x), 1))
        constant = self._width is None and result.ndim == 0
        if not (result.shape == shape or single or constant):
            raise InputError(
                f"{self.name} returned {result.dtype} of shape {result.shape} for {len(x)} states. "
                f"Return real numbers of shape {shape}: each row of x is a state."
            )
        result = np.full(shape, result) if constant else result.reshape(shape)
        valid = result > -np.inf if self._width is None else np.isfinite(result)
        if not valid.all():
            row = np.argwhere(~valid)[0][0]
            raise InputError(
                f"{self.name} returned {result[row]} at x = {x[row]}. "
                "Return finite numbers; only a cost may be +inf, to forbid something."
            )
        return result


def checked_states(x: Any, n: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """The states as rows, and the shape of the batch that they came in."""
    states = np.atleast_1d(arrays.dense(arrays.real_array("x", x)))
    if states.shape[-1] != n:
        raise InputError(
            f"x has shape {states.shape}. Give the {n} entries of each state along the last axis."
        )
    return states.reshape(-1, n), states.shape[:-1]


def checked_tick(tick: Any, stop: int) -> int:
    if whole_number("tick", tick) >= stop:
        raise InputError(f"tick must be from 0 to {stop - 1}, not {tick}. Solve for more steps.")
    return int(tick)


def checked_axes(states: Any) -> list[np.ndarray]:
    axes = [
        arrays.vector(f"states[{i}]", axis) for i, axis in enumerate(_listed("states", states, "state entry"))
    ]
    for i, axis in enumerate(axes):
        if len(axis) < 2 or (np.diff(axis) <= 0).any():
            raise InputError(
                f"states[{i}] must hold two or more rising values, such as np.linspace(-1, 1, 21)."
            )
    return axes


def checked_levels(inputs: Any) -> list[np.ndarray]:
    """For each actuator, a row for each value that its input may take."""
    listed = _listed("inputs", inputs, "actuator")
    levels = [arrays.dense(arrays.matrix(f"inputs[{i}]", each)) for i, each in enumerate(listed)]
    if not all(each.size for each in levels):
        raise InputError("inputs has an actuator without values. Give each at least one.")
    return levels


def checked_noise(noise: Any, weights: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The noise's values as rows, and their probabilities, all positive."""
    if noise is None and weights is not None:
        raise InputError("weights are given without noise. Give the noise's values too.")
    points = np.zeros((1, n)) if noise is None else arrays.dense(arrays.matrix("noise", noise))
    if not points.size:
        raise InputError("noise is empty. Give a row for each sample, or leave it out.")
    if weights is None:
        return points, np.full(len(points), 1 / len(points))
    shares = arrays.vector("weights", weights, len(points))
    if shares.min() < 0 or abs(shares.sum() - 1) > 1e-9:
        raise InputError(
            f"weights must be probabilities, but the least is {shares.min():g} and their sum {shares.sum():g}."
        )
    return points[shares > 0], shares[shares > 0]


def action_count(levels: Sequence[np.ndarray], count: int) -> int:
    """The number of pairs of a set and an input, found without listing them."""
    totals = [1] + [0] * count
    for each in levels:
        for size in range(count, 0, -1):
            totals[size] += totals[size - 1] * len(each)
    return totals[count]


def actions(levels: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """A row for each pair of a set and an input: which actuators are active, and the whole input."""
    edges = np.cumsum([0, *(each.shape[1] for each in levels)])
    total = action_count(levels, count)
    active, u = np.zeros((total, len(levels)), dtype=bool), np.zeros((total, edges[-1]))
    start = 0
    for chosen in combinations(range(len(levels)), count):
        sizes = [len(levels[each]) for each in chosen]
        rows = slice(start, start + math.prod(sizes))
        picks = np.array(list(product(*map(range, sizes))))
        active[rows, list(chosen)] = True
        for actuator, pick in zip(chosen, picks.T, strict=True):
            u[rows, edges[actuator] : edges[actuator + 1]] = levels[actuator][pick]
        start = rows.stop
    return active, u


def _listed(name: str, value: Any, owner: str) -> list[Any]:
    listed = list(value) if isinstance(value, list | tuple) or np.ndim(value) else []
    if not listed or any(np.isscalar(each) for each in listed):
        raise InputError(f"{name} must list the values of each {owner}, such as [np.linspace(-1, 1, 21)].")
    return listed
