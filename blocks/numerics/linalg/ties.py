"""Comparisons that rounding does not decide.

Two devices in mirror-image places are worth the same. Which of their computed values is the larger then depends
on the units and on the machine, unless the last digits are dropped first.
"""

from __future__ import annotations

from typing import Any

import numpy as np

_BITS = 28  # about eight digits


def rounded(values: Any) -> Any:
    """The values without their last digits."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.rint(fractions * 2.0**_BITS), exponents - _BITS)


def first_best(values: np.ndarray, floor: float = 0.0) -> int:
    """The flat position of the first value that ties with the largest. Differences below `floor` do not count."""
    best = values.max()
    if not np.isfinite(best):
        return int(values.argmax())
    return int((values >= best - max(2.0**-_BITS * abs(best), floor)).argmax())
