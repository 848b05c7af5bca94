"""One tick's optimal control problem. This is the only file of the planner that reads a `Situation`.

The planner's state is the deviation e = x - r from the reference. It moves as

    e(t+1) = A e + B u + c,    with the drift c = A r(t) + load - r(t+1),

and a *stage* charges u'Ru + e(t+1)'Q e(t+1). This is the tracking form of J. Rawlings, D. Mayne and M. Diehl,
Model Predictive Control: Theory, Computation, and Design, 2017, section 1.5.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ...arrays import dense
from ...models import Model
from ...numerics.linalg.bounded import Box
from ...numerics.mpc.stage import Quadratic, Stage
from ...problems.goals import limits_at, vector_at
from ...problems.limits import Rules
from ...problems.series import Series, fingerprint, shifting
from ..caches import Cache
from ..situation import Situation, next_due

OPEN_ENDED = 2**20  # the ticks that always seem to be left of a run without a set end

Key = tuple[bytes, ...]

_PROBLEMS: Cache[ControlProblem] = Cache(3)
_STAGES: Cache[Stage] = Cache(16)
_DRIFTS: Cache[Series] = Cache(2)
_FORESEEN_MODELS: Cache[bytes] = Cache(2)
_CHANGES: Cache[int] = Cache(1)


def problem_of(situation: Situation) -> ControlProblem:
    """Made once for each situation, so that the choice of a set and its laws share their work."""
    return situation._caches.for_object(_PROBLEMS, situation, partial(ControlProblem, situation))


def drift(situation: Situation, next_reference: np.ndarray | float) -> np.ndarray:
    """c on the present tick, if that is the next reference."""
    reference, load = np.zeros(situation.spec.n) + situation.reference_at(situation.tick), situation.load
    return situation.model.A @ reference + (0.0 if load is None else load) - next_reference


class ControlProblem:
    """The state, the model, the costs and the limits, on this tick and as they are expected on later ones.

    Attributes
    ----------
    x, model, dynamics
        The present deviation e; A and B; and the nonlinear equations, if there are any.
    spec, devices, choice
        The costs and the noise; the candidate actuators; and the rules for the set that is chosen now.
    memory, caches
        What the planner keeps for the next tick because it must, and because that saves time.
    dense
        Whether n x n matrices are affordable.
    added
        The states that real actuators and output limits add, if any. A rate limit is then a *hard* limit on a state.
    ticks_left, ticks_to_serve
        The ticks until the run ends, and those for which a design made now may have to last.
    is_affine
        Whether the stages have constant terms, or a plan may give them some.
    is_constrained
        Whether there are limits on inputs or states, or nonlinear dynamics, so that no linear law is optimal.
    holds_idle
        Whether an idle actuator keeps its last value.
    loses_commands, delivery
        Whether the inputs are means over lost packets (see lossy/pricing.py), and the chance of the best links.
    key, availability
        Equal on ticks with the same model, Q and R; and on those with the same devices in working order.
    shares
        What the batteries can afford of the relaxed future, once they are rationed. `availability` covers them too.
    """

    shares: np.ndarray | None = None

    def __init__(self, situation: Situation) -> None:
        task, ctx = situation.task, situation.ctx
        self._situation, self._task, self._ctx = situation, task, ctx
        self.spec = spec = task.spec
        self.tick = tick = ctx.tick
        self.x, self.model, self.dynamics = situation.x, situation.model, situation.dynamics
        self.devices, self.choice, self.memory = spec.actuators, situation.actuators, situation._memory
        self.caches, self.note = situation._caches, ctx.note
        self.dense, self.added, self.future, self.preview = task.dense, task.added, task.future, task.preview
        self.model_at, self.known_tick = situation.model_at, situation.known_tick
        self.reference_at, self.key_at = situation.reference_at, situation.key

        self.ticks_left = OPEN_ENDED if spec.steps is None else spec.steps - tick
        self.ticks_to_serve = min(situation.design_span, self.ticks_left)
        follows_a_path = spec.state_limits is not None or self.dynamics is not None
        self.is_affine = follows_a_path or not (spec.reference is spec.load is self.model.load is None)
        self.is_constrained = follows_a_path or spec.input_limits is not None
        self.holds_idle = task.added is not None and task.added.holds
        self.has_hard_states = task.added is not None and bool(task.added.tied.max() >= 0)
        self.loses_commands = task.actuator_link is not None and task.actuator_link.has_gaps
        self.delivery = 1.0 if situation._pricing is None else situation._pricing.delivery
        self.weights_vary = spec.Q.varies or spec.R.varies

        rules, available = self.choice.rules, self.choice.available
        as_stated = not rules.outages and np.count_nonzero(available) == np.count_nonzero(rules.permitted)
        self.key, self.availability = situation.key(tick), b"" if as_stated else fingerprint(available)
        self.drift = drift(situation, self.reference_at(tick + 1)) if self.is_affine else None
        self.drift_key = b"" if self.drift is None else fingerprint(self.drift[:, None])
        self._stage_keys: dict[int, Key] = {}

    def with_shares(self, shares: np.ndarray) -> ControlProblem:
        other = copy.copy(self)
        other.shares, other.availability = shares, fingerprint(shares[:, None])
        return other

    @property
    def sensor_rules(self) -> Rules:
        """As they were stated."""
        assert self._task.sensors is not None
        return self._task.sensors

    @property
    def rng(self) -> np.random.Generator:
        return self._ctx.rng

    @property
    def model_changes(self) -> bool:
        """Whether the model, Q or R will change during the run."""
        return self.caches.get(_CHANGES, None, self._task.changes) > 0

    @cached_property
    def tied_columns(self) -> np.ndarray:
        """For each state, the input whose hard limit it carries, or -1."""
        return np.full(self.spec.n, -1) if self.added is None else self.added.tied

    def next_choice(self, tick: int) -> int:
        """The first tick, from this one on, on which the actuators are chosen."""
        return next_due(self._ctx, self._task.architecture_period, tick)

    def next_design(self) -> int:
        """The first tick, from the present one on, on which a set that stays gets new laws."""
        return next_due(self._ctx, self._task.gain_period, self.tick)

    def is_as_foreseen(self, with_drift: bool = False) -> bool:
        """Whether the present model is that of a known future. A plant that is linearised at its state has none."""
        if self.future is None or (with_drift and self.drift_key != self.foreseen_drifts().key(self.tick)):
            return False
        A, B = self.future[0].at(self.tick), self.future[1].at(self.tick)
        if self.model.A is A and self.model.B is B:
            return True
        key = self.future[0].key(self.tick), self.future[1].key(self.tick)
        return self.model.key == self.caches.get(_FORESEEN_MODELS, key, lambda: Model(A, B).key)

    def foreseen_drifts(self) -> Series:
        """c on each previewed tick. Without a future for A the present one serves, and a learnt load stays."""
        spec, model, future = self.spec, self.model, self.future
        learnt = 0.0 if future or model.load is None else model.load - vector_at(spec.load, self.tick)
        sources = [each for each in (future and future[0], spec.reference, spec.load) if each is not None]

        def at(tick: int) -> np.ndarray:
            A, now = (
                future[0].at(tick) if future else model.A,
                np.zeros(spec.n) + vector_at(spec.reference, tick),
            )
            return (A @ now + (vector_at(spec.load, tick) + learnt) - vector_at(spec.reference, tick + 1))[
                :, None
            ]

        key = None if future else (model.key, fingerprint(np.atleast_1d(learnt)))
        return self.caches.get(_DRIFTS, key, lambda: shifting("drift", at, *sources))

    def drift_at(self, tick: int) -> tuple[bytes, np.ndarray | None]:
        """The fingerprint of the c that is expected on a tick, and c itself; None if the stages are linear."""
        if self.preview and tick != self.tick and self.is_affine:
            series = self.foreseen_drifts()
            return series.key(tick), series.at(tick)[:, 0]
        return self.drift_key, self.drift

    def distinct_ticks(self, ticks: Sequence[int]) -> Sequence[int]:
        """The ticks; or only the present one, if they all have its stage, as far as is known without a look at each."""
        alike = not (self.preview or self.weights_vary or ticks[-1] + 1 == self.spec.steps)
        return (self.tick,) if alike else ticks

    def stage_key(self, tick: int) -> Key:
        """Equal for ticks with equal stages."""
        if tick not in self._stage_keys:
            weight = b"terminal" if tick + 1 == self.spec.steps else self.spec.Q.key(tick + 1)
            self._stage_keys[tick] = (
                self.model_at(tick).key,
                self.drift_at(tick)[0],
                self.spec.R.key(tick),
                weight,
            )
        return self._stage_keys[tick]

    def stage_at(self, tick: int, dense_always: bool = False) -> Stage:
        spec, as_dense = self.spec, dense_always or self.dense

        def make() -> Stage:
            model = self.model_at(tick)
            Q = spec.terminal if tick + 1 == spec.steps else spec.Q.at(tick + 1)
            A, B, Q, R = (
                dense(each) if as_dense else each for each in (model.A, model.B, Q, spec.R.at(tick))
            )
            pricing = self._situation._pricing
            return Stage(A, B, Q, R, self.drift_at(tick)[1], losses=pricing and pricing.losses)

        return self.caches.get(_STAGES, (self.stage_key(tick), as_dense), make)

    def stages_on(self, ticks: Sequence[int], dense_always: bool = False) -> list[Stage]:
        stages = [self.stage_at(tick, dense_always) for tick in self.distinct_ticks(ticks)]
        return stages * (len(ticks) // len(stages))

    def stages_ahead(
        self, count: int, terminal: Quadratic | None = None, *, dense_always: bool = False
    ) -> list[Stage]:
        """The next `count` stages. `terminal` replaces the weight of the last one's state."""
        stages = self.stages_on(range(self.tick, self.tick + count), dense_always)
        return stages if terminal is None else [*stages[:-1], stages[-1].ending_in(terminal)]

    def input_box(self, tick: int) -> Box:
        """The limits of every column of B."""
        zeros = np.zeros(self.devices.channel_count)
        return Box(*(each + zeros for each in limits_at(self.spec.input_limits, tick)))

    def state_box(self, tick: int) -> Box:
        """The limits of e. An actuator that has failed drops out at once, whatever its rate limit."""
        reference, tied = self.reference_at(tick), self.tied_columns
        box = Box(*(each - reference for each in limits_at(self.spec.state_limits, tick)))
        if self.choice.rules.outages or self.choice.rules.set_rules:
            failed = (tied >= 0) & ~self.choice.available[self.devices.owners[tied]]
            box.low[failed], box.high[failed] = -np.inf, np.inf
        return box
