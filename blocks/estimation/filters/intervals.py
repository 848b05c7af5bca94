"""Readings that say only in which interval a value lies: quantised ones, and silence under a trigger.

The predicted reading y ~ N(m, s^2) is truncated to the interval, where it has the mean m+ and the variance v+. A Kalman
update gives the same two moments from an ordinary reading with the extra noise variance r, if

    1 / v+ = 1 / s^2 + 1 / r,    reading = m + (m+ - m) s^2 / (s^2 - v+).

For a narrow interval the reading is its centre, with r = width^2 / 12. A wide interval around the prediction carries no
information, however often it comes. See R. Curry, Estimation and Control with Quantized Measurements, 1970.
"""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx, expit

_NARROW = 1e-3  # of a standard deviation, below which the formula would lose its digits
_FARTHEST = 1e3  # standard deviations, likewise
_LEAST_REDUCTION = 1e-6  # of the variance; a reading that removes less is left out


def equivalent_readings(
    mean: np.ndarray, variance: np.ndarray, centre: np.ndarray, half_width: np.ndarray, p_outside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the equivalent readings and their extra noise variances r. An uninformative one has an infinite r.

    `p_outside` is the probability of the same evidence if y is outside the interval, as when a packet may be lost.
    """
    deviation = np.sqrt(variance + (half_width / _FARTHEST) ** 2)
    offset, half = (centre - mean) / deviation, np.maximum(half_width / deviation, _NARROW)
    distance = np.minimum(np.abs(offset), half + _FARTHEST)
    log_mass, shift, spread = _truncated(distance - half, distance + half)
    with np.errstate(divide="ignore"):
        inside = expit(
            log_mass + np.log1p(-p_outside) - np.log(p_outside)
        )  # the weight of the truncated part
    shift, spread = inside * shift, inside * spread + (1 - inside) * (1 + inside * shift**2)
    removed = np.maximum(1 - spread, _LEAST_REDUCTION)
    values = mean + np.sign(offset) * deviation * (shift / removed + inside * (np.abs(offset) - distance))
    noise = np.where(removed > _LEAST_REDUCTION, deviation**2 * spread / removed, np.inf)
    is_narrow = (half == _NARROW) & (p_outside == 0)
    return np.where(is_narrow, centre, values), np.where(is_narrow, half_width**2 / 3, noise)


def _truncated(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log of a standard Gaussian's mass between the bounds, and its mean and variance there. high >= |low|."""
    low = np.maximum(low, -20.0)
    # All is relative to the density at `low`, which would underflow far out in the tail.
    at_high = np.exp((low - high) * (low + high) / 2)
    mass = np.sqrt(np.pi / 2) * (erfcx(low / np.sqrt(2)) - at_high * erfcx(high / np.sqrt(2)))
    mean = (1 - at_high) / mass
    variance = 1 + (low - high * at_high) / mass - mean**2
    log_mass = np.log(mass / np.sqrt(2 * np.pi)) - low**2 / 2
    return log_mass, mean, np.clip(variance, 0.0, np.minimum((high - low) ** 2 / 12, 1.0))
