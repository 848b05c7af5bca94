"""Discrete-time linear systems."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.errors import InputError

from .. import arrays
from ..arrays import dense
from ..engine import Block, Context
from ..engine.linear_forms import Linear


class StateSpace(Block):
    """x(k+1) = A x(k) + B u(k),  y(k) = C x(k) + D u(k).

    There is feedthrough only if D is not zero. Matrices may be sparse.

    Parameters
    ----------
    A : array_like
        The n by n state matrix.
    B : array_like
        The input matrix, with n rows.
    C : array_like, optional
        The output matrix, with n columns. Without it, y is x.
    D : array_like, optional
        The feedthrough matrix; zero by default.
    x0 : array_like, optional
        The initial state; zero by default.
    sample_time : float, optional
        In seconds. It ties the block to the rate that its matrices were made for.

    Examples
    --------
    >>> from netloop import Diagram, StateSpace, Step
    >>> d = Diagram()
    >>> d.connect(d.add("step", Step()).y, d.add("plant", StateSpace(0.5, 1.0)).u)
    >>> d.run(4)["plant.y"].ravel().tolist()
    [0.0, 1.0, 1.5, 1.75]
    """

    pure = True
    inputs = ("u",)

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        D: Any = None,
        x0: Any = None,
        *,
        sample_time: float | None = None,
    ) -> None:
        self.A = np.zeros((0, 0)) if getattr(A, "shape", None) == (0, 0) else arrays.square("A", A)
        n = self.A.shape[0]
        self.B = arrays.matrix("B", B, rows=n)
        self.C = None if C is None else arrays.matrix("C", C, columns=n)
        self.D: Any = None
        if D is not None and abs(arrays.real_array("D", D)).sum():
            self.D = arrays.matrix("D", D, n if self.C is None else self.C.shape[0], self.B.shape[1])
        self.x0 = np.zeros(n) if x0 is None else arrays.vector("x0", x0, n)
        self.feedthrough = () if self.D is None else ("u",)
        self.sample_time = sample_time
        self._shape = self.B.shape[1:]
        self._single = self.B[:, 0].copy() if isinstance(self.B, np.ndarray) and self._shape == (1,) else None
        if self._shape == (0,):
            self.defaults = {"u": 0.0}

    @property
    def matrices(self) -> tuple[np.ndarray, ...]:
        """A, B, C and D as dense arrays, with the identity and the zeros that the attributes leave out."""
        C = np.eye(len(self.x0)) if self.C is None else dense(self.C)
        D = np.zeros((len(C), self.B.shape[1])) if self.D is None else dense(self.D)
        return dense(self.A).copy(), dense(self.B).copy(), C.copy(), D.copy()

    @property
    def poles(self) -> np.ndarray:
        """The eigenvalues of A, from the largest in modulus."""
        values = np.linalg.eigvals(dense(self.A))
        return values[np.argsort(-np.abs(values), kind="stable")]

    def to_control(self) -> Any:
        """The system in python-control, without x0. It needs the extra `control`."""
        try:
            import control
        except ImportError:
            raise InputError("to_control needs python-control. Install it: pip install control.") from None
        return control.ss(*self.matrices, True if self.sample_time is None else float(self.sample_time))

    @property
    def linear_sizes(self) -> tuple[int, int]:
        """The sizes of the input and the output."""
        return self.B.shape[1], len(self.x0) if self.C is None else self.C.shape[0]

    def linear(self, sizes: Sequence[int], dt: float) -> tuple[np.ndarray, ...]:
        """A, B, C, D and x0, for `Diagram.merged`."""
        return *self.matrices, self.x0

    def start(self, ctx: Context) -> np.ndarray:
        return self.x0

    def output(self, ctx: Context, x: np.ndarray, u: Any = None) -> np.ndarray:
        """C x + D u, or C x before the first tick."""
        y = x if self.C is None else self.C.dot(x)
        return y if u is None else y + self.D.dot(arrays.signal_vector("u", u, self._shape[0]))

    initial = output

    def update(self, ctx: Context, x: np.ndarray, u: Any) -> np.ndarray:
        """The next state, A x + B u."""
        if self._single is not None and isinstance(u, float):
            return self.A.dot(x) + self._single * u
        if self._shape == (0,):
            return self.A.dot(x)
        if type(u) is not np.ndarray or u.shape != self._shape or u.dtype.char != "d":
            u = arrays.signal_vector("u", u, self._shape[0])
        advanced = self.A.dot(x)
        advanced += self.B.dot(u)
        return advanced


class TransferFunction(Block):
    """Y(z) = numerator(z) / denominator(z) U(z), for a scalar signal and from rest.

    Parameters
    ----------
    numerator, denominator : array_like
        The coefficients in descending powers of z, as in scipy.signal.dlti and python-control. The numerator's degree
        must not exceed the denominator's. There is feedthrough only if the two are equal.
    sample_time : float, optional
        In seconds. It ties the block to the rate that its coefficients were made for.

    Examples
    --------
    >>> from netloop import Diagram, Step, TransferFunction
    >>> d = Diagram()
    >>> d.connect(d.add("step", Step()).y, d.add("lag", TransferFunction([0.5], [1, -0.5])).u)
    >>> d.run(4)["lag.y"].tolist()
    [0.0, 0.5, 0.75, 0.875]
    """

    pure = True
    inputs = ("u",)

    def __init__(self, numerator: Any, denominator: Any, *, sample_time: float | None = None) -> None:
        top = np.trim_zeros(arrays.vector("numerator", numerator), "f")
        bottom = np.trim_zeros(arrays.vector("denominator", denominator), "f")
        if not bottom.size:
            raise InputError("The denominator is zero. Give it a nonzero coefficient.")
        if top.size > bottom.size:
            raise InputError(
                "The numerator's degree exceeds the denominator's, which is not causal. Add a delay."
            )
        self._top = (np.concatenate([np.zeros(bottom.size - top.size), top]) / bottom[0]).tolist()
        self._bottom = (bottom / bottom[0]).tolist()
        self.feedthrough = ("u",) if self._top[0] else ()
        self.sample_time = sample_time

    def start(self, ctx: Context) -> list[float]:
        return [0.0] * len(self._bottom)  # transposed direct form II, with a last entry that stays 0

    def output(self, ctx: Context, state: list[float], u: Any = 0.0) -> float:
        """The filtered input, or zero before the first tick."""
        return state[0] + self._top[0] * _scalar(u)

    initial = output

    def update(self, ctx: Context, state: list[float], u: Any) -> list[float]:
        """The next state of the transposed direct form II."""
        u = _scalar(u)
        y = state[0] + self._top[0] * u
        return [state[k] + self._top[k] * u - self._bottom[k] * y for k in range(1, len(state))] + [0.0]

    linear_sizes = 1, 1

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """The same form as a state-space system, for `Diagram.merged`."""
        top, bottom, n = np.array(self._top), np.array(self._bottom), len(self._bottom) - 1
        A = np.eye(n, k=1) - np.outer(bottom[1:], np.eye(1, n))
        return Linear(A, (top[1:] - bottom[1:] * top[0])[:, None], np.eye(1, n), top[:1, None], np.zeros(n))


def _scalar(u: Any) -> float:
    return u if type(u) is float else float(arrays.signal_vector("u", u, 1)[0])
