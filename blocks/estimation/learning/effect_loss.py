"""Noticing that an actuator has lost its effect.

Near rest an input moves the state no more than the noise does, so its loss hides in the prediction errors, and
the data from before outweigh those from after. But it is known in which direction to look: Page's test sums, for
each input, the log-likelihood of "no effect" against that of the present estimate.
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
    """The regressions and the evidence after one more sample, and the inputs whose loss it has confirmed.

    `evidence` has a row for each input: the test's sum, and since that left 0, the sums of error x effect, of
    effect squared and of u squared. `alone(k)` gives the rows of a sample with nothing but a unit of input k
    and its nominal effect. A lost input's data are replaced by what those sums tell.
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
    regressors, nominal = unit[..., : regression.size], unit[..., regression.size :]
    seen = np.concatenate([regressors, left * _effect(regression, unit) - nominal], axis=2)
    return regression.without(np.asarray(regressors.any(axis=1))).absorb(np.sqrt(squares) * seen)
