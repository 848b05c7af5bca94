"""Forward selection of actuators for a single tick, whose cost is 2 g'u + u'Hu.

A set S saves g_S' H_SS^-1 g_S. Each chosen input is eliminated from g and H, so the next one's saving is g_i^2 / H_ii.
See A. Miller, Subset Selection in Regression, 2002, chapter 3.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..linalg.bounded import Box, clipped_inputs


class OneStepSavings:
    """What each actuator would save beside those chosen.

    `channels` has a row for each actuator with its entries of u, padded with -1. In a `box`, an actuator saves
    what it can with its input clipped.
    """

    def __init__(self, g: np.ndarray, H: np.ndarray, channels: np.ndarray, box: Box | None = None) -> None:
        self._g, self._H, self._channels, self._box = g, H, channels, box
        self._ridge = 1e-13 * H.diagonal()  # the rounding error of what elimination leaves
        self._chosen: set[int] = set()

    def beside(self, chosen: Sequence[int]) -> np.ndarray:
        """Each call's `chosen` must include the last one's."""
        for actuator in sorted(set(chosen) - self._chosen):
            for entry in self._channels[actuator][self._channels[actuator] >= 0]:
                self._switch_on(entry)
        self._chosen.update(chosen)
        channels = self._channels
        if channels.shape[1] == 1 and self._box is None:
            return (self._g**2 / (np.abs(self._H.diagonal()) + self._ridge))[channels[:, 0]]
        real = channels >= 0
        blocks = self._H[channels[:, :, None], channels[:, None, :]] * (real[:, :, None] & real[:, None, :])
        blocks += np.where(real, self._ridge[channels], 1.0)[:, :, None] * np.eye(channels.shape[1])
        g = self._g[channels] * real
        if self._box is not None:
            box = Box(*np.where(real, self._box.take(channels), 0.0))  # or the padding would be forced to act
            return clipped_inputs(g, blocks, box)[1]
        return (g * np.linalg.solve(blocks, g[..., None])[..., 0]).sum(axis=1)

    def _switch_on(self, entry: int) -> None:
        """A free input will adapt to the later ones. One on its limit stays there."""
        row, curvature = self._H[entry], self._H[entry, entry] + self._ridge[entry]
        wish = -self._g[entry] / curvature
        u = wish if self._box is None else self._box.take(entry).clip(wish)
        self._g = self._g + u * row
        if u == wish:
            self._H = self._H - np.outer(row / curvature, row)
