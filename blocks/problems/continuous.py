"""Continuous-time models, as the arguments of the discrete problem that samples them."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from graphs.cache import RecentCache
from graphs.errors import InputError

from .. import arrays
from ..arrays import SPARSE_FROM, Matrix, dense
from ..numerics.linalg.arrays import EPS
from ..numerics.linalg.sampling import sampled_covariance, sampled_variances, zero_order_hold
from .series import Series

_FULL_COVARIANCE_UP_TO = 1000  # states; beyond them, the noise gains no correlations within a sample


class Continuous(NamedTuple):
    """E dx/dt = A x + B u + load, to be sampled every `dt`."""

    A: Series
    B: Series
    load: Series | None
    E: Any
    dt: float


def is_system(value: Any) -> bool:
    """Whether it is a system of python-control or SciPy."""
    return any(kind.__module__.startswith(("control.", "scipy.signal.")) for kind in type(value).__mro__)


def is_continuous(system: Any) -> bool:
    # python-control marks continuous time by dt = 0, and its None leaves the question open. SciPy has two classes.
    if any(kind.__name__ == "dlti" for kind in type(system).__mro__):
        return False
    return system.dt is None or (system.dt is not True and system.dt == 0)


def system_matrices(system: Any) -> tuple[Any, Any, Any]:
    """A, B and C of a continuous system in state space."""
    if not is_continuous(system):
        raise InputError(
            f"The system is discrete already (dt = {system.dt}). Use Problem(system.A, system.B, system.C)."
        )
    if not hasattr(system, "A"):
        raise InputError(
            f"A {type(system).__name__} has no matrix A for Q to refer to. Give a state-space system: "
            "control.ss(system), or SciPy's system.to_ss()."
        )
    if np.any(system.D):
        raise InputError(
            "The system has a nonzero D, but a problem's sensors read y = C x + v. "
            "Subtract D u from the readings, and give system.A, system.B and system.C."
        )
    return system.A, system.B, system.C


def signal_names(system: Any) -> dict[str, dict[str, list[int]]]:
    """The options that label the devices with the names that a system of python-control was given."""
    found = {
        "actuator_columns": getattr(system, "input_labels", ()),
        "sensor_rows": getattr(system, "output_labels", ()),
    }
    return {
        option: {name: [place] for place, name in enumerate(names)}
        for option, names in found.items()
        if not all(re.fullmatch(r"[uy]\[\d+\]", name) for name in names)
    }


def sampled(
    A: Series, B: Series, load: Series | None, E: Any, dt: float
) -> tuple[Series, Series, Series | None, Callable[[Matrix], Matrix]]:
    """The discrete A, B and load, and the function from the intensity of w to its covariance over one tick."""
    sampler = _Sampler(A, B, E, dt)
    return (
        Series.derived("A", partial(sampler.held, 0), A, B),
        Series.derived("B", partial(sampler.held, 1), A, B),
        None if load is None else Series.derived("load", partial(sampler.pushed, load), A, load),
        sampler.covariance,
    )


class _Sampler:
    """The zero-order hold of each tick's model."""

    def __init__(self, A: Series, B: Series, E: Any, dt: float) -> None:
        self.A, self.B, self.dt, self.n = A, B, dt, (n := A.shape[0])
        self._recent, self._integrals = RecentCache(4), RecentCache(4)
        self._explicit = inverse_of(
            None
            if E is None
            else arrays.matrix("E", E * np.eye(n) if isinstance(E, int | float) else E, n, n)
        )

    def _rates(self, tick: int) -> Matrix:
        matrix = self._explicit(self.A.at(tick))
        return dense(matrix) if self.n < SPARSE_FROM else matrix

    def held(self, part: int, tick: int) -> Matrix:
        return self._recent.get(
            (self.A.key(tick), self.B.key(tick)),
            lambda: zero_order_hold(self._rates(tick), self._explicit(self.B.at(tick)), self.dt),
        )[part]

    def covariance(self, W: Matrix) -> Matrix:
        return noise_over_a_tick(self._rates(0), self.dt, W)

    def pushed(self, load: Series, tick: int) -> Matrix:
        integral = self._integrals.get(
            self.A.key(tick), lambda: zero_order_hold(self._rates(tick), sp.eye_array(self.n), self.dt)[1]
        )
        return integral @ self._explicit(load.at(tick))


def noise_over_a_tick(A: Matrix, dt: float, W: Matrix) -> Matrix:
    """From its intensity. A problem has one W, which is that of its first model. A large network's must stay sparse."""
    if not sp.issparse(A):
        return sampled_covariance(A, dense(W), dt)
    if A.shape[0] > _FULL_COVARIANCE_UP_TO:
        return sampled_variances(A, sp.csr_array(W), dt)
    whole = sampled_covariance(dense(A), dense(W), dt)
    deviations = np.sqrt(whole.diagonal())
    return sp.csr_array(whole * (np.abs(whole) > EPS * np.outer(deviations, deviations)))


def inverse_of(E: Matrix | None) -> Callable[[Matrix], Matrix]:
    if E is None:
        return _same
    singular = InputError(
        "E is singular. Eliminate the algebraic states, and give the equations that remain."
    )
    if arrays.is_diagonal(E):
        if not E.diagonal().all():
            raise singular
        return partial(operator.matmul, sp.diags_array(1 / E.diagonal(), format="csr"))
    scaled = dense(E)
    for axis in (1, 0):  # so that the units of equations and states do not count
        scaled = scaled / np.maximum(np.abs(scaled).max(axis=axis, keepdims=True), np.finfo(float).tiny)
    if np.linalg.matrix_rank(scaled) < len(scaled):
        raise singular
    return partial(_solved, E)


def _same(matrix: Matrix) -> Matrix:
    return matrix


def _solved(E: Matrix, matrix: Matrix) -> Matrix:
    return np.linalg.solve(dense(E), dense(matrix))
