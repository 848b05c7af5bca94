"""Policy `gramian`."""

from __future__ import annotations

import numpy as np

from graphs.errors import InputError, suggest

from ...arrays import dense
from ...problems.devices import Set
from ..choice import Choice, for_whole_run
from ..placement.gramians import by_gramian
from ..placement.held_cost import OPEN_ENDED_STEPS
from ..policy import Policy, first_sensors_held
from ..rescaling import own_units, without_added_states
from ..situation import Situation

_MEASURES = ("logdet", "trace")


class Gramian(Policy):
    r"""One set under its LQR gain, greedy for the "logdet" or the "trace" of the controllability Gramian.

    The Gramian is that of the first model, with each input in the units of its cost. Sensors are chosen
    likewise by the observability Gramian. It is limited to 300 states.

    Parameters
    ----------
    measure : {"logdet", "trace"}, default "logdet"
        What each added device is to raise most.

    Notes
    -----
    With D the diagonal of R, the Gramian of a set S is

    .. math:: G(S) = \sum_{k=0}^{\infty} A^k B_S D_S^{-1} B_S^T (A^T)^k

    and the measure is :math:`\log \det G(S)` or :math:`\operatorname{tr} G(S)`. The first has a tiny ridge, so that a
    set that misses some modes has a determinant. An A that is not stable is scaled down, until its slowest mode fades
    by a factor e within the run. For sensors, :math:`A^T`, :math:`C^T` and V take the places of A, B and R.

    Examples
    --------
    >>> from netloop import Gramian, Problem, simulate
    >>> problem = Problem([[0.5, 0.4], [0, 0.5]], x0=[5, 1])  # state 1 drives state 0
    >>> simulate(problem, Gramian("logdet"), actuators=1, steps=5).active_actuators(0)
    [1]
    """

    name = "gramian"
    most_states = 300

    def __init__(self, measure: str = "logdet") -> None:
        if measure not in _MEASURES:
            raise InputError(f"There is no measure {measure!r}. {suggest(measure, _MEASURES)}")
        self.measure = measure

    def choose(self, situation: Situation) -> Set:
        if situation._memory.actuators is None:
            (A, B, _), situation = map(dense, without_added_states(situation)), own_units(situation)
            B = B / np.sqrt(situation.spec.R.at(situation.tick).diagonal())
            situation._memory.actuators = self._best(situation, situation.actuators, A, B)
        return situation.actuators.nearest(situation._memory.actuators)

    def first_sensors(self, situation: Situation) -> Set:
        (A, _, C), situation = map(dense, without_added_states(situation)), own_units(situation)
        noise = situation.spec.V.diagonal()
        choice = situation.sensor_choice
        return choice.nearest(
            self._best(situation, choice, A.T, C.T / (np.sqrt(noise) if noise.all() else 1.0))
        )

    def choose_sensors(self, situation: Situation, actuators: Set) -> Set:
        return first_sensors_held(situation)

    def _best(self, situation: Situation, choice: Choice, A: np.ndarray, B: np.ndarray) -> Set:
        choice = for_whole_run(choice.rules, 1) if choice.rules.travel else choice
        return by_gramian(choice, A, B, self.measure, situation.spec.steps or OPEN_ENDED_STEPS)
