"""Policy `fixed`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from graphs.errors import InputError

from ...numerics.mpc.rules import NOBODY
from ...problems.devices import Set
from ...problems.limits import Rules, as_set
from ..choice import for_whole_run
from ..policy import Policy
from ..situation import Situation, Task


class Fixed(Policy):
    """The first K candidates, or the `actuators` with the given labels, under their LQR gain; `sensors` likewise.

    A device that fails is missed until it returns, and has a stand-in only if the set would be too small.

    Parameters
    ----------
    actuators : iterable of labels, optional
        As many as may be active, with every required one and no forbidden one. By default the required
        candidates, and then the first of the others that the rules allow. Mobile units stay at their start.
    sensors : iterable of labels, optional
        The same for the sensors. It needs output feedback.

    Notes
    -----
    Let :math:`B_S` and :math:`R_S` be the parts of B and R for the set S. On the present model, as if that stood for
    ever, :math:`P_S` solves the Riccati equation

    .. math:: P_S = Q + A^T P_S A - A^T P_S B_S (R_S + B_S^T P_S B_S)^{-1} B_S^T P_S A

    and the LQR law is

    .. math:: u_S = -(R_S + B_S^T P_S B_S)^{-1} B_S^T P_S A x

    Examples
    --------
    >>> from netloop import Fixed, Problem, simulate
    >>> problem = Problem([[0.9, 0.2], [0.2, 0.9]], x0=[5, 1])
    >>> simulate(problem, Fixed([1]), actuators=1, steps=5).active_actuators(0)
    [1]
    """

    name = "fixed"

    def __init__(
        self, actuators: Iterable[Hashable] | None = None, sensors: Iterable[Hashable] | None = None
    ) -> None:
        self.actuators, self.sensors = (
            list(each) if isinstance(each, Iterable) and not isinstance(each, str) else each
            for each in (actuators, sensors)
        )

    def check(self, task: Task) -> None:
        super().check(task)
        _wanted(task.actuators, self.actuators)
        if task.sensors is not None:
            _wanted(task.sensors, self.sensors)
        elif self.sensors is not None:
            raise InputError("Policy 'fixed' names sensors, but there is state feedback. Give sensors=L.")

    def _usable(self, rules: Rules) -> np.ndarray:
        labels = self.actuators if rules.devices.kind == "actuator" else self.sensors
        return rules.permitted if rules.look_back else rules.devices.mask(_wanted(rules, labels))

    def choose(self, situation: Situation) -> Set:
        return situation.actuators.nearest(_wanted(situation.task.actuators, self.actuators))

    def first_sensors(self, situation: Situation) -> Set:
        return situation.sensor_choice.nearest(_wanted(situation.sensor_choice.rules, self.sensors))

    def choose_sensors(self, situation: Situation, actuators: Set) -> Set:
        return self.first_sensors(situation)


def _wanted(rules: Rules, labels: Iterable[Hashable] | None) -> Set:
    if labels is None and rules.travel is not None and NOBODY not in rules.travel.state:
        return as_set(rules.travel.state)
    if labels is None and rules.set_rules:
        return for_whole_run(rules, 1).by_rank(-np.arange(len(rules.devices)))
    if labels is None:
        others = [each for each in np.flatnonzero(rules.permitted) if each not in rules.required]
        return as_set([*rules.required, *others][: rules.most])
    chosen, kind = rules.devices.positions(labels), rules.devices.kind
    if not rules.least <= len(chosen) <= rules.most:
        allowed = rules.most if rules.least == rules.most else f"{rules.least} to {rules.most}"
        raise InputError(
            f"Policy 'fixed' names {len(chosen)} {kind}s, but {kind}s={allowed}. Make them agree."
        )
    quotas = rules.quotas
    if quotas is not None and (broken := quotas.broken_by(chosen)):
        raise InputError(f"Policy 'fixed' names {kind}s that break {broken[0]}. Name others.")
    if not rules.permitted[list(chosen)].all() or not set(chosen) >= set(rules.required):
        raise InputError(f"Policy 'fixed' must name every required {kind}, and no forbidden one.")
    return chosen
