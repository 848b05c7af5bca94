"""What the least-squares estimators share: forgetting, the window, and change detection."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.checks import finite_number, known_options, positive_number, whole_number
from graphs.errors import InputError

from ..engine import Block, Context, Immutable
from ..network import Model
from ..numerics.units import relative
from .regression import Regression
from .samples import Sample, Samples

# CUSUM of squared errors in units of their variance, for each state and for their sum.
_ALLOWANCE = 4.0
_THRESHOLD = 32.0
_LARGEST_STEP = 20.0  # so that it takes two samples: a lone shock is no change
_OUTLIER = 36.0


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
        **options: Any,
    ) -> None:
        known_options(type(self).__name__, options, [RecursiveEstimator])
        self.prior_deviation = (
            None if prior_deviation is None else positive_number("prior_deviation", prior_deviation)
        )
        self.forgetting = finite_number("forgetting", positive_number("forgetting", forgetting), 0, 1)
        self.window = None if window is None else whole_number("window", window, 1)
        self.detect_changes, self.constant = detect_changes, bool(constant)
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
        if self.constant:
            samples = self._with_constant(samples)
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

    def _with_constant(self, samples: Samples) -> Samples:
        """The samples with one more regressor, a constant, whose coefficients are the load in that unit."""

        def widened(topology: Any) -> Any:
            return sp.hstack([topology, np.ones((topology.shape[0], 1))], format="csr")

        unit = self._unit(samples)
        recent = tuple(
            Sample(each.tick, np.append(each.x, unit), each.target + each.load, widened(each.topology))
            for each in samples.recent
        )
        return replace(samples, recent=recent, topology=widened(samples.topology))

    def _unit(self, samples: Samples) -> float:
        return samples.load_scale / self.deviation(len(samples.variances))

    def update(self, ctx: Context, belief: Belief | None, samples: Samples) -> Belief:
        return ctx.work

    def _learn(self, ctx: Context, belief: Belief, samples: Samples, sample: Sample) -> Belief:
        rows, trusted = self._rows(belief, sample), np.ones(len(sample.target), dtype=bool)
        if self.detect_changes:
            seen = np.maximum(np.abs(sample.x[: len(trusted)]), np.abs(sample.target))
            belief = replace(belief, peaks=np.maximum(belief.peaks, seen))
            belief, trusted = self._watch(belief, samples, rows, sample.tick)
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
