"""The block `Adaptive`, which learns from the whole state with a bank of hypotheses for each row."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from graphs.checks import positive_number
from graphs.errors import InputError, suggest

from ... import arrays
from ...described import Described
from ...engine import Block, Context, Immutable
from ...models import Model
from ...problems import Problem
from ..learning.samples import Nominal, Sample, Samples
from .deviations import PARTS, Deviations, stated_deviations
from .filter import AdaptiveFilter
from .findings import Findings
from .hypotheses import STATED_COUNT, Hypotheses, Predictions, diagonals
from .jumps import ACTUATORS, HAZARDS, LOAD, NOISE, OUTLYING, sized

_WIDEST_ROW = 64  # entries of A, so that the work is in proportion to the edges; a smaller network has all
_ROUNDING = 1e-7  # of a state and its terms: no noise counts as smaller


@dataclass(frozen=True, eq=False)
class AdaptiveState(Immutable):
    """`recent` has each state's mean squared prediction error over the last few ticks."""

    banks: tuple[Hypotheses, ...]
    recent: np.ndarray
    findings: Findings
    next_tick: int | None = None


class _Rows(NamedTuple):
    """States with a similar number of unknowns, whose positions in theta are `entries`, padded with -1."""

    states: np.ndarray
    entries: np.ndarray
    variances: np.ndarray
    loads: np.ndarray
    of_B: np.ndarray


class Adaptive(Described, Block):
    r"""Starts from the model's A, B and load, and leaves them only as far as the data demand. It needs no options.

    It follows wrong coefficients, slow and sudden changes, actuators that weaken, die or reverse, and unknown loads. It
    finds the level of the noise, ignores outliers, and learns how far to count on a change to last.
    Notes say what has changed, and `reopened` says when.
    Without `model=`, it is told the plant as it is on tick 0. On a nonlinear problem it learns a correction to f.
    On a fitted problem it goes on from the fit's uncertainty.

    The ports are those of `LeastSquares`. The name "adaptive" stands for `Adaptive()`.

    Parameters
    ----------
    learn : str or iterable of str, default "A,B,load"
        Which of "A", "B" and "load" may be wrong, in a list or with commas.
    share : float, default 0.4
        How far a wrong coefficient is typically off, as a share of its size.
    A_deviation, B_deviation, load_deviation : float or array_like, optional
        In place of that, the standard deviation of each entry's error, in your units: an array of that part's shape,
        or one number for all. An entry with 0 is taken as exact.

    Notes
    -----
    The unknowns are the plant's deviations from the model's A, B and load c:

    .. math:: x_{t+1} = (A + \Delta A) x_t + (B + \Delta B) u_t + c + \Delta c + w_t

    So what the model leaves unexplained in one state is :math:`y = z^T \theta + w`, where :math:`\theta` has that row's
    deviations and z the signals that they multiply. Each row has eight Gaussian hypotheses about :math:`\theta`, each
    with a mean m, a covariance :math:`\Sigma`, a noise variance :math:`\sigma^2` and a weight :math:`\pi`. A sample has
    the scaled error

    .. math:: e = (y - z^T m) / s, \quad s^2 = z^T \Sigma z + \sigma^2

    Its density is the standard Gaussian :math:`\varphi` plus a tail for outliers, whose weight :math:`\epsilon` is
    learnt. With :math:`\tau` the probability that it is no outlier, and :math:`k = \Sigma z / s`,

    .. math:: \ell = \varphi(e) + \frac{\epsilon}{2 \max(|e|, 1)}, \quad \tau = \varphi(e) / \ell

    .. math:: m \leftarrow m + \tau e k, \quad \Sigma \leftarrow \Sigma - \tau (1 - (1 - \tau) e^2) k k^T

    .. math:: \pi \leftarrow \pi \ell / s

    On each tick the likeliest hypothesis also has a child for each kind of jump, with a wider covariance, and with its
    weight times that kind's hazard. The child is updated likewise, and merged by its moments into the hypothesis of
    its kind. The designer gets the weighted mean, less any claims that have not lasted. With sensors there is one bank
    of extended Kalman filters over the state and the deviations. See docs/method/estimation.md.

    Examples
    --------
    >>> from netloop import Adaptive, Problem, simulate
    >>> plant, model = Problem(0.9, load=2, W=0.01, R=0.01), Problem(0.9, W=0.01, R=0.01)
    >>> run = simulate(plant, actuators=1, model=model, estimator=Adaptive())
    >>> bool(abs(run.x[50:].mean()) < 0.05), run.notes[0].message
    (True, "the load on state 0 is not the model's, and is being learnt")
    """

    pure = True
    inputs = ("samples",)
    outputs = ("model", "reopened")
    _keeps_equations = True

    def __init__(
        self,
        learn: str | Iterable[str] = "A,B,load",
        *,
        share: float = 0.4,
        A_deviation: Any = None,
        B_deviation: Any = None,
        load_deviation: Any = None,
    ) -> None:
        if not isinstance(learn, Iterable):
            raise InputError(
                f"learn is a {type(learn).__name__}. Name the parts, as in 'A,B'; the model goes to model=."
            )
        self.learn = [each.strip() for each in learn.split(",")] if isinstance(learn, str) else list(learn)
        for part in self.learn or [""]:
            if part not in PARTS:
                raise InputError(f"Adaptive cannot learn {part!r}. {suggest(part, PARTS)}")
        self.share, self._given = positive_number("share", share), dict.fromkeys(self.learn)
        for part, value in zip(PARTS, (A_deviation, B_deviation, load_deviation), strict=True):
            if value is not None:
                if part not in self.learn:
                    raise InputError(f"{part}_deviation is given, but {part} is not learnt. Add it to learn.")
                self._given[part] = checked = arrays.real_array(f"{part}_deviation", value)
                if checked.min() < 0:
                    raise InputError(f"{part}_deviation has a negative entry. Give standard deviations.")

    def parameters_of(self, problem: Problem, steps: int | None, widest: int) -> Deviations:
        """The entries that it learns. Those of A are up to `widest` in each row."""
        return Deviations(Nominal.of(problem, steps), self._given, self.share, widest)

    def as_filter(self, problem: Problem, steps: int | None) -> Block:
        """The filter in which it learns under output feedback."""
        return AdaptiveFilter(problem, self, steps)

    def _check_model(self, problem: Problem) -> None:
        stated_deviations(self._given, *problem.B.shape)

    def _unknowns(self, ctx: Context, samples: Samples) -> tuple[Deviations, list[_Rows]]:
        """The entries to learn in the model that the samples bring, and the same by groups of rows."""
        if Adaptive not in ctx.cache:
            if not isinstance(samples, Samples) or samples.nominal is None:
                raise InputError(
                    "input 'samples' must come from a SampleBuffer, whose problem is the model to start from."
                )
            problem = samples.nominal.problem
            widest = _WIDEST_ROW if problem.shown == problem.n else problem.n + 1
            unknowns = Deviations(samples.nominal, self._given, self.share, widest)
            ctx.cache[Adaptive] = unknowns, _grouped(unknowns)
        return ctx.cache[Adaptive]

    @staticmethod
    def _before_any_sample(unknowns: Deviations, groups: list[_Rows]) -> AdaptiveState:
        problem = unknowns.problem
        noise = np.maximum(problem.W.diagonal(), _ROUNDING**2 * problem.variances)
        banks = tuple(
            Hypotheses.at_first(
                0.0 * rows.entries,
                noise[rows.states, None],
                problem.W.diagonal()[rows.states] > 0,
                len(HAZARDS),
            )
            for rows in groups
        )
        for rows, bank in zip(groups, banks, strict=True) if problem.uncertainty is not None else ():
            for place, row in enumerate(rows.states):
                own = slice(len(covariance := unknowns.fitted_covariance(row)))
                bank.covariance[place, :, own, own] = covariance
        return AdaptiveState(banks, noise, Findings(*[unknowns.prior] * 4))

    def output(self, ctx: Context, state: AdaptiveState | None, samples: Samples) -> tuple[Model, bool]:
        """The model after the new samples, and whether a change was found."""
        unknowns, groups = self._unknowns(ctx, samples)
        state = state or self._before_any_sample(unknowns, groups)
        banks, recent = state.banks, state.recent
        signals, noise = np.zeros(len(unknowns.prior)), np.ones(len(recent))
        for sample in samples.since(state.next_tick):
            signals = unknowns.signals(sample.tick, sample.x, sample.u)
            begun = any(bank.weights[0, 1:].any() for bank in banks)
            hazards = unknowns.pace * HAZARDS if begun else unknowns.at_first
            banks, recent = _learn(unknowns, groups, banks, recent, sample, np.append(signals, 0.0), hazards)
        mean, variances = np.zeros((2, len(unknowns.prior) + 1))  # the last is for the padding
        for rows, bank in zip(groups, banks, strict=True):
            mean[rows.entries], variances[rows.entries] = bank.moments()
            noise[rows.states] = bank.noise[:, 0, 0]

        def covariance_of(row: int) -> np.ndarray:
            rows, bank = next(pair for pair in zip(groups, banks, strict=True) if row in pair[0].states)
            place = int(rows.states.searchsorted(row))
            return bank.spread(place, rows.entries[place] >= 0)

        findings, changed = state.findings.revised(
            ctx, unknowns, (mean[:-1], variances[:-1]), signals, np.sqrt(noise)[unknowns.rows], covariance_of
        )
        ctx.work = AdaptiveState(banks, recent, findings, ctx.tick)
        return findings.model(ctx, unknowns), changed

    def update(self, ctx: Context, state: AdaptiveState | None, samples: Samples) -> AdaptiveState:
        """Keep what has been learnt."""
        return ctx.work


def _grouped(unknowns: Deviations) -> list[_Rows]:
    starts = unknowns.pattern.indptr
    counts, groups = np.diff(starts), []
    classes = np.ceil(2 * np.log2(np.maximum(counts, 16 if len(counts) < _WIDEST_ROW else 4)))
    for own in np.unique(classes[counts > 0]):
        states = np.flatnonzero((classes == own) & (counts > 0))
        places = np.arange(counts[states].max())
        real = places < counts[states, None]
        entries = np.where(real, starts[states, None] + places, -1)
        variances = unknowns.variances[:, entries].swapaxes(0, 1) * real[:, None]
        groups.append(
            _Rows(
                states,
                entries,
                variances,
                unknowns.pace * (unknowns.follows_noise[entries] & real),
                unknowns.parts[entries] == 1,
            )
        )
    return groups


def _learn(
    unknowns: Deviations,
    groups: list[_Rows],
    banks: tuple[Hypotheses, ...],
    recent: np.ndarray,
    sample: Sample,
    signals: np.ndarray,
    hazards: np.ndarray,
) -> tuple[tuple[Hypotheses, ...], np.ndarray]:
    explained = unknowns.problem.A.at(sample.tick) @ sample.x
    unexplained = sample.target - explained
    floor = _ROUNDING**2 * (explained**2 + sample.moved**2 + _ROUNDING**2 * unknowns.problem.variances)
    learnt, recent = [], recent.copy()
    for rows, bank in zip(groups, banks, strict=True):
        own = rows.states[:, None]
        bank, recent[own] = _observed(
            rows, bank, signals[rows.entries], unexplained[own], floor[own], recent[own], hazards
        )
        learnt.append(bank)
    return tuple(learnt), recent


def _observed(
    rows: _Rows,
    bank: Hypotheses,
    z: np.ndarray,
    target: np.ndarray,
    floor: np.ndarray,
    recent: np.ndarray,
    hazards: np.ndarray,
) -> tuple[Hypotheses, np.ndarray]:
    """The banks after target = z theta + noise, and their parents' `recent` squared errors.

    Each child is made large enough to explain those, or the present error if that is an outlier.
    """
    kinds, noise, z = len(hazards), bank.noise[:, 0], z[:, None]
    own = (bank.covariance.reshape(len(z), -1, z.shape[2]) @ z.swapaxes(1, 2)).reshape(bank.mean.shape)
    square, expected = (
        (target - (bank.mean[:, :1] * z).sum(axis=2)) ** 2,
        noise + (own[:, :1] * z).sum(axis=2),
    )
    outlier = square > OUTLYING * expected
    misfit = np.maximum(np.maximum(recent, floor), square * outlier)
    jumps, mean = rows.variances.copy(), np.repeat(bank.mean[:, :1], kinds, axis=1)
    jumps[:, LOAD] += rows.loads * noise
    growth, hazards = sized(
        (jumps @ (z * z).swapaxes(1, 2))[..., 0], misfit - OUTLYING / 2 * expected, hazards
    )
    jumps *= growth[..., None]
    mean[:, ACTUATORS] *= ~rows.of_B  # an actuator that changes may as well have been mended
    # While the noise is little known, some of the misfit may be noise whatever else has changed. If it all is, what was
    # learnt from it is in doubt.
    levels = np.repeat(np.maximum(noise, misfit / bank.counts[:, :1] ** 2), kinds, axis=1)
    levels[:, NOISE], jumps[:, NOISE] = (
        misfit[:, 0],
        mean[:, 0] ** 2 * outlier * (bank.counts[:, :1] < 2 * STATED_COUNT),
    )

    means, cross, levels = (
        np.array([bank.mean, mean]),
        np.array([own, own[:, :1] + jumps * z]),
        np.array([bank.noise[..., 0], levels]),
    )
    variances = (np.maximum((cross * z).sum(axis=3), 0) + levels + floor)[..., None]
    deviations, levels = np.sqrt(variances), levels[..., None]
    errors = (target - (means * z).sum(axis=3))[..., None] / deviations
    seen = Predictions(
        means, levels, errors, deviations, (cross / deviations)[..., None, :], (levels / variances)[..., None]
    )

    def widen(covariance: np.ndarray, shares: np.ndarray) -> None:
        diagonals(covariance)[...] += shares[..., None] * jumps

    return bank.observed(seen, hazards, widen), (recent + square) / 2
