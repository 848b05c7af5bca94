"""An outside plant as a run's problem."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays import dense
from ...problems import Problem
from ...problems.devices import Devices
from ...problems.goals import mapped_limits
from ...problems.series import Series
from .plant import OutsidePlant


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
        # Of the states that explain the readings, this is the smallest.
        back = C.T if own_states else np.linalg.pinv(C * model.units) * model.units[:, None]

        def weight(Q: Any) -> Any:
            return back.T @ Q @ back

        def mapped(series: Series | None, function: Any) -> Any:
            return series and Series.derived(series.name, lambda tick: function(series.at(tick)), series)

        limits = model.soft_limits if own_states else None
        super().__init__(
            C @ model.A.at(0) @ back,
            C @ model.B.at(0),
            Q=mapped(model.Q, weight),
            terminal=None if model.terminal is None else weight(model.terminal),
            W=(C @ model.W @ C.T).diagonal(),
            X0=(C @ model.X0 @ C.T).diagonal(),
            x0_mean=C @ model.x0_mean,
            reference=mapped(model.reference, lambda reference: C @ reference),
            input_limits=model.input_limits,
            state_limits=mapped_limits(limits, lambda low, high: (low[: model.shown], high[: model.shown])),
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
