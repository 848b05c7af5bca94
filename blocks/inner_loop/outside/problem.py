"""An outside plant as a run's problem."""

from __future__ import annotations

import operator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...arrays import dense
from ...problems import Problem
from ...problems.devices import Devices
from ...problems.goals import mapped_limits
from ...problems.series import mapped
from .plant import OutsidePlant

_EXACT = 1e-12  # the variance of a sensor without noise, as a share of that of its reading


class OutsideProblem(Problem):
    """Its state is the `plant`'s readings, with a model's labels, costs, goals and limits.

    The readings are those of the model's sensors if it is `filtered`, and otherwise the states that it shows. A and B
    only say what to draw. `partial` is true if the model also weighs states that no reading shows, and
    `assumes_disturbances` if it has measured ones that never change.
    """

    _has_equations = False

    def __init__(self, plant: OutsidePlant, model: Problem, filtered: bool) -> None:
        own_states = model.reads_each_state or not filtered
        C: Any = sp.eye_array(model.shown, model.n, format="csr") if own_states else dense(model.C)
        back = C.T if own_states else _state_from_readings(model)

        weight = partial(_weight, back)
        limits = model.soft_limits if own_states else None
        super().__init__(
            C @ model.A.at(0) @ back,
            C @ model.B.at(0),
            Q=mapped(model.Q, weight),
            terminal=None if model.terminal is None else weight(model.terminal),
            W=(C @ model.W @ C.T).diagonal(),
            X0=(C @ model.X0 @ C.T).diagonal(),
            x0_mean=C @ model.x0_mean,
            reference=mapped(model.reference, partial(operator.matmul, C)),
            input_limits=model.input_limits,
            state_limits=mapped_limits(limits, partial(_first, model.shown)),
            output_limits=model.output_limits if filtered or model.reads_each_state else None,
            rate_limits=model.rate_limits,
            rate_cost=model.rate_cost,
            idle=model.idle,
            time_unit=model.time_unit,
        )
        self.plant, self.R, self.dt, self.actuators = plant, model.R, model.dt, model.actuators
        self.sensors = model.sensors if filtered or model.reads_each_state else Devices("state", self.n)
        if own_states:
            self.graph, self.state_sizes = model.graph, model.state_sizes if model.graph else self.state_sizes
        self.assumes_disturbances = model.d is not None and not model.d.varies
        Q = model.Q.at(0)
        self.partial = not own_states and not np.allclose(
            C.T @ weight(Q) @ C, dense(Q), atol=1e-9 * abs(Q).max()
        )

    def __repr__(self) -> str:
        return f"<OutsidePlant: {self.n} readings, {len(self.actuators)} candidate actuators>"


def _state_from_readings(model: Problem) -> np.ndarray:
    """The matrix that gives the state which best explains the readings; of several, the smallest.

    This is generalised least squares, weighted by the inverse of V, so no sensor's unit matters.
    """
    C, V = dense(model.C), dense(model.V)
    sizes = np.sqrt(C**2 @ model.variances + V.diagonal())
    sizes[sizes == 0] = 1.0
    rows = C * model.units / sizes[:, None]
    seen = scipy.linalg.orth(rows.T)  # the directions of the state that the readings show
    variances, axes = np.linalg.eigh(V / np.outer(sizes, sizes))
    whitening = axes.T / np.sqrt(np.maximum(variances, _EXACT))[:, None]
    return model.units[:, None] * (seen @ np.linalg.pinv(whitening @ rows @ seen) @ whitening) / sizes


def _weight(back: Any, Q: Any) -> Any:
    return back.T @ Q @ back


def _first(count: int, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return low[:count], high[:count]
