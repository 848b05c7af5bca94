"""The modified Riccati equation of a plant whose inputs may be lost, as a plain one with dearer inputs.

Let each device's input u_i be lost with the chance p_i = 1 - q_i, and then be 0. In terms of the mean input q_i u_i,
the expected cost is that of the plain problem with R + S in place of R, where S is block diagonal:

    S_i = (p_i / q_i) (R + B'PB)_ii.

That is the price of the input's variance. P is the plain Riccati solution for R + S, so S is a fixed point. The map is
rising and concave, and has one fixed point or none. With A', C' and V, the same holds for a filter's readings.
See L. Schenato et al., Proceedings of the IEEE 95(1), 2007.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

_ROUNDS = 100
_LONGEST_LEAP = 100.0  # times the last step
_MOST_FALL = 0.5  # of a surcharge in one leap, so that it stays positive
_BEYOND = 1e7  # times the first surcharge, at which the losses count as more than any gain can stabilize


def surcharge(update: Callable[[Any], Any], tolerance: float) -> tuple[Any, bool]:
    """The fixed point S of `update`, from `update(None)`, and whether there is one. Otherwise S is merely large.

    Near the critical loss rate, plain iteration crawls, so every other step is extrapolated (Aitken's method).
    """
    S = update(None)
    first = S.diagonal()
    own, longest, last_step = first > 0, _LONGEST_LEAP, 0.0
    for _ in range(_ROUNDS if own.any() else 0):
        once = update(S)
        start, middle = S.diagonal()[own], once.diagonal()[own]
        if np.abs(middle / start - 1).max() < tolerance:
            return once, True
        twice = update(once)
        end = twice.diagonal()[own]
        if not (end < np.maximum(_BEYOND * first[own], middle)).all():
            return S, False
        before, after = (middle - start) / end, (end - middle) / end
        if np.sum(last_step * before) < 0 and np.abs(before).max() > np.abs(last_step).max():
            longest /= 4  # the last leap went too far
        rate, last_step = (before @ after) / (before @ before), after
        leap = min(rate / (1 - rate) if rate < 1 else np.inf, longest, _MOST_FALL / max(-after.min(), 1e-300))
        S = twice + max(leap, 0.0) * (twice - once)
    return S, True


def equivalent_loss(after_delivery: np.ndarray, after_loss: np.ndarray, growth: float) -> np.ndarray:
    """The independent loss rate p that does the harm of bursts, where an error's cost has that `growth` on each tick.

    After a delivery, the expected cost of the wait for the next is the same if

        p / (1 - p growth) = after_delivery / (1 - after_loss growth).

    On a scalar plant, with growth = a^2, that gives the optimal gain and the critical rate exactly.
    """
    worst = np.maximum(after_delivery, after_loss)
    return np.minimum(after_delivery / np.maximum(1 - (after_loss - after_delivery) * growth, 1e-12), worst)
