"""Greedy placement by a measure of the controllability Gramian."""

from __future__ import annotations

import numpy as np

from graphs.errors import InputError

from ...arrays import column_products
from ...numerics.riccati.doubling import spectral_radius, stein_doubling
from ...problems.devices import Set
from ..choice import Choice
from ..selection import forward_selection

_RIDGE = 1e-12  # of all candidates' Gramian, so that a set that misses some modes has a determinant
_BLUR = 1e-3  # the rounding error of a log-determinant with eigenvalues down at that ridge


def by_gramian(choice: Choice, A: np.ndarray, B: np.ndarray, measure: str, steps: int) -> Set:
    """Add devices one by one for the largest "logdet" or "trace" of the sum of A^k B B' A'^k.

    An A that is not stable is scaled down, until its slowest mode fades by a factor e within `steps`.
    """
    radius = spectral_radius(A)
    if radius > 1 - 1e-9:
        A = A * np.exp(-1 / steps) / radius

    def gramian(A: np.ndarray, weight: np.ndarray) -> np.ndarray:
        total = stein_doubling(A.T, weight)
        if total is None:
            raise InputError("its Gramian overflows. Use the policy 'best-fixed'.")
        return total

    devices = choice.rules.devices
    if measure == "trace":
        return choice.by_rank(devices.totals(column_products(B, gramian(A.T, np.eye(len(A))) @ B)))
    parts = [gramian(A, B[:, group] @ B[:, group].T) for group in devices.groups]
    sizes = np.sum([part.diagonal() for part in parts], axis=0)
    ridge = np.diag(np.where(sizes > 0, _RIDGE * sizes, 1.0))

    def worth(chosen: Set, additions: list[int]) -> np.ndarray:
        base = sum((parts[each] for each in chosen), ridge)
        return np.array([np.linalg.slogdet(base + parts[each])[1] for each in additions])

    return forward_selection(choice, worth, negligible=_BLUR, fill=True)
