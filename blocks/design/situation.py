"""What a policy is asked to do, and what it may use on one tick."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from graphs.cache import RecentCache
from graphs.checks import whole_number
from graphs.errors import InputError, suggest

from ..arrays import DENSE_UP_TO, dense
from ..communication.statistics import LinkStatistics
from ..engine import Context
from ..models import Dynamics, Model
from ..models.enlargement import Enlargement
from ..numerics import SetScorer
from ..numerics.mpc.stage import Losses
from ..problems import Specification
from ..problems.devices import Set
from ..problems.goals import vector_at
from ..problems.limits import Limits, Rules
from ..problems.rules.links import LinkRules
from ..problems.series import Series, stretches
from .caches import Cache, Caches
from .choice import Choice, require_feasible
from .memory import Memory

SOLVERS = ("auto", "dense", "sparse")

_MODELS: Cache[Model] = Cache(64)
_SCORERS: Cache[SetScorer] = Cache(3)


def next_due(ctx: Context, period: int, tick: int) -> int:
    """What falls due on the multiples of `period` is done on the block's next own tick, and everything on its first."""
    place = ctx.place
    if period == 1 == place.period and not place.offset:
        return tick
    own = place.next_tick(tick)
    if own == place.offset or own // period > (own - place.period) // period:
        return own
    return place.next_tick(own + -own % period)


class Task:
    """What a policy is asked to do, fixed before the run.

    `regulator` makes one. Build your own to wire a `Designer` by hand.

    Parameters
    ----------
    spec : Specification
        The costs, noise, devices and length of the run, from `problem.specification(steps)`.
    actuators, sensors : int or Limits
        As for `regulator`. The attributes of these names hold the checked rules; `sensors` is None under state
        feedback, which is the default.
    architecture_period, gain_period, sensor_period, solver
        As for `regulator`.
    future : tuple, optional
        The series of A and B, as in `(problem.A, problem.B)`, where they may be used ahead of time.
    changes : callable, optional
        `changes()` bounds how often the model, Q or R will change. By default it gives 0.
    dynamics : NonlinearProblem, optional
        A nonlinear plant whose equations a plan may follow.
    corrects : bool, default False
        Whether the designer's model is a learnt one, whose difference from the linearisation of `dynamics` is added
        to those equations.
    preview : bool, default False
        Whether the reference and the load are known ahead even if A and B are not. A `future` implies it.

    Attributes
    ----------
    dense : bool
        Whether the `solver` allows n x n matrices.
    added : object or None
        The further states with which the library's policies plan for real actuators and output limits, if any.
    links : object or None
        The checked `Links`, which `regulator` sets.
    sensor_link, actuator_link : object or None
        The statistics of the two channels, such as `loss` for each device, which `regulator` sets.

    Examples
    --------
    >>> from netloop import Problem, Task
    >>> task = Task(Problem([[0.9, 0.2], [0.2, 0.9]]).specification(30), 1, sensors=1, architecture_period=5)
    >>> task.count, task.sensor_period, task.dense
    (1, 5, True)
    """

    links: LinkRules | None = None
    sensor_link: LinkStatistics | None = None
    actuator_link: LinkStatistics | None = None

    def __init__(
        self,
        spec: Specification,
        actuators: int | Limits,
        sensors: int | Limits | None = None,
        *,
        architecture_period: int = 1,
        gain_period: int = 1,
        sensor_period: int | None = None,
        future: tuple[Series, Series] | None = None,
        changes: Callable[[], int] = lambda: 0,
        dynamics: Dynamics | None = None,
        solver: str = "auto",
        corrects: bool = False,
        preview: bool = False,
    ) -> None:
        if solver not in SOLVERS:
            raise InputError(f"There is no solver {solver!r}. {suggest(solver, SOLVERS)}")
        if sensors is None and sensor_period is not None:
            raise InputError("sensor_period needs output feedback. Give sensors=L, or leave the period out.")
        self.spec, self.future, self.changes, self.dynamics = spec, future, changes, dynamics
        self.corrects, self.preview = corrects and dynamics is not None, preview or future is not None
        self.actuators = Rules(actuators, spec.actuators, spec.steps, may_be_none=sensors is not None)
        self.sensors = None if sensors is None else Rules(sensors, spec.sensors, spec.steps)
        require_feasible(self.actuators, spec.actuation)
        if self.sensors is not None:
            require_feasible(self.sensors)
        self.added = None if self.estimates_only else Enlargement.of(spec)
        small = spec.n <= DENSE_UP_TO and (self.added is None or self.added.size <= 2 * DENSE_UP_TO)
        self.solver, self.dense = solver, solver == "dense" or (solver == "auto" and small)
        self._placement_cache = RecentCache(1)
        self.architecture_period = whole_number("architecture_period", architecture_period, 1)
        self.gain_period = whole_number("gain_period", gain_period, 1)
        self.sensor_period = whole_number(
            "sensor_period", architecture_period if sensor_period is None else sensor_period, 1
        )

    @property
    def count(self) -> int:
        """K: the most actuators that may be active."""
        return self.actuators.most

    @property
    def remembered(self) -> int:
        """How many numbers follow x in what a gain multiplies: the past inputs, where those matter."""
        return (
            0 if self.added is None or self.spec.actuation is None else self.spec.actuation.first_past().size
        )

    @property
    def estimates_only(self) -> bool:
        """Whether there are no actuators, so that the cost is that of the estimate's error."""
        return self.actuators.most == 0

    @property
    def _is_lossy(self) -> bool:
        """Whether the choice of devices, or their gain, must allow for lost or late packets."""
        if self.actuator_link is not None and self.actuator_link.has_gaps:
            return True
        return self.sensor_link is not None and self.sensors is not None


class Pricing(NamedTuple):
    """What goes with a task whose weights have the surcharges for lost packets. It has `caches` of its own.

    For each column of B: the `chances` that a command arrives, and whether the actuator otherwise `holds` its input.
    `delivery` is the mean chance of the K best links. With `losses`, a Riccati recursion is the modified one.
    """

    chances: np.ndarray
    holds: np.ndarray
    delivery: float
    caches: Caches
    is_stabilizable: bool = True
    losses: Losses | None = None


@dataclass(frozen=True)
class Situation:
    """What a policy may use on one tick.

    Attributes
    ----------
    task : Task
        What is fixed for the run.
    ctx : Context
        The designer's context, for notes and random numbers.
    x : numpy.ndarray
        The state less its reference. Under output feedback it is an estimate.
    model : Model
        The present A and B, known or estimated.
    memory : dict
        The policy's to fill. It lasts for the run, and should hold plain data: numbers, tuples, lists and arrays.
    actuators : Choice
        Which sets of actuators are allowed, and at what price.
    sensors : Choice or None
        The same for the sensors; None unless they are to be chosen now.
    covariance : numpy.ndarray or None
        That of the estimate's error, under output feedback. Under the sparse solver it is an operator with
        `diagonal()` and `@`.
    reading : tuple of int or None
        The positions of the sensors being read, under output feedback.
    past : numpy.ndarray or None
        Under rate limits or costs, a delay or `idle="hold"`, the last inputs as rows, the latest first.
    late : numpy.ndarray or None
        Where links have a delay, the state of so many ticks ago, less the present reference.
    """

    task: Task
    ctx: Context
    x: np.ndarray
    model: Model
    memory: dict[str, Any]
    actuators: Choice
    sensors: Choice | None = None
    covariance: Any = None
    reading: Set | None = None
    _memory: Memory = field(default_factory=Memory)  # of the library's own policies
    _given: Situation | None = None  # in the user's states and units, if this one is not
    past: np.ndarray | None = None
    late: np.ndarray | None = None
    _pricing: Pricing | None = None
    _lossless: Situation | None = None  # the same without it

    @property
    def previous(self) -> Set | None:
        """The actuators that were active until now."""
        return self.actuators.previous

    @property
    def sensor_choice(self) -> Choice:
        """`sensors`, for the methods that are called only when they are to be chosen."""
        assert self.sensors is not None
        return self.sensors

    @property
    def tick(self) -> int:
        """The present tick."""
        return self.ctx.tick

    @property
    def design_span(self) -> int:
        """The most ticks until the gain is made anew."""
        return -(-self.task.gain_period // self.ctx.period) * self.ctx.period

    def next_due(self, period: int, tick: int) -> int:
        """The first tick, from this one on, on which the designer does what is due every `period` ticks."""
        return next_due(self.ctx, period, tick)

    @property
    def spec(self) -> Specification:
        """The task's `Specification`: the costs, the noise and the devices."""
        return self.task.spec

    def model_at(self, tick: int) -> Model:
        """The model for a later tick: the true one if the future is known, or else the present one."""
        if self.task.future is None or tick == self.ctx.tick:
            return self.model
        A, B = self.task.future
        return self._caches.get(_MODELS, (A.key(tick), B.key(tick)), lambda: Model(A.at(tick), B.at(tick)))

    @property
    def plain(self) -> Situation:
        """The situation itself. Programs written for 0.2.0 may ask for it."""
        return self

    @property
    def dynamics(self) -> Dynamics | None:
        """The nonlinear equations, known or learnt, if the designer has any."""
        return self.task.dynamics or (self.model if hasattr(self.model, "predict") else None)  # type: ignore[return-value]

    def known_tick(self, tick: int) -> int:
        """The tick whose data stand for a later one: itself if the future is known, or else the present one."""
        return tick if self.task.preview else self.tick

    def reference_at(self, tick: int) -> Any:
        """The reference that is expected on a tick; 0 where there is none."""
        return vector_at(self.spec.reference, self.known_tick(tick))

    @property
    def load(self) -> np.ndarray | None:
        """The present constant term: the model's, or else the problem's."""
        known = self.spec.load
        return (
            self.model.load if self.model.load is not None or known is None else vector_at(known, self.tick)
        )

    def stretches(self, steps: int) -> Iterable[range]:
        """The runs of ticks below `steps` on which what is known of the model, Q and R stands still."""
        return stretches(steps, self.spec.Q, self.spec.R, *(self.task.future or ()))

    def key(self, tick: int) -> tuple[bytes, ...]:
        """Equal for ticks with the same model, Q and R."""
        return self.model_at(tick).key, self.task.spec.Q.key(tick), self.task.spec.R.key(tick)

    def scorer(self, tick: int | None = None) -> SetScorer:
        """LQR costs and gains of sets, with the matrices of this tick, or another, held for ever."""
        at = self.tick if tick is None else tick
        return self._caches.get(_SCORERS, self.key(at), lambda: self._scorer(at, 2**28))

    def _scorer(self, tick: int, cache_bytes: int) -> SetScorer:
        """A scorer of its own, which keeps no more than so many bytes."""
        model, spec = self.model_at(tick), self.spec
        A, B, Q, R = map(dense, (model.A, model.B, spec.Q.at(tick), spec.R.at(tick)))
        return SetScorer(A, B, Q, R, spec.actuators.groups, cache_bytes=cache_bytes)

    def recall(self, shelf: str, key: Any, make: Any, capacity: int = 2) -> Any:
        """`make()`, or what it gave for the same key if that is among the latest in the cache named `shelf`."""
        return self._caches.get(self._caches.named(shelf, capacity), key, make)

    @property
    def _caches(self) -> Caches:
        return Caches.of(self.ctx) if self._pricing is None else self._pricing.caches
