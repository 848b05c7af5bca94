"""The exchange search: best-subset least squares, with a few items from each segment.

    minimise over the items S:   price(S) + min_u (2 b_S'u + u'G_SS u)   within the limits on u

Items form a table of segments x slots, and each owns `width` consecutive entries of u. Forward selection fills the
segments, and exchanges within a segment then improve them. The effect of every addition and of every exchange follows
from one Cholesky factor of G_SS. See A. Miller, Subset Selection in Regression, 2002, chapter 3.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.arrays import inverse_root
from ..linalg.bounded import Box, clipped_inputs, solve_in_box
from ..linalg.ties import first_best
from .rules import TableRules

_STIFFNESS = 1e7  # about the root of the precision: the spring's give and the digits that it costs are alike
_TRIES = 4  # exchanges that are solved exactly, as bounds make their predicted savings unsure
_TIE = 1e-11
_HUGE = 1e300
_ALL = slice(None)
_WORTHWHILE = 1e-4  # of the cost, or of what the inputs save if that is less, that an exchange must save
_BATCH = 12  # one in so many items may be exchanged at once


@dataclass(frozen=True, eq=False)
class Table:
    """G for a table of items."""

    hessian: np.ndarray
    segments: int
    slots: int
    width: int

    @cached_property
    def blocks(self) -> np.ndarray:
        """Each item's own block of G."""
        items = np.arange(self.segments * self.slots)
        return self.hessian.reshape(len(items), self.width, len(items), self.width)[items, :, items, :]

    @cached_property
    def raised_blocks(self) -> np.ndarray:
        """With the rounding error of what is left of them after a projection."""
        return self.blocks + 1e-14 * np.abs(self.blocks) * np.eye(self.width)

    def entries(self, items: np.ndarray) -> np.ndarray:
        return items if self.width == 1 else (items[:, None] * self.width + np.arange(self.width)).ravel()


class Selection:
    """The best `inputs` for the chosen items, within the `box` of all entries if there is one.

    They lower the cost by `saving`. `value` is the price less that; it is infinite if a limit is broken or
    the digits ran out.
    """

    def __init__(
        self,
        table: Table,
        b: np.ndarray,
        chosen: np.ndarray,
        rules: TableRules,
        box: Box | None = None,
    ) -> None:
        self.table, self.b, self.chosen, self.rules, self.box = table, b, chosen, rules, box
        self.items = chosen.ravel().nonzero()[0]
        self.entries = entries = table.entries(self.items)
        self._rows = table.hessian.take(entries, axis=0)
        hessian, own = self._rows.take(entries, axis=1), b[entries]
        self._unpinning = None
        if box is not None:
            u, saturated = solve_in_box(hessian, own, box.take(entries))
            gradient = hessian @ u + own
            self.saving = -float(u @ (own + gradient))
            # A stiff spring pins each input that rests on a limit, and the formulas for free inputs then apply.
            springs = _STIFFNESS * hessian.diagonal() * saturated
            hessian = hessian + np.diag(springs)
            own, self._unpinning = -hessian @ u, -u * (springs * u + 2 * gradient)
        self._inverse_root = inverse_root(hessian)
        self._whitened = self._inverse_root.dot(own)
        if box is None:
            self.saving = float(self._whitened.dot(self._whitened))
        self.value = rules.price(chosen) - self.saving if math.isfinite(self.saving) else np.inf

    def beats(self, other: Selection) -> bool:
        """Whether its value is lower by more than rounding."""
        return bool(self.value < other.value - _TIE * abs(self.value))

    def of(self, chosen: np.ndarray) -> Selection:
        return Selection(self.table, self.b, chosen, self.rules, self.box)

    @property
    def inputs(self) -> np.ndarray:
        return -self._inverse_root.T @ self._whitened

    def projection(self, items: slice = _ALL) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """V = L^-1 G[chosen], and each item's slope and curvature once the chosen ones have adapted."""
        table, entries = self.table, _times(items, self.table.width)
        V = self._inverse_root.dot(self._rows[:, entries])
        slopes = (self.b[entries] - self._whitened.dot(V)).reshape(-1, table.width)
        return V, slopes, table.raised_blocks[items] - _own_products(V, table.width)

    def savings(
        self, slopes: np.ndarray, curvatures: np.ndarray, *shape: int, items: slice = _ALL
    ) -> np.ndarray:
        """What each item saves with its input clipped. The items run along axes of that `shape`."""
        if self.box is None:
            return _savings(slopes, curvatures)
        width = self.table.width
        box = Box(*(each[_times(items, width)].reshape(*shape, width) for each in self.box))
        return clipped_inputs(slopes, curvatures, box)[1]

    def exchanges(self, segment: int | None = None) -> np.ndarray:
        """The change in cost when each chosen item (rows) gives way to each slot of its segment; or in one `segment`.

        In a box it is an estimate, which takes it that no other input meets or leaves a limit.
        """
        table, width = self.table, self.table.width
        segments, slots, count = table.segments, table.slots, len(self.items) // table.segments
        part = items = rows = _ALL
        if segment is not None:
            segments, part = 1, slice(segment, segment + 1)
            items, rows = _times(part, slots), _times(part, count)
        V, slopes, curvatures = self.projection(items)
        # Unit directions in the whitened space that each chosen item alone contributes.
        own = self._inverse_root.T.reshape(len(self.items), width, -1)[rows]
        if width == 1:
            own = own / np.sqrt(_own_products(self._inverse_root[:, rows], 1))
        else:
            own = np.linalg.solve(np.linalg.cholesky(own @ own.swapaxes(1, 2)), own)
        lost = (own @ self._whitened).reshape(segments, count, width)
        freed = own.reshape(segments, count * width, -1) @ V.reshape(-1, segments, slots * width).swapaxes(
            0, 1
        )
        if width == 1:
            slope = slopes.reshape(segments, 1, slots) + freed * lost
            curvature = curvatures.reshape(segments, 1, slots) + freed**2
            changes = lost**2 - self.savings(
                slope[..., None], curvature[..., None, None], segments, 1, slots, items=items
            )
        else:
            freed = freed.reshape(segments, count, width, slots, width).transpose(0, 1, 3, 4, 2)
            slope = slopes.reshape(segments, 1, slots, width) + (freed @ lost[:, :, None, :, None])[..., 0]
            curvature = curvatures.reshape(segments, 1, slots, width, width) + freed @ freed.swapaxes(3, 4)
            changes = (lost**2).sum(axis=2, keepdims=True) - self.savings(
                slope, curvature, segments, 1, slots, items=items
            )
        if self._unpinning is not None:
            changes += self._unpinning.reshape(-1, count, width)[part].sum(axis=2, keepdims=True)
        changes = np.where(self.chosen[part, None, :], np.inf, changes).reshape(-1, slots)
        return changes if self.rules.are_free else changes + self.rules.exchange_prices(self.chosen)[rows]


def _times(span: slice, factor: int) -> slice:
    return span if span is _ALL else slice(span.start * factor, span.stop * factor)


def fill(selection: Selection, count: int) -> Selection:
    """Forward selection: add the best item, again and again, until each segment has `count`."""
    table, width, chosen = selection.table, selection.table.width, selection.chosen.copy()
    missing = count - chosen.sum(axis=1)
    if not missing.any():
        return selection
    rules, (start, slopes, curvatures) = selection.rules, selection.projection()
    prices = 0.0 if rules.are_free else rules.addition_prices(chosen)
    V, used = np.empty((len(start) + width * missing.sum(), start.shape[1])), len(start)
    V[:used] = start
    for _ in range(missing.sum()):
        savings = selection.savings(slopes, curvatures, -1).reshape(chosen.shape) - prices
        savings[chosen | (missing == 0)[:, None]] = -np.inf
        item = _best_allowed(savings, chosen, rules) if rules.has_constraints else first_best(savings)
        chosen.flat[item] = True
        missing[item // table.slots] -= 1
        own, root = slice(item * width, (item + 1) * width), inverse_root(curvatures[item])
        if selection.box is not None:
            box = selection.box.take(own)
            u = clipped_inputs(slopes[item], curvatures[item], box)[0]
            if ((u == box.low) | (u == box.high)).any():  # it will not adapt to the later ones
                slopes = slopes + (u @ (table.hessian[own] - V[:used, own].T @ V[:used])).reshape(-1, width)
                continue
        if np.isfinite(root).all():
            rows = V[used : used + width] = root @ (table.hessian[own] - V[:used, own].T @ V[:used])
            used += width
            slopes = slopes - (root @ slopes[item] @ rows).reshape(-1, width)
            curvatures = curvatures - _own_products(rows, width)
    return selection.of(chosen)


def _best_allowed(savings: np.ndarray, chosen: np.ndarray, rules: TableRules) -> int:
    """A barred item is the last resort, which leaves a full table of infinite value."""
    checked = set()
    while (segment := (item := first_best(savings)) // chosen.shape[1]) not in checked:
        checked.add(segment)
        savings[segment, ~rules.allowed_additions(chosen, segment) & (savings[segment] > -np.inf)] = -_HUGE
    return item


def polish(selection: Selection, free_cost: float, rounds: int) -> Selection:
    """Exchange items within their segments for as long as that pays. `free_cost` is the cost at u = 0."""
    batch = max(1, len(selection.items) // _BATCH)
    for _ in range(rounds if np.isfinite(selection.value) and len(selection.items) else 0):
        worthwhile = (
            -_WORTHWHILE * max(min(free_cost - selection.saving, selection.saving), 0) - 1e-13 * free_cost
        )
        changes = selection.exchanges()
        if grain := abs(worthwhile) / 128:  # so that devices in mirror-image places tie
            changes = np.rint(changes / grain) * grain
        slots, least = changes.argmin(axis=1).tolist(), changes.min(axis=1).tolist()
        rows = sorted([row for row, each in enumerate(least) if each < worthwhile], key=least.__getitem__)[
            :batch
        ]
        if not rows:
            break
        # Far-apart exchanges hardly interact, so several at once often do better than the best alone.
        better = _exchanged(selection, rows, slots)
        if len(rows) > 1 and not better.value < selection.value + least[rows[0]] - grain:
            better, batch = _exchanged(selection, rows[:1], slots), max(1, batch // 2)
        if selection.box is not None and not better.value < selection.value:
            # The estimate was wrong, so try the next best.
            others = (
                divmod(int(each), changes.shape[1])
                for each in np.argsort(changes, axis=None, kind="stable")[1:_TRIES]
            )
            trials = (
                _exchanged(selection, [row], {row: slot})
                for row, slot in others
                if changes[row, slot] < worthwhile
            )
            better = next((trial for trial in trials if trial.value < selection.value), selection)
        if not better.value < selection.value:
            break
        selection = better
    return selection


def _exchanged(selection: Selection, rows: list[int], slots: Any) -> Selection:
    chosen = selection.chosen.copy()
    for row in rows:
        segment, leaving = divmod(int(selection.items[row]), selection.table.slots)
        if not chosen[segment, slots[row]]:
            chosen[segment, leaving], chosen[segment, slots[row]] = False, True
    return selection.of(chosen)


def _own_products(V: np.ndarray, width: int) -> np.ndarray:
    """The diagonal blocks of V'V."""
    if width == 1:
        return np.add.reduce(V * V)[:, None, None]
    parts = V.reshape(len(V), V.shape[1] // width, width).transpose(1, 0, 2)
    return parts.swapaxes(1, 2) @ parts


def _savings(slopes: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """slope' curvature^-1 slope for each item, and 0 where the digits have run out."""
    if slopes.shape[-1] == 1:
        curvatures = curvatures[..., 0, 0]
        return np.fmax(slopes[..., 0] ** 2 / np.where(curvatures > 0, curvatures, np.inf), 0.0)
    try:
        savings = (slopes * np.linalg.solve(curvatures, slopes[..., None])[..., 0]).sum(axis=-1)
    except np.linalg.LinAlgError:
        return np.zeros(slopes.shape[:-1])
    return np.where((savings > 0) & (savings < np.inf), savings, 0.0)
