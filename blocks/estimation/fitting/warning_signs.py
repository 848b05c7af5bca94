"""Warnings about what a log cannot identify, and about a model that fits it poorly."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from graphs.errors import first_few

from . import screening
from .assessment import held_out_errors
from .finding import Found, with_lags
from .report import FitReport, error_ratio
from .setting import Setting
from .with_lags.lags import most_lags

_COMBINATION = 1e-3  # of a column's spread: what may be left over, as by rounding, in a sum of others
_FOLLOWS = 0.05  # of an input's variance
_MUCH_BETTER = 0.8
_SLOWER = 1.2  # a ratio of time constants that matters
_UNLIKE = 100  # between spreads; under equal weights the smaller column counts 10,000 times less


def of_the_model(setting: Setting, found: Found, report: FitReport, has_lags: bool) -> Iterator[str]:
    """Yield every warning that applies to the fitted model."""
    log, p, labels, steps = found.log.log, setting.p, setting.labels, found.steps
    whole, moves = steps[~np.isnan(log[steps]).any(axis=1)], setting.moves
    rows = log[whole] if len(whole) > log.shape[1] + 5 else np.hstack([found.filled, log[:, p:]])[steps]
    rows = np.nan_to_num(rows)
    yield from still_columns(setting.free, labels, p)
    yield from combinations(rows, moves, labels, p)
    yield from feedback(rows, setting, found)
    yield from shortness(len(steps), int(setting.allowed.sum(axis=1).max()) + 1)
    if not found.settled:
        yield "the gaps are so many that the fit did not settle. Leave out the emptiest columns"
    yield from poor_forecasts(report, has_lags)
    yield from drift_or_dynamics([labels[k] for k in np.flatnonzero(found.doubtful)])
    longest = most_lags(setting, found.log)
    if has_lags and longest < 2 and max(report.lags) == 1:
        yield "the log has too few rows in turn, or too many columns, for any lags. Log more, or fit a part"
    elif not has_lags and report.ratio is not None and screening.hints_at_lags(setting, found.log, longest):
        longer = with_lags(setting, None) or found
        steps = np.intersect1d(found.held_out, longer.held_out)
        (near, far, horizon), (its_near, its_far, _) = (
            held_out_errors(each, steps) for each in (found, longer)
        )
        ratios = [
            (error_ratio(its_far[0], far[0]) or 1.0, horizon),
            (error_ratio(its_near[0], near[0]) or 1.0, 1),
        ]
        yield from better_with_lags(*min(ratios)) if min(ratios)[0] < _MUCH_BETTER else biased(found, longer)


def still_columns(moves: np.ndarray, labels: Sequence[Hashable], n: int) -> Iterator[str]:
    for column in np.flatnonzero(~moves).tolist():
        if column < n:
            yield f"the state {labels[column]!r} never moved, so the model holds it still and gives it no effect"
        else:
            yield f"the input {labels[column]!r} never moved, so its effect is unknown, and is set to 0"


def combinations(rows: np.ndarray, moves: np.ndarray, labels: Sequence[Hashable], n: int) -> Iterator[str]:
    """Warn of each column of [x; u] that is a linear combination of the columns before it."""
    if len(rows) < moves.sum() + 5:  # any column would be
        return
    covariance, kept = np.atleast_2d(np.cov(rows.T)), list[int]()
    for column in np.flatnonzero(moves).tolist():
        weights = np.linalg.solve(covariance[np.ix_(kept, kept)], covariance[kept, column])
        left = covariance[column, column] - weights @ covariance[kept, column]
        if left > _COMBINATION**2 * covariance[column, column]:
            kept.append(column)
            continue
        parts = first_few(
            [repr(labels[kept[k]]) for k in np.flatnonzero(np.abs(weights) > 10 * _COMBINATION)]
        )
        remedy = "Leave one out" if column < n else "Log it while it varies on its own"
        yield (
            f"the {'state' if column < n else 'input'} {labels[column]!r} is a linear combination of {parts}, "
            f"so their effects cannot be told apart. {remedy}"
        )


def shortness(steps: int, unknowns: int) -> Iterator[str]:
    if steps < 2 * unknowns:
        yield (
            f"{steps} steps are few for up to {unknowns} unknowns in a row of the model, so it leans on each "
            "state's own past. Log more, or give a graph"
        )


def unlike_spreads(spreads: np.ndarray) -> Iterator[str]:
    if len(spreads) and (ratio := spreads.max() / spreads.min()) > _UNLIKE:
        yield (
            f"the states' spreads differ by a factor of {ratio:.2g}, so under Q = I only the largest count. "
            "Choose the weights 'spread' or 'equal', or give Q"
        )


def feedback(rows: np.ndarray, setting: Setting, found: Found) -> Iterator[str]:
    """Warn of each input that is so nearly collinear with the other columns that its effect is lost in the noise."""
    p, moves = setting.p, rows.std(axis=0) > 0
    if not setting.m or len(rows) < 2 * moves.sum() + 5:
        return
    covariance, own_share = np.atleast_2d(np.cov(rows[:, moves].T)), np.ones(len(moves))
    own_share[moves] = 1 / np.linalg.inv(covariance + 1e-12 * np.eye(len(covariance))).diagonal()
    for column in range(p, p + setting.m):
        errors = np.sqrt(found.noise.diagonal() / (len(rows) * abs(own_share[column])))
        hidden = (np.abs(found.model.gains[:, column]).sum(axis=1) < 5 * errors).all()
        if hidden and _COMBINATION**2 < own_share[column] < _FOLLOWS and setting.allowed[:, column].any():
            yield (
                f"the input {setting.labels[column]!r} nearly follows the other columns, as under feedback, so its "
                "column of B is not determined. Add a probing signal to it, and log again"
            )


def strays(places: Sequence[str]) -> Iterator[str]:
    if places:
        yield (
            f"{'a stray reading was' if len(places) == 1 else f'{len(places)} stray readings were'} left out: "
            f"{first_few(places)}. Check the sensor, and give NaN where it had no value"
        )


def wrong_signs(wrong: np.ndarray, labels: Sequence[Hashable]) -> Iterator[str]:
    if pairs := [f"{labels[len(wrong) + k]!r} on {labels[row]!r}" for row, k in np.argwhere(wrong).tolist()]:
        yield (
            f"the log gives the effect of {first_few(pairs)} the other sign than was stated, so it is set to 0. "
            "Check the sign, and log while that input varies on its own"
        )


def poor_forecasts(report: FitReport, has_lags: bool) -> Iterator[str]:
    lags = "" if has_lags else "order='auto', or "
    useless = (report.far_ratio or 0) >= 1
    if report.stable is False and (useless or (has_lags and not report.linearised)):
        far = f', and {report.horizon} steps ahead it predicts no better than "no change"' * useless
        yield (
            f"the model is unstable{far}. Unless the plant is unstable too, it is not to be used. "
            f"Try {lags}a log in which the inputs vary on their own"
        )
    elif (report.ratio or 0) >= 1 and not (report.far_ratio or 1) < 1:
        yield 'on held-out rows the model predicts no better than "no change". Log more, or the inputs too'


def better_with_lags(ratio: float, horizon: int) -> Iterator[str]:
    yield (
        f"the columns are not the whole state: with order='auto' (--order auto), the held-out error {horizon} "
        f"step{'s' * (horizon > 1)} ahead would be {ratio:.2g} times this model's. Fit with that"
    )


def biased(found: Found, longer: Found) -> Iterator[str]:
    """Warn if the model with lags shows that the errors are not white.

    Least squares then gives a biased A, even if it forecasts nearly as well.
    """
    remedy = "Fit with order='auto' (--order auto)"
    own, other = (np.abs(each.model.poles()).max() for each in (found, longer))
    if np.any(longer.drift):
        yield f"an unmeasured load seems to drift, and is taken for the plant's own dynamics. {remedy}"
    elif own < other < 1 and 1 - own > _SLOWER * (1 - other):
        yield (
            f"the readings seem noisy, which makes A too small: its largest pole is {own:.2g}, and with lags it "
            f"would be {other:.2g}. {remedy}"
        )


def drift_or_dynamics(labels: Sequence[Hashable]) -> Iterator[str]:
    if labels:
        yield (
            f"the log cannot tell a load that drifts from slow dynamics of {first_few([repr(k) for k in labels])}, "
            "so the steady gains are uncertain. Log for longer, with long steps of the inputs, or give the load as d"
        )
