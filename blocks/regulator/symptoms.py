"""Statistical tests on a running loop's prediction errors and offsets.

None depends on units, and none is misled by a stated noise that is too small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import betainc

WINDOW = 32  # ticks
REGRESSORS = 5
_FORGETTING = 0.75  # of the evidence, after each window
_EVIDENT = 33.0  # for a chi-squared variable with 5 degrees of freedom, once in 260,000
_NEGLIGIBLE = 1e-3  # of the square of what moves a reading
GROSS = 10.0  # times the stated noise
GROSS_TICKS = 8
_GROSS_SHARE = 0.1  # of the square of what moves a reading
_FALSE_ALARMS = 1e-4  # for each look at gross errors
DOUBLINGS = 5
_STILL = 0.05  # of an offset, in half a window


class Window(NamedTuple):
    """The data of some ticks, with a row for each tick and a column for each reading. NaN marks one that was not read.

    `offset` is the reading minus its set point, and `error` is the reading minus its prediction. `before` is the offset
    from which that prediction was made. `motion` is the predicted change, and `effect` the inputs' part of it.
    """

    offset: np.ndarray
    error: np.ndarray
    before: np.ndarray
    motion: np.ndarray
    effect: np.ndarray


def with_evidence(scores: np.ndarray, squares: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Add a window to the score s = sum of e z and to its covariance S = sum of e^2 z z', with forgetting.

    e is the prediction error. The instruments z are a constant and four signals known before it: the offset, the
    predicted motion, the inputs' effect and the last error. Each is reduced to its sign about its running mean, so that
    no tick outweighs the others.
    """
    error = np.nan_to_num(window.error)
    error *= (error**2).sum(axis=0) > _NEGLIGIBLE * np.nansum(window.motion**2 + window.effect**2, axis=0)
    last = np.vstack([0 * error[:1], error[:-1]])
    known = np.stack([0 * error, window.before, window.motion, window.effect, last], axis=2)
    known -= known[:1]
    signs = np.sign(known - known.cumsum(axis=0) / np.arange(1, len(known) + 1)[:, None, None])
    signs[..., 0] = 1.0
    products = (signs * error[..., None]).swapaxes(0, 1)
    return _FORGETTING * scores + products.sum(axis=1), _FORGETTING**2 * squares + products.swapaxes(
        1, 2
    ) @ products


def misfit(scores: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return each reading's statistic s' S^-1 s over its threshold. Above 1, its errors are predictable.

    The errors of a correct model are unpredictable, whatever their size or tails. This is the score test with White's
    covariance, and with a Bonferroni correction for the number of readings.
    """
    sizes = np.sqrt(np.einsum("kii->ki", squares)) + 1e-300
    scaled = scores / sizes
    correlations = squares / sizes[:, None] / sizes[..., None] + 1e-3 * np.eye(REGRESSORS)
    return (scaled * np.linalg.solve(correlations, scaled[..., None])[..., 0]).sum(axis=1) / (
        _EVIDENT + 2.2 * np.log(len(scores))
    )


def gross_misfit(window: Window, learns: bool) -> int | None:
    """Return the reading, if any, whose few large errors already show that the plant is not its model.

    This is an F test of a regression of the errors on earlier signals, which would not explain noise of any size. If
    the controller `learns`, errors that are shrinking raise no alarm.
    """
    errors, ticks = window.error[1:], len(window.error) - 1
    squares = (errors**2).sum(axis=0)
    shares = squares / ((window.motion[1:] ** 2 + window.effect[1:] ** 2).sum(axis=0) + 1e-300)
    early, late = np.abs(window.error[: ticks // 2]), np.abs(window.error[-(ticks // 2) :])
    suspects = (shares > _GROSS_SHARE) & (late.sum(axis=0) >= learns * early.sum(axis=0))
    for k in np.flatnonzero(suspects)[np.argsort(-shares[suspects])][:3]:
        known = np.array([np.ones(ticks), window.error[:-1, k], window.before[1:, k], window.effect[1:, k]]).T
        known /= np.abs(known).max(axis=0) + 1e-300
        for count in (2, 4):
            left = (
                errors[:, k]
                - known[:, :count] @ np.linalg.lstsq(known[:, :count], errors[:, k], rcond=None)[0]
            )
            chance = betainc((ticks - count) / 2, count / 2, min(left @ left / squares[k], 1))
            if chance * len(squares) < _FALSE_ALARMS:
                return int(k)
    return None


def is_biased(window: Window) -> np.ndarray:
    """For each reading, whether its errors in this window lean clearly to one side."""
    mean, variance, count = _moments(window.error)
    return (count >= WINDOW // 4) & (count * mean**2 > 25 * variance) & (mean != 0)


def stays_after(stays: np.ndarray, window: Window) -> np.ndarray:
    """Update the record of the readings that have settled away from their set points.

    Its four rows are the mean offset, the number of windows spent there, and the sums over those windows of the mean
    predicted motion and of its mean square. The other readings get zeros.
    """
    offset, variance, _ = _moments(window.offset)
    (early, _, first), (late, _, second) = map(_moments, np.split(window.offset, 2))
    still = (first * second > 0) & ((late - early) ** 2 <= (_STILL * offset) ** 2 + variance)
    random_walk = 4 * WINDOW * _moments(window.error)[1]
    off = offset**2 > np.where(is_biased(window), 9 * variance, 25 * variance + random_walk)
    sums = np.array([np.ones(len(offset)), window.motion.mean(axis=0), (window.motion**2).mean(axis=0)])
    return np.where(still & off, np.vstack([offset, sums + stays[1:] * (stays[0] * offset > 0)]), 0.0)


def foresees_no_approach(stays: np.ndarray) -> np.ndarray:
    """Return whether the model predicts no motion towards the set point, as a slow approach can look like rest."""
    motion, square = stays[2:] / np.maximum(stays[1], 1)
    return (motion * stays[0] >= 0) | (motion**2 <= square / 5 + (1e-6 * stays[0]) ** 2)


def is_running_away(doubled: tuple[int, ...]) -> bool:
    """Return whether the ticks on which the largest offset `doubled` are about evenly spaced.

    That is the mark of exponential growth. Under noise, a ramp or a step, doublings become rarer.
    """
    gaps = np.diff(doubled[-DOUBLINGS - 1 :])
    even = len(gaps) == DOUBLINGS and gaps.max() <= 3 * gaps.min() + 2
    return bool(even and gaps[-2:].sum() <= 1.5 * gaps[:2].sum())


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the variance and the number of each column's entries that are not NaN."""
    count = np.isfinite(values).sum(axis=0)
    mean = np.nansum(values, axis=0) / np.maximum(count, 1)
    return mean, np.nansum((values - mean) ** 2, axis=0) / np.maximum(count, 1), count
