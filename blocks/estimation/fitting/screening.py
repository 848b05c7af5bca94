"""Quick tests on a log before it is fitted: for outliers, for inputs logged a row late, and for missing lags."""

from __future__ import annotations

import numpy as np

from .setting import Setting
from .with_lags.lagged import Stretches

_STRAY = 8.0  # standard deviations
_AFTER_PULSE = 10  # rows
_MOST_ROWS = 20_000  # of a quick regression
_CLEAR = 25.0  # the square of a t statistic


def stray_readings(log: np.ndarray, p: int, allowed: np.ndarray) -> np.ndarray:
    """Return the (row, column) of each isolated outlier: no input explains it, and it does not affect the next row."""
    x = log[:, :p]
    if len(x) < 20:
        return np.zeros((0, 2), dtype=int)
    changes = np.nan_to_num(np.diff(x, axis=0))
    usual = np.quantile(np.abs(changes), 0.9, axis=0)
    # A quantised column may stand still on most rows.
    usual = np.maximum(usual, np.where(changes != 0, np.abs(changes), np.inf).min(axis=0))
    rise, fall, suspect = changes[:-1], changes[1:], np.zeros(x.shape, dtype=bool)
    suspect[1:-1] = (rise * fall < 0) & (np.minimum(np.abs(rise), np.abs(fall)) > _STRAY / 2 * usual)
    # The response to a rare input pulse looks like an outlier, but is the only evidence of that input's effect.
    low, high = np.nanquantile(log[:, p:], [0.05, 0.95], axis=0) if log.shape[1] > p else np.zeros((2, 0))
    pulses = ((log[:, p:] > 3 * high - 2 * low) | (log[:, p:] < 3 * low - 2 * high)).any(axis=1)
    suspect[np.convolve(pulses, np.ones(_AFTER_PULSE))[: len(x)] > 0] = False
    whole = np.isfinite(log).all(axis=1) & ~suspect.any(axis=1)
    steps, found = np.flatnonzero(whole[:-1] & whole[1:]), []
    for column in np.flatnonzero(suspect.any(axis=0)):
        if len(steps) < 2 * allowed[column].sum() + 10:
            continue
        own, means = allowed[column], log[steps].mean(axis=0)
        known = np.nan_to_num((log - means) / (log[steps].std(axis=0) + 1e-300))
        known = np.column_stack([known[:, own] * (log[steps].std(axis=0) > 0)[own], np.ones(len(log))])
        gains = np.linalg.lstsq(known[steps], x[steps + 1, column], rcond=1e-9)[0]
        errors, rows = x[1:, column] - known[:-1] @ gains, np.flatnonzero(suspect[:, column])
        kept = gains[own[:column].sum()] / (x[steps, column].std() + 1e-300) * own[column]
        into, out = errors[rows - 1], errors[rows]
        lone = np.abs(into) > _STRAY * errors[steps].std() + 1e-9 * usual[column]
        found += [(row, column) for row in rows[lone & (np.abs(out + kept * into) < np.abs(out) / 2)]]
    return np.array(sorted(found), dtype=int).reshape(-1, 2)


def logged_late(setting: Setting, log: Stretches) -> np.ndarray:
    """Return, for each input and disturbance, whether it seems to act on the readings of its own row.

    Feedback would give the same correlation. But an input under feedback also depends on earlier readings, or else is a
    function of the present ones alone, and such inputs are excluded.
    """
    p, rows = setting.p, _complete_steps(log)
    late = np.zeros(log.log.shape[1] - p, dtype=bool)
    if len(rows) < 20:
        return late
    past = log.past(rows, lags := min(4, len(rows) // (6 * log.log.shape[1])) or 1)
    readings, drivers = (each.reshape(len(rows), -1) for each in (past[:, :p], past[:, p:]))
    coming, y = log.filled[rows + 1, p:], log.filled[rows + 1, :p]
    free = len(rows) - (past[0].size + len(late) + 1)
    if not len(late) or free < 20:
        return late
    left = _residuals(np.hstack([y, coming]), readings, drivers)
    followed = 1 - (left[:, p:] ** 2).sum(axis=0) / ((_residuals(coming, drivers) ** 2).sum(axis=0) + 1e-20)
    followed -= (p * lags + 3 * np.sqrt(2 * p * lags)) / free  # what chance explains
    static = (_residuals(coming, y) ** 2).sum(axis=0)
    for k in np.flatnonzero(setting.free[p:]):
        own = _residuals(left[:, [*range(p), p + k]], np.delete(left[:, p:], k, axis=1))
        sizes = (own**2).sum(axis=0) + 1e-16 * len(rows)
        share = ((own[:, -1] @ own[:, :-1]) ** 2 / sizes[:-1] / sizes[-1] * setting.allowed[:, p + k]).max()
        is_free = share > 4 * followed[k] and static[k] > 2 * (1 - share) * sizes[-1] * len(rows) / free
        late[k] = share > max(0.02, _CLEAR / (_CLEAR + free)) and (k >= setting.m or is_free)
    return late


def hints_at_lags(setting: Setting, log: Stretches, longest: int) -> bool:
    """Whether more of the past explains clearly more of some reading's next step."""
    rows = _complete_steps(log)
    lags = min(longest, len(rows) // (4 * log.log.shape[1]))
    if lags < 2:
        return False
    past, y = log.past(rows, lags), log.filled[rows + 1, : setting.p]
    short, long = (
        (_residuals(y, each) ** 2).sum(axis=0) / (len(rows) - each.shape[1] - 1)
        for each in (past[..., 0], past.reshape(len(rows), -1))
    )
    # The variance must fall by three standard deviations of the F statistic, kept between 1% and 15%.
    added = (lags - 1) * past.shape[1]
    share = np.clip(3 * np.sqrt(2 * added) / len(rows), 0.01, 0.15)
    return bool((long < (1 - share) * short - 1e-12).any() or logged_late(setting, log).any())


def _complete_steps(log: Stretches) -> np.ndarray:
    """Return the rows whose steps have no missing value at either end, thinned out if they are very many."""
    whole = np.isfinite(log.log).all(axis=1)
    rows = np.flatnonzero(whole & np.roll(whole, -1) & (log.after > 0) & (log.before >= 3))
    return rows[:: 1 + len(rows) // _MOST_ROWS]


def _residuals(targets: np.ndarray, *regressors: np.ndarray) -> np.ndarray:
    """The residuals of least squares with a constant."""
    table = np.column_stack([*regressors, np.ones(len(targets))])
    gram = table.T @ table
    return targets - table @ np.linalg.solve(gram + 1e-11 * len(table) * np.eye(len(gram)), table.T @ targets)
