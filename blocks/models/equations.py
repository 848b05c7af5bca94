"""Nonlinear equations that are kept, while an estimator learns how the plant differs from their linearisation."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Matrix
from ..problems import NonlinearProblem, Problem
from ..problems.goals import vector_at
from .model import Model


def remainder(problem: Any, tick: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """What f adds to its linearisation at the reference."""
    linear = (
        problem.A.at_or_last(tick) @ x + problem.B.at_or_last(tick) @ u + vector_at(problem.forcing, tick)
    )
    return problem.clipped(problem.predict(tick, x, u)) - linear


def next_state(
    problem: Any, model: Any, tick: int, x: np.ndarray, u: np.ndarray, keeps_f: bool = False
) -> np.ndarray:
    """Without noise, by an estimator's `model` if there is one. `keeps_f` says that it corrects a nonlinear f.

    Only the rows of the states that are shown can be learnt: any others just shift the past along.
    """
    is_learnt = isinstance(model, Model)
    equations = model if is_learnt else problem
    if hasattr(equations, "predict"):
        return np.clip(equations.predict(tick, x, u), *equations.state_limits or (None, np.inf))
    load = vector_at(problem.forcing, tick)
    if not is_learnt or problem.shown < problem.n:
        later = problem.A.at_or_last(tick) @ x + problem.B.at_or_last(tick) @ u + load
        if not is_learnt:
            return later
    learnt = model.A @ x + model.B @ u + (load if model.load is None else model.load)
    if problem.shown < problem.n:
        return np.append(learnt[: problem.shown], later[problem.shown :])
    return learnt + remainder(problem, tick, x, u) if keeps_f else learnt


class Corrected:
    """The `Dynamics` of f plus an affine correction: the difference of a `learnt` model from f's linearisation."""

    def __init__(self, problem: NonlinearProblem, tick: int, learnt: Model) -> None:
        self._problem, self._tick, self._uncertainty = problem, tick, learnt.uncertainty
        self._A, self._B = learnt.A - problem.A.at_or_last(tick), learnt.B - problem.B.at_or_last(tick)
        self._load = 0.0 if learnt.load is None else learnt.load - vector_at(problem.forcing, tick)
        self.state_limits = problem.state_limits

    def predict(self, tick: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self._problem.predict(tick, x, u) + self._A @ x + self._B @ u + self._load

    def derivatives(self, tick: int, x: np.ndarray, u: np.ndarray | None = None) -> tuple[Matrix, Matrix]:
        A, B = self._problem.derivatives(tick, x, u)
        return A + self._A, B + self._B

    def at(self, x: np.ndarray) -> Model:
        """The linearisation at a state, which like that of `Linearise` is exact at the reference."""
        A, B = self._problem.derivatives(self._tick, x)
        load = self._problem.constant_term(self._tick, A, x) + self._load
        given = load.any() or self._problem.load is not None
        return Model(A + self._A, B + self._B, self._uncertainty, load if given else None)


def noise_free_readings(problem: Problem, tick: int, x: np.ndarray) -> np.ndarray:
    """What every candidate sensor would read in the state x."""
    return problem.measure(tick, x, problem.no_v) if isinstance(problem, NonlinearProblem) else problem.C @ x
