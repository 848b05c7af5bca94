"""Telling which of a list of models is active, from partial, noisy readings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from graphs.errors import InputError

from ...arrays import Matrix, dense
from ...engine import Context
from ...inner_loop import Estimate, Measurement
from ...models import Model
from ...problems import Problem
from .kalman import KalmanFilter, corrected, least_noise, predicted, usable_readings, widened, with_more_noise
from .screening import note_implausible, screened

MISFIT = 50.0  # mean squared error, in variances, at which a model is plainly wrong


class _Modes(Protocol):
    """What the filter needs of `MultipleModel`, which describes these."""

    models: tuple[Matrix, ...]
    noise: float | None

    def at_first(self) -> np.ndarray: ...
    def weighed(self, probabilities: np.ndarray, misfits: np.ndarray) -> np.ndarray: ...
    def switched(self, probabilities: np.ndarray) -> np.ndarray: ...
    def likeliest(self, probabilities: np.ndarray, B: Matrix) -> tuple[Model, int, np.ndarray]: ...


class InteractingFilter(KalmanFilter):
    """Blom and Bar-Shalom's interacting multiple models: a Kalman filter for each mode, mixed before each step.

    It has the outputs of both `KalmanFilter` and `MultipleModel`. Its state holds an estimate and a probability for
    each mode that the last step may have had.
    """

    pure = True
    inputs = ("measurement", "u")
    outputs = ("prior", "posterior", "x", "model", "mode", "probabilities")

    def __init__(self, problem: Problem, estimator: _Modes) -> None:
        super().__init__(problem.specification(), rank=problem.n)
        if estimator.noise is not None:
            raise InputError("Under output feedback an estimator takes its noise from W. Leave noise= out.")
        self.estimator, self._B = estimator, problem.B

    def prior_model(self) -> Model:
        return self.estimator.likeliest(self.estimator.at_first(), self._B.at(0))[0]

    def start(self, ctx: Context) -> Any:
        probabilities = self.estimator.at_first()
        return (super().start(ctx),) * len(probabilities), probabilities

    def output(self, ctx: Context, bank: Any, measurement: Measurement) -> tuple[Any, ...]:
        if not isinstance(measurement, Measurement):
            raise InputError("input 'measurement' must be a Measurement, as a SensorSelector gives.")
        (priors, before), (rows, values, more) = bank, usable_readings(ctx, measurement)
        scores = [
            self._scores(each, self._C[rows], rows, values, self._C[rows] @ each.mean, more)
            for each in priors
        ]
        accepted, record = screened(ctx, self.spec.sensors, priors[0].screening, rows, np.min(scores, axis=0))
        note_implausible(ctx, self.spec.sensors, record)
        rows, values, posteriors, misfits, log_determinants = rows[accepted], values[accepted], [], [], []
        C, noise = self._C[rows], with_more_noise(self._V_root[rows], more[accepted])
        for prior in priors:
            innovation, seen = values - C @ prior.mean, np.hstack([C @ prior.root, noise])
            floor = least_noise(seen, noise)
            root = predicted(innovation, seen, floor).root if len(rows) else np.eye(0)
            posteriors.append(corrected(prior, C, noise, innovation))
            misfits.append((np.linalg.solve(root, innovation) ** 2).sum())
            log_determinants.append(2 * np.log(np.abs(root.diagonal())).sum())
        if min(misfits) > MISFIT * len(rows):
            ctx.note("none of the models explains the data")
        after = self.estimator.weighed(before, np.add(misfits, log_determinants))
        ctx.work, posterior = (tuple(posteriors), after, record), _mixture(posteriors, after)
        coming = self.estimator.likeliest(self.estimator.switched(after), self._B.at_or_last(ctx.tick))
        return _mixture(priors, before), posterior, posterior.mean, *coming

    def update(self, ctx: Context, bank: Any, measurement: Measurement, u: np.ndarray, *_: Model) -> Any:
        (posteriors, probabilities, record), u, priors = ctx.work, self._input(u), []
        transitions = self.estimator.switched(np.eye(len(probabilities)))
        for A, arriving in zip(self.estimator.models, transitions * probabilities, strict=True):
            mixed = _mixture(posteriors, arriving + 1e-300)
            mean = self._advanced(ctx.tick, mixed.mean, u, Model(A, self._B.at_or_last(ctx.tick)))[0]
            priors.append(predicted(mean, dense(A @ mixed.root), self._W_root, screening=record))
        return tuple(priors), self.estimator.switched(probabilities)

    @staticmethod
    def _widened(bank: Any, root: np.ndarray) -> Any:  # type: ignore[override]
        return tuple(widened(each, root) for each in bank[0]), bank[1]


def _mixture(estimates: Sequence[Estimate], weights: np.ndarray) -> Estimate:
    """The Gaussian with the mixture's mean and covariance."""
    weights = weights / weights.sum()
    mean = weights @ np.array([each.mean for each in estimates])
    roots = (np.column_stack([each.root, each.mean - mean]) for each in estimates)
    return predicted(mean, *(np.sqrt(weight) * root for weight, root in zip(weights, roots, strict=True)))
