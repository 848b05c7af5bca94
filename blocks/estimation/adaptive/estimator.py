"""The block `Adaptive`, which learns from the whole state with a bank of hypotheses for each row of the model.

The class's docstring gives the equations. `deviations` chooses the unknowns, `jumps` lists the kinds of change, `rows`
sets up each row's regression, `hypotheses` updates the banks, and `findings` passes the result on.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphs.checks import positive_number
from graphs.errors import InputError, suggest

from ... import arrays
from ...described import Described
from ...engine import Block, Context, Immutable
from ...models import Model
from ...problems import Problem
from ..filters.stuck import are_stuck, stuck_readings, with_repeats
from ..learning.samples import Nominal, Sample, Samples
from .deviations import PARTS, Deviations, stated_deviations
from .filter import AdaptiveFilter
from .findings import Findings
from .hypotheses import Hypotheses
from .rows import KINDS, WIDEST_ROW, Rows, Transition, coming_load, grouped, hazards_of, let_lapse, observed

_ROUNDING = 1e-7  # a floor on the noise's deviation, relative to a state and the terms that sum to it


@dataclass(frozen=True, eq=False)
class AdaptiveState(Immutable):
    """The state of `Adaptive`, with one of the `banks` for each group of rows.

    `recent` has each state's mean squared innovation over the last few ticks. `last` has the latest transition's tick,
    followed by the fields of its `Transition`. `repeats` is the record that detects stuck readings, and `levels` has
    the regressors' moving averages.
    """

    banks: tuple[Hypotheses, ...]
    recent: np.ndarray
    findings: Findings
    next_tick: int | None = None
    last: tuple[int, np.ndarray, np.ndarray] | None = None
    repeats: np.ndarray | None = None
    levels: Any = 0.0


class Adaptive(Described, Block):
    r"""Starts from the model's A, B and load, and leaves them only as far as the data demand. It needs no options.

    It follows wrong coefficients, slow and sudden changes, actuators that weaken, die or reverse, and unknown loads
    that step or drift. It finds the level of the noise, and ignores outliers and stuck sensors.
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
    deviations and z the regressors that they multiply. Each row has nine Gaussian hypotheses about :math:`\theta`,
    each with a mean m, a covariance :math:`\Sigma`, a noise variance :math:`\sigma^2` and a weight :math:`\pi`. A
    sample has the normalised innovation

    .. math:: e = (y - z^T m) / s, \quad s^2 = z^T \Sigma z + \sigma^2

    Its density is the standard Gaussian :math:`\varphi` plus a tail for outliers, whose weight :math:`\epsilon` is
    learnt. With :math:`\tau` the probability that it is no outlier, and :math:`k = \Sigma z / s`,

    .. math:: \ell = \varphi(e) + \frac{\epsilon}{2 \max(|e|, 1)}, \quad \tau = \varphi(e) / \ell

    .. math:: m \leftarrow m + \tau e k, \quad \Sigma \leftarrow \Sigma - \tau (1 - (1 - \tau) e^2) k k^T

    .. math:: \pi \leftarrow \pi \ell / s

    On each tick the likeliest hypothesis also has a child for each kind of jump, with a wider covariance, and with its
    weight times that kind's hazard. The child is updated likewise, and merged by its moments into the hypothesis of
    its kind. One kind replaces w by a load that drifts, :math:`d_t = \rho d_{t-1} + w_t`, and learns its pole too. The
    designer gets the weighted mean. With sensors there is one bank of extended Kalman filters over the state and the
    deviations. See docs/method/estimation.md.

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

    def _parametrisation(self, ctx: Context, samples: Samples) -> tuple[Deviations, list[Rows]]:
        """Return the entries to learn in the samples' nominal model, and their grouping by rows. Both are cached."""
        if Adaptive not in ctx.cache:
            if not isinstance(samples, Samples) or samples.nominal is None:
                raise InputError(
                    "input 'samples' must come from a SampleBuffer, whose problem is the model to start from."
                )
            problem = samples.nominal.problem
            widest = WIDEST_ROW if problem.shown == problem.n else problem.n + 1
            unknowns = Deviations(samples.nominal, self._given, self.share, widest)
            ctx.cache[Adaptive] = unknowns, grouped(unknowns)
        return ctx.cache[Adaptive]

    @staticmethod
    def _initial_state(unknowns: Deviations, groups: list[Rows]) -> AdaptiveState:
        """Return the state before any sample: theta is 0, with the fit's covariance if the model was fitted."""
        problem = unknowns.problem
        noise = np.maximum(problem.W.diagonal(), _ROUNDING**2 * problem.variances)
        banks = tuple(
            Hypotheses.at_first(
                np.zeros((len(rows.states), rows.entries.shape[1] + 1)),
                noise[rows.states, None],
                problem.W.diagonal()[rows.states] > 0,
                KINDS,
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
        unknowns, groups = self._parametrisation(ctx, samples)
        state = state or self._initial_state(unknowns, groups)
        signals = np.zeros(len(unknowns.prior))
        for sample in samples.since(state.next_tick):
            signals = unknowns.signals(sample.tick, sample.x, sample.u)
            state = _learn(ctx, unknowns, groups, state, sample, signals)
        mean, variances = np.zeros((2, len(unknowns.prior) + 1))  # the last is for the padding
        noise, drift = np.ones(len(state.recent)), np.zeros(len(state.recent))
        for rows, bank in zip(groups, state.banks, strict=True):
            own_mean, own_variances = bank.moments()
            mean[rows.entries], variances[rows.entries] = own_mean[:, :-1], own_variances[:, :-1]
            noise[rows.states] = bank.noise[:, 0, 0]
            if state.last is not None:
                drift[rows.states] = coming_load(bank, Transition(*state.last[1:]).of(rows), unknowns.pace)
        estimate = mean[:-1], np.sqrt(variances[:-1])
        # The first few estimates are mostly noise, so they are shrunk towards a guess. A fit's already rest on a log.
        is_guess = unknowns.knows_A and unknowns.problem.uncertainty is None
        planned = unknowns.cautious(mean[:-1], variances[:-1], state.levels) if is_guess else mean[:-1]
        planned = unknowns.optimistic(ctx.tick, planned, estimate[1])
        planned += drift[unknowns.rows] * (unknowns.parts == 2)
        if state.repeats is not None:  # a row whose sensor is stuck has learnt the fault, and not the plant
            planned *= ~are_stuck(state.repeats)[unknowns.rows]

        def covariance_of(row: int) -> np.ndarray:
            rows, bank = next(pair for pair in zip(groups, state.banks, strict=True) if row in pair[0].states)
            place = int(rows.states.searchsorted(row))
            return bank.spread(place, np.append(rows.entries[place] >= 0, False))

        findings, changed = state.findings.revised(
            ctx, unknowns, estimate, planned, signals, np.sqrt(noise)[unknowns.rows], covariance_of
        )
        ctx.work = replace(state, findings=findings, next_tick=ctx.tick)
        return findings.model(ctx, unknowns), changed

    def update(self, ctx: Context, state: AdaptiveState | None, samples: Samples) -> AdaptiveState:
        """Keep what has been learnt."""
        return ctx.work


def _learn(
    ctx: Context,
    unknowns: Deviations,
    groups: list[Rows],
    state: AdaptiveState,
    sample: Sample,
    signals: np.ndarray,
) -> AdaptiveState:
    """Update every row's bank with one transition and its regressors, `signals`. The findings are left unchanged."""
    problem, banks, recent = unknowns.problem, [], state.recent.copy()
    A = problem.A.at(sample.tick)
    explained = A @ sample.x
    levels = unknowns.levels_after(sample.tick, state.levels, signals)
    signals = np.append(signals, 0.0)
    now = Transition(signals, sample.target - explained)
    follows = state.last is not None and state.last[0] == sample.tick - 1
    before = Transition(*state.last[1:]) if state.last and follows else Transition(0 * signals, 0 * explained)
    floor = _ROUNDING**2 * (explained**2 + sample.moved**2 + _ROUNDING**2 * problem.variances)
    hazards = hazards_of(unknowns, begun=any(bank.weights[0, 1:].any() for bank in state.banks))

    read = np.arange(problem.shown)
    repeats = with_repeats(state.repeats, unknowns.stated_noise[read], read, sample.x[read])
    stuck = stuck_readings(
        ctx, repeats, read, now.unexplained[read], lambda row: f"state {problem._state_name(row)}"
    )
    unusable = np.pad(stuck, (0, problem.n - problem.shown))
    if stuck.any():  # a row is also unusable if one of its regressors is stuck
        unusable |= abs(A) @ unusable > 0

    for rows, bank in zip(groups, state.banks, strict=True):
        own, pair = rows.states[:, None], (before.of(rows), now.of(rows))
        later, recent[own] = observed(rows, bank, pair, floor[own], recent[own], hazards)
        let_lapse(rows, later, pair[1], unknowns.pace)
        banks.append(later.except_for(unusable[rows.states], bank))
    if stuck.any():
        recent[unusable] = state.recent[unusable]
        now = Transition(np.append(~unusable[unknowns.rows], 0) * signals, ~unusable * now.unexplained)
    return replace(
        state, banks=tuple(banks), recent=recent, last=(sample.tick, *now), repeats=repeats, levels=levels
    )
