"""The plant's own time scale, so that a plan looks equally far ahead however finely the plant is sampled."""

from __future__ import annotations

import numpy as np

from ...arrays import column_products
from ..situation import Situation
from ..whole_run import is_as_foreseen
from .schedule import ticks_left
from .terminal_cost import cost_over

# Within one move, a typical state changes by about this share, and so does an input under feedback.
_CHANGE = 0.25  # half or twice this changes the benchmark's costs by about 1%
_LONGEST_MOVE = 1024  # ticks
_LONGEST_NONLINEAR_MOVE = 16  # each of its ticks is a call of the user's f
_PROBES = 8  # random states, over which the change is averaged


def move_length(situation: Situation) -> int:
    """The ticks for which a plan holds each input and set: a power of two, and 1 on a plant that is fast."""
    spec, added = situation.spec, situation.task.added
    if situation.dynamics is not None and added is not None and added.has_steps:
        return 1  # a tangent knows no ramps

    def measure() -> int:
        A, B, R = situation.model.A, situation.model.B, spec.R.at(situation.tick)
        start = np.sqrt(spec.variances)[:, None] * np.random.default_rng(0).standard_normal((spec.n, _PROBES))
        ticks = spec.steps or ticks_left(situation)
        # Sizes are measured by their cost-to-go, in which the fast modes of a stiff plant count for little.
        # As it is only a yardstick, the first model's serves for all that are foreseen.
        tick = 0 if is_as_foreseen(situation) else None
        P = cost_over(situation, 1 << ticks.bit_length() - 1, tick=tick, linear=True).P
        allowed = _CHANGE**2 * np.vdot(start, P @ start)
        feedback = (column_products(B, P @ B) / R.diagonal())[
            situation.task.actuators.permitted[spec.actuators.owners]
        ]
        longest, x, length = (
            min(_LONGEST_NONLINEAR_MOVE if situation.dynamics else _LONGEST_MOVE, ticks),
            start,
            1,
        )
        for elapsed in range(1, longest + 1):
            x = A @ x
            if not np.vdot(x - start, P @ (x - start)) < allowed or elapsed * np.mean(feedback) > 2 * _CHANGE:
                break
            length = 1 << elapsed.bit_length() - 1
        return length

    return situation.recall("move lengths", situation.key(situation.tick), measure)
