"""Estimators that take what they know from the problem itself."""

from __future__ import annotations

from typing import Any

import scipy.sparse as sp

from graphs.errors import InputError

from ...models.parameters import Rates
from ...problems import Outbreak, Problem
from .affine import Affine


class UnknownLoad(Affine):
    """Learns an unknown, slowly changing load where A is known, so that the regulator rejects it.

    Each sample's weight falls by `forgetting` on every later tick. The name "load" stands for
    `UnknownLoad(problem)`. The other options are those of `RecursiveEstimator`.
    """

    _keeps_equations = True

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

    _keeps_equations = True

    def __init__(self, problem: Problem, *, forgetting: float = 0.99, **options: Any) -> None:
        nothing = sp.csr_array((problem.n, problem.n))
        super().__init__([nothing], problem.A, forgetting=forgetting, **{**options, "learn_actuators": True})


class OutbreakRates(Affine):
    """Learns the rates of infection and recovery of an `Outbreak`, whose contacts it is told.

    Plans then follow the nonlinear model with those rates, which are at `model.rates`. The name "rates"
    stands for `OutbreakRates(problem)`. The options are those of `RecursiveEstimator`.
    """

    _kind = Rates

    def __init__(self, problem: Outbreak, **options: Any) -> None:
        if not isinstance(problem, Outbreak) or options.get("constant"):
            raise InputError(
                "The estimator 'rates' learns two rates of an Outbreak, or of --dynamics sis. Use another."
            )
        one = sp.eye_array(problem.n, format="csr")
        # Cases that arrive from outside are rare and large, and would pass for changes.
        super().__init__([problem.contacts, -one], one, **{"detect_changes": False, **options})
