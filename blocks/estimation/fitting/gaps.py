"""A linear model of a log with gaps, by expectation and maximisation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .ridge import Regression, regress

_FREE_ROUNDS = 8  # after which the penalties are held, or two neighbours on their grid could take turns
_MOST_ROUNDS = 200
_SETTLED = 0.01  # of a standard error


class Estimate(NamedTuple):
    """The model, the log with its gaps filled, and whether the iteration settled."""

    model: Regression
    filled: np.ndarray
    settled: bool


def usable_steps(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The rows from which a step can be learnt: they have the whole input, and some state before and after."""
    seen = ~np.isnan(x).all(axis=1)
    return np.flatnonzero(seen[:-1] & seen[1:] & ~np.isnan(u[:-1]).any(axis=1))


def estimate(x: np.ndarray, u: np.ndarray, allowed: np.ndarray) -> Estimate:
    """For columns with mean 0 and variance 1. Each gap is filled by the model, with its uncertainty."""
    steps, missing = usable_steps(x, u), np.isnan(x)
    counts, ticks = (~missing[steps + 1]).sum(axis=0), np.arange(len(x))
    filled = np.column_stack(
        [np.interp(ticks, ticks[~gap], column[~gap]) for column, gap in zip(x.T, missing.T, strict=True)]
    )
    model = regress(*moments(filled, u, steps, 0.0), counts, allowed)
    if not (missing[steps].any() or missing[steps + 1].any()):
        return Estimate(model, filled, True)
    for number in range(_MOST_ROUNDS):
        filled, uncertainty = smoothed(x, u, steps, model)
        held = model.penalties if number >= _FREE_ROUNDS else None
        last, model = model, regress(*moments(filled, u, steps, uncertainty), counts, allowed, held)
        errors = np.sqrt(model.noise.diagonal() / counts) + 1e-7
        growth = np.abs(np.log(model.noise.diagonal() / last.noise.diagonal())).max()
        if (np.abs(model.gains - last.gains).max(axis=1) <= _SETTLED * errors).all() and growth < _SETTLED:
            return Estimate(model, filled, True)
    return Estimate(model, filled, False)


def moments(
    x: np.ndarray, u: np.ndarray, steps: np.ndarray, uncertainty: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of [x; u; x+] over the steps."""
    rows = np.hstack([x[steps], u[steps], x[steps + 1]])
    mean = rows.mean(axis=0)
    return mean, ((rows - mean).T @ (rows - mean) + uncertainty) / len(steps)


def smoothed(
    x: np.ndarray, u: np.ndarray, steps: np.ndarray, model: Regression
) -> tuple[np.ndarray, np.ndarray]:
    """The expected log, and the covariance of [x; u; x+] given all the data, summed over the steps.

    The missing entries have a block-tridiagonal precision, with a block for each row: one sweep forward
    eliminates, and one back substitutes. A row that no step leads to has the prior N(0, I).
    """
    (rows, n), missing, filled = x.shape, np.isnan(x), np.nan_to_num(x)
    A, precision = model.gains[:, :n], np.linalg.inv(model.noise)
    coupling = -A.T @ precision  # between a row and the next
    leaves, enters = np.isin(np.arange(rows), steps), np.isin(np.arange(rows), steps + 1)
    innovation = filled[steps + 1] - np.hstack([filled[steps], u[steps]]) @ model.gains.T - model.constant
    pull = np.zeros_like(filled)
    pull[steps + 1] -= innovation @ precision
    pull[steps] -= innovation @ coupling.T
    own = {(a, b): (precision if a else np.eye(n)) - b * coupling @ A for a in (0, 1) for b in (0, 1)}

    gaps = {
        row: np.flatnonzero(missing[row]) for row in np.flatnonzero(missing.any(axis=1) & (leaves | enters))
    }
    inverses: dict[np.integer, np.ndarray] = {}
    carries = {}
    for row, gap in gaps.items():
        block = own[int(enters[row]), int(leaves[row])][gap[:, None], gap]
        if enters[row] and row - 1 in gaps:
            link = coupling[gaps[row - 1][:, None], gap]
            carries[row - 1] = carry = inverses[row - 1] @ link
            block = block - link.T @ carry
            pull[row, gap] -= pull[row - 1, gaps[row - 1]] @ carry
        inverses[row] = np.linalg.inv(block)

    size = model.gains.shape[1]
    uncertainty, later = np.zeros((size + n, size + n)), np.zeros((0, 0))
    for row, gap in reversed(gaps.items()):
        covariance, mean = inverses[row], inverses[row] @ pull[row, gap]
        if row in carries:
            following, cross = gaps[row + 1], -carries[row] @ later
            mean, covariance = (
                mean - carries[row] @ filled[row + 1, following],
                covariance - cross @ carries[row].T,
            )
            uncertainty[gap[:, None], size + following] += cross
        filled[row, gap], later = mean, covariance
        for offset in [0] * int(leaves[row]) + [size] * int(enters[row]):
            uncertainty[offset + gap[:, None], offset + gap] += covariance
    uncertainty[size:, :size] = uncertainty[:size, size:].T
    return filled, uncertainty
