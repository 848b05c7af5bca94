"""Banks of Gaussian hypotheses about a parameter vector, weighted by how well each has predicted the data.

A bank is a Gaussian-sum filter with one hypothesis for each kind of jump. The likeliest is kept in the first place. At
each observation it branches into one child of each kind, whose covariance is inflated by that jump. All get a Kalman
update. Each child is then merged into the hypothesis of its kind by moment matching, with the weight

    weight[k] <- weight[k] likelihood[k] + weight[0] hazard[k] likelihood[child k],

up to normalisation. So hypothesis k stands for a jump at any time in the past, and its weight is Shiryaev's statistic.
Old data are discounted only as far as new data demand, and a hypothesis that was overtaken can recover.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...engine import Immutable
from .jumps import NOISE, OUTLIERS

# Effective sample sizes of a noise estimate: when stated or inherited by a child, after a jump in the noise, at most.
STATED_COUNT, _NEW_COUNT, _MOST_COUNT = 20.0, 3.0, 300.0
_E_FOLDS = 2.5  # the natural logarithm of the range of sizes that outliers have


class Predictions(NamedTuple):
    """The innovations of the hypotheses and of their children. Every array's axes begin 2 x banks x hypotheses.

    Index 0 on the first axis is for the hypotheses, and 1 for the children. `mean` is the prior mean of the unknowns.
    `errors` are the whitened innovations, and `deviations` the standard deviations by which they were divided. `cross`
    is their covariance with the unknowns. `shares` is the part of their variance due to each source of `noise`.
    """

    mean: np.ndarray
    noise: np.ndarray
    errors: np.ndarray
    deviations: np.ndarray
    cross: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class Hypotheses(Immutable):
    """Independent banks side by side: every array begins with the axes banks x hypotheses.

    `noise` has the variances of the sources of noise, each estimated from as many samples as `counts` says.
    `tails` has for each bank the probability of an outlier, for each factor of e in its size.
    """

    mean: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray
    noise: np.ndarray
    counts: np.ndarray
    tails: np.ndarray

    @classmethod
    def at_first(cls, mean: np.ndarray, noise: np.ndarray, stated: np.ndarray, kinds: int) -> Hypotheses:
        """Return banks with no uncertainty about each row of `mean`. A `noise` not `stated` is a weak prior."""
        mean, noise, counts = (
            np.repeat(each[:, None], kinds, axis=1)
            for each in (mean, noise, np.where(stated, STATED_COUNT, _NEW_COUNT))
        )
        weights, tails = np.eye(1, kinds) + 0 * counts, np.full(len(mean), OUTLIERS)
        return cls(mean, np.zeros((*mean.shape, mean.shape[2])), weights, noise, counts, tails)

    def observed(
        self, seen: Predictions, hazards: np.ndarray, widen: Callable[[np.ndarray, np.ndarray], None]
    ) -> Hypotheses:
        """Return the banks after a measurement update, with each child merged into the hypothesis of its kind.

        `widen(covariance, shares)` must add those shares of the children's jump covariances, in place.
        """
        kinds, squares = np.arange(self.weights.shape[1]), seen.errors**2
        ordinary = np.exp(-squares / 2) / np.sqrt(2 * np.pi)
        densities = ordinary + self.tails[:, None, None] / 2 / np.maximum(np.abs(seen.errors), 1)
        inlier = ordinary / densities  # the probability that it is no outlier
        priors = np.array([self.weights, self.weights[:, :1] * hazards])
        logs = np.log(priors + 1e-300) + np.log(densities / seen.deviations).sum(axis=3)
        merged = np.logaddexp(*logs)
        old, new = parts = np.exp(logs - merged)
        means = seen.mean + ((inlier * seen.errors)[..., None, :] @ seen.cross)[..., 0, :]
        inherited = np.minimum(self.counts[:, :1], np.where(kinds == NOISE, _NEW_COUNT, STATED_COUNT))
        evidence = inlier[..., None] * seen.shares
        counts = np.minimum(np.array([self.counts, inherited]) + evidence.sum(axis=(3, 4)), _MOST_COUNT)
        noise = seen.noise * (1 + (evidence * (squares - 1)[..., None]).sum(axis=3) / counts[..., None])

        # Moment matching: mix the prior covariances, subtract the Kalman updates, and add the spread of the means.
        mixing = old[..., None] * (kinds == kinds[:, None]) + new[..., None] * (kinds == 0)
        covariance = (mixing @ self.covariance.reshape(*old.shape, -1)).reshape(self.covariance.shape)
        widen(covariance, new)
        vectors = np.concatenate([*seen.cross, (means[0] - means[1])[:, :, None]], axis=2)
        factors = np.concatenate(
            [*(parts[..., None] * inlier * ((1 - inlier) * squares - 1)), (old * new)[..., None]], axis=2
        )
        covariance += vectors.swapaxes(2, 3) @ (factors[..., None] * vectors)

        weights = np.exp(merged - merged.max(axis=1, keepdims=True))
        fields = (
            (parts[..., None] * means).sum(axis=0),
            covariance,
            weights / weights.sum(axis=1, keepdims=True),
            (noise ** parts[..., None]).prod(axis=0),
            (parts * counts).sum(axis=0),
        )
        outlying = (fields[2] * (parts * (1 - inlier).mean(axis=3)).sum(axis=0)).sum(axis=1)
        best = merged.argmax(axis=1)  # it is swapped into the first place
        for field in fields if len(banks := np.flatnonzero(best)) else ():
            field[banks, 0], field[banks, best[banks]] = field[banks, best[banks]], field[banks, 0]
        tails = self.tails + (outlying / _E_FOLDS - self.tails) / _MOST_COUNT
        return Hypotheses(*fields, np.clip(tails, OUTLIERS, 5 * OUTLIERS))

    def except_for(self, banks: np.ndarray, earlier: Hypotheses) -> Hypotheses:
        """Return a copy in which the marked `banks` are reset to their `earlier` values."""
        if not banks.any():
            return self
        fields = {name: each.copy() for name, each in vars(self).items()}
        for name, field in fields.items():
            field[banks] = getattr(earlier, name)[banks]
        return Hypotheses(**fields)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """For each bank, the mean and the variances over all its hypotheses."""
        weights = self.weights[:, None]
        mean = weights @ self.mean
        variances = np.maximum(diagonals(self.covariance), 0) + (self.mean - mean) ** 2
        return mean[:, 0], (weights @ variances)[:, 0]

    def spread(self, bank: int, own: Any) -> np.ndarray:
        """Return the covariance of the unknowns `own` under one bank's mixture of hypotheses."""
        weights, means = self.weights[bank], self.mean[bank][:, own]
        offsets = means - weights @ means
        return (
            np.tensordot(weights, self.covariance[bank][:, own][..., own], 1)
            + (offsets.T * weights) @ offsets
        )


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """Return a writable view of the diagonals of a stack of matrices."""
    return np.einsum("...ii->...i", matrices)
