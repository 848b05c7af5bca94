"""Nodes' labels, placed where they cover nothing. Importing this loads matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.textpath import text_to_path

from ..text import visible
from .style import SMALL

_SIDES = np.array([(np.cos(angle), np.sin(angle)) for angle in np.pi / 8 * np.arange(16)])
# How far, in points, a label may stand off its node.
_LEADS = np.array([0, 3, 7, 12, 18, 26, 36, 50, 70, 100])
_MOST_LEADS = 60
_UNLINED = 3  # points, up to which a label needs no line to its node
_HIDING_COST = 40  # for each square point
_SPECK = 2.0  # points; a label may cover nodes this small, where it has no better place


class Labels(Artist):
    """Draws nothing itself, but moves its `texts` whenever the panel's size on paper has changed.

    A label goes beside its node or, in a crowd, at the end of a thin line that crosses no other label. One that
    finds no free place is left out if it is `optional`.
    """

    zorder = 0

    def __init__(
        self,
        ax: Axes,
        points: np.ndarray,
        texts: Mapping[int, str],
        bold: set[int],
        widths: np.ndarray,
        optional: bool,
    ) -> None:
        super().__init__()
        self._points, self._widths, self._optional, self._size = points, widths, optional, np.zeros(2)
        plate = {"boxstyle": "square,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        self.texts = {
            place: ax.annotate(
                visible(text),
                tuple(points[place]),
                xytext=(0, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=SMALL,
                fontweight="bold" if place in bold else "normal",
                bbox=plate,
                arrowprops={
                    "arrowstyle": "-",
                    "linewidth": 0.4,
                    "shrinkA": 0,
                    "shrinkB": 0.4 * widths[place],
                },
                parse_math=False,
                in_layout=False,  # or panels would differ in size with their labels
                zorder=6 - number / len(texts) / 2,  # a later label's line passes under the earlier ones
            )
            for number, (place, text) in enumerate(texts.items())
        }
        self.set_in_layout(False)
        ax.add_artist(self)
        self._place()

    def draw(self, renderer: Any) -> None:
        self._place()

    def _place(self) -> None:
        ax: Any = self.axes
        ax.apply_aspect()
        if np.allclose(size := ax.bbox.size * 72 / ax.figure.dpi, self._size):
            return
        self._size, spots = size, (ax.transData.transform(self._points) - ax.bbox.p0) * 72 / ax.figure.dpi
        # Rectangles to keep clear of, as centres and half sizes: the nodes, and then each label placed.
        centres, halves = spots, np.column_stack([self._widths] * 2) / 2
        specks = np.flatnonzero(self._widths < _SPECK)
        # Among specks a label need not leave the network, and a line across it would seem to name other devices.
        leads = _LEADS[: 2 if len(self.texts) > _MOST_LEADS else -2 if len(specks) else None]
        starts, ends = np.zeros((2, 0, 2))  # of the lines so far
        for place, label in self.texts.items():
            lines = label.get_text().split("\n")
            extents = (
                text_to_path.get_text_width_height_descent(each, label.get_fontproperties(), False)
                for each in lines
            )
            half = np.array([max(extent[0] for extent in extents) / 2 + 1, 0.6 * SMALL * len(lines)])
            touching = (half + halves[place] + 0.3) / np.maximum(np.abs(_SIDES), 1e-9)
            offsets = ((touching.min(axis=1) + leads[:, None])[..., None] * _SIDES).reshape(-1, 2)
            options = spots[place] + offsets
            beyond = np.maximum(np.abs(options - size / 2) + half - size / 2, 0).sum(axis=1)
            awkward = (3 * leads[:, None] + 8 * _facing_neighbours(spots, place)).ravel()
            hidden = _overlaps(options, half, centres, halves)
            awkward += 3 * hidden[:, specks].sum(axis=1)
            hidden[:, specks] = 0
            crossings = _crosses(starts, ends, options, half).sum(axis=0)
            crossings += _crosses(spots[[place]], options, centres[len(spots) :], halves[len(spots) :]).sum(
                axis=1
            )
            costs = _HIDING_COST * (hidden.sum(axis=1) + SMALL * (beyond + crossings))
            clear = costs < 1e-9
            best = int(np.argmin(np.where(clear, awkward, np.inf) if clear.any() else costs + awkward))
            label.xyann = tuple(offsets[best])
            label.set_visible(bool(clear[best]) or not self._optional)
            label.arrow_patch.set_visible(lined := leads[best // len(_SIDES)] > _UNLINED)  # type: ignore[union-attr]
            if label.get_visible():
                centres, halves = np.vstack([centres, options[best]]), np.vstack([halves, half])
                if lined:
                    starts, ends = np.vstack([starts, spots[place]]), np.vstack([ends, options[best]])


def _facing_neighbours(spots: np.ndarray, place: int) -> np.ndarray:
    """How squarely each side of a node faces one of the nearest nodes, where its edges are likely to run."""
    away = spots - spots[place]
    distances = np.hypot(*away.T)
    nearest = np.argpartition(distances, min(4, len(spots) - 1))[:5]
    return (_SIDES @ away[nearest].T / (distances[nearest] + 1e-9)).max(axis=1) ** 2


def _overlaps(centres: np.ndarray, half: np.ndarray, others: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """The area that each rectangle of half size `half` shares with each of the others."""
    areas = np.ones((len(centres), len(others)))
    for axis in (0, 1):
        low = np.maximum(centres[:, axis, None] - half[axis], others[:, axis] - halves[:, axis])
        areas *= (
            np.minimum(centres[:, axis, None] + half[axis], others[:, axis] + halves[:, axis]) - low
        ).clip(0)
    return areas


def _crosses(starts: np.ndarray, ends: np.ndarray, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """For each line and each rectangle, whether the one passes through the other."""
    along = np.where(ends == starts, 1e-12, ends - starts)[:, None]
    sides = np.sort([(centres + sign * halves - starts[:, None]) / along for sign in (-1, 1)], axis=0)
    return sides[0].max(axis=2).clip(0) < sides[1].min(axis=2).clip(max=1)
