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

WIDEST_ROW = 64  # the most entries learnt in a row of A, which keeps the work proportional to the edges
# One more kind of jump: a load begins to drift. It is as likely as a step in the load.
DRIFTING_LOAD = len(HAZARDS)
KINDS = DRIFTING_LOAD + 1
_POLE, _POLE_DEVIATION, _SLOWEST_POLE = 0.9, 0.2, 0.99
# A factor on an actuator's jump. Inputs that were correlated with a drifting load may have hidden a large error in B.
_HIDDEN_EFFECTS = 2.0
_BURSTS = 0.7  # the deviation of a load's next change includes this share of the load: large loads vary more
_LAPSE = 0.5  # the leakage rate of `let_lapse`, per time constant of the plant


class Rows(NamedTuple):
    """A group of `states` with similar numbers of unknowns. `entries` has their positions in theta, padded with -1.

    `variances` has the prior variances under each kind of jump. `loads` has the variance of a load's jump, relative to
    that of the noise. `of_B` marks the entries of B, and `effects` has the model's values there. A row `may_drift` if
    its load is learnt, and something is known of A. Otherwise the plant's own dynamics would pass for a drift.
    """

    states: np.ndarray
    entries: np.ndarray
    variances: np.ndarray
    loads: np.ndarray
    of_B: np.ndarray
    effects: np.ndarray
    may_drift: np.ndarray


class Transition(NamedTuple):
    """One step's data: each entry's regressor in `signals`, and each state's residual under the model in `unexplained`.

    `signals` ends in an extra 0, which the padding index -1 selects.
    """

    signals: np.ndarray
    unexplained: np.ndarray

    def of(self, rows: Rows) -> Transition:
        """Return the part that belongs to these rows, with an axis for the hypotheses."""
        return Transition(self.signals[rows.entries][:, None], self.unexplained[rows.states, None])

    def residuals(self, mean: np.ndarray) -> np.ndarray:
        """The disturbance d under each hypothesis."""
        return self.unexplained - (mean[..., :-1] * self.signals).sum(axis=2)


def grouped(unknowns: Deviations) -> list[Rows]:
    """Group the rows by their numbers of unknowns, so that each group can be updated as one array."""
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
        may_drift = ((unknowns.parts[entries] == 2) & real).any(axis=1) & unknowns.knows_A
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
    """Update the banks with the second of two `transitions`. Return them, and the new `recent` squared innovations.

    `recent` belongs to each bank's likeliest hypothesis. Each child's covariance is inflated enough to explain it, or
    to explain the present innovation if that is an outlier. `floor` is a lower bound on the innovation variances.
    """
    kinds, noise = len(hazards), bank.noise[:, 0]
    errors, gradients = _innovations_and_gradients(bank.mean, *transitions)
    cross = (bank.covariance @ gradients[..., None])[..., 0]
    square, expected = errors[:, :1] ** 2, noise + (cross[:, :1] * gradients[:, :1]).sum(axis=2)
    outlier = square > OUTLYING * expected
    misfit = np.maximum(np.maximum(recent, floor), square * outlier)

    jumps, mean = rows.variances.copy(), np.repeat(bank.mean[:, :1], kinds, axis=1)
    jumps[:, LOAD, :-1] += rows.loads * noise
    mean[:, ACTUATORS, :-1] *= ~rows.of_B  # an actuator's jump may be a repair, so it starts from the model
    mean[rows.may_drift, DRIFTING_LOAD, -1] = _POLE
    child_errors, child_gradients = _innovations_and_gradients(mean, *transitions)
    growth, hazards = sized(
        (jumps * child_gradients**2).sum(axis=2), misfit - OUTLYING / 2 * expected, hazards
    )
    jumps *= growth[..., None]
    jumps[rows.may_drift, DRIFTING_LOAD, -1] = _POLE_DEVIATION**2
    # While the noise level rests on few samples, every child puts some of the misfit down to noise. The noise child
    # puts all of it there, and inflates the covariance of what was learnt under the old level.
    levels = np.repeat(np.maximum(noise, misfit / bank.counts[:, :1] ** 2), kinds, axis=1)
    levels[:, NOISE] = misfit[:, 0]
    jumps[:, NOISE] = mean[:, 0] ** 2 * outlier * (bank.counts[:, :1] < 2 * STATED_COUNT)

    means, gradients = np.array([bank.mean, mean]), np.array([gradients, child_gradients])
    cross = np.array([cross, child_gradients @ bank.covariance[:, 0] + jumps * child_gradients])
    levels = np.array([bank.noise[..., 0], levels])
    bursts = (_BURSTS * means[..., -1] * gradients[..., -1]) ** 2
    variances = (np.maximum((cross * gradients).sum(axis=3), 0) + levels + floor + bursts)[..., None]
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


def _innovations_and_gradients(
    mean: np.ndarray, before: Transition, now: Transition
) -> tuple[np.ndarray, np.ndarray]:
    """Return each hypothesis's innovation, and the gradient of its prediction with respect to θ and rho."""
    poles, load = mean[..., -1:], before.residuals(mean)[..., None]
    gradients = np.concatenate([now.signals - poles * before.signals, load], axis=2)
    return now.residuals(mean) - (poles * load)[..., 0], gradients


def let_lapse(rows: Rows, bank: Hypotheses, now: Transition, pace: float) -> None:
    """Apply leakage, in place: under a drifting load, an idle actuator's weak gain returns towards the model's.

    The load may have masked the actuator's effect. If the controller stopped using it, no data would correct that.
    """
    theta = bank.mean[..., :-1]
    seems_weak = (now.signals == 0) & (theta * rows.effects[:, None] < 0)
    rate = _LAPSE * pace * bank.mean[..., -1:] * seems_weak
    diagonals(bank.covariance)[..., :-1] += 2 * rate * theta**2
    theta *= 1 - rate


def coming_load(bank: Hypotheses, last: Transition, pace: float) -> np.ndarray:
    """Predict each row's drifting load, averaged over the plant's time constant, since a plan holds the load fixed."""
    poles = bank.mean[..., -1]
    share = poles * pace / (1 - poles * (1 - pace))
    return (bank.weights * share * last.residuals(bank.mean)).sum(axis=1)
