"""Systems of python-control and scipy.signal as blocks."""

from __future__ import annotations

import sys
from fractions import Fraction
from typing import Any

import numpy as np

from graphs.errors import InputError, suggest

from .. import arrays
from ..engine import Block
from ..engine.rates import exact
from ..numerics.linalg.units import balanced, column_sizes, scaled
from .arithmetic import Gain
from .linear import StateSpace
from .nonlinear_system import NonlinearSystem
from .realization import Matrices, realize_roots, realize_table, without_hidden_growth

_METHODS = ("zoh", "euler", "foh", "bilinear", "tustin", "backward_diff", "impulse")
_KEEP_THE_STATE = ("zoh", "euler")


def from_system(
    system: Any,
    *,
    x0: Any = None,
    sample_time: float | Fraction | None = None,
    method: str = "zoh",
    feedthrough: bool | None = None,
) -> Block:
    """A block, from the vector `u` to the vector `y`, that runs a copy of another library's system.

    Parameters
    ----------
    system : object
        A StateSpace, TransferFunction or NonlinearIOSystem of python-control, or an lti or dlti of
        scipy.signal. A discrete one runs at its own sample time, or at any rate if its dt is True or None.
        A nonlinear system with a state and dt None is continuous, as it is in python-control.
    x0 : array_like, optional
        The initial state, zero by default. A transfer function starts from rest.
    sample_time : float or Fraction, optional
        Seconds between ticks. A continuous system needs it, and is discretised.
    method : str, default "zoh"
        How to discretise, as in scipy.signal.cont2discrete: "zoh", "euler", "foh", "bilinear" (or "tustin"),
        "backward_diff" or "impulse". Only the first two take an x0 or a nonlinear system, which "zoh"
        integrates over each sample with the input held, to a relative tolerance of 1e-10.
    feedthrough : bool, optional
        Whether a nonlinear system's output function reads the input, as is assumed. False lets
        the block close a loop, and is checked on every tick.

    Returns
    -------
    Block
        For a linear system, a `StateSpace`, or a `Gain` if it has no state.

    Examples
    --------
    >>> from scipy.signal import lti
    >>> from netloop import from_system
    >>> block = from_system(lti([1], [1, 1]), sample_time=0.1)
    >>> block.sample_time, block.poles.round(3).tolist()
    (0.1, [0.905])
    """
    nonlinear = _is(system, "control", "NonlinearIOSystem") and not _is(system, "control", "StateSpace")
    matrices = None if nonlinear else _matrices(system)
    continuous = _is(system, "scipy.signal", "lti") or system.dt == 0
    # python-control integrates a nonlinear system whose dt is None, but iterates a linear one.
    continuous = continuous or (nonlinear and system.dt is None and system.nstates != 0)
    seconds = _sample_time(system, continuous, sample_time)
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(str(method), _METHODS)}")
    if method != "zoh" and not continuous:
        raise InputError(f"The system is not continuous, so method={method!r} has no use. Leave it out.")
    if method not in _KEEP_THE_STATE and (nonlinear or x0 is not None):
        what = "A nonlinear system" if nonlinear else "x0"
        raise InputError(
            f"{what} cannot go with method={method!r}, which changes what the state means. Use 'zoh' or 'euler'."
        )
    block: Block
    if matrices is None:
        block = NonlinearSystem(system, x0, method if continuous else None, feedthrough)
    else:
        if continuous:
            matrices = _discretised(matrices, float(seconds), method)
        block = _linear_block(system, matrices, x0)
        if feedthrough is not None and feedthrough != matrices[3].any():
            raise InputError(f"feedthrough={feedthrough!r} contradicts the system's D. Leave it out.")
    block.sample_time = seconds
    return block


def _is(system: Any, module: str, name: str) -> bool:
    # Whoever holds an instance has imported its library, so nothing is imported here.
    return isinstance(system, getattr(sys.modules.get(module), name, ()))


def _has_state(system: Any) -> bool:
    return _is(system, "control", "StateSpace") or _is(system, "scipy.signal", "StateSpace")


def _matrices(system: Any) -> Matrices:
    if _has_state(system):
        A, B, C, D = (arrays.real_array(f"The system's {name}", getattr(system, name)) for name in "ABCD")
        return A, B, C, D
    if _is(system, "control", "TransferFunction"):
        return realize_table(system.num, system.den)
    if _is(system, "scipy.signal", "TransferFunction"):
        rows = np.atleast_2d(system.num)
        return realize_table([[row] for row in rows], [[system.den]] * len(rows))
    if _is(system, "scipy.signal", "ZerosPolesGain"):
        return realize_roots(system.zeros, system.poles, system.gain)
    raise InputError(
        f"from_system cannot run a {type(system).__name__}. Give a StateSpace, TransferFunction or "
        "NonlinearIOSystem of python-control, or an lti or dlti of scipy.signal."
    )


def _sample_time(system: Any, continuous: bool, given: Any) -> Any:
    wanted = None if given is None else exact("sample_time", given)
    if continuous and given is None:
        raise InputError(
            "The system is continuous. Discretise it with from_system(system, sample_time=SECONDS)."
            + " If it is a map from one tick to the next, build it with dt=True."
            * _is(system, "control", "InputOutputSystem")
        )
    if continuous or system.dt is None or system.dt is True:
        return given
    if wanted not in (None, exact("The system's dt", system.dt)):
        raise InputError(
            f"The system is discrete with dt = {system.dt}, so it cannot run at sample_time={given}. "
            "Leave sample_time out, or give the continuous system."
        )
    return system.dt


def _discretised(matrices: Matrices, seconds: float, method: str) -> Matrices:
    from scipy.signal import cont2discrete  # slow to import

    if not len(matrices[0]) and method != "impulse":
        return matrices
    A, B, C, D = matrices
    units = balanced(seconds * A)
    sizes = column_sizes(seconds * scaled(B, 1 / units, 1.0))
    try:
        with np.errstate(all="ignore"):
            matrices = scaled(A, 1 / units, units), scaled(B, 1 / units, 1 / sizes), C * units, D / sizes
            A, B, C, D, _ = cont2discrete(matrices, seconds, method)
        if not all(np.isfinite(each).all() for each in (A, B, C, D)):
            raise ValueError("the result overflows")
    except (ValueError, np.linalg.LinAlgError) as error:
        raise InputError(
            f"method={method!r} cannot discretise this system at {seconds} s: {error}. "
            "Use another method or sample_time."
        ) from None
    return scaled(A, units, 1 / units), scaled(B, units, sizes), C / units, D * sizes


def _linear_block(system: Any, matrices: Matrices, x0: Any) -> Block:
    if x0 is not None and not (_has_state(system) and len(matrices[0])):
        raise InputError(
            "x0 needs a system with a state of its own. Give a state-space one, or leave x0 out."
        )
    if not _has_state(system) and matrices[3].size > 1:
        matrices = without_hidden_growth(*matrices)
    return StateSpace(*matrices, x0) if len(matrices[0]) else Gain(matrices[3])
