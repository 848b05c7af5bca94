"""References and loads as a linear problem, with one more state that is always 1.

With e = x - r, the deviation moves as e(t+1) = A e + B u + d, where d = A r(t) + load - r(t+1). So [e; 1] has
the matrix [[A, d], [0, 1]], and the last column of a gain for it is minus the feedforward.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Matrix, dense
from ..models import Model
from ..problems.goals import vector_at
from ..problems.series import Series, fingerprint
from .situation import Situation, Task


def extended(situation: Situation) -> Situation:
    """The situation of [e; 1], or this one if it has no constant terms and its plans will need none."""
    spec, model = situation.spec, situation.model
    needs = (spec.reference, situation.load, spec.state_limits, situation.dynamics)
    if situation.plain is not situation or all(each is None for each in needs):
        return situation
    d = drift(situation, situation.reference_at(situation.tick + 1))
    A, B = situation.recall(
        "extended models",
        (model.key, fingerprint(d)),
        lambda: (with_drift(model.A, d), padded(model.B, 1, 0)),
    )
    task = situation.recall("extended task", None, lambda: _extended_task(situation.task))
    x = np.append(situation.x, 1.0)
    return replace(situation, task=task, x=x, model=Model(A, B, model.uncertainty), _unextended=situation)


def drift(situation: Situation, next_reference: Any) -> np.ndarray:
    """d on the present tick."""
    reference, load = np.zeros(situation.spec.n) + situation.reference_at(situation.tick), situation.load
    return situation.model.A @ reference + (0.0 if load is None else load) - next_reference


def with_drift(A: Matrix, d: np.ndarray) -> Matrix:
    if sp.issparse(A):
        return sp.block_array([[A, sp.csr_array(d[:, None])], [None, sp.eye_array(1)]], format="csr")
    return np.block([[A, d[:, None]], [np.zeros(len(d)), 1.0]])


def padded(matrix: Matrix, rows: int = 1, columns: int = 1) -> Matrix:
    """With so many more rows and columns of zeros."""
    if not sp.issparse(matrix):
        return np.pad(matrix, ((0, rows), (0, columns)))
    matrix = sp.csr_array(matrix, copy=True)
    matrix.resize(matrix.shape[0] + rows, matrix.shape[1] + columns)
    return matrix


def first_moments(situation: Situation) -> np.ndarray:
    """The expected square of the first state, in the situation's own coordinates."""
    spec = situation.spec
    return dense(spec.X0) + np.outer(spec.x0_mean, spec.x0_mean)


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


def _extended_task(task: Task) -> Task:
    spec, wider = task.spec, copy.copy(task)
    reference, load = spec.reference, spec.load
    wider.spec = replace(
        spec,
        n=spec.n + 1,
        C=padded(spec.C, 0, 1),
        Q=Series.derived("Q", lambda tick: padded(spec.Q.at(tick)), spec.Q),
        terminal=padded(spec.terminal),
        W=padded(spec.W),
        X0=padded(spec.X0),
        x0_mean=np.append(spec.x0_mean - vector_at(reference, 0), 1.0),
        variances=np.append(spec.variances, 1.0),
        reference=None,
        load=None,
    )
    if task.future is not None:
        A, B = task.future

        def matrix(tick: int) -> Matrix:
            now = np.zeros(spec.n) + vector_at(reference, tick)
            return with_drift(
                A.at(tick), A.at(tick) @ now + vector_at(load, tick) - vector_at(reference, tick + 1)
            )

        sources = [each for each in (A, reference, load) if each is not None]
        wider.future = (
            Series.derived("A", matrix, *sources),
            Series.derived("B", lambda tick: padded(B.at(tick), 1, 0), B),
        )
    return wider
