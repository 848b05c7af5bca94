"""Forward selection of actuators for a single tick."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


class OneStepSavings:
    """What each actuator would save beside those chosen, where the cost is 2 g'u + u'Hu.

    `channels` has a row for each actuator with its entries of u, padded with -1.
    """

    def __init__(self, g: np.ndarray, H: np.ndarray, channels: np.ndarray) -> None:
        self._g, self._H, self._channels = g, H, channels
        self._ridge = 1e-13 * H.diagonal()  # the rounding error of what elimination leaves
        self._chosen: set[int] = set()

    def beside(self, chosen: Sequence[int]) -> np.ndarray:
        """Each call's `chosen` must include the last one's."""
        for actuator in sorted(set(chosen) - self._chosen):
            for entry in self._channels[actuator][self._channels[actuator] >= 0]:
                share = self._H[entry] / (self._H[entry, entry] + self._ridge[entry])
                self._g, self._H = self._g - share * self._g[entry], self._H - np.outer(share, self._H[entry])
        self._chosen.update(chosen)
        channels = self._channels
        if channels.shape[1] == 1:
            return (self._g**2 / (np.abs(self._H.diagonal()) + self._ridge))[channels[:, 0]]
        real = channels >= 0
        blocks = self._H[channels[:, :, None], channels[:, None, :]] * (real[:, :, None] & real[:, None, :])
        blocks += np.where(real, self._ridge[channels], 1.0)[:, :, None] * np.eye(channels.shape[1])
        g = self._g[channels] * real
        return (g * np.linalg.solve(blocks, g[..., None])[..., 0]).sum(axis=1)
