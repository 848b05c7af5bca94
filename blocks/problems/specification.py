"""The part of a problem that a designer is told."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Matrix
from .actuation import Actuation
from .devices import Devices
from .goals import Bounds
from .series import Series


@dataclass(frozen=True)
class Specification:
    """What a designer knows of a problem: all but the dynamics, the state and the drawn noise.

    `steps` is the length of the run, and `terminal` the weight of its last state; `steps` is None
    for a run without a set end. `state_limits` are the soft ones, which a plan is to keep to.
    `variances` and `units` are those of the `Problem`, and `state_labels` has the node of each state.
    `actuation` and `input_variances` are given where past inputs matter.
    """

    n: int
    actuators: Devices
    sensors: Devices
    C: Matrix
    Q: Series
    R: Series
    terminal: Matrix
    W: Matrix
    V: Matrix
    X0: Matrix
    steps: int | None
    x0_mean: np.ndarray
    reference: Series | None = None
    load: Series | None = None
    input_limits: Bounds = None
    state_limits: Bounds = None
    variances: Any = None
    units: Any = 1.0
    state_labels: Callable[[int], Hashable] | None = None
    output_limits: Bounds = None
    actuation: Actuation | None = None
    input_variances: Any = None

    def __post_init__(self) -> None:
        if self.variances is None:
            object.__setattr__(self, "variances", np.ones(self.n))
