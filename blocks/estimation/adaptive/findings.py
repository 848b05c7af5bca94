"""Turns the hypotheses into a model for the designer, and into notes on what has changed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine import Context, Immutable
from ...models import Model
from ...models.parameters import entries_of
from .deviations import Deviations

_MOVED = 0.5  # standard deviations, by which an entry must have moved for the designer to be told
_FORGETTING, _BIASED = 0.97, 3.0  # so a bias of a third of the noise is followed, whichever entries it is in
_PEAK_DECAY = 0.999
_CONVINCING = 30.0  # the squared Mahalanobis distance of a row's change, from which it is reported
_CLEAR = 4.0  # standard deviations, from which a row's change is attributed to one of its entries
_REVIEW = 8  # ticks between checks for something to report, while the model is unchanged
_MOST_NOTES = 3  # on one tick, so that a large network does not flood the result


@dataclass(frozen=True, eq=False)
class Findings(Immutable):
    """The estimate `theta` that the designer was last given, with its standard `deviations`.

    `reported` has the estimate of each row when a note last mentioned that row. `named` has the same for each actuator
    and load. `regret` sums, for each state, the squared difference between the predictions of `theta` and of the
    current estimate, in units of the noise. `reach` has the recent peak of each entry's regressor.
    """

    theta: np.ndarray
    deviations: np.ndarray
    reported: np.ndarray
    named: np.ndarray
    regret: Any = 0.0
    reach: Any = 0.0

    def revised(
        self,
        ctx: Context,
        unknowns: Deviations,
        estimate: tuple[np.ndarray, np.ndarray],
        planned: np.ndarray,
        signals: np.ndarray,
        noise: np.ndarray,
        covariance_of: Callable[[int], np.ndarray],
    ) -> tuple[Findings, bool]:
        """Return the findings for a new `estimate` (mean, standard deviations), and whether they report a change.

        `planned` is the version of the estimate that a plan should use. It replaces a row of theta only when it has
        moved by a fair part of its uncertainty, and keeping the old values has cost as much as one tick's noise. With
        this dead zone a correct model stays as it is, the model does not wander at rest, and the designer can reuse its
        work on most ticks.

        `signals` are the latest regressors, and `noise` has the standard deviation of the noise in each one's row.
        """
        (mean, deviations), n = estimate, unknowns.problem.n
        difference, signals = planned - self.theta, signals / noise
        moved = np.bincount(unknowns.rows, np.abs(difference) > _MOVED * deviations, n) > 0
        # An input may be idle only because of the old model, so judge its entries at the regressor's recent peak.
        reach = np.maximum(np.abs(signals), _PEAK_DECAY * self.reach)
        missed = np.bincount(unknowns.rows, difference * np.where(signals, signals, reach), n)
        regret = np.where(moved, 1, _FORGETTING) * self.regret + missed**2
        # At rest, a sum of entries may be well determined even though each entry is uncertain.
        if (moved := moved | (regret > _BIASED))[regret > 1].any():
            theta = np.where(moved[unknowns.rows], planned, self.theta)
            found = Findings(theta, deviations, self.reported, self.named, 0.0, reach)
        else:
            found = replace(self, regret=regret, reach=reach)
            if ctx.tick % _REVIEW >= ctx.period:
                return found, False
        if ctx.tick < 2 * _REVIEW:  # noise that the model understates would pass for a change
            return found, False
        return found._report_changes(ctx, unknowns, mean, np.maximum(deviations, 1e-300), covariance_of)

    def _report_changes(
        self,
        ctx: Context,
        unknowns: Deviations,
        mean: np.ndarray,
        deviations: np.ndarray,
        covariance_of: Callable[[int], np.ndarray],
    ) -> tuple[Findings, bool]:
        """Write notes on significant changes. Return the updated findings, and whether there was a note.

        Rows are tested first and single entries second. In closed loop, the data may show that a row has changed long
        before they show in which entry.
        """
        reported, named, rows, n = self.reported.copy(), self.named.copy(), unknowns.rows, unknowns.problem.n
        messages, scores = {}, np.abs(mean - reported) / deviations
        for row in list(dict.fromkeys(rows[_ranked_above(scores, 2.0)].tolist()))[:_MOST_NOTES]:
            own = slice(*unknowns.pattern.indptr[row : row + 2])
            if _squared_mahalanobis(mean[own] - reported[own], covariance_of(row)) > _CONVINCING:
                reported[own], state = mean[own], unknowns.problem._state_name(row)
                messages[row] = (
                    f"state {state} does not move as the model says, and its dynamics are being learnt"
                )
        known_to_differ = np.bincount(rows, reported != 0, n)[rows] > 0
        for entry in _ranked_above(
            known_to_differ * unknowns.is_main * np.abs(mean - named) / deviations, _CLEAR
        )[:_MOST_NOTES]:
            before, after = (_message(unknowns, ctx.tick, each[entry], entry) for each in (named, mean))
            if before != after or unknowns.parts[entry] == 2:
                named[entry], messages[rows[entry]] = mean[entry], after
        for message in messages.values():
            ctx.note(message)
        return replace(self, reported=reported, named=named), bool(messages)

    def model(self, ctx: Context, unknowns: Deviations) -> Model:
        """Return the model with theta added. It is the same object until it changes, so the designer's caches hold."""
        problem = unknowns.problem
        key = [series and series.position(ctx.tick) for series in (problem.A, problem.B, problem.forcing)]
        if (last := ctx.cache.get(Findings)) is None or last[0] is not self.theta or last[1] != key:
            ctx.cache[Findings] = self.theta, key, unknowns.model(ctx.tick, self.theta, self.deviations)
        return ctx.cache[Findings][2]


def _ranked_above(scores: np.ndarray, least: float) -> np.ndarray:
    """Return the indices of the scores above `least`, the highest first."""
    above = np.flatnonzero(scores > least)
    return above[np.argsort(-scores[above], kind="stable")]


def _squared_mahalanobis(change: np.ndarray, covariance: np.ndarray) -> float:
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    free = deviations > 0
    correlations = covariance[free][:, free] / np.outer(deviations[free], deviations[free])
    scores = change[free] / deviations[free]
    return float(scores @ np.linalg.solve(correlations + 1e-6 * np.eye(len(scores)), scores))


def _message(unknowns: Deviations, tick: int, change: float, entry: int) -> str:
    """Describe the change in a load or an actuator. The text has no numbers, because every distinct note is kept."""
    problem, row = unknowns.problem, unknowns.rows[entry : entry + 1]
    state = problem._state_name(int(row[0]))
    if unknowns.parts[entry] == 2:
        return f"the load on state {state} is not the model's, and is being learnt"
    column = unknowns.columns[entry : entry + 1] - problem.n
    label = problem.actuators.labels[problem.actuators.owners[column[0]]]
    nominal = entries_of(problem.B.at_or_last(tick))(row, column)[0]
    left = 1 + change / nominal if nominal else np.inf
    what = (
        "acts in reverse"
        if left < -1 / 3
        else "has lost most of its effect"
        if left < 1 / 3
        else "is weaker than in the model"
        if left < 0.8
        else "acts about as in the model"
        if left < 1.25
        else "is stronger than in the model"
    )
    return f"actuator {label} {what}"
