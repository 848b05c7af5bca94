"""What is made of the hypotheses: the model for the designer, and notes on what has changed."""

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
_FADING, _BIASED = 0.97, 3.0  # so a bias of a third of the noise is followed, whichever entries it is in
_LASTING = 0.999
_CONVINCING = 30.0  # the squared Mahalanobis distance of a row's change, from which it is reported
_CLEAR = 4.0  # standard deviations, from which a row that has changed has that put down to one of its entries
_REVIEW = 8  # ticks between two looks for something to report, while the model stands
_MOST_NOTES = 3  # on one tick, so that a large network's do not flood the result


@dataclass(frozen=True, eq=False)
class Findings(Immutable):
    """The `theta` that the designer has, with its `deviations`.

    The notes have `reported` each row as it was at some time, and `named` each actuator and load.

    `regret` has for each state the squared errors that `theta` has made beyond the estimate's, in units of the noise.
    `reach` has the largest signal that each entry has lately multiplied.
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
        """The findings for an estimate's mean and deviations, and whether they report a change.

        `planned` is the form of the estimate that a plan should use. A row follows it only once it has moved by a fair
        part of its uncertainty, and once lagging behind has cost as much as a tick's noise. So a model that is right
        stays as it is, the model does not wander at rest, and most ticks reuse the designer's work. `signals` are the
        latest regressors, and `noise` has the deviation of the noise in each one's row.
        """
        (mean, deviations), n = estimate, unknowns.problem.n
        apart, signals = planned - self.theta, signals / noise
        moved = np.bincount(unknowns.rows, np.abs(apart) > _MOVED * deviations, n) > 0
        # An input may be idle only because of the old model, which must not stand for that reason alone.
        reach = np.maximum(np.abs(signals), _LASTING * self.reach)
        missed = np.bincount(unknowns.rows, apart * np.where(signals, signals, reach), n)
        regret = np.where(moved, 1, _FADING) * self.regret + missed**2
        # At rest, entries that are each in doubt may have a sum that is not.
        if (moved := moved | (regret > _BIASED))[regret > 1].any():
            theta = np.where(moved[unknowns.rows], planned, self.theta)
            found = Findings(theta, deviations, self.reported, self.named, 0.0, reach)
        else:
            found = replace(self, regret=regret, reach=reach)
            if ctx.tick % _REVIEW >= ctx.period:
                return found, False
        if ctx.tick < 2 * _REVIEW:  # noise that the model understates would pass for a change
            return found, False
        return found._told(ctx, unknowns, mean, np.maximum(deviations, 1e-300), covariance_of)

    def _told(
        self,
        ctx: Context,
        unknowns: Deviations,
        mean: np.ndarray,
        deviations: np.ndarray,
        covariance_of: Callable[[int], np.ndarray],
    ) -> tuple[Findings, bool]:
        """Under feedback the data may show that a row has changed, long before they show in which entry."""
        reported, named, rows, n = self.reported.copy(), self.named.copy(), unknowns.rows, unknowns.problem.n
        messages, scores = {}, np.abs(mean - reported) / deviations
        for row in list(dict.fromkeys(rows[_clearest(scores, 2.0)].tolist()))[:_MOST_NOTES]:
            own = slice(*unknowns.pattern.indptr[row : row + 2])
            if _distance(mean[own] - reported[own], covariance_of(row)) > _CONVINCING:
                reported[own], state = mean[own], unknowns.problem._state_name(row)
                messages[row] = (
                    f"state {state} does not move as the model says, and its dynamics are being learnt"
                )
        known_to_differ = np.bincount(rows, reported != 0, n)[rows] > 0
        for entry in _clearest(
            known_to_differ * unknowns.is_main * np.abs(mean - named) / deviations, _CLEAR
        )[:_MOST_NOTES]:
            before, after = (_message(unknowns, ctx.tick, each[entry], entry) for each in (named, mean))
            if before != after or unknowns.parts[entry] == 2:
                named[entry], messages[rows[entry]] = mean[entry], after
        for message in messages.values():
            ctx.note(message)
        return replace(self, reported=reported, named=named), bool(messages)

    def model(self, ctx: Context, unknowns: Deviations) -> Model:
        """The same object for as long as nothing changes."""
        problem = unknowns.problem
        key = [series and series.position(ctx.tick) for series in (problem.A, problem.B, problem.forcing)]
        if (last := ctx.cache.get(Findings)) is None or last[0] is not self.theta or last[1] != key:
            ctx.cache[Findings] = self.theta, key, unknowns.model(ctx.tick, self.theta, self.deviations)
        return ctx.cache[Findings][2]


def _clearest(scores: np.ndarray, least: float) -> np.ndarray:
    above = np.flatnonzero(scores > least)
    return above[np.argsort(-scores[above], kind="stable")]


def _distance(change: np.ndarray, covariance: np.ndarray) -> float:
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    free = deviations > 0
    correlations = covariance[free][:, free] / np.outer(deviations[free], deviations[free])
    scores = change[free] / deviations[free]
    return float(scores @ np.linalg.solve(correlations + 1e-6 * np.eye(len(scores)), scores))


def _message(unknowns: Deviations, tick: int, change: float, entry: int) -> str:
    """Without figures, as each different message is kept."""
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
