"""Regularised regression on the lags of several signals, under a prior that decays with the lag.

Each signal's coefficients have the diagonal-correlated kernel of Chen, Ohlsson and Ljung (Automatica, 2012):

    cov(g[j], g[k]) = scale decay^((j + k) / 2) smoothness^|j - k|.

The three hyperparameters, called `settings` here, maximise the marginal likelihood under a weak prior of their own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import expit

_ITERATIONS = 60
_ROUNDING = 1e-12  # of the target's variance: no noise counts as less
# The logarithm of the scale over the noise, and the logits of the decay and of the smoothness.
_BOUNDS = ((-25.0, 25.0), (-5.0, 4.0), (-4.0, 5.0))
_USUAL, _SPREADS = np.array([0.0, 0.5, 0.0]), np.array([30.0, 3.0, 3.0])


class Sums(NamedTuple):
    """The sufficient statistics Z'Z, Z'y and y'y of a regression of y on Z, and the number of rows."""

    gram: np.ndarray
    cross: np.ndarray
    square: float
    rows: float


class Posterior(NamedTuple):
    """The coefficients, a square root of their covariance, and the variance of the noise."""

    mean: np.ndarray
    root: np.ndarray
    noise: float


def prior_root(settings: np.ndarray, lags: int) -> np.ndarray:
    """Return the Cholesky factor of each signal's kernel, in units of the noise.

    Its leading block is the factor for fewer lags.
    """
    scale, (decay, smooth) = np.exp(settings[:, 0] / 2), expit(settings[:, 1:]).T
    apart = np.subtract.outer(np.arange(lags), np.arange(lags))
    root = np.tril(smooth[:, None, None] ** np.abs(apart))
    root[:, :, 1:] *= np.sqrt(1 - smooth**2)[:, None, None]
    return (scale[:, None] * decay[:, None] ** (np.arange(lags) / 2))[..., None] * root


def posterior(sums: Sums, root: np.ndarray, *, spread: bool = True) -> Posterior:
    """Return the posterior under the prior whose factors are `root`. Without `spread`, the covariance is left out."""
    factor, weights, misfit = _solved(sums, root)
    mean, noise = _block_diagonal_product(root, weights[:, None])[:, 0], misfit / sums.rows
    if not spread:
        return Posterior(mean, np.zeros(0), noise)
    return Posterior(
        mean,
        np.sqrt(noise) * _block_diagonal_product(root, scipy.linalg.lapack.dtrtri(factor, lower=1)[0].T),
        noise,
    )


def deviance(sums: Sums, settings: np.ndarray, lags: int) -> float:
    """Minus twice the logarithm of the marginal likelihood and of the settings' prior, up to a constant."""
    factor, _, misfit = _solved(sums, prior_root(settings, lags))
    return _deviance(sums, settings, factor, misfit)


def _deviance(sums: Sums, settings: np.ndarray, factor: np.ndarray, misfit: float) -> float:
    unusual = (((settings - _USUAL) / _SPREADS) ** 2).sum()
    return sums.rows * np.log(misfit) + 2 * np.log(factor.diagonal()).sum() + unusual


def likeliest(sums: Sums, signals: int, lags: int, start: np.ndarray | None = None) -> np.ndarray:
    """The kernels' settings, with a row for each signal. The search may `start` from earlier ones."""
    from scipy.optimize import minimize  # slow to import

    steps, own = np.arange(lags), np.arange(signals)
    apart = np.subtract.outer(steps, steps)

    def deviance_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        settings = flat.reshape(signals, 3)
        root = prior_root(settings, lags)
        factor, weights, misfit = _solved(sums, root)
        inverse = scipy.linalg.lapack.dtrtri(factor, lower=1)[0].reshape(-1, signals, lags).swapaxes(0, 1)
        weights = weights.reshape(signals, lags, 1) * np.sqrt(sums.rows / misfit)
        # The gradient is tr(excess root^-1 d(root)), twice.
        excess = np.eye(lags) - inverse.swapaxes(1, 2) @ inverse - weights * weights.swapaxes(1, 2)
        decay, smooth = expit(settings[:, 1:]).T
        by_smooth = root * (apart * (1 - smooth)[:, None, None])
        by_smooth[:, :, 1:] -= root[:, :, 1:] * (smooth**2 / (1 + smooth))[:, None, None]
        sizes = root[own, :, 0][..., None] / smooth[:, None, None] ** steps[:, None]
        changes = np.stack(
            [root / 2, root * (steps[:, None] / 2 * (1 - decay)[:, None, None]), by_smooth], axis=1
        )
        relative = np.linalg.solve((root / sizes)[:, None], changes / sizes[:, None])
        gradient = 2 * (relative * excess[:, None]).sum(axis=(2, 3)) + 2 * (settings - _USUAL) / _SPREADS**2
        return _deviance(sums, settings, factor, misfit), gradient.ravel()

    if start is None:
        start = np.tile(_USUAL, (signals, 1))
        noise = posterior(sums, np.exp(6) * prior_root(start, lags), spread=False).noise
        start[:, 0] = np.clip(-np.log(10 * signals * noise), -20, 20)
    options = {"maxfun": _ITERATIONS, "ftol": 0.01 / sums.rows}
    found = minimize(
        deviance_and_gradient,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=_BOUNDS * signals,
        options=options,
    )
    return found.x.reshape(signals, 3)


def _solved(sums: Sums, root: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Solve in coordinates that whiten the prior. Return the precision's factor, the mean and the penalised misfit."""
    transposed = root.swapaxes(1, 2)
    precision, cross = (
        _block_diagonal_product(transposed, _block_diagonal_product(transposed, sums.gram).T),
        _block_diagonal_product(transposed, sums.cross[:, None])[:, 0],
    )
    precision.flat[:: len(precision) + 1] += 1 + 1e-13 * precision.diagonal()
    factor = np.linalg.cholesky(precision)
    weights = scipy.linalg.cho_solve((factor, True), cross, check_finite=False)
    return factor, weights, max(sums.square - weights @ cross, _ROUNDING * (sums.square + 1e-6 * sums.rows))


def _block_diagonal_product(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply `matrix` from the left by the block-diagonal matrix with these `blocks`."""
    return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).reshape(matrix.shape)
