"""The regression of each state on the last state and inputs, where the whole state is read.

What the model leaves unexplained in a state is y(t) = z(t)'θ + d(t). The disturbance d is white noise, or an
unmeasured load that drifts: d(t) = rho d(t-1) + e(t). As d(t-1) = y(t-1) - z(t-1)'θ, the prediction is

    z(t)'θ + rho (y(t-1) - z(t-1)'θ)

Each hypothesis has the pole rho as its last unknown, and is an extended Kalman filter for θ and rho. rho is exactly 0
until a jump of its own kind moves it, so that the data can reject a drift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .deviations import Deviations
from .hypotheses import STATED_COUNT, Hypotheses, Predictions, diagonals
from .jumps import ACTUATORS, AT_FIRST, HAZARDS, LOAD, NOISE, OUTLYING, sized

WIDEST_ROW = 64  # entries of A, so that the work is in proportion to the edges; a smaller network has all
# One more kind of jump: a load begins to drift. It is as likely as a step in the load.
DRIFTING_LOAD = len(HAZARDS)
KINDS = DRIFTING_LOAD + 1
_POLE, _POLE_DEVIATION, _SLOWEST_POLE = 0.9, 0.2, 0.99
_HIDDEN_EFFECTS = (
    2.0  # times an actuator's jump: inputs that follow a load may have hidden any size of effect
)
_BURSTS = 0.7  # of the load itself, which the deviation of its next change includes: a large load is restless
_LAPSE = 0.5  # for each unit of the plant's own time


class Rows(NamedTuple):
    """States with a similar number of unknowns, whose positions in theta are `entries`, padded with -1.

    `variances` has those of each kind of jump. `loads` is the share of the noise by which a load jumps. `effects` has
    the model's values at the entries of B, which `of_B` marks. A row `may_drift` if its load is learnt.
    """

    states: np.ndarray
    entries: np.ndarray
    variances: np.ndarray
    loads: np.ndarray
    of_B: np.ndarray
    effects: np.ndarray
    may_drift: np.ndarray


class Transition(NamedTuple):
    """For each state what the model left `unexplained`, and the `signals` of every entry, and 0 for the padding."""

    signals: np.ndarray
    unexplained: np.ndarray

    def of(self, rows: Rows) -> Transition:
        """These rows' part, with an axis for the hypotheses."""
        return Transition(self.signals[rows.entries][:, None], self.unexplained[rows.states, None])

    def residuals(self, mean: np.ndarray) -> np.ndarray:
        """The disturbance d under each hypothesis."""
        return self.unexplained - (mean[..., :-1] * self.signals).sum(axis=2)


def grouped(unknowns: Deviations) -> list[Rows]:
    """The rows in groups, so that each group is one array."""
    starts = unknowns.pattern.indptr
    counts, groups = np.diff(starts), []
    classes = np.ceil(2 * np.log2(np.maximum(counts, 16 if len(counts) < WIDEST_ROW else 4)))
    scale = np.where(unknowns.is_stated, 1.0, _HIDDEN_EFFECTS**2)
    kinds = np.vstack([unknowns.variances, scale * unknowns.variances[ACTUATORS]])
    effects = unknowns.effects(0)
    for own in np.unique(classes[counts > 0]):
        states = np.flatnonzero((classes == own) & (counts > 0))
        places = np.arange(counts[states].max())
        real = places < counts[states, None]
        entries = np.where(real, starts[states, None] + places, -1)
        variances = kinds[:, entries].swapaxes(0, 1) * real[:, None]
        loads = unknowns.pace * (unknowns.follows_noise[entries] & real)
        may_drift = ((unknowns.parts[entries] == 2) & real).any(axis=1)
        variances[:, DRIFTING_LOAD] *= may_drift[:, None]
        variances = np.pad(variances, ((0, 0), (0, 0), (0, 1)))
        of_B = unknowns.parts[entries] == 1
        groups.append(Rows(states, entries, variances, loads, of_B, effects[entries] * real, may_drift))
    return groups


def hazards_of(unknowns: Deviations, begun: bool) -> np.ndarray:
    """The odds of each kind of jump: before the first sample, or on a tick once learning has `begun`."""
    if begun:
        return unknowns.pace * np.append(HAZARDS, HAZARDS[LOAD])
    return np.append(unknowns.at_first, AT_FIRST[LOAD])


def observed(
    rows: Rows,
    bank: Hypotheses,
    transitions: tuple[Transition, Transition],
    floor: np.ndarray,
    recent: np.ndarray,
    hazards: np.ndarray,
) -> tuple[Hypotheses, np.ndarray]:
    """The banks after the second of two `transitions`, and their parents' `recent` squared errors.

    Each child is made large enough to explain those, or the present error if that is an outlier. No variance counts as
    smaller than `floor`.
    """
    kinds, noise = len(hazards), bank.noise[:, 0]
    errors, slopes = _errors_and_slopes(bank.mean, *transitions)
    cross = (bank.covariance @ slopes[..., None])[..., 0]
    square, expected = errors[:, :1] ** 2, noise + (cross[:, :1] * slopes[:, :1]).sum(axis=2)
    outlier = square > OUTLYING * expected
    misfit = np.maximum(np.maximum(recent, floor), square * outlier)

    jumps, mean = rows.variances.copy(), np.repeat(bank.mean[:, :1], kinds, axis=1)
    jumps[:, LOAD, :-1] += rows.loads * noise
    mean[:, ACTUATORS, :-1] *= ~rows.of_B  # an actuator that changes may as well have been mended
    mean[rows.may_drift, DRIFTING_LOAD, -1] = _POLE
    child_errors, child_slopes = _errors_and_slopes(mean, *transitions)
    growth, hazards = sized((jumps * child_slopes**2).sum(axis=2), misfit - OUTLYING / 2 * expected, hazards)
    jumps *= growth[..., None]
    jumps[rows.may_drift, DRIFTING_LOAD, -1] = _POLE_DEVIATION**2
    # While the noise is little known, some of the misfit may be noise whatever else has changed. If it all is, what was
    # learnt from it is in doubt.
    levels = np.repeat(np.maximum(noise, misfit / bank.counts[:, :1] ** 2), kinds, axis=1)
    levels[:, NOISE] = misfit[:, 0]
    jumps[:, NOISE] = mean[:, 0] ** 2 * outlier * (bank.counts[:, :1] < 2 * STATED_COUNT)

    means, slopes = np.array([bank.mean, mean]), np.array([slopes, child_slopes])
    cross = np.array([cross, child_slopes @ bank.covariance[:, 0] + jumps * child_slopes])
    levels = np.array([bank.noise[..., 0], levels])
    bursts = (_BURSTS * means[..., -1] * slopes[..., -1]) ** 2
    variances = (np.maximum((cross * slopes).sum(axis=3), 0) + levels + floor + bursts)[..., None]
    deviations, levels = np.sqrt(variances), levels[..., None]
    scores = np.array([errors, child_errors])[..., None] / deviations
    seen = Predictions(
        means, levels, scores, deviations, (cross / deviations)[..., None, :], (levels / variances)[..., None]
    )

    def widen(covariance: np.ndarray, shares: np.ndarray) -> None:
        diagonals(covariance)[...] += shares[..., None] * jumps

    bank = bank.observed(seen, hazards, widen)
    bank.mean[..., -1] = bank.mean[..., -1].clip(0, _SLOWEST_POLE)
    return bank, (recent + square) / 2


def _errors_and_slopes(
    mean: np.ndarray, before: Transition, now: Transition
) -> tuple[np.ndarray, np.ndarray]:
    """Each hypothesis's prediction error, and its prediction's derivatives by θ and rho."""
    poles, load = mean[..., -1:], before.residuals(mean)[..., None]
    slopes = np.concatenate([now.signals - poles * before.signals, load], axis=2)
    return now.residuals(mean) - (poles * load)[..., 0], slopes


def let_lapse(rows: Rows, bank: Hypotheses, now: Transition, pace: float) -> None:
    """Under a drifting load, an idle actuator that seemed weak returns towards the model's. In place.

    The load may have hidden its effect, and an actuator that was given up would never show that.
    """
    theta = bank.mean[..., :-1]
    seems_weak = (now.signals == 0) & (theta * rows.effects[:, None] < 0)
    rate = _LAPSE * pace * bank.mean[..., -1:] * seems_weak
    diagonals(bank.covariance)[..., :-1] += 2 * rate * theta**2
    theta *= 1 - rate


def coming_load(bank: Hypotheses, last: Transition, pace: float) -> np.ndarray:
    """For each row, the mean of the drifting load over the plant's own time, as a plan takes the load for constant."""
    poles = bank.mean[..., -1]
    share = poles * pace / (1 - poles * (1 - pace))
    return (bank.weights * share * last.residuals(bank.mean)).sum(axis=1)
