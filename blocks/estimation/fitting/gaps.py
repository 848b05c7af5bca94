"""Fits a linear model to a log with gaps, by expectation-maximisation (EM).

The E step, `smoothed`, finds the mean and covariance of the missing states under the present model. The M step is a
ridge regression on the expected moments of [x; u; x+].
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...engine.progress import progress_bar
from .ridge import Regression, regress

_FREE_ROUNDS = 8  # after which the penalties are held, as they could alternate between two grid points
_MOST_ROUNDS = 200
_LONGEST_EXTRAPOLATION = 100.0  # rounds
_LONGEST_BRIDGE = 10  # steps between two rows that have some state
_SETTLED = 0.01  # of a standard error


class Estimate(NamedTuple):
    """The model, the log with its gaps filled, and whether the iteration settled."""

    model: Regression
    filled: np.ndarray
    settled: bool


def usable_steps(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return the rows whose steps can be used: those between two rows with some state, with no input missing.

    A row without any state is bridged only if it has inputs, since an empty row may stand for a gap of any length.
    """
    seen = np.flatnonzero(~np.isnan(x).all(axis=1))
    lacking, apart = np.append(0, np.cumsum(np.isnan(u).any(axis=1))), np.diff(seen)
    usable = (np.diff(lacking[seen]) == 0) & (apart <= (_LONGEST_BRIDGE if u.size else 1))
    return seen[:1].sum() + np.flatnonzero(np.repeat(usable, apart))


def outcomes_seen(log: np.ndarray, n: int) -> np.ndarray:
    """For each state, the number of usable steps whose outcome was logged."""
    return np.isfinite(log[usable_steps(log[:, :n], log[:, n:]) + 1, :n]).sum(axis=0)


def estimate(
    x: np.ndarray,
    u: np.ndarray,
    allowed: np.ndarray,
    pivot: np.ndarray | None = None,
    start: Regression | None = None,
) -> Estimate:
    """Fit the model by EM, from `start` if that is given. The columns must have mean 0 and variance 1."""
    steps, missing = usable_steps(x, u), np.isnan(x)
    counts, ticks = (~missing[steps + 1]).sum(axis=0), np.arange(len(x))
    filled = np.column_stack(
        [np.interp(ticks, ticks[~gap], column[~gap]) for column, gap in zip(x.T, missing.T, strict=True)]
    )
    model = regress(*moments(filled, u, steps, 0.0), counts, allowed, None, pivot)
    if not (missing[steps].any() or missing[steps + 1].any()):
        return Estimate(model, filled, True)
    model = start or model
    sums: list[np.ndarray] = []
    for number in progress_bar(range(_MOST_ROUNDS), unit="round", desc="filling gaps"):
        filled, uncertainty = smoothed(x, u, steps, model)
        held = model.penalties if number >= _FREE_ROUNDS else None
        sums.append(np.vstack(moments(filled, u, steps, uncertainty)))
        last, model = model, regress(sums[-1][0], sums[-1][1:], counts, allowed, held, pivot)
        errors = np.sqrt(model.noise.diagonal() / counts) + 1e-7
        growth = np.abs(np.log(model.noise.diagonal() / last.noise.diagonal())).max()
        if (np.abs(model.gains - last.gains).max(axis=1) <= _SETTLED * errors).all() and growth < _SETTLED:
            return Estimate(model, filled, True)
        if held is not None and len(sums) >= 3:
            leap, sums = _extrapolated(*sums[-3:]), []
            model = regress(leap[0], leap[1:], counts, allowed, held, pivot)
    return Estimate(model, filled, False)


def _extrapolated(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Extrapolate the moments of three EM rounds by Varadhan and Roland's SQUAREM.

    The step is halved until the extrapolated covariance is safely positive definite.
    """
    step, curvature = second - first, third - 2 * second + first
    length = min(np.linalg.norm(step) / (np.linalg.norm(curvature) + 1e-300), _LONGEST_EXTRAPOLATION)
    floor = third[1:] / 2 - 1e-12 * np.eye(third.shape[1])
    while length > 1.2:
        leap = first + 2 * length * step + length**2 * curvature
        if np.linalg.eigvalsh(leap[1:] - floor)[0] > 0:
            return leap
        length /= 2
    return third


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

    # Rows with the same gaps share their blocks, which spares most of the indexing.
    gapped = np.flatnonzero(missing.any(axis=1) & (leaves | enters))
    marks = np.column_stack([missing, enters, leaves])[gapped]
    _, firsts, inverse = np.unique(np.packbits(marks, axis=1), axis=0, return_index=True, return_inverse=True)
    kinds, gaps = inverse.ravel().tolist(), [np.flatnonzero(missing[row]) for row in gapped[firsts]]
    blocks = [
        own[int(enters[row]), int(leaves[row])][gap[:, None], gap]
        for row, gap in zip(gapped[firsts], gaps, strict=True)
    ]
    linked = (enters[gapped] & (np.diff(gapped, prepend=-2) == 1)).tolist()
    identity = cache(np.eye)
    link_of = cache(lambda before, kind: coupling[gaps[before][:, None], gaps[kind]])

    pulls = np.split(pull[gapped][missing[gapped]], np.cumsum(missing[gapped].sum(axis=1))[:-1])
    inverses: list[np.ndarray] = []
    carries = {}
    for k, kind in enumerate(kinds):
        block = blocks[kind]
        if linked[k]:
            link = link_of(kinds[k - 1], kind)
            carries[k - 1] = carry = inverses[-1] @ link
            block = block - link.T @ carry
            pulls[k] -= pulls[k - 1] @ carry
        inverses.append(scipy.linalg.lapack.dgesv(block, identity(len(block)))[2])

    covariances: dict[int, Any] = defaultdict(float)
    crosses: dict[tuple[int, int], Any] = defaultdict(float)
    for k in reversed(range(len(kinds))):
        pulls[k] = inverses[k] @ pulls[k]
        if k in carries:
            pulls[k] -= carries[k] @ pulls[k + 1]
            cross = carries[k] @ inverses[k + 1]
            inverses[k] += cross @ carries[k].T
            crosses[kinds[k], kinds[k + 1]] -= cross
        covariances[kinds[k]] += inverses[k]
    filled[missing & (leaves | enters)[:, None]] = np.concatenate(pulls)

    size = model.gains.shape[1]
    uncertainty = np.zeros((size + n, size + n))
    for (kind, following), cross in crosses.items():
        uncertainty[gaps[kind][:, None], size + gaps[following]] += cross
    for kind, covariance in covariances.items():
        row, gap = gapped[firsts[kind]], gaps[kind]
        for offset in [0] * int(leaves[row]) + [size] * int(enters[row]):
            uncertainty[offset + gap[:, None], offset + gap] += covariance
    uncertainty[size:, :size] = uncertainty[:size, size:].T
    return filled, uncertainty
