"""Estimators that take what they know from the problem itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError

from ...arrays import Matrix
from ...models import Model
from ...problems import Outbreak, Problem
from ...problems.outbreak import sis, sis_derivative
from .affine import Affine
from .recursive import Belief
from .samples import Sample, Samples


class UnknownLoad(Affine):
    """Learns an unknown, slowly changing load where A is known, so that the regulator rejects it.

    Each sample's weight falls by `forgetting` on every later tick. The name "load" stands for
    `UnknownLoad(problem)`. The other options are those of `RecursiveEstimator`.
    """

    def __init__(self, problem: Problem, *, forgetting: float = 0.9, **options: Any) -> None:
        nothing = sp.csr_array((problem.n, problem.n))
        super().__init__(
            [nothing],
            problem.A,
            forgetting=forgetting,
            **{"detect_changes": False, **options, "constant": True},
        )


class UnknownEffect(Affine):
    """Learns how much of its nominal effect each actuator has, where A is known, so that a weakened one is left.

    The nominal B is that of tick 0. As the samples fade by `forgetting`, an actuator that was left is given
    another try. The name "actuators" stands for `UnknownEffect(problem)`. The other options are those of
    `RecursiveEstimator`.
    """

    def __init__(self, problem: Problem, *, forgetting: float = 0.99, **options: Any) -> None:
        nothing = sp.csr_array((problem.n, problem.n))
        super().__init__([nothing], problem.A, forgetting=forgetting, **{**options, "learn_actuators": True})


@dataclass(frozen=True, eq=False)
class OutbreakModel(Model):
    """The SIS model with estimated rates. A is its derivative at x = 0."""

    contacts: Matrix = None
    rates: tuple[float, float] = (0.0, 0.0)  # of infection and of recovery
    state_limits = (0, 1)

    def predict(self, tick: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return sis(np.clip(x, *self.state_limits), self.contacts, *self.rates) + self.B @ u

    def derivatives(self, tick: int, x: np.ndarray, u: np.ndarray | None = None) -> tuple[Matrix, Matrix]:
        return sis_derivative(x, self.contacts, *self.rates), self.B


class OutbreakRates(Affine):
    """Learns the rates of infection and recovery of an `Outbreak`, whose contacts it is told.

    Plans then follow the nonlinear model with those rates, which are at `model.rates`. The name "rates"
    stands for `OutbreakRates(problem)`. The options are those of `RecursiveEstimator`.
    """

    def __init__(self, problem: Outbreak, **options: Any) -> None:
        if not isinstance(problem, Outbreak) or options.get("constant"):
            raise InputError(
                "The estimator 'rates' learns two rates of an Outbreak, or of --dynamics sis. Use another."
            )
        one = sp.eye_array(problem.n, format="csr")
        # Cases that arrive from outside are rare and large, and would pass for changes.
        super().__init__([problem.contacts, -one], one, **{"detect_changes": False, **options})

    def _rows(self, belief: Belief, sample: Sample) -> list[np.ndarray]:
        (rows,) = super()._rows(belief, sample)
        rows[0, :, 0] *= 1 - sample.x[: len(sample.target)]
        return [rows]

    def _model(self, belief: Belief, samples: Samples, tick: int) -> Model:
        linear, (infection, recovery) = (
            super()._model(belief, samples, tick),
            belief.regressions[0].mean[0, :2, 0],
        )
        contacts = self._terms[0].at(tick)
        return OutbreakModel(
            linear.A, linear.B, linear.uncertainty, None, contacts, (float(infection), float(recovery))
        )
