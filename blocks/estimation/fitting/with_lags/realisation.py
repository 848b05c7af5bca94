"""The state-space realisation of an ARX model, whose added states are the past readings, inputs and disturbances."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..finding import Found
from ..setting import Setting
from .lagged import Lagged, Products

_MOST_ROWS = 20_000  # for the covariance of the start


class Realisation(NamedTuple):
    """x(t+1) = A x + B u + Bd d + load, in the log's units.

    At rest with the readings y, the state is `readings` @ y + `rest`. `uncertainty` has the covariance of each
    reading's row of [A, B, load].
    """

    A: np.ndarray
    B: np.ndarray
    Bd: np.ndarray
    load: np.ndarray
    X0: np.ndarray
    readings: np.ndarray
    rest: np.ndarray
    uncertainty: Any


def in_given_units(setting: Setting, model: Lagged) -> Lagged:
    """Convert a model of the standardised log to the log's own units."""
    p, means, spreads = setting.p, setting.means, setting.spreads
    gains = model.gains * (spreads[:p, None] / spreads)[..., None]
    if (products := model.products) is not None:
        weights = (
            spreads[:p, None] * products.weights / np.append(spreads[:p], 1.0)[products.terms].prod(axis=1)
        )
        products = Products(
            products.terms, weights, *(means[:p] + spreads[:p] * each for each in products[2:])
        )
    return Lagged(gains, means[:p] + spreads[:p] * model.constant - gains.sum(axis=2) @ means, products)


def realised(setting: Setting, found: Found) -> Realisation:
    """Return the non-minimal realisation that has one state for each past value that the model uses."""
    (p, columns, longest), m = found.model.gains.shape, setting.m
    model, lengths = in_given_units(setting, found.model), found.model.lengths()
    states = [
        (k, lag) for lag in range(longest) for k in range(columns) if lag < lengths[k] and (lag or k < p)
    ]
    places = {pair: place for place, pair in enumerate([*states, *((k, 0) for k in range(p, columns))])}
    n, (signals, lags) = len(states), np.array(list(places)).T
    matrix = np.zeros((n, len(places)))
    matrix[:p] = model.gains[:, signals, lags]
    for place, (signal, lag) in enumerate(states[p:], p):
        matrix[place, places[signal, lag - 1]] = 1.0

    rows, spreads = np.union1d(found.steps, found.steps + 1), setting.spreads[signals]
    moving = (spreads * setting.moves[signals])[:n]
    if longest == 1:
        visited = found.filled[rows]
    else:
        visited = found.log.past(rows[:: 1 + len(rows) // _MOST_ROWS], longest)[:, signals[:n], lags[:n]]
    uncertainty = None
    if found.covariances is not None:
        # The load is taken with the disturbances of this tick at their means.
        own = slice(n + m)
        change = np.zeros((n + m + 1, columns * longest + 1))
        change[np.arange(n + m), (signals * longest + lags)[own]] = 1 / spreads[own]
        change[-1] = -setting.means[signals[own]] @ change[:-1]
        change[-1, -1] = 1.0
        uncertainty = setting.spreads[:p, None, None] ** 2 * (change @ found.covariances @ change.T)
    return Realisation(
        matrix[:, :n],
        matrix[:, n : n + m],
        matrix[:, n + m :],
        np.pad(model.constant, (0, n - p)),
        np.atleast_2d(np.cov(visited.T)) * np.outer(moving, moving),
        (signals[:n, None] == np.arange(p)) * 1.0,
        (setting.means[signals] * (signals >= p))[:n],
        uncertainty,
    )
