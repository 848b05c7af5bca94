"""Identifies a model from a standardised log: with the columns as its whole state, or as an ARX model with lags."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from graphs.errors import InputError

from ...engine.progress import progress_bar
from . import gaps, ridge, screening
from .setting import Setting
from .with_lags.curvature import needed_products
from .with_lags.lagged import Lagged, Products, Stretches
from .with_lags.lags import MOST_COEFFICIENTS, Choice, Fits, most_lags

LEAST_STEPS = 4  # for a state's own past, its constant and its noise
_HELD_OUT = 0.2
_MOST_COVARIANCES = 4_000_000  # entries
_SIGNIFICANT = 3.0  # standard deviations. A smaller effect, or excess of a pole over 1, is put down to chance
# Twice the log of a Bayes factor of about 7. Below it, the data cannot tell two models apart.
_UNDECIDED = 4.0
# A model without drift can mimic one, so its forecast score must win by a margin: the first of these if the two models'
# steady gains differ, and the second if they agree.
_MIMICRY, _TIE = 0.05, 0.01
_SPARE_LAGS = 2  # beyond those of the model without drift
_GAIN_TOLERANCE = 0.25  # of a reading's steady gains


class Found(NamedTuple):
    """An identified `model` of the `log`, and an `earlier` one that was fitted without the `held_out` steps.

    The `late` columns of the log were shifted one row earlier. `covariances` has the covariance of each reading's gains
    and constant, or is None if that would be too large. `filled` has the readings with their gaps filled. `drift` has
    the pole of each reading's drifting load, or 0. `doubtful` marks the readings whose steady gains are uncertain
    because the log cannot separate a drifting load from the plant's dynamics.
    """

    model: Lagged
    earlier: Lagged | None
    noise: np.ndarray
    covariances: np.ndarray | None
    log: Stretches
    filled: np.ndarray
    steps: np.ndarray
    held_out: np.ndarray
    late: np.ndarray
    settled: bool = True
    drift: Any = 0.0
    doubtful: Any = False


def without_lags(setting: Setting) -> Found:
    """Fit x(t+1) = gains [x; u] + constant by ridge regression, filling any gaps by expectation-maximisation."""
    log, p, allowed = setting.log, setting.p, setting.allowed
    x, u = log[:, :p], log[:, p:]
    steps, whole = gaps.usable_steps(x, u), gaps.estimate(x, u, allowed, setting.pivot)
    later, earlier = steps[len(steps) - int(_HELD_OUT * len(steps)) :], None
    if len(later) and gaps.outcomes_seen(log[: (end := later[0] + 1)], p).min() >= LEAST_STEPS:
        earlier = _as_lagged(gaps.estimate(x[:end], u[:end], allowed, setting.pivot, whole.model).model)
    covariances = None
    if p * (log.shape[1] + 1) ** 2 <= _MOST_COVARIANCES:
        moments = gaps.moments(whole.filled, u, steps, 0.0)
        covariances = ridge.covariances(
            whole.model, *moments, gaps.outcomes_seen(log, p), allowed, setting.pivot
        )
    return Found(
        _as_lagged(whole.model),
        earlier,
        whole.model.noise,
        covariances,
        Stretches.of(log, p),
        whole.filled,
        steps,
        later,
        np.zeros(u.shape[1], dtype=bool),
        whole.settled,
    )


def with_lags(setting: Setting, lags: int | None) -> Found | None:
    """Fit an ARX model with so many `lags`, or choose their number by cross-validation if that is None.

    Returns None if the log has too few consecutive rows for any model with lags.
    """
    p, log = setting.p, Stretches.of(setting.log, setting.p)
    longest = most_lags(setting, log)
    if lags is not None:
        seen = np.isfinite(log.log[:, :p] + np.roll(log.log[:, :p], -1, axis=0))
        if (steps := seen[(log.before >= lags // 2) & (log.after > 0)].sum(axis=0).min()) < 4 * lags + 10:
            raise InputError(
                f"order={lags} needs {4 * lags + 10} steps between two readings in turn, and the log has {steps}. "
                "Give a lower one, or none."
            )
    if lags is not None and lags * log.log.shape[1] > 4 * MOST_COEFFICIENTS:
        raise InputError(
            f"order={lags} gives each reading {lags * log.log.shape[1]:,} coefficients, and the limit is "
            f"{4 * MOST_COEFFICIENTS:,}. Give a lower one, or fewer columns."
        )
    if not (longest := lags or longest):
        return None
    late = screening.logged_late(setting, log)
    logs = [log, *[_shifted_earlier(log, p, late)] * bool(late.any())]
    kinds: list[tuple[Stretches, Products | None]] = [(each, None) for each in logs]
    kinds += [(each, products) for each in logs if (products := needed_products(setting, each)) is not None]
    searches = len(kinds) + len(logs) * (lags is None)
    with progress_bar(total=(p + 1) * searches, unit="fit", shown=None) as bar:
        tried = []
        for each, products in kinds:
            fits = Fits(setting, each, longest, products, bar.update)
            choice, doubtful = fits.best(lags), np.zeros(p, dtype=bool)
            bar.update()
            if lags is None and products is None:
                choice, doubtful = _with_or_without_drift(fits, choice, bar.update)
                bar.update()
            tried.append((choice, doubtful, fits.rows, each))
    choice, doubtful, rows, own = min(tried, key=lambda each: each[0].score)
    model, covariances = _with_dead_times(choice.model, choice.covariances)
    if model.products is None:
        model = _stable_if_plausible(model, covariances, len(rows))
    errors = own.errors(model, rows, 1)[:, 0]
    counts = np.maximum(np.isfinite(errors).sum(axis=0), 1)
    errors = np.nan_to_num(errors) / np.sqrt(counts)
    noise = ridge.shrunk_noise(errors.T @ errors, counts, np.minimum(1.0, counts / 2))
    held_out = rows[len(rows) - len(rows) // 5 :]
    return Found(
        model,
        choice.earlier,
        noise,
        covariances,
        own,
        own.filled[:, :p],
        rows,
        held_out,
        late * (own is not log),
        drift=choice.drift,
        doubtful=doubtful,
    )


def _with_or_without_drift(
    fits: Fits, plain: Choice, done: Callable[[], object]
) -> tuple[Choice, np.ndarray]:
    """Choose between the `plain` model and one with drifting loads, and mark the readings with uncertain steady gains.

    Loads are taken to drift unless the marginal likelihood rejects that. Long forecasts say little about the inputs'
    effect, so their errors only serve as a veto.
    """
    found = fits.drifts(plain.model.gains.shape[2] + _SPARE_LAGS, done)
    drifts = {k: each for k, each in found.items() if each.evidence > -_UNDECIDED}
    doubtful = np.zeros(len(plain.drift), dtype=bool)
    if not drifts:
        return plain, doubtful
    drifting = fits.with_drifts(drifts).best(None)
    first, second = drifting.model.steady_gains(), plain.model.steady_gains()
    matters = np.linalg.norm(first - second, axis=1) > _GAIN_TOLERANCE * np.linalg.norm(first, axis=1)
    vetoed = drifting.score > plain.score + (_MIMICRY if matters.any() else _TIE)
    doubtful[[k for k, each in drifts.items() if each.evidence < _UNDECIDED and not vetoed]] = True
    # A slow plant and a slow load may also trade places, which shows in the gains' own standard errors.
    chosen = plain if vetoed else drifting
    errors, gains = chosen.model.steady_gain_errors(chosen.covariances), chosen.model.steady_gains()
    is_vague = 2 * errors > _GAIN_TOLERANCE * np.linalg.norm(gains, axis=1)
    return chosen, (doubtful & matters) | (is_vague & np.isin(np.arange(len(gains)), list(drifts)))


def _as_lagged(model: ridge.Regression) -> Lagged:
    return Lagged(model.gains[..., None], model.constant)


def _shifted_earlier(log: Stretches, p: int, late: np.ndarray) -> Stretches:
    """Shift the `late` columns one row earlier, to the rows from which they act."""
    values, filled, own = log.log.copy(), log.filled.copy(), p + np.flatnonzero(late)
    values[:-1, own], filled[:-1, own] = log.log[1:, own], log.filled[1:, own]
    return log._replace(log=values, filled=filled)


def _with_dead_times(model: Lagged, covariances: np.ndarray) -> tuple[Lagged, np.ndarray]:
    """Condition the posterior on dead times: a driver's coefficients before its first significant one are exactly 0.

    Otherwise a planner would take a small spurious coefficient for a fast way to act, and use it with huge inputs.
    """
    (p, columns, lags), covariances = model.gains.shape, covariances.copy()
    theta = np.column_stack([model.gains.reshape(p, -1), model.constant])
    for row, covariance in zip(theta, covariances, strict=True):
        for first in range(p * lags, columns * lags, lags):
            own = slice(first, first + lags)
            clear = row[own] ** 2 > _SIGNIFICANT**2 * covariance.diagonal()[own]
            for k in range(first, first + clear.argmax()):
                if covariance[k, k] > 0:
                    gain = covariance[k] / covariance[k, k]
                    row -= gain * row[k]
                    covariance -= np.outer(gain, covariance[k])
                row[k] = covariance[k] = covariance[:, k] = 0.0
    return Lagged(theta[:, :-1].reshape(model.gains.shape), theta[:, -1], model.products), covariances


def _stable_if_plausible(model: Lagged, covariances: np.ndarray, rows: int) -> Lagged:
    """Project an unstable model onto the stable ones, if the step is not significant under its `covariances`.

    The signs of the steady gains depend on which side of 1 a slow pole lies.
    """
    (p, columns, lags), moved, distance = model.gains.shape, model, 0.0
    for _ in range(8):
        poles, left, right = scipy.linalg.eig(moved.companion(), left=True)
        if abs(pole := poles[k := np.abs(poles).argmax()]) < 1:
            return moved
        w, v = left[:, k].conj(), right[:, k]
        slope = np.zeros((p, columns, lags))
        slope[:, :p] = (abs(pole) / pole * np.multiply.outer(w[:p], v.reshape(lags, p).T) / (w @ v)).real
        slope = np.pad(slope.reshape(p, -1), ((0, 0), (0, 1)))
        direction, excess = (covariances @ slope[..., None])[..., 0], abs(pole) - 1 + 1 / rows
        variance = np.vdot(slope, direction)
        if not (distance := distance + excess**2 / max(variance, 1e-300)) < _SIGNIFICANT**2:
            break
        step = direction * excess / variance
        moved = Lagged(moved.gains - step[:, :-1].reshape(p, columns, lags), moved.constant - step[:, -1])
    return model
