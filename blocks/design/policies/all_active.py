"""Policy `all`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ..mpc.inputs import optimal_laws
from ..mpc.problem import problem_of
from ..mpc.schedule import FOREVER
from ..policy import Policy
from ..situation import Situation
from ..whole_run import knows_whole_run, whole_run_laws


class AllActive(Policy):
    r"""Every available candidate at once, whatever K and L are: a bound on what a choice could gain.

    Where the run's end and models are known, its gain is optimal for the whole run, so that under state
    feedback no policy has a lower expected state and input cost. Otherwise it is the LQR gain.
    Under rate limits, or limits on inputs that hold, it plans its inputs as `lookahead` does.

    Notes
    -----
    The gain for the whole run comes from the Riccati recursion with every available column of B. It goes back from
    the terminal weight :math:`P_T`, with each tick's own A, B, Q and R:

    .. math:: u_t = -K_t x_t, \quad K_t = (R + B^T P_{t+1} B)^{-1} B^T P_{t+1} A

    .. math:: P_t = Q + A^T P_{t+1} (A - B K_t)

    Examples
    --------
    >>> from netloop import AllActive, Problem, simulate
    >>> problem = Problem([[0.9, 0.2], [0.2, 0.9]], x0=[5, 1])
    >>> simulate(problem, AllActive(), actuators=1, steps=5).active_actuators(0)
    [0, 1]
    """

    name = "all"
    offline = True
    unlimited = True

    def choose(self, situation: Situation) -> np.ndarray:
        return np.flatnonzero(situation.actuators.available)

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        if problem_of(
            situation
        ).has_hard_states:  # a linear law that is clipped to rate limits may well diverge
            return optimal_laws(problem_of(situation), [(actuators, FOREVER)])
        planned = whole_run_laws(situation, actuators) if knows_whole_run(situation) else None
        return planned or super()._laws(situation, actuators)

    def first_sensors(self, situation: Situation) -> np.ndarray:
        return np.flatnonzero(situation.sensor_choice.available)

    def choose_sensors(self, situation: Situation, actuators: Set) -> np.ndarray:
        return self.first_sensors(situation)
