"""A nonlinear ODE as a map from one tick to the next, with the input and the noise held in between.

Its derivatives are those of the linear ODE at the middle of the tick's path, sampled exactly. They are exact at an
equilibrium, and otherwise off by a term in dt^3. That is far cheaper than differences of the integrator's result.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError, NetloopError
from graphs.values import real_numbers

from ... import arrays
from ...arrays import Matrix
from ...numerics.integration import integrated
from ...numerics.linalg import differences
from ...numerics.linalg.sampling import zero_order_hold
from ..goals import vector_at

_TOLERANCE = 1e-7
_STIFF_FROM = 40  # explicit steps in one tick
_FAINT = 1e-4  # an influence that a large network's A leaves out, so that it stays sparse


class Held(NamedTuple):
    """The parameters of a tick with a load: the equations' own `theta`, and the `load` on dx/dt."""

    theta: Any
    load: np.ndarray


def with_load(theta: Any, load: Any, tick: int) -> Held:
    return Held(theta(tick) if callable(theta) else theta, vector_at(load, tick))


class GivenEquations:
    """A user's dx/dt = f(x, u, w, theta), and its `jacobian(x, u, theta)` if there is one. `no_w` is a noise of 0."""

    def __init__(self, f: Callable[..., Any], jacobian: Callable[..., Any] | None, no_w: np.ndarray) -> None:
        self.f, self.jacobian, self.no_w = f, jacobian, no_w
        self._lengths_cache: tuple[np.ndarray, ...] = ()

    def frozen(self, x: np.ndarray, u: np.ndarray, w: Any, theta: Any) -> tuple[Callable[..., Any], ...]:
        def rate(state: np.ndarray, inputs: np.ndarray = u) -> np.ndarray:
            value = real_numbers(
                "The value of f", self.f(state.copy(), inputs.copy(), copy.copy(w), theta)
            ).ravel()
            if value.size != len(x):
                raise InputError(f"f must return {len(x)} derivatives, but returned {value.size}.")
            return value

        def derivatives(state: np.ndarray) -> tuple[Matrix, Matrix]:
            if self.jacobian is not None:
                A, B = self.jacobian(state.copy(), u.copy(), theta)
                return arrays.matrix("df/dx", A, len(x), len(x)), arrays.matrix("df/du", B, len(x), len(u))
            by_input = partial(rate, state)
            if not self._lengths_cache:  # the first call is at the reference
                self._lengths_cache = (
                    differences.bending_lengths(rate, state, np.ones(len(x))),
                    differences.bending_lengths(by_input, u, np.ones(len(u))),
                )
            of_x, of_u = self._lengths_cache
            return differences.jacobian(rate, state, of_x), differences.jacobian(by_input, u, of_u)

        return rate, derivatives


def white_noise(root: Matrix, rng: np.random.Generator) -> np.ndarray:
    return root @ rng.standard_normal(root.shape[1])


class Flow:
    """From `equations`, whose `frozen(x, u, w, theta)` gives dx/dt and its (A, B) as two functions of the state.

    If it `adds_noise`, w comes after the tick, and not into the equations.
    """

    _cache: tuple[Any, ...] = None, None, None  # the last step, which a plan asks for twice

    def __init__(self, equations: Any, dt: float, adds_noise: bool = False) -> None:
        self.equations, self.dt, self._adds_noise = equations, dt, adds_noise

    def __call__(self, x: np.ndarray, u: np.ndarray, w: Any, theta: Any) -> np.ndarray:
        within, after = (0.0, w) if self._adds_noise else (w, 0.0)
        key, (last, last_theta, later) = (x.tobytes(), u.tobytes(), np.asarray(within).tobytes()), self._cache
        if key != last or theta is not last_theta:
            later = _after(self._frozen(x, u, within, theta)[0], x, self.dt)
            self._cache = key, theta, later
        return later + after

    def jacobian(self, x: np.ndarray, u: np.ndarray, theta: Any) -> tuple[Matrix, Matrix]:
        calm = self.equations.no_w
        middle = (x + self(x, u, calm, theta)) / 2
        A, B = self._frozen(x, u, calm, theta)[1](middle if np.isfinite(middle).all() else x)
        return zero_order_hold(
            A, B if sp.issparse(A) else arrays.dense(B), self.dt, _FAINT if sp.issparse(A) else _TOLERANCE
        )

    def rates(self, x: np.ndarray, u: np.ndarray, theta: Any) -> tuple[Matrix, Matrix]:
        """A and B before sampling."""
        return self._frozen(x, u, self.equations.no_w, theta)[1](x)

    def _frozen(self, x: np.ndarray, u: np.ndarray, w: Any, theta: Any) -> tuple[Callable[..., Any], ...]:
        if not isinstance(theta, Held):
            return self.equations.frozen(x, u, w, theta)
        rate, derivatives = self.equations.frozen(x, u, w, theta.theta)
        return lambda state: rate(state) + theta.load, derivatives


def _after(rate: Callable[[np.ndarray], np.ndarray], x: np.ndarray, dt: float) -> np.ndarray:
    """NaN if the path leaves the range of the equations, which a plan's trial path may do.

    One Dormand-Prince step mostly spans the tick, where LSODA would have to start up anew.
    """
    from scipy.integrate import RK45  # slow to import

    with np.errstate(all="ignore"):
        first = rate(x)
        if not np.isfinite(first).all():
            return x + dt * first
        sizes = np.abs(x) + dt * np.abs(first)
        floor = 1e-3 * _TOLERANCE * (np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
        solver = RK45(
            lambda t, y: rate(y) if t else first,
            0.0,
            x,
            dt,
            first_step=dt,
            rtol=_TOLERANCE,
            atol=floor + _TOLERANCE * sizes,
        )
        for _ in range(_STIFF_FROM):
            solver.step()
            if solver.status != "running":
                return solver.y if solver.status == "finished" else np.nan * x
    try:
        return integrated(lambda t, y, u: rate(y), solver.t, dt - solver.t, solver.y, None, _TOLERANCE / 100)
    except NetloopError:
        return np.nan * x
