"""Policy `largest`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...arrays import Matrix, column_products
from ...problems.devices import Set
from ..mpc.constraints import may_rest
from ..mpc.problem import drift, problem_of
from ..planning_policy import PlanningPolicy
from ..rescaling import own_units
from ..sensors.worth import next_covariance, reliability
from ..situation import Situation


class Largest(PlanningPolicy):
    r"""The rule of thumb: act where the state costs most, with the best gain for `lookahead`'s terminal cost.

    An input's place is its column b of B. If Q does not weigh b, such as a velocity, the place is Ab. A place at which
    a one-sided input cannot help comes last, so heaters go to the coldest rooms. Prices are paid, but not weighed.
    There, a device that cannot be active at 0 stays off if the set need not be full, as under a thermostat.
    Under a load, the state counts with what the load is about to add.
    Behind a lossy link, a score counts by the chance that a packet arrives.
    Without actuators, it reads where the estimate's error costs most.

    Notes
    -----
    The state's cost at the place b is

    .. math:: s(b) = \frac{(b^T Q x)^2}{b^T Q b}

    For a diagonal Q and an input at node i, that is :math:`Q_{ii} x_i^2`. An actuator's score is the sum over its
    columns, in which one that cannot help counts negatively. The K highest scores win.

    Examples
    --------
    >>> from netloop import Largest, Problem, simulate
    >>> problem = Problem([[0.9, 0.2], [0.2, 0.9]], Q=[100, 1], x0=[1, 5])
    >>> simulate(problem, Largest(), actuators=1, steps=5).active_actuators(0)
    [0]
    """

    name = "largest"

    def choose(self, situation: Situation) -> Set:
        A, B, Q = situation.model.A, situation.model.B, situation.spec.Q.at(situation.tick)
        x = situation.x + (
            0.0 if situation.load is None else drift(situation, situation.reference_at(situation.tick))
        )
        weighted = Q @ (x / (np.abs(x).max() or 1.0))
        errors = np.zeros(B.shape[1])
        for places in (A @ B, B):
            sizes = column_products(places, Q @ places)
            np.divide(places.T @ weighted, np.sqrt(np.abs(sizes)), out=errors, where=sizes > 0)
        low, high = problem_of(situation).input_box(situation.tick)
        helps = np.where(errors > 0, np.less(low, 0), np.greater(high, 0))
        scores = situation.spec.actuators.totals(np.where(helps, 1, -1) * errors**2)
        if (link := situation.task.actuator_link) is not None:
            scores *= 1 - link.loss
        fullest = situation.actuators.by_rank(scores)
        return (
            situation.actuators.nearest(each for each in fullest if scores[each] > 0)
            if may_rest(problem_of(situation))
            else fullest
        )

    def choose_sensors(self, situation: Situation, actuators: Set) -> Iterable[int]:
        if not situation.task.estimates_only:
            return super().choose_sensors(situation, actuators)
        situation = own_units(situation)
        return _least_known(situation, next_covariance(situation))

    def first_sensors(self, situation: Situation) -> Iterable[int]:
        if not situation.task.estimates_only:
            return super().first_sensors(situation)
        situation = own_units(situation)
        return _least_known(situation, situation.spec.X0)


def _least_known(situation: Situation, covariance: Matrix) -> Set:
    """By Q_ii times the error's variance at node i; a sensor of several states takes their mean."""
    spec = situation.spec
    shares = spec.C * spec.C * spec.variances
    costs = shares @ (spec.Q.at(situation.tick).diagonal() * covariance.diagonal())
    totals = np.ravel(shares.sum(axis=1))
    costs = spec.sensors.totals(costs / np.where(totals > 0, totals, 1.0))
    return situation.sensor_choice.by_rank(reliability(situation.task) * costs)
