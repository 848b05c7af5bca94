"""Ridge regression of the next state from second moments, with the penalty that maximises the marginal likelihood."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

_PENALTIES = np.logspace(-13, 4, 137)  # for each row of data
_ROUNDING = 1e-14  # of a variance


class Regression(NamedTuple):
    """x+ = gains [x; u] + constant + noise. `penalties` has each state's place on the grid of penalties."""

    gains: np.ndarray
    constant: np.ndarray
    noise: np.ndarray
    penalties: np.ndarray


def regress(
    mean: np.ndarray,
    covariance: np.ndarray,
    counts: np.ndarray,
    allowed: np.ndarray,
    penalties: np.ndarray | None = None,
    pivot: np.ndarray | None = None,
) -> Regression:
    """Regress x+ on [x; u], given the standardised moments of [x; u; x+]. State i was observed `counts[i]` times.

    Row i may use the regressors `allowed[i]`. It is shrunk towards the model in which the state follows only its own
    past. Unless `penalties` are given, each row takes the one with the largest marginal likelihood. The fit passes
    through the `pivot` if there is one, and otherwise through the mean.
    """
    mean, covariance = _about(pivot, mean, covariance)
    n, size = allowed.shape
    S, cross, own = covariance[:size, :size], covariance[size:, :size], np.arange(n)
    gains = np.zeros((n, size))
    gains[own, own] = allowed[own, own] * cross[own, own] / np.maximum(S[own, own], _ROUNDING)
    unexplained = covariance[size:, size:].diagonal() - gains[own, own] * cross[own, own]
    cross = cross - gains @ S
    chosen, used = np.zeros(n, dtype=int), np.zeros(n)
    patterns, members = np.unique(allowed, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        rows, columns = np.flatnonzero(members.ravel() == number), np.flatnonzero(pattern)
        spectrum, basis = np.linalg.eigh(S[np.ix_(columns, columns)])
        spectrum, basis = spectrum[spectrum > _ROUNDING * size], basis[:, spectrum > _ROUNDING * size]
        projected, inverse = cross[np.ix_(rows, columns)] @ basis, 1 / (spectrum + _PENALTIES[:, None])
        freedom = inverse @ spectrum + 1
        misfit = np.maximum(unexplained[rows, None] - projected**2 @ inverse.T, _ROUNDING)
        deviance = (counts[rows, None] - 1) * np.log(misfit) + np.log1p(spectrum / _PENALTIES[:, None]).sum(
            axis=1
        )
        deviance[freedom > counts[rows, None] - 1] = np.inf  # no degree of freedom is left for the noise
        chosen[rows] = deviance.argmin(axis=1) if penalties is None else penalties[rows]
        gains[np.ix_(rows, columns)] += (projected * inverse[chosen[rows]]) @ basis.T
        used[rows] = freedom[chosen[rows]]
    errors = np.hstack([-gains, np.eye(n)])
    return Regression(
        gains, errors @ mean, shrunk_noise(errors @ covariance @ errors.T, counts, used), chosen
    )


def covariances(
    model: Regression,
    mean: np.ndarray,
    covariance: np.ndarray,
    counts: np.ndarray,
    allowed: np.ndarray,
    pivot: Any,
) -> np.ndarray:
    """For each state, the posterior covariance of its gains and its constant."""
    (n, size), (centre, covariance) = allowed.shape, _about(pivot, mean, covariance)
    found = np.zeros((n, size + 1, size + 1))
    for row, own in enumerate(allowed):
        # The prior's centre is fitted too, so the state's own past counts as free.
        penalties = np.where(np.arange(size) == row, _ROUNDING, _PENALTIES[model.penalties[row]])[own]
        spread = np.vstack([np.eye(size), -centre[:size]])[:, own]
        found[row] = spread @ np.linalg.solve(
            covariance[:size, :size][own][:, own] + np.diag(penalties), spread.T
        )
    found[:, -1, -1] += pivot is None
    return found * (model.noise.diagonal() / counts)[:, None, None]


def _about(
    pivot: np.ndarray | None, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre of the regression, and the second moments about it."""
    return (mean, covariance) if pivot is None else (pivot, covariance + np.outer(mean - pivot, mean - pivot))


def shrunk_noise(residual: np.ndarray, counts: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Estimate the noise covariance from the residuals' covariance.

    The variances are corrected for the degrees of freedom `used`. The correlations are shrunk towards 0 by as much as
    sampling error explains.
    """
    deviations = np.sqrt(np.maximum(residual.diagonal(), _ROUNDING))
    correlations = np.clip((residual + residual.T) / 2 / np.outer(deviations, deviations), -1, 1)
    others = correlations[~np.eye(len(residual), dtype=bool)]
    chance = ((1 - others**2) ** 2).sum() / np.mean(counts - used)
    correlations *= 1 - min(1.0, chance / max((others**2).sum(), _ROUNDING))
    np.fill_diagonal(correlations, 1.0)
    values, vectors = np.linalg.eigh(correlations)
    deviations = deviations * np.sqrt(counts / (counts - used))
    return (vectors * np.maximum(values, 1e-8)) @ vectors.T * np.outer(deviations, deviations)
