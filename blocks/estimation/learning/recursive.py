"""What the least-squares estimators share: forgetting, the window, and change detection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.checks import finite_number, known_options, positive_number, whole_number
from graphs.errors import InputError

from ... import arrays
from ...arrays import Matrix
from ...described import Described
from ...engine import Block, Context, Immutable
from ...models import Model
from ...models.parameters import (
    EFFECT_DEVIATION,
    Effects,
    Entries,
    Joined,
    Parameters,
    entries_of,
    load_entries,
)
from ...numerics.linalg.units import relative
from ...problems.series import Series
from . import effect_loss
from .effect_loss import Tables
from .layouts import Layout, layout_for
from .regression import Regression
from .samples import Sample, Samples

# CUSUM of squared errors in units of their variance, for each state and for their sum.
_ALLOWANCE = 4.0  # two deviations, so that the sum falls while the model holds
_THRESHOLD = 32.0  # Gaussian noise alone almost never reaches it
_LARGEST_STEP = 20.0  # so that it takes two samples: a lone shock is no change
_OUTLIER = 36.0  # six deviations: a sample so far off is a shock until a second confirms it


@dataclass(frozen=True, eq=False)
class Belief(Immutable):
    """An estimator's state. `layout` is the state of its `Layout`."""

    regressions: tuple[Regression, ...]
    layout: Any
    deviations: np.ndarray  # of w
    alarm: np.ndarray  # the CUSUM of each state, and last that of their sum
    valid_from: np.ndarray  # for each state, the tick of its last detected change
    window: tuple[tuple[Sample, np.ndarray], ...] = ()  # each with the states whose equations count
    next_tick: int | None = None
    peaks: Any = 0.0  # the largest value seen of each state
    sizes: Any = None  # the states' sizes that scale the prior, if the problem's own have proved wrong
    losses: np.ndarray | None = None  # the evidence that each input has lost its effect


def _cusum_step(alarm: np.ndarray, innovations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the updated CUSUMs, a mask of the states that have changed, and a mask of those with an outlier."""
    # Capped and centred, the sum notices a small change that is spread over many states.
    total = (np.minimum(innovations, _ALLOWANCE**2).sum() - len(innovations)) / np.sqrt(len(innovations))
    alarm = np.maximum(alarm + np.minimum(np.append(innovations, total) - _ALLOWANCE, _LARGEST_STEP), 0)
    return alarm, (alarm[:-1] > _THRESHOLD) | (alarm[-1] > _THRESHOLD), innovations > _OUTLIER


class RecursiveEstimator(Described, Block):
    """The base of the least-squares blocks: `samples` in; `model` and `reopened` (a bool) out.

    The docstring of `LeastSquares` describes the options.
    """

    inputs = ("samples",)
    outputs = ("model", "reopened")
    _base: Series | None = None  # the known part of A

    def __init__(
        self,
        *,
        prior_deviation: float | None = None,
        forgetting: float = 1.0,
        window: int | None = None,
        detect_changes: bool = True,
        noise: float | None = None,
        constant: bool = False,
        learn_actuators: bool = False,
        **options: Any,
    ) -> None:
        known_options(type(self).__name__, options, [RecursiveEstimator])
        self.prior_deviation = (
            None if prior_deviation is None else positive_number("prior_deviation", prior_deviation)
        )
        self.forgetting = finite_number("forgetting", positive_number("forgetting", forgetting), 0, 1)
        self.window = None if window is None else whole_number("window", window, 1)
        self.detect_changes, self.constant = detect_changes, bool(constant)
        self.learn_actuators = bool(learn_actuators)
        self.noise = None if noise is None else positive_number("noise", noise)

    def check(self, n: int) -> None:
        """Refuse a network of n states, before the run, if the estimator does not fit it."""

    def deviation(self, n: int) -> float:
        """The prior standard deviation of each unknown, on a network of n states."""
        return self.prior_deviation or 1.0

    def entry_units(self, sizes: Any, n: int) -> np.ndarray:
        """Return units such that A[i, j] has the prior deviation `deviation(n)` units[i] / units[j].

        They are all 1 if the user gave `prior_deviation`, so that it applies unscaled.
        """
        return np.ones(n) if self.prior_deviation else relative(np.broadcast_to(sizes, n))

    def parameters(self, known: Samples, topology: Series | None = None) -> Joined:
        """Return the unknown parameters and their prior, given what is `known` of the network.

        A filter, which learns from outputs, also gives the `topology` of each tick. It sees each state only indirectly,
        so it learns one factor for each column of B in place of that column's entries.
        """
        n, B = len(known.variances), known.nominal_B
        A, unit, effects = (
            self._of_A(known, topology),
            known.load_scale / self.deviation(n),
            list[Parameters](),
        )
        load = [load_entries(n, known.load_sizes / unit, unit)] * self.constant
        base = self._base or Series("base", sp.csr_array((n, n)), arrays.square)
        if topology is not None or not isinstance(A, Entries):
            return Joined([A, *load, *[Effects(B)] * self.learn_actuators], base)
        if self.learn_actuators:
            pattern = None if A.pattern is None else sp.csr_array(B != 0, dtype=float)
            effects = [Entries("B", B.shape, pattern, entries_of(0.0), entries_of(EFFECT_DEVIATION * abs(B)))]
        return Joined([A, *effects, *load], base)

    def _of_A(self, known: Samples, topology: Series | None) -> Parameters:
        raise NotImplementedError

    def _entries_of_A(self, known: Samples, prior: Any, pattern: Matrix, present: Series | None) -> Entries:
        n = len(known.variances)
        deviation, units = self.deviation(n), self.entry_units(known.sizes, n)
        return Entries(
            "A",
            (n, n),
            pattern,
            entries_of(prior),
            lambda i, j: deviation * (units[i] / units[j]),
            present=present,
        )

    def _layout(self, ctx: Context, samples: Samples, sizes: Any) -> Layout:
        """Return the cached layout, with priors scaled for states of these `sizes`, or of the problem's own if None."""
        if ctx.cache.get(Layout, [False])[0] is not sizes:
            ctx.cache[Layout] = (
                sizes,
                layout_for(self.parameters(samples if sizes is None else replace(samples, sizes=sizes))),
            )
        return ctx.cache[Layout][1]

    def output(self, ctx: Context, belief: Belief | None, samples: Samples) -> tuple[Model, bool]:
        """The model after the new samples, and whether a change was detected in them."""
        if not isinstance(samples, Samples):
            raise InputError("input 'samples' must come from a SampleBuffer.")
        if belief is None:
            n = len(samples.variances)
            self.check(n)
            noise = np.sqrt(samples.variances if self.noise is None else np.full(n, self.noise))
            regressions, state = self._layout(ctx, samples, None).without_data(noise)
            belief = Belief(regressions, state, noise, np.zeros(n + 1), np.zeros(n, dtype=int))
        before = belief.valid_from
        for sample in samples.since(belief.next_tick):
            belief = self._admit_new_edges(ctx, belief, samples, sample.topology)
            belief = self._learn(ctx, belief, samples, self._with_regression_target(samples, sample))
        reopened = bool((belief.valid_from != before).any())
        if reopened:
            ctx.note("a change was detected, and the estimate reopened")
        ctx.work = belief = replace(
            self._admit_new_edges(ctx, belief, samples, samples.topology), next_tick=ctx.tick
        )
        B, layout = (
            samples.nominal_B if self.learn_actuators else samples.B,
            self._layout(ctx, samples, belief.sizes),
        )
        return layout.model(belief.regressions, belief.layout, ctx.tick, B, samples.topology), reopened

    def update(self, ctx: Context, belief: Belief | None, samples: Samples) -> Belief:
        """Keep what has been learnt."""
        return ctx.work

    def _admit_new_edges(self, ctx: Context, belief: Belief, samples: Samples, topology: Matrix) -> Belief:
        layout = self._layout(ctx, samples, belief.sizes)
        regressions, state = layout.admitting(belief.regressions, belief.layout, topology)
        return belief if state is belief.layout else replace(belief, regressions=regressions, layout=state)

    def _with_regression_target(self, samples: Samples, sample: Sample) -> Sample:
        """The sample with the load, or the change in B, left in its target if that is to be learnt."""
        target = sample.moved - samples.nominal_B @ sample.u if self.learn_actuators else sample.target
        return Sample(
            sample.tick, sample.x, target + sample.load * self.constant, sample.topology, u=sample.u
        )

    def _learn(self, ctx: Context, belief: Belief, samples: Samples, sample: Sample) -> Belief:
        """Test one sample for changes and outliers, and then add it to the regressions."""
        layout, trusted = self._layout(ctx, samples, belief.sizes), np.ones(len(sample.x), dtype=bool)
        rows_of, members = (
            partial(layout.rows, belief.layout, belief.deviations),
            layout.members(belief.layout, len(trusted)),
        )
        rows = rows_of(sample)
        if self.detect_changes and self.learn_actuators and self.window is None:
            belief = _detect_actuator_loss(ctx, belief, samples, sample, rows, rows_of)
        if self.detect_changes:
            belief = replace(
                belief, peaks=np.maximum(belief.peaks, np.maximum(np.abs(sample.x), np.abs(sample.target)))
            )
            before, (belief, trusted) = (
                belief.valid_from,
                self._detect_changes(belief, samples, rows, members, sample.tick),
            )
            if self.learn_actuators and (belief.valid_from != before).any():
                belief = _with_nominal_effects(
                    belief, _unit_input_rows(rows_of, samples, sample)(slice(None))
                )
        if not trusted.all():
            ctx.note("a sample far from its prediction was left out")
        weighted = [(rows, trusted * 1.0)]
        if self.window is not None:
            # Downdating a triangular factor is numerically unstable, so the window is factored afresh.
            belief = replace(belief, window=(*belief.window, (sample, trusted))[-self.window :])
            weighted = [
                (
                    rows_of(old),
                    (used & (old.tick >= belief.valid_from)) * self.forgetting ** (sample.tick - old.tick),
                )
                for old, used in belief.window
            ]
        regressions = []
        for k, (regression, states) in enumerate(zip(belief.regressions, members, strict=True)):
            new = [table[k] * np.sqrt(weights[states[:, 0], None, None]) for table, weights in weighted]
            regressions.append(
                regression.absorb(np.concatenate(new, axis=1), 0.0 if self.window else self.forgetting)
            )
        return replace(belief, regressions=tuple(regressions))

    def _rescaled(
        self, belief: Belief, samples: Samples, rows: Tables, members: Tables, misfits: np.ndarray
    ) -> Belief:
        """Rescale the prior to the states' observed sizes, if that explains the `misfits` of some group.

        A problem's start and noise can understate a state's size many times over, as with the velocities of a
        stiff structure. The errors of a prior that is too narrow for that reason are no change in the plant.
        """
        sizes = np.maximum(belief.peaks, samples.sizes)
        if (
            spreads := layout_for(self.parameters(replace(samples, sizes=sizes))).spreads(belief.layout)
        ) is None:
            return belief
        regressions = tuple(
            replace(each, spread=spread) for each, spread in zip(belief.regressions, spreads, strict=True)
        )
        trial = replace(belief, regressions=regressions, sizes=sizes, alarm=0 * belief.alarm)
        explained = (_squared_innovations(trial, rows, members) <= np.minimum(_ALLOWANCE, misfits / 4)) | (
            misfits == 0
        )
        groups = (misfits[states].any(axis=1) & explained[states].all(axis=1) for states in members)
        return trial if any(map(np.any, groups)) else belief

    def _detect_changes(
        self, belief: Belief, samples: Samples, rows: Tables, members: Tables, tick: int
    ) -> tuple[Belief, np.ndarray]:
        """Reset the regressions in which the CUSUM test finds a change.

        Returns the belief, and a mask of the states whose equations may use this sample.
        """
        innovations = _squared_innovations(belief, rows, members)
        alarm, changed, outlying = _cusum_step(belief.alarm, innovations)
        if (misfits := innovations * (changed | outlying) * (innovations > _ALLOWANCE)).any():
            belief = self._rescaled(belief, samples, rows, members, misfits)
            alarm, changed, outlying = _cusum_step(belief.alarm, _squared_innovations(belief, rows, members))
        regressions = []
        for regression, new, states in zip(belief.regressions, rows, members, strict=True):
            for flags in (changed, outlying):  # the states of a group share their data
                flags[states] = flags[states].any(axis=1, keepdims=True)
            groups = changed[states[:, 0]]
            regressions.append(regression.reopened(groups, new) if groups.any() else regression)
        alarm[np.append(changed, changed.any())] = 0
        valid_from = np.where(changed, tick, belief.valid_from)
        return replace(
            belief, regressions=tuple(regressions), alarm=alarm, valid_from=valid_from
        ), changed | ~outlying


def _squared_innovations(belief: Belief, rows: Tables, members: Tables) -> np.ndarray:
    """Each state's squared prediction error over its predicted variance."""
    squares = np.zeros(len(belief.deviations))
    for regression, new, states in zip(belief.regressions, rows, members, strict=True):
        errors, variances = regression.errors(new)
        squares[states] = (errors**2 / variances).reshape(states.shape)
    return squares


def _unit_input_rows(
    rows_of: Callable[[Sample], Tables], samples: Samples, like: Sample
) -> Callable[[Any], Tables]:
    """Return a function that gives the regression rows for unit values of some inputs, with their nominal effects."""

    def rows(inputs: Any) -> Tables:
        u = 0 * like.u
        u[inputs] = 1.0
        return rows_of(Sample(like.tick, 0 * like.x, samples.nominal_B @ u, like.topology, u=u))

    at_rest = rows([])
    return lambda inputs: [each - constant for each, constant in zip(rows(inputs), at_rest, strict=True)]


def _detect_actuator_loss(
    ctx: Context,
    belief: Belief,
    samples: Samples,
    sample: Sample,
    rows: Tables,
    rows_of: Callable[[Sample], Tables],
) -> Belief:
    evidence = np.zeros((len(sample.u), 4)) if belief.losses is None else belief.losses
    regressions, evidence, lost = effect_loss.watched(
        belief.regressions, evidence, rows, sample.u, _unit_input_rows(rows_of, samples, sample)
    )
    for k in lost:
        ctx.note(f"actuator {samples.input_labels[k]} has lost most of its effect")
    return replace(belief, regressions=regressions, losses=evidence, alarm=belief.alarm * (not lost))


def _with_nominal_effects(belief: Belief, unit_rows: Tables) -> Belief:
    """Reset the prior of B to its nominal value after a detected change.

    In closed loop, a change in A can look like a loss of effect, so each actuator gets another try.
    """
    regressions = tuple(
        replace(each, prior=each.prior * ~np.expand_dims(rows[..., : each.size].any(axis=1), -1))
        for each, rows in zip(belief.regressions, unit_rows, strict=True)
    )
    return replace(belief, regressions=regressions, losses=None)
