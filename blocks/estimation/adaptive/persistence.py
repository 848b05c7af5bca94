"""How long what is learnt stays true, and so how much of it a plan should count on.

If the hypotheses were right, a later estimate would on average equal the present one. On a real plant it often falls
back: a storm passes, and a valve that seemed dead was only on an empty pond. So the estimate is regressed on its own
past. As far as earlier *claims* have not lasted, the present ones are shrunk; and those that no new data confirm lapse,
so that an actuator which was given up is tried again. A claim is a load, or the part of a coefficient's change that is
beyond the usual error. Where claims have lasted, nothing is changed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine import Immutable
from .deviations import Deviations

_LAG, _SHORTEST_LAG = 2.0, 8  # in units of the plant's own time, and in ticks: about as far as a plan looks
_MEMORY, _PRIOR = 30, 5  # lags; and the claims, of the size of the noise, that count as having lasted
_CLEAR = 10.0  # deviations of the noise: a claim with such an effect is believed whatever the record
_TOLERATED = 0.1  # the share of the claims that may be taken back before the trust in them falls to 1 / e


@dataclass(frozen=True, eq=False)
class Persistence(Immutable):
    """For each row, the squared effects that earlier `claims` have `promised`, and how much of those has `lasted`.

    For each entry, `fresh` is the share of its claim that has not lapsed, and `level` the recent mean of its signal.
    """

    claims: Any = 0.0
    promised: Any = 0.0
    lasted: Any = 0.0
    fresh: Any = 1.0
    level: Any = 0.0

    def applied(
        self,
        tick: int,
        unknowns: Deviations,
        theta: np.ndarray,
        signals: np.ndarray,
        noise: np.ndarray,
        wandering: Any,
    ) -> tuple[Persistence, np.ndarray]:
        """The record after this estimate, and what of it to plan with.

        For each entry, `noise` is its row's deviation, and `wandering` the part of a claim that it is not held to.
        """
        rows, is_load, n = unknowns.rows, unknowns.parts == 2, unknowns.problem.shown
        lag, goal = max(round(_LAG / unknowns.pace), _SHORTEST_LAG), unknowns.signals_at_goal(tick) * ~is_load

        def as_load(effects: np.ndarray) -> np.ndarray:
            return is_load * np.bincount(rows, effects, n)[rows]

        # Far from 0, an error in A and one in the load may be large and cancel. About the goal they do not.
        theta, signals = theta + as_load(theta * goal), signals - goal
        claims, earlier = theta - np.clip(theta, -unknowns.usual, unknowns.usual), self.claims
        weights, fading = (signals / noise) ** 2, 1 - 1 / (_MEMORY * lag)
        promised = fading * self.promised + np.bincount(rows, weights * earlier**2, n)
        lasted = fading * self.lasted + np.bincount(
            rows, weights * np.clip(earlier * claims, 0, 2 * earlier**2), n
        )

        def doubt(lasted: Any, promised: Any) -> Any:
            return (np.maximum(promised - lasted, 0) / (promised + _PRIOR * lag) / _TOLERATED) ** 2

        # A steady signal acts like a load, so only a change in it can confirm a claim.
        confirmed = np.minimum((theta * (signals - self.level) / noise) ** 2 / _CLEAR**2, 1)
        fresh = self.fresh * np.exp(-doubt(lasted.mean(), promised.mean()) / lag)
        fresh += confirmed * (1 - fresh)
        fresh, level = np.where(claims, fresh, 1.0), (self.level + signals) / 2
        trust = np.exp(-doubt(lasted + lasted.mean(), promised + promised.mean()))[rows]
        dropped = ~is_load * claims * (1 - fresh * np.maximum(trust, confirmed))
        # What the dropped claims explain at present stays explained, as a load.
        planned = (theta - dropped + as_load(dropped * level)) * np.where(is_load, trust, 1.0)
        planned -= as_load(planned * goal)
        return Persistence(
            earlier if tick % lag else claims - np.clip(claims, -wandering, wandering),
            promised,
            lasted,
            fresh,
            level,
        ), planned
