"""The choice of sensors on a large network, from a covariance that is a diagonal plus a low-rank part."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...arrays import dense
from ...numerics.linalg.low_rank import LowRank
from ...problems.devices import Set
from ..caches import Cache
from ..choice import Choice
from ..selection import forward_selection
from ..situation import Situation

_WEIGHED_TICKS = 6  # each costs two products with A for every sensor chosen
_SPARE = 2000  # candidates beyond a full set, taken by what each would save alone

_OWN_WEIGHTS: Cache[np.ndarray] = Cache(2)


def sensors_by_low_rank(
    situation: Situation, choice: Choice, error: LowRank, fading: float, chances: np.ndarray
) -> Set:
    """One by one, the sensors that most lower the cost of the error as it spreads over the next ticks.

    A reading c'x with the noise v saves (Xc)' N (Xc) / (c'Xc + v), where N is the sum of fading^k A'^k Q A^k.
    Each choice changes X by a matrix of rank one, so every other sensor's saving follows from a few products.
    A saving counts by the sensor's `chances` of being heard.
    """
    spec, A, Q = situation.spec, situation.model.A, situation.spec.Q.at(situation.tick)
    C, devices = sp.csr_array(spec.C), spec.sensors

    def weighed(errors: np.ndarray, ticks: int = _WEIGHED_TICKS) -> np.ndarray:
        return Q @ errors + (fading * (A.T @ weighed(A @ errors, ticks - 1)) if ticks > 1 else 0.0)

    def own_weights() -> np.ndarray:
        """The diagonal of N, roughly: it leaves out paths that part and meet again."""
        squares, weights = A * A, np.zeros(spec.n)
        for _ in range(_WEIGHED_TICKS):
            weights = Q.diagonal() + fading * (weights @ squares)
        return weights

    own = situation._caches.get(_OWN_WEIGHTS, situation.key(situation.tick), own_weights)
    root, apart = weighed(error.root), sp.csr_array(C * error.independent)
    seen = C @ error.root
    saved = (
        np.einsum("ij,ij->i", seen @ (error.root.T @ root) + 2 * (apart @ root), seen) + (apart * apart) @ own
    )
    variances = np.einsum("ij,ij->i", seen, seen) + np.ravel((apart * C).sum(axis=1)) + spec.V.diagonal()
    floor, prices = 1e-12 * variances + 1e-300, choice.prices(max(choice.hold, choice.rules.dwell))
    jumps, read = np.zeros((0, spec.n)), set[int]()

    def remaining(vector: np.ndarray) -> np.ndarray:
        return error @ vector - (jumps @ vector) @ jumps

    def net_worth() -> np.ndarray:
        return chances * devices.totals(np.maximum(saved, 0) / np.maximum(variances, floor)) - prices

    def worth(chosen: Set, additions: list[int]) -> np.ndarray:
        nonlocal jumps, saved, variances
        for row in devices.channels(sorted(set(chosen) - read)):
            jump = remaining(dense(C[[row]])[0]) / np.sqrt(max(variances[row], floor[row]))
            told, cost = C @ jump, weighed(jump)
            saved = saved - told * (2 * (C @ remaining(cost)) - told * (jump @ cost))
            jumps, variances = np.vstack([jumps, jump]), variances - told**2
        read.update(chosen)
        return net_worth()[additions]

    return forward_selection(choice, worth, among=choice.shortlist(net_worth(), _SPARE))
