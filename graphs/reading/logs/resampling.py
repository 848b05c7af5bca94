"""Values at uneven times, or at times of their own, on one grid of ticks."""

from __future__ import annotations

import numpy as np

from ..source import Source
from ..times import round_window, window_length, window_text
from .times import JITTER, is_even, usual_step

_BRIDGED = 3  # usual steps, over which a value is interpolated


def on_shared_ticks(source: Source, times: np.ndarray, owners: np.ndarray, dated: bool) -> np.ndarray:
    """The times of a long log, moved to the nearest tick where each quantity has even steps, but a clock of its own."""
    if len(np.unique(times)) <= 0.75 * len(times) and is_even(np.unique(times).astype(float)):
        return times
    since = (times - times.min()).astype(float)
    order = np.lexsort((since, owners))
    same = np.diff(owners[order]) == 0
    if not (steps := np.diff(since[order])[same]).any():
        return times
    step = usual_step(steps)
    # Each quantity is counted from its own first time, so that one which is half a tick late does not waver.
    firsts = np.full(owners.max() + 1, np.inf)
    np.minimum.at(firsts, owners, since)
    own = (since - firsts[owners]) / step
    ticks = np.rint(own) + np.ceil(firsts / step - 0.5)[owners]
    if np.abs(own - np.rint(own)).max() > JITTER or (np.diff(ticks[order])[same] == 0).any():
        offer = window_text(round_window(0.999 * float(np.median(steps[steps > 0])), 1, dated), dated)
        raise source.error(
            None, f"its quantities have uneven times of their own. Give a tick, as in --resample {offer}."
        )
    if (shift := np.abs(ticks * step - since).max()) > 1e-3 * step:
        source.doubt(
            f"the quantities' times differ, and were moved by up to {shift:.3g}{' s' * dated} to the nearest tick "
            f"(--resample {window_text(step, dated)} interpolates)"
        )
    return ticks * step


def resampled(
    source: Source,
    times: np.ndarray,
    dated: bool,
    step: float | str,
    columns: list[np.ndarray],
    held: list[bool],
) -> tuple[list[np.ndarray], float]:
    """The columns on every `step` from the first time on, and its length. One empty row stands for each long gap.

    A `held` column is an input: its mean over each tick. The others are interpolated, but not across a gap.
    """
    length, has_unit = window_length(step, "--resample")
    if has_unit and not dated:
        source.note("the times are taken as seconds")
    since = (times - times.min()).astype(float)
    source.limit("cells in a log", (count := int(since.max() / length + 1e-9) + 1) * len(columns))
    order, grid = np.argsort(since, kind="stable"), length * np.arange(count)
    table = np.full((len(columns), count), np.nan)
    for row, column, holds in zip(table, columns, held, strict=True):
        if len(seen := order[np.isfinite(column[order])]):
            row[:] = (_held_means if holds else _interpolated)(since[seen], column[seen], grid, length)
    empty = np.isnan(table[~np.array(held)]).all(axis=0)
    table[:, empty] = np.nan
    source.note(f"resampled to a tick of {window_text(length, dated)}")
    return list(table[:, ~(empty & np.append(True, empty[:-1]))]), length


def _interpolated(times: np.ndarray, values: np.ndarray, grid: np.ndarray, length: float) -> np.ndarray:
    later = np.searchsorted(times, grid).clip(max=len(times) - 1)
    before, after = times[np.maximum(later - 1, 0)], times[later]
    longest = _BRIDGED * max(length, np.median(np.diff(times)) if len(times) > 1 else 0.0)
    bridged = (before <= grid) & (grid <= after) & (after - before <= longest)
    near = np.minimum(np.abs(grid - before), np.abs(after - grid)) <= length / 2
    return np.where(bridged | near, np.interp(grid, times, values), np.nan)


def _held_means(times: np.ndarray, values: np.ndarray, grid: np.ndarray, length: float) -> np.ndarray:
    ends = np.append(times, max(times[-1], grid[-1]) + length)
    integral = np.append(0.0, np.cumsum(values * np.diff(ends)))
    known = np.minimum(grid + length - times[0], length)
    totals = np.interp(grid + length, ends, integral) - np.interp(grid, ends, integral)
    return np.divide(totals, known, where=known >= length / 2, out=np.full(len(grid), np.nan))
