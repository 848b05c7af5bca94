"""The feedforward for a gain that comes without one."""

from __future__ import annotations

import numpy as np

from ..arrays import dense
from .mpc.problem import drift
from .situation import Situation


def steady_feedforward(situation: Situation, columns: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The f in u = f - gain e whose steady state costs least, if the present reference and load stay."""
    spec, tick, model = situation.spec, situation.tick, situation.model
    B, R = dense(model.B[:, columns]), dense(spec.R.at(tick)[columns][:, columns])
    causes = np.column_stack([B, drift(situation, situation.reference_at(tick))])
    # Least squares, as a marginal mode out of reach has no steady state.
    units, closed = np.reshape(spec.units, (-1, 1)), dense(model.A) - B @ gain
    states = (
        units * np.linalg.lstsq(np.eye(spec.n) - closed / units * spec.units, causes / units, rcond=1e-12)[0]
    )
    inputs = np.eye(len(columns), len(columns) + 1) - gain @ states
    cost = states.T @ (spec.Q.at(tick) @ states) + inputs.T @ R @ inputs
    sizes = np.sqrt(R.diagonal())
    return (
        -np.linalg.lstsq(cost[:-1, :-1] / np.outer(sizes, sizes), cost[:-1, -1] / sizes, rcond=None)[0]
        / sizes
    )
