"""A problem with lossy links, as a plain one in which unreliable devices are dear.

numerics/riccati/modified.py has the equation. Every policy then chooses and plans as ever, but for the *mean* input v.
The command that gives that mean is

    u = b + (v - b) / q,

where q is the chance that it arrives, and b what the actuator does otherwise: 0, or its last input if it holds that.
In the second case the surcharge is on v - b, and so is a cost on the input's steps. Under a random delay, the variance
of the tick on which a command acts is charged for in the same way.

Sets are chosen at the links' own loss rates. An actuator that is on already may have moves in its buffer or a value
to hold, so it is *covered*, and its law is made for the smaller chance that those run out.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix, dense
from ...communication.statistics import LinkStatistics
from ...numerics.linalg.units import scaled
from ...numerics.mpc.stage import Law, Losses
from ...numerics.riccati.modified import equivalent_loss, surcharge
from ...problems import Specification
from ...problems.devices import Devices, Set
from ...problems.goals import mapped_limits
from ...problems.series import mapped
from ..caches import Cache, Caches
from ..mpc.problem import OPEN_ENDED, ControlProblem, problem_of
from ..mpc.sensors import relaxed_covariance
from ..mpc.terminal_cost import cost_over
from ..sensors.worth import reliability
from ..situation import Pricing, Situation, Task

_LEAST_CHANCE = 1e-3  # of arriving, so that a dead link has a finite price
# Tolerances for a set's own gain, and for the relaxed future, which is itself rough.
_EXACT, _ROUGH = (
    1e-9,
    1e-2,
)
_SAMPLED_MODELS = 4  # of a known future that changes
_GROWTH_TICKS = 64
BEYOND_ANY_GAIN = (
    "the active set loses too many commands for any gain to stabilize the model. "
    "Lower the loss, send a buffer of moves, or use more actuators"
)

_TASKS: Cache[tuple[Task, Pricing]] = Cache(8, foresees=True)
_GROWTHS: Cache[float] = Cache(2)


def priced(own: Situation, held: Set | None = None, covered: Set = ()) -> Situation:
    """The situation, in its own units, with the surcharges of a set that is `held` or else of the relaxed future."""
    lossless = own if own._pricing is None else own._lossless
    assert lossless is not None
    problem = problem_of(lossless)
    zeroed, stale = _exposure(lossless, held, problem.devices.mask(covered))
    if held is not None:  # the others' links do not matter
        zeroed, stale = (each * problem.devices.mask(held) for each in (zeroed, stale))
    key = _known_models(problem) or problem.key, problem.availability, held, zeroed.tobytes(), stale.tobytes()
    task, pricing = lossless._caches.get(_TASKS, key, partial(_priced_task, lossless, held, zeroed, stale))
    if pricing is own._pricing:
        return own
    if lossless.task.dynamics is not None:  # they may be learnt
        task = copy.copy(task)
        task.dynamics = lossless.task.dynamics
    given = lossless._given or lossless
    return replace(lossless, task=task, _given=given, _pricing=pricing, _lossless=lossless)


def priced_for_laws(own: Situation, actuators: Set, holds: bool) -> Situation:
    """For the laws of a set that the policy `holds`, or else that has been chosen for now."""
    if own._pricing is None or own.task.actuator_link is None:
        return own
    if not holds:
        return priced(own, None, tuple(set(actuators) & set(own.previous or ())))
    own = priced(own, actuators, actuators)
    if own._pricing and not own._pricing.is_stabilizable:
        own.ctx.note(BEYOND_ANY_GAIN)
    return own


def as_commands(own: Situation, actuators: Set, laws: Sequence[Law]) -> list[Law]:
    """From laws for the mean input. Both are in the user's units, for x, the past inputs and any late states."""
    assert own._pricing is not None and own._given is not None
    columns, pricing = own.spec.actuators.channels(actuators), own._pricing
    boost, stale = 1 / pricing.chances[columns], np.flatnonzero(pricing.holds[columns])

    def gain(K: Matrix) -> Matrix:
        K, last = scaled(K, boost, 1.0), own._given.spec.n + columns[stale]  # type: ignore[union-attr]
        return K + sp.csr_array((boost[stale] - 1, (stale, last)), K.shape) if len(stale) else K

    return [Law(gain(K), None if f is None else boost * f) for K, f in laws]


def _exposure(lossless: Situation, held: Set | None, covered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each actuator, the chance that it has no command and does nothing; and that it keeps its last input."""
    link, added = lossless.task.actuator_link, lossless.task.added
    if link is None:
        return np.zeros(len(covered)), np.zeros(len(covered))
    loss = link.loss
    if (link.after_loss != loss).any():
        growth = lossless._caches.get(_GROWTHS, lossless.model.key, partial(_growth, lossless.model.A))
        # While one of several links is down, the other actuators keep the error from growing.
        is_alone = (lossless.task.actuators.permitted.sum() if held is None else len(held)) == 1
        loss = equivalent_loss(link.after_delivery, link.after_loss, growth if is_alone else min(growth, 1.0))
    gap = 1 - (1 - loss) * link.arrives_within(link.least)
    if link.jitter and link.buffer == 1:  # a late command still acts, which the model's dead time allows for
        gap = (
            loss
            if link.missing == "hold"
            else np.maximum(1 - link.chances_of_use(loss, covered).sum(axis=0), 0)
        )
    for age in range(1, link.buffer if covered.any() else 0):
        gap = gap * (1 - covered * (1 - link.after_loss) * link.arrives_within(link.least + age))
    gap = np.minimum(gap, 1 - _LEAST_CHANCE)
    if added is not None and added.holds:  # the plan's inputs are steps, and a lost step is 0
        return gap, 0 * gap
    keeps = covered & keeps_its_input(link, lossless.task)
    has_steps = added is not None and bool((added.steps >= 0).all())
    return gap * ~keeps, gap * keeps * has_steps


def keeps_its_input(link: LinkStatistics, task: Task) -> bool:
    """Whether an actuator without a command stays where it is, or near it because of its rate limits."""
    return link.missing == "hold" or (task.added is not None and task.added.actuation.rates is not None)


def _growth(A: Matrix) -> float:
    """About the square of the spectral radius."""
    x, sizes = np.random.default_rng(0).standard_normal(A.shape[0]), []
    for _ in range(_GROWTH_TICKS):
        sizes.append(np.linalg.norm(x := A @ x) + 1e-300)
        x /= sizes[-1]
    return float(np.exp(2 * np.log(sizes[_GROWTH_TICKS // 2 :]).mean()))


def _known_models(problem: ControlProblem) -> tuple[int, ...]:
    """A few ticks that stand for a foreseen run whose model changes, which then has one price; or else none."""
    if not (problem.future and any(each.varies for each in problem.future) and problem.is_as_foreseen()):
        return ()
    steps = problem.spec.steps
    return () if steps is None else tuple(steps * k // _SAMPLED_MODELS for k in range(_SAMPLED_MODELS))


def _priced_task(
    lossless: Situation, held: Set | None, zeroed: np.ndarray, stale: np.ndarray
) -> tuple[Task, Pricing]:
    spec, problem, devices = lossless.spec, problem_of(lossless), lossless.spec.actuators
    chances, on_steps = devices.by_channel(1 - zeroed - stale), devices.by_channel(stale) > 0
    ticks = OPEN_ENDED if held is not None or spec.steps is None else 1 << spec.steps.bit_length() - 1

    best = np.sort((1 - zeroed - stale)[problem.choice.available])[::-1][: lossless.task.count]
    delivery = float(best.mean()) if len(best) else 1.0

    def charged(S: Any) -> Task:
        task = copy.copy(lossless.task)
        task.spec = spec if S is None else _with_surcharge(lossless, S, on_steps)
        return task

    added, link, timing = lossless.task.added, lossless.task.actuator_link, sp.csr_array((len(chances),) * 2)
    # A held value that comes a tick late changes little, but a single push then acts at another time.
    is_erratic = (
        added is not None and link is not None and link.missing == "zero" and link.jitter and link.buffer == 1
    )

    def update(S: Any) -> Matrix:
        nonlocal timing
        pricing = Pricing(chances, on_steps, delivery, Caches())
        trial, moments = (
            problem_of(replace(lossless, task=charged(S), _pricing=pricing)),
            _known_models(problem) or [problem.tick],
        )
        hessian = timing = 0 * timing
        for tick in moments:
            model, P = trial.model_at(tick), cost_over(trial, ticks, held, tick=tick, linear=True).P
            hessian = hessian + (
                _own_blocks(devices, spec.R.at(tick)) + _own_blocks(devices, model.B.T @ (P @ model.B))
            ) / len(moments)
            for root in added.timing_deviations(model.A, model.B) if added is not None and is_erratic else ():
                timing = timing + _own_blocks(devices, root.T @ (P @ root)) / len(moments)
        trial.caches.invalidate()  # they refer to each other, and would wait for the cycle collector
        # P charges for the step that has just been made, and that surcharge is no part of the true cost.
        hessian = hessian + timing - (0 if S is None else scaled(S, on_steps, 1.0))
        return timing + scaled(hessian, 1 / chances - 1, 1.0)

    S, is_stabilizable = None, True
    if (chances < 1).any() or is_erratic:
        S, is_stabilizable = surcharge(update, _EXACT if held is not None and problem.dense else _ROUGH)
    task = charged(S)
    shrunk = np.where(on_steps, 1.0, chances)
    limits = mapped_limits(spec.input_limits, lambda low, high: (shrunk * low, shrunk * high))
    task.spec = replace(task.spec, input_limits=limits, V=_sensor_noise(problem, lossless.task))
    holds = on_steps | (problem.holds_idle & (chances < 1))
    losses = None
    if S is not None and problem.dense and is_stabilizable:
        odds = (1 / shrunk - 1)[:, None] * np.equal.outer(devices.owners, devices.owners)
        losses = Losses(dense(S - timing) * (odds > 0), odds)
    return task, Pricing(chances, holds, delivery, Caches(), is_stabilizable, losses)


def _with_surcharge(lossless: Situation, S: Matrix, on_steps: np.ndarray) -> Specification:
    spec, added = lossless.spec, lossless.task.added
    spec = replace(spec, R=mapped(spec.R, partial(_plus, scaled(S, ~on_steps, 1.0))))
    if added is None or not on_steps.any():
        return spec
    columns = np.flatnonzero(on_steps)
    # The size of a unit step, in its state.
    sizes = np.ravel(sp.csr_array(lossless.model.B)[added.steps[columns], columns])
    places = sp.csr_array((1 / sizes, (added.steps[columns], columns)), (spec.n, len(on_steps)))
    step_cost = places @ S @ places.T
    return replace(
        spec, Q=mapped(spec.Q, partial(_plus, step_cost)), terminal=_plus(step_cost, spec.terminal)
    )


def _sensor_noise(problem: ControlProblem, task: Task) -> Matrix:
    """V with the dual surcharge, for the policies that choose sensors from the filter's Riccati equation."""
    spec, rules = problem.spec, task.sensors
    if rules is None or task.sensor_link is None or (chances := reliability(task)).min() == 1:
        return spec.V
    odds = spec.sensors.by_channel(1 / np.maximum(chances, _LEAST_CHANCE) - 1)

    def update(S: Any) -> Matrix:
        Z = (
            relaxed_covariance(problem, rules, S)
            if problem.dense
            else spec.W + spec.X0 / (spec.steps or OPEN_ENDED)
        )
        return scaled(
            _own_blocks(spec.sensors, spec.V) + _own_blocks(spec.sensors, spec.C @ Z @ spec.C.T), odds, 1.0
        )

    return _plus(surcharge(update, _ROUGH)[0], spec.V)


def _own_blocks(devices: Devices, matrix: Matrix) -> Matrix:
    """Without the entries between two devices, as a sparse matrix."""
    entries, owners = sp.coo_array(matrix), devices.owners
    own = owners[entries.row] == owners[entries.col]
    return sp.csr_array((entries.data[own], (entries.row[own], entries.col[own])), entries.shape)


def _plus(extra: Matrix, matrix: Matrix) -> Matrix:
    return sp.csr_array(matrix + extra) if sp.issparse(matrix) else matrix + dense(extra)
