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

    `Problem.specification` makes one. A `Series` gives the matrix of a tick by `at(tick)`. Limits are (low, high),
    or a `Series` with those two rows where they change in time, or None where there are none.

    Attributes
    ----------
    n : int
        The number of states.
    actuators : Devices
        The candidate actuators, with their `labels` and their columns of B.
    sensors : Devices
        The candidate sensors, with their `labels` and their rows of C.
    C : matrix
        The rows of all candidate sensors.
    Q : Series
        The weight of x - reference.
    R : Series
        The weight of the inputs.
    terminal : matrix
        The weight of the run's last state.
    W : matrix
        The covariance of the noise on the state.
    V : matrix
        The covariance of the noise on the readings.
    X0 : matrix
        The covariance of the start.
    steps : int or None
        The length of the run; None for a run without a set end.
    x0_mean : ndarray
        The mean of the start.
    reference : Series or None
        The set point, as a column.
    load : Series or None
        The problem's load + Bd d, as a column.
    input_limits : tuple, Series or None
        The hard limits on u.
    state_limits : tuple, Series or None
        The soft limits on x, which a plan is to keep to.
    variances : ndarray
        A typical variance for each state, as in the `Problem`.
    units : ndarray or float
        The size of each state beside the others', as in the `Problem`.
    state_labels : callable or None
        From a state's position to its node, for a problem on a graph.
    output_limits : tuple, Series or None
        The soft limits on C x.
    actuation : Actuation or None
        The rate limits, rate cost, delays and holding. It is given where past inputs matter.
    input_variances : ndarray or None
        A typical variance for each input. It is given where past inputs matter.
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
