"""Move blocking: h ticks with one input become a single stage, called a move.

    A_h = A^h,    B_h = (I + A + ... + A^(h-1)) B,    Q_h = h Q,    R_h = h R

See R. Cagienard, P. Grieder, E. Kerrigan and M. Morari, Journal of Process Control 17(6), 2007.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import dense
from .stage import Stage

_FAINT = 1e-4  # an influence of one state on another that a sparse plan leaves out


def held_for(stage: Stage, ticks: int, sizes: np.ndarray) -> Stage:
    """The stage of so many ticks, whose last state is charged for them all. `sizes` are the states' own."""

    def thinned(A: Any) -> Any:
        if sp.issparse(A):
            A = sp.csr_array(A)
            A.data[
                np.abs(A.data) * sizes[A.indices] < _FAINT / ticks * np.repeat(sizes, np.diff(A.indptr))
            ] = 0
            A.eliminate_zeros()
        return A

    if ticks == 1:
        return stage
    one = thinned(stage.A.copy())
    A, B, c = one, stage.B, stage.c
    for digit in bin(ticks)[3:]:
        A, B, c = thinned(A @ A), B + A @ B, None if c is None else c + A @ c
        if digit == "1":
            A, B, c = thinned(one @ A), stage.B + one @ B, None if c is None else stage.c + one @ c
    return Stage(A, B, ticks * stage.Q, ticks * stage.R, c)


def ramped_for(stage: Stage, ticks: int, sizes: np.ndarray, last: np.ndarray) -> Stage:
    """The same, where some inputs reach their new value in equal steps.

    `last` has for each of those the state that remembers it, and -1 for the others.
    """
    if ticks == 1:
        return stage
    columns, (n, m) = np.flatnonzero(last >= 0), stage.B.shape
    gains = np.ravel(dense(stage.B[last[columns], columns]))
    before = sp.csr_array((1 / gains, (columns, last[columns])), (m, n))
    shares = sp.diags_array(np.where(last >= 0, 1 / ticks, 1.0), format="csr")
    stepped = held_for(Stage(stage.A + stage.B @ before, stage.B, stage.Q, stage.R, stage.c), ticks, sizes)
    B = stepped.B @ shares
    return Stage(stepped.A - B @ before, B, stepped.Q, stepped.R, stepped.c)
