"""The task in the problem's own units, in which the library's policies do all their work.

A problem that is written in other units is then the very same problem to them, with every tolerance and rule
of thumb. Each method of a policy converts what it is given, so that one which a user overrides sees the user's units.
The states that real actuators and output limits need are added in the same step, and so are the
surcharges for lossy links.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Matrix, dense
from ..models import Dynamics, Model, Uncertainty
from ..numerics.linalg.low_rank import LowRank
from ..numerics.linalg.units import relative, scaled
from ..numerics.mpc.stage import Law
from ..problems.devices import Set
from ..problems.goals import mapped_limits
from ..problems.series import Series
from .caches import Cache
from .enlarging import enlarged, enlarged_task
from .feedforward import steady_feedforward
from .lossy.pricing import priced
from .situation import Situation, Task

_NEAR_ONE = 16  # states of one such size are left as they are

_UNITS: Cache[Units | None] = Cache(1)
_TASKS: Cache[Task] = Cache(1)
_MODELS: Cache[Model] = Cache(1)
_SITUATIONS: Cache[Situation] = Cache(1)


class Units(NamedTuple):
    """What counts as 1 in each state, input and output."""

    x: np.ndarray
    u: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, task: Task) -> Units | None:
        """Units in which the states have size 1, the inputs one price, and each sensor has gain 1.

        None if the problem is written in such units already.
        """
        spec = task.spec
        x, y = np.broadcast_to(spec.units, spec.n), np.ones(spec.C.shape[0])
        size = np.sqrt(np.median(spec.variances / x**2))
        if (x != 1).any() or not 1 / _NEAR_ONE < size < _NEAR_ONE:
            x = size * x
        if task.sensors is not None:
            y = np.sqrt((spec.C * spec.C) @ x**2)
            y = np.where(y > 0, y, np.where(spec.V.diagonal() > 0, np.sqrt(np.abs(spec.V.diagonal())), 1.0))
        units = cls(x, relative(spec.R.at(0).diagonal() ** -0.5), y)
        return units if any((each != 1).any() for each in units) else None

    def dynamics(self, A: Matrix, B: Matrix) -> tuple[Matrix, Matrix]:
        return scaled(A, 1 / self.x, self.x), scaled(B, 1 / self.x, self.u)


def own_units(situation: Situation) -> Situation:
    """The situation in the problem's own units and with any added states, if it is not such a one already."""
    if situation._given is not None:
        return situation
    task = situation.task
    is_lossy = (task.actuator_link or task.sensor_link) is not None and task._is_lossy
    if task.added is None and not is_lossy and units_of(situation) is None:
        return situation

    def convert() -> Situation:
        plain = enlarged(situation)
        own = plain if (units := units_of(plain)) is None else _rescaled(plain, units)
        return priced(own) if is_lossy else own

    return situation._caches.for_object(_SITUATIONS, situation, convert)


def units_of(situation: Situation) -> Units | None:
    """Of the run's task, with any added states."""
    return (situation._lossless or situation)._caches.get(
        _UNITS, None, lambda: Units.of(enlarged_task((situation._given or situation).task))
    )


def in_given_units(own: Situation, actuators: Set, laws: Sequence[Law]) -> list[Law]:
    """Laws that were made for a situation in its own units, for the one that was given."""
    added, units, columns = own.task.added, units_of(own), own.spec.actuators.channels(actuators)
    if (added is not None or own._pricing is not None) and (
        own.spec.reference is not None or own.load is not None
    ):
        laws = [Law(K, steady_feedforward(own, columns, dense(K)) if f is None else f) for K, f in laws]
    if units is not None:
        u = units.u[columns]
        laws = [Law(scaled(K, u, 1 / units.x), None if f is None else u * f) for K, f in laws]
    return list(laws) if added is None else [Law(added.gain(K, columns), f) for K, f in laws]


def without_added_states(situation: Situation) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and C in the problem's own units, for rules that ask only where a device acts or reads."""
    own, n = own_units(situation), situation.spec.n
    if own.task.added is None:
        return own.model.A, own.model.B, own.spec.C
    units, model = units_of(own), situation.model
    A, B = (model.A, model.B) if units is None else units._replace(x=units.x[:n]).dynamics(model.A, model.B)
    return A, B, own.spec.C[:, :n]


def _rescaled(situation: Situation, units: Units) -> Situation:
    given, caches = situation.model, situation._caches
    task = caches.get(_TASKS, None, lambda: _rescaled_task(situation.task, units))
    if situation.dynamics is not None:
        task = copy.copy(task)
        task.dynamics = _RescaledDynamics(situation.dynamics, units)
    if isinstance(error := situation.covariance, LowRank):
        error = error.in_units(units.x)
    elif error is not None:
        error = scaled(error, 1 / units.x, 1 / units.x)
    return replace(
        situation,
        task=task,
        x=situation.x / units.x,
        model=caches.for_object(_MODELS, given, lambda: _rescaled_model(given, units)),
        covariance=error,
        _given=situation._given or situation,
    )


def _rescaled_model(model: Model, units: Units) -> Model:
    uncertainty: Any = None if model.uncertainty is None else _RescaledUncertainty(model.uncertainty, units.x)
    load = None if model.load is None else model.load / units.x
    return Model(*units.dynamics(model.A, model.B), uncertainty, load)


def _rescaled_task(task: Task, units: Units) -> Task:
    def series(source: Any, rows: np.ndarray, columns: Any) -> Any:
        return source and Series.derived(
            source.name, lambda tick: scaled(source.at(tick), rows, columns), source
        )

    spec, (x, u, y), result = task.spec, units, copy.copy(task)
    result.spec = replace(
        spec,
        C=scaled(spec.C, 1 / y, x),
        Q=series(spec.Q, x, x),
        R=series(spec.R, u, u),
        terminal=scaled(spec.terminal, x, x),
        W=scaled(spec.W, 1 / x, 1 / x),
        V=scaled(spec.V, 1 / y, 1 / y),
        X0=scaled(spec.X0, 1 / x, 1 / x),
        x0_mean=spec.x0_mean / x,
        reference=series(spec.reference, 1 / x, 1.0),
        load=series(spec.load, 1 / x, 1.0),
        input_limits=_rescaled_box(spec.input_limits, u),
        state_limits=_rescaled_box(spec.state_limits, x),
        variances=spec.variances / x**2,
        units=1.0,
    )
    if task.future is not None:
        result.future = series(task.future[0], 1 / x, x), series(task.future[1], 1 / x, u)
    return result


def _rescaled_box(box: Any, units: np.ndarray) -> Any:
    return mapped_limits(box, lambda low, high: (low / units, high / units))


class _RescaledUncertainty(NamedTuple):
    given: Uncertainty
    units: np.ndarray

    @property
    def _within_noise(self) -> bool:
        return getattr(self.given, "_within_noise", False)

    def deviations(self) -> Matrix:
        return scaled(self.given.deviations(), 1 / self.units, self.units)

    def draws(self, rng: np.random.Generator, count: int) -> list[Matrix]:
        return [scaled(each, 1 / self.units, self.units) for each in self.given.draws(rng, count)]


class _RescaledDynamics(NamedTuple):
    given: Dynamics
    units: Units

    @property
    def state_limits(self) -> tuple[Any, Any] | None:
        return _rescaled_box(self.given.state_limits, self.units.x)

    def predict(self, tick: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.given.predict(tick, x * self.units.x, u * self.units.u) / self.units.x

    def derivatives(self, tick: int, x: np.ndarray, u: np.ndarray | None = None) -> tuple[Matrix, Matrix]:
        own = self.given.derivatives(tick, x * self.units.x, None if u is None else u * self.units.u)
        return self.units.dynamics(*own)
