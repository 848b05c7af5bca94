"""The ways in which a plant may leave its model, and how likely each is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Jump(NamedTuple):
    """A kind of change. `at_first` has its odds against no change on tick 0, and `hazard` its odds on a later tick."""

    name: str
    at_first: float
    hazard: float


# There is one hypothesis for each. The first is that nothing has changed.
JUMPS = (
    Jump("none", 0.0, 0.0),
    Jump("coefficients", 0.4, 3e-4),
    Jump("drift", 0.2, 3e-3),
    Jump("actuators", 0.04, 4e-3),
    Jump("load", 0.2, 1e-3),
    Jump("node", 0.02, 3e-4),
    Jump("anything", 0.02, 1e-4),
    Jump("noise", 0.2, 1e-3),
)
NONE, COEFFICIENTS, DRIFT, ACTUATORS, LOAD, NODE, ANYTHING, NOISE = range(len(JUMPS))
AT_FIRST, HAZARDS = (np.array(each) for each in list(zip(*JUMPS, strict=True))[1:])

OUTLYING = 9.0  # an innovation is an outlier once its square exceeds so many variances
# An outlier may have any size. This is its probability for each factor of e, beside an ordinary error's of 1.
OUTLIERS = 0.005
EXPLAINED = 0.25 / OUTLIERS  # how much likelier an outlier is under a jump of just its size
_MOST_GROWTH = 1e4


def sized(effects: np.ndarray, unexplained: np.ndarray, hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inflate the jumps' variances until their `effects` on the prediction cover the `unexplained` variance.

    Returns the inflation factors and the adjusted hazards. A jump's size has Cauchy tails, so a jump that must be
    larger is less likely. A load has no typical size, so its factor is unlimited and its hazard is unchanged.
    """
    growth = np.maximum(
        np.divide(unexplained, effects, out=np.ones(effects.shape), where=effects > 1e-300), 1
    )
    limited = np.arange(growth.shape[1]) != LOAD
    growth[:, limited] = np.minimum(growth[:, limited], _MOST_GROWTH)
    return growth, hazards / np.sqrt(growth) ** limited
