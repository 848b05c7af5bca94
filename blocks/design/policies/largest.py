"""Policy `largest`."""

from __future__ import annotations

import numpy as np

from ...arrays import column_products
from ...network.devices import Set
from ..planning.base import PlanningPolicy
from ..situation import Situation


class Largest(PlanningPolicy):
    """The rule of thumb: act where the state costs most, with the best gain for `lookahead`'s terminal cost.

    An input's place is its column b of B, and the state's cost there is (b'Qx)^2 / b'Qb: Q_ii x_i^2 for an
    input at node i. If Q does not weigh b, such as a velocity, the place is Ab. A place at which
    a one-sided input cannot help comes last, so heaters go to the coldest rooms. Prices are paid, but not weighed.
    """

    name = "largest"

    def choose(self, situation: Situation) -> Set:
        A, B, Q = situation.model.A, situation.model.B, situation.spec.Q.at(situation.tick)
        weighted = Q @ (situation.x / (np.abs(situation.x).max() or 1.0))
        errors = np.zeros(B.shape[1])
        for places in (A @ B, B):
            sizes = column_products(places, Q @ places)
            np.divide(places.T @ weighted, np.sqrt(np.abs(sizes)), out=errors, where=sizes > 0)
        low, high = situation.spec.input_limits or (-np.inf, np.inf)
        helps = np.where(errors > 0, np.less(low, 0), np.greater(high, 0))
        return situation.actuators.by_rank(
            situation.spec.actuators.totals(np.where(helps, 1, -1) * errors**2)
        )
