"""One sample of an ordinary differential equation under a held input, by SciPy's LSODA, and its derivatives.

See L. Petzold, SIAM Journal on Scientific and Statistical Computing 4(1), 1983.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from graphs.errors import InputError, NetloopError
from graphs.values import real_numbers

from .linalg.differences import checked_jacobian
from .linalg.sampling import zero_order_hold

Equation = Callable[[float, np.ndarray, Any], Any]  # dx/dt, from t, x and u

_AT_REST = -2000  # the exponent of a state that has always been 0
_FLOOR = 1e-2  # of a state's peak, below which its error counts absolutely
_FLOAT = np.dtype(float)
_LARGEST = 1e154  # of a slope, whose square must not overflow
_MOST_STEPS = 100_000  # in one sample
_NUDGE = 1e-6
_PIECES = 32  # of a sample, over each of which the derivatives count as constant


def exponents(x: np.ndarray) -> np.ndarray:
    """Each entry's size, as a power of two."""
    return np.where(x, np.frexp(x)[1], _AT_REST)


def integrated(
    f: Equation,
    time: float,
    dt: float,
    x: np.ndarray,
    u: Any,
    tolerance: float,
    peaks: np.ndarray | None = None,
) -> np.ndarray:
    """x after `dt`. `peaks` has the `exponents` of the largest values that its entries have had."""
    from scipy.integrate import odeint  # slow to import

    u, size, shape, end = copy.copy(u), x.size, x.shape, time + dt

    def slope(t: float, state: np.ndarray) -> np.ndarray:
        try:
            value = f(t, state.copy(), u)
        except Exception as error:
            raise NetloopError(f"f raised {type(error).__name__} at t = {t:.9g}: {error}") from error
        if type(value) is not np.ndarray:
            value = _as_array(value)
        if value.shape != shape or value.dtype is not _FLOAT:
            value = real_numbers("The value of f", value).ravel()
            if value.size != size:
                raise InputError(
                    f"f gave {value.size} numbers at t = {t:.9g}. Give one for each of the {size} states."
                )
        # The solver can spin on a NaN. For a few entries, Python's norm is quicker than NumPy's.
        if not (math.hypot(*value.tolist()) if size < 16 else math.sqrt(value.dot(value))) < _LARGEST:
            raise NetloopError(_not_finite(t, state, u, value))
        return value

    peaks = exponents(x) if peaks is None else peaks
    sizes = (
        np.ldexp(_FLOOR, peaks)
        if _AT_REST not in peaks.tolist()
        else _FLOOR * state_sizes(slope, time, dt, x)
    )
    with np.errstate(all="ignore"):
        options = {"rtol": tolerance, "atol": tolerance * sizes, "tcrit": [end], "mxstep": _MOST_STEPS}
        path, report = odeint(slope, x, [time, end], tfirst=True, full_output=True, **options)
    if report["message"] != "Integration successful.":
        raise NetloopError(
            f"the integrator gave up at t = {report['tcur'][0]:.9g}: {report['message']} The state may escape to "
            "infinity there, or f may switch back and forth. Smooth any sign or step in f, or loosen the tolerance."
        )
    return path[1]


def _as_array(slope: Any) -> np.ndarray:
    """A list may mix numbers and vectors, as [x[1], u] does when a matrix gain drives u."""
    if slope is None:
        raise InputError("f gave None. Return dx/dt.")
    try:
        return np.asarray(slope)
    except ValueError:
        return np.concatenate([np.ravel(each) for each in slope])


def _not_finite(time: float, x: np.ndarray, u: Any, slope: np.ndarray) -> str:
    if isinstance(u, float | np.ndarray) and not np.isfinite(u).all():
        return f"its input is NaN or infinite at t = {time:.9g}. Check the block that drives it."
    if np.isnan(slope).any() and np.abs(x).max() < 1e100:
        return f"f gave NaN at t = {time:.9g}, for x = {x!r:.80}. Keep its arguments within their domains."
    return f"the state escapes to infinity at t = {time:.9g}. Check the signs in f, and the loop's stability."


def state_sizes(
    f: Callable[[float, np.ndarray], np.ndarray], time: float, dt: float, x: np.ndarray
) -> np.ndarray:
    """A size in each state's own unit: from its value, and from how far it can be moved in the sample."""
    slope = f(time, x)
    reach = dt * np.abs([slope, f(time + 0.382 * dt, x), f(time + dt, x)]).max(axis=0)
    sizes, shares = np.abs(x) + 0.01 * reach, np.random.default_rng(0).uniform(0.5, 1, len(x))
    for _ in x:  # a state at rest takes its size from those that drive it, and so does a slope that cancels
        driven = 0.01 * dt * np.abs(f(time, x + _NUDGE * shares * sizes) - slope) / _NUDGE
        at_rest = (sizes == 0) & (driven > 0)
        sizes = np.where(at_rest, driven, sizes)
        if not at_rest.any():
            break
    sizes = np.maximum(sizes, driven)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))


def sampled_derivatives(f: Equation, time: float, dt: float, x: np.ndarray, u: Any) -> tuple[np.ndarray, ...]:
    """x after `dt`, and its derivatives in the first x and in u.

    They come from f's own, held over short pieces of the path. That is exact at an equilibrium.
    """
    n, inputs = len(x), np.ravel(real_numbers("input 'u'", u))
    A, B, piece = np.eye(n), np.zeros((n, len(inputs))), dt / _PIECES
    for start in time + piece * np.arange(_PIECES):
        middle = integrated(f, start, piece / 2, x, u, 1e-11)

        def slope(point: np.ndarray, t: float = start + piece / 2) -> np.ndarray:
            return _as_array(f(t, point[:n], point[n:].reshape(np.shape(u))[()])).ravel().astype(float)

        slopes = checked_jacobian(slope, np.append(middle, inputs))
        moved, pushed = zero_order_hold(slopes[:, :n], slopes[:, n:], piece)
        x, A, B = integrated(f, start + piece / 2, piece / 2, middle, u, 1e-11), moved @ A, moved @ B + pushed
    return x, A, B
