"""An unmeasured load that drifts, as a candidate for one reading's regression.

    y(t+1) = θ'z(t) + c + d(t),    d(t) = rho d(t-1) + e(t)

Least squares would take such a load for the plant's own slow dynamics, and get the inputs' steady gains wrong.
Subtracting rho times the previous row leaves only the white noise e (Cochrane and Orcutt's transformation):

    y(t+1) = rho y(t) + θ'(z(t) - rho z(t-1)) + (1 - rho) c + e(t)

That is a model with one more lag, whose coefficients are tied by rho. So nothing else needs to know of the load.
The data choose between the two forms by their marginal likelihoods.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from . import kernels

_SHORTEST, _TRIED = 3.0, 12  # time constants, in rows. Plain lags deal well with a quicker load
_FIRST_GUESS, _REJECTED = 0.9, -20.0  # the initial rho, and the evidence below which the search stops early


class Drift(NamedTuple):
    """A drifting load: its `pole` rho, the kernels' `settings` under it, and twice its log odds against no drift."""

    pole: float
    settings: np.ndarray
    evidence: float


def tied(pole: float, lags: int) -> np.ndarray:
    """The matrix from one signal's lags - 1 coefficients in θ to its `lags` coefficients in the model."""
    return np.eye(lags, lags - 1) - pole * np.eye(lags, lags - 1, -1)


def carried(pole: float, own: int, signals: int, lags: int) -> np.ndarray:
    """The model's coefficients at θ = 0, where the reading (signal `own`) keeps the share rho of its last change."""
    coefficients = np.zeros((signals, lags))
    coefficients[own, :2] = pole, -pole
    return coefficients.ravel()


def differenced(sums: kernels.Sums, pole: float, own: int, lags: int) -> kernels.Sums:
    """Transform the sums of a regression of a reading's change on `lags` lags into those of the regression for θ."""
    signals = len(sums.cross) // lags
    offset, gram = carried(pole, own, signals, lags), sums.gram.reshape(signals, lags, signals, lags)
    cross = (sums.cross - sums.gram @ offset).reshape(signals, lags)
    gram = gram[:, :-1] - pole * gram[:, 1:]
    return kernels.Sums(
        (gram[..., :-1] - pole * gram[..., 1:]).reshape(signals * (lags - 1), -1),
        (cross[:, :-1] - pole * cross[:, 1:]).ravel(),
        sums.square - offset @ (sums.cross + cross.ravel()),
        sums.rows,
    )


def likeliest(sums: kernels.Sums, own: int, lags: int, without: float) -> Drift:
    """Estimate rho and the kernels' settings by optimising them in turn. `without` is the deviance without drift."""
    poles = np.exp(-1 / np.geomspace(_SHORTEST, max(sums.rows, 2 * _SHORTEST), _TRIED))
    pole, tuned = _FIRST_GUESS, None
    for _ in range(2):
        tuned = kernels.likeliest(
            differenced(sums, pole, own, lags), len(sums.cross) // lags, lags - 1, tuned
        )
        deviances = np.array(
            [kernels.deviance(differenced(sums, each, own, lags), tuned, lags - 1) for each in poles]
        )
        pole = float(poles[deviances.argmin()])
        evidence = without + 2 * logsumexp(-deviances / 2, b=1 / _TRIED)
        if evidence < _REJECTED or pole == poles[0]:
            break
    assert tuned is not None
    return Drift(pole, tuned, float(evidence) if pole > poles[0] else -np.inf)
