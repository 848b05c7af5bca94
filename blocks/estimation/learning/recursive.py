"""What the least-squares estimators share: forgetting, the window, and change detection."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.checks import finite_number, known_options, positive_number, whole_number
from graphs.errors import InputError

from ...arrays import Matrix, dense
from ...engine import Block, Context, Immutable
from ...models import Model, Uncertainty
from ...numerics.linalg.units import relative
from . import effect_loss
from .regression import Regression
from .samples import Sample, Samples

# CUSUM of squared errors in units of their variance, for each state and for their sum.
_ALLOWANCE = 4.0  # two deviations, so that the sum falls while the model holds
_THRESHOLD = 32.0  # Gaussian noise alone all but never gets there
_LARGEST_STEP = 20.0  # so that it takes two samples: a lone shock is no change
_OUTLIER = 36.0  # six deviations: a sample so far off is a shock until a second confirms it

EFFECT_DEVIATION = 0.5  # of an actuator's nominal effect, so that losing all of it is within two deviations


@dataclass(frozen=True, eq=False)
class Belief(Immutable):
    """An estimator's state. `layout` says which parameters each of the regressions holds."""

    regressions: tuple[Regression, ...]
    layout: Any
    deviations: np.ndarray  # of w
    alarm: np.ndarray  # the CUSUM of each state, and last that of their sum
    valid_from: np.ndarray  # for each state, the tick of its last detected change
    window: tuple[tuple[Sample, np.ndarray], ...] = ()  # each with the states whose equations count
    next_tick: int | None = None
    peaks: Any = 0.0  # the largest value seen of each state
    sizes: Any = None  # for which the prior is scaled, once the problem's own have proved wrong
    losses: np.ndarray | None = None  # the evidence that each input has lost its effect


def _verdict(alarm: np.ndarray, surprise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The next CUSUMs, the states that have changed, and those for which the sample is an outlier."""
    # Capped and centred, the sum notices a small change that is spread over many states.
    total = (np.minimum(surprise, _ALLOWANCE**2).sum() - len(surprise)) / np.sqrt(len(surprise))
    alarm = np.maximum(alarm + np.minimum(np.append(surprise, total) - _ALLOWANCE, _LARGEST_STEP), 0)
    return alarm, (alarm[:-1] > _THRESHOLD) | (alarm[-1] > _THRESHOLD), surprise > _OUTLIER


class RecursiveEstimator(Block):
    """The base of the least-squares blocks: `samples` in; `model` and `reopened` (a bool) out.

    Parameters
    ----------
    prior_deviation : the prior standard deviation of each unknown. The default for an entry of A goes with
        the ratio of its two states' sizes, so that their units do not matter.
    forgetting : each sample's weight falls by this factor on every later tick.
    window : only so many of the latest samples count.
    detect_changes : whether a run of large prediction errors drops the data behind the estimate.
    noise : the variance of w, in place of the problem's W.
    constant : whether to learn a constant term too, in place of being told the problem's load. It is `model.load`.
    learn_actuators : whether to learn B too, so that an actuator that loses its effect is noticed. The estimator is
        then told only the B of tick 0, as the prior, with a deviation of half its size.
    """

    inputs = ("samples",)
    outputs = ("model", "reopened")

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
        """A[i, j] has the prior deviation `deviation(n)` units[i] / units[j]. One that the user gave holds as it is."""
        return np.ones(n) if self.prior_deviation else relative(np.broadcast_to(sizes, n))

    def _spreads(self, layout: Any, samples: Samples, sizes: Any) -> list[np.ndarray] | None:
        """For each regression, the prior's deviations for states of these sizes; None if they do not depend on them."""
        return None

    def _prior(self, samples: Samples, deviations: np.ndarray) -> tuple[tuple[Regression, ...], Any]:
        """The regressions without data, and their layout."""
        raise NotImplementedError

    def _rows(self, belief: Belief, sample: Sample) -> list[np.ndarray]:
        """What a sample adds to each regression."""
        raise NotImplementedError

    def _model(self, belief: Belief, samples: Samples, tick: int) -> Model:
        raise NotImplementedError

    def _admit(self, belief: Belief, samples: Samples, topology: Any) -> Belief:
        """The belief with room for whatever unknowns a topology brings."""
        return belief

    def _states(self, belief: Belief) -> list[np.ndarray]:
        """For each regression, groups x k: the states whose equations each group holds."""
        return [np.arange(len(belief.deviations))[None]]

    def output(self, ctx: Context, belief: Belief | None, samples: Samples) -> tuple[Model, bool]:
        if not isinstance(samples, Samples):
            raise InputError("input 'samples' must come from a SampleBuffer.")
        if self.constant or self.learn_actuators:
            samples = self._widened(ctx, samples)
        if belief is None:
            n = len(samples.variances)
            self.check(n)
            deviations = np.sqrt(samples.variances if self.noise is None else np.full(n, self.noise))
            belief = Belief(
                *self._prior(samples, deviations), deviations, np.zeros(n + 1), np.zeros(n, dtype=int)
            )
        before = belief.valid_from
        for sample in samples.since(belief.next_tick):
            belief = self._learn(ctx, self._admit(belief, samples, sample.topology), samples, sample)
        reopened = bool((belief.valid_from != before).any())
        if reopened:
            ctx.note("a change was detected, and the estimate reopened")
        ctx.work = belief = replace(self._admit(belief, samples, samples.topology), next_tick=ctx.tick)
        return self._model(belief, samples, ctx.tick), reopened

    def _widened(self, ctx: Context, samples: Samples) -> Samples:
        """The samples with more regressors after x: u, for the change in B, and then a constant, for the load."""
        n, nominal = len(samples.variances), samples.nominal_B
        if "extra columns" not in ctx.cache:
            inputs = [sp.csr_array(nominal != 0, dtype=float)] if self.learn_actuators else []
            ctx.cache["extra columns"] = inputs + [sp.csr_array(np.ones((n, 1)))] * self.constant

        def widened(topology: Any) -> Any:
            return sp.hstack([topology, *ctx.cache["extra columns"]], format="csr")

        def sample(each: Sample) -> Sample:
            x, target = each.x, each.target
            if self.learn_actuators:
                x, target = np.append(x, each.u), each.moved - nominal @ each.u
            if self.constant:
                x, target = np.append(x, self._unit(samples)), target + each.load
            return Sample(each.tick, x, target, widened(each.topology))

        return replace(
            samples,
            recent=tuple(map(sample, samples.recent)),
            topology=widened(samples.topology),
            B=nominal if self.learn_actuators else samples.B,
        )

    def _with_extras(self, learnt: Matrix, samples: Samples, uncertainty: Uncertainty) -> Model:
        """The model whose coefficients, for the regressors of `_widened`, these are."""
        n, B = learnt.shape[0], samples.B
        if self.learn_actuators:
            change = learnt[:, n : n + B.shape[1]]
            B = B + (change if sp.issparse(B) else dense(change))
        load = dense(learnt[:, [-1]])[:, 0] * self._unit(samples) if self.constant else None
        return Model(learnt[:, :n].copy() if learnt.shape[1] > n else learnt, B, uncertainty, load)

    def _unit(self, samples: Samples) -> float:
        return samples.load_scale / self.deviation(len(samples.variances))

    def update(self, ctx: Context, belief: Belief | None, samples: Samples) -> Belief:
        return ctx.work

    def _learn(self, ctx: Context, belief: Belief, samples: Samples, sample: Sample) -> Belief:
        rows, trusted = self._rows(belief, sample), np.ones(len(sample.target), dtype=bool)
        if self.detect_changes and self.learn_actuators and self.window is None:
            belief = self._watch_actuators(ctx, belief, samples, sample, rows)
        if self.detect_changes:
            seen = np.maximum(np.abs(sample.x[: len(trusted)]), np.abs(sample.target))
            belief = replace(belief, peaks=np.maximum(belief.peaks, seen))
            before, (belief, trusted) = belief.valid_from, self._watch(belief, samples, rows, sample.tick)
            if self.learn_actuators and (belief.valid_from != before).any():
                belief = self._with_nominal_effects(belief, samples, sample)
        if not trusted.all():
            ctx.note("a sample far from its prediction was left out")
        weighted = [(rows, trusted * 1.0)]
        if self.window is not None:
            # Taking an old sample out of a factor is unstable, so the window is factored afresh.
            belief = replace(belief, window=(*belief.window, (sample, trusted))[-self.window :])
            weighted = [
                (
                    self._rows(belief, old),
                    (used & (old.tick >= belief.valid_from)) * self.forgetting ** (sample.tick - old.tick),
                )
                for old, used in belief.window
            ]
        regressions = []
        for k, (regression, states) in enumerate(zip(belief.regressions, self._states(belief), strict=True)):
            new = [table[k] * np.sqrt(weights[states[:, 0], None, None]) for table, weights in weighted]
            regressions.append(
                regression.absorb(np.concatenate(new, axis=1), 0.0 if self.window else self.forgetting)
            )
        return replace(belief, regressions=tuple(regressions))

    def _watch_actuators(
        self, ctx: Context, belief: Belief, samples: Samples, sample: Sample, rows: list[np.ndarray]
    ) -> Belief:
        n, m = samples.B.shape
        evidence = np.zeros((m, 4)) if belief.losses is None else belief.losses
        regressions, evidence, lost = effect_loss.watched(
            belief.regressions,
            evidence,
            rows,
            sample.x[n : n + m],
            lambda k: self._pushed(belief, samples, sample, [k]),
        )
        for k in lost:
            ctx.note(f"actuator {samples.input_labels[k]} has lost most of its effect")
        return replace(belief, regressions=regressions, losses=evidence, alarm=belief.alarm * (not lost))

    def _with_nominal_effects(self, belief: Belief, samples: Samples, like: Sample) -> Belief:
        """Under feedback, a change in A can pass for a loss of effect. So after one, each actuator gets another try."""
        regressions = tuple(
            replace(each, prior=each.prior * ~np.expand_dims(rows[..., : each.size].any(axis=1), -1))
            for each, rows in zip(
                belief.regressions, self._pushed(belief, samples, like, slice(None)), strict=True
            )
        )
        return replace(belief, regressions=regressions, losses=None)

    def _pushed(self, belief: Belief, samples: Samples, like: Sample, inputs: Any) -> list[np.ndarray]:
        """The rows of a sample in which only those inputs act, each by 1 and with its nominal effect."""
        (n, m), x = samples.B.shape, np.zeros(len(like.x))
        x[n : n + m][inputs] = 1.0
        return self._rows(belief, Sample(like.tick, x, samples.B @ x[n : n + m], like.topology))

    def _surprise(self, belief: Belief, rows: list[np.ndarray]) -> np.ndarray:
        surprise = np.zeros(len(belief.deviations))
        for regression, new, states in zip(belief.regressions, rows, self._states(belief), strict=True):
            surprise[states] = regression.surprise(new).reshape(states.shape)
        return surprise

    def _rescaled(
        self, belief: Belief, samples: Samples, rows: list[np.ndarray], doubts: np.ndarray
    ) -> Belief:
        """The belief with a prior for the sizes that the states have shown, if that removes a group's `doubts`.

        A problem's start and noise can understate a state's size many times over, as with the velocities of a
        stiff structure. The errors of a prior that is too narrow for that reason are no change in the plant.
        """
        sizes = np.maximum(belief.peaks, samples.sizes)
        if (spreads := self._spreads(belief.layout, samples, sizes)) is None:
            return belief
        regressions = tuple(
            replace(each, spread=spread) for each, spread in zip(belief.regressions, spreads, strict=True)
        )
        trial = replace(belief, regressions=regressions, sizes=sizes, alarm=0 * belief.alarm)
        explained = (self._surprise(trial, rows) <= np.minimum(_ALLOWANCE, doubts / 4)) | (doubts == 0)
        groups = (
            doubts[states].any(axis=1) & explained[states].all(axis=1) for states in self._states(belief)
        )
        return trial if any(map(np.any, groups)) else belief

    def _watch(
        self, belief: Belief, samples: Samples, rows: list[np.ndarray], tick: int
    ) -> tuple[Belief, np.ndarray]:
        """The belief, reopened where a change shows, and the states for which the sample is no outlier."""
        members, surprise = self._states(belief), self._surprise(belief, rows)
        alarm, changed, outlying = _verdict(belief.alarm, surprise)
        if (doubts := surprise * (changed | outlying) * (surprise > _ALLOWANCE)).any():
            belief = self._rescaled(belief, samples, rows, doubts)
            alarm, changed, outlying = _verdict(belief.alarm, self._surprise(belief, rows))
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
