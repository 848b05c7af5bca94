"""Detects that an actuator has lost its effect.

Near equilibrium an input moves the state no more than the noise does. Its loss then hides in the innovations, and the
data from before the loss outweigh those from after. But the direction of the change is known, so Page's CUSUM test
applies. For each input it sums the log-likelihood ratio of "no effect" against the present estimate:

    S <- max(0, S - e'g - g'g / 2),

where e is the innovation and g the input's predicted effect, both divided by the innovation's standard deviation.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .regression import Regression

_THRESHOLD = 9.0  # false alarms come less often than once in exp(9) uses of an actuator
_LARGEST_STEP = 6.0  # so that it takes two samples: a lone shock is no loss

Tables = Sequence[np.ndarray]  # rows [regressors | targets] for each regression


def watched(
    regressions: Sequence[Regression],
    evidence: np.ndarray,
    rows: Tables,
    u: np.ndarray,
    alone: Callable[[int], Tables],
) -> tuple[tuple[Regression, ...], np.ndarray, list[int]]:
    """Run the test on one more sample. Return the regressions, the evidence, and the inputs found to be lost.

    `evidence` has a row for each input. It holds S, and the sums of e'g, g'g and u^2 since S was last 0. `alone(k)`
    gives the regression rows of a sample with only a unit of input k and its nominal effect. The old data on a lost
    input are replaced by the estimate that those sums give.
    """
    evidence, lost = evidence.copy(), []
    for k in np.flatnonzero(u).tolist():
        units, along, power = alone(k), 0.0, 0.0
        for regression, new, unit in zip(regressions, rows, units, strict=True):
            errors, variances = regression.errors(new)
            effect = u[k] * _effect(regression, unit)
            along, power = along + (errors * effect / variances).sum(), power + (effect**2 / variances).sum()
        evidence[k] += min(-along - power / 2, _LARGEST_STEP), along, power, u[k] ** 2
        total, along, power, squares = evidence[k]
        if total > _THRESHOLD:
            left = max(1 + along / power, 0.0)
            regressions = [_restarted(*pair, left, squares) for pair in zip(regressions, units, strict=True)]
            lost.append(k)
        if not 0 < total <= _THRESHOLD:
            evidence[k] = 0
    return tuple(regressions), evidence, lost


def _effect(regression: Regression, unit: np.ndarray) -> np.ndarray:
    """The nominal effect, plus the change in it that has been learnt."""
    return unit[..., regression.size :] + unit[..., : regression.size] @ regression.mean


def _restarted(regression: Regression, unit: np.ndarray, left: float, squares: float) -> Regression:
    """Replace the data on one input by a pseudo-observation, of weight `squares`, that the share `left` of it acts."""
    regressors, nominal = unit[..., : regression.size], unit[..., regression.size :]
    seen = np.concatenate([regressors, left * _effect(regression, unit) - nominal], axis=2)
    return regression.without(np.asarray(regressors.any(axis=1))).absorb(np.sqrt(squares) * seen)
