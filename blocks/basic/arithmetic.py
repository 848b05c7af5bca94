"""Blocks without memory. Before its first tick, each puts out zero."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from graphs.checks import collection
from graphs.errors import InputError
from graphs.memory import storable_count
from graphs.values import real_numbers

from .. import arrays
from ..engine import Block, Context
from ..engine.linear_forms import Linear


class Memoryless(Block):
    inputs: Sequence[str] = ("u",)

    def initial(self, ctx: Context, state: None) -> Any:
        """Zero, until the block's first tick."""
        return 0.0


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{position + 1}" for position in range(count))


def _of_one_shape(inputs: Sequence[Any]) -> tuple[Any, ...]:
    # NumPy would quietly turn a column and a flat vector into a matrix.
    values = tuple(map(arrays.signal, inputs))
    shapes = {getattr(value, "shape", ()) for value in values} - {(), (1,)}
    if len(shapes) > 1:
        raise InputError(
            f"its inputs have the shapes {sorted(shapes)}. Give them one shape, or make one a number."
        )
    return values


class Gain(Memoryless):
    """y = K u. A number scales any signal, a matrix multiplies a vector, and a flat K is one row.

    Parameters
    ----------
    K : float or array_like
        A number, a vector or a matrix.

    Examples
    --------
    >>> from netloop import Constant, Diagram, Gain
    >>> d = Diagram()
    >>> d.connect(d.add("x", Constant([1, 2])).y, d.add("gain", Gain([[1, 1], [0, 3]])).u)
    >>> d.run(1)["gain.y"].tolist()
    [[3.0, 6.0]]
    """

    pure = True

    def __init__(self, K: Any) -> None:
        gain = arrays.real_array("K", K)
        if gain.ndim > 2:
            raise InputError(f"K must be a number or a matrix, but has shape {gain.shape}.")
        self.K: Any = float(gain) if gain.ndim == 0 else gain.reshape(1, -1) if gain.ndim == 1 else gain
        self._shape = None if gain.ndim == 0 else gain.shape[-1:]

    def output(self, ctx: Context, state: None, u: Any) -> Any:
        """K u."""
        if self._shape is None:
            return self.K * (u if type(u) is float else arrays.signal(u))
        if type(u) is not np.ndarray or u.shape != self._shape or u.dtype.char not in "dD":
            u = arrays.signal_vector("u", u, self._shape[0])
        return self.K.dot(u)

    def initial(self, ctx: Context, state: None) -> Any:
        """Zero, with an entry for each row of a matrix K."""
        return 0.0 if self._shape is None else np.zeros(self.K.shape[0])

    @property
    def linear_sizes(self) -> tuple[int, int] | None:
        """The sizes of the input and the output, or None if K is a number."""
        return None if self._shape is None else self.K.shape[::-1]

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """The system with D = K and no state, for `Diagram.merged`."""
        return Linear.static(self.K * np.eye(sizes[0]) if self._shape is None else arrays.dense(self.K))


class Sum(Memoryless):
    """y = the inputs u1, u2, ... added with the given signs: Sum("+-") is u1 - u2.

    The inputs must have one shape, or be numbers.

    Parameters
    ----------
    signs : str, default "++"
        A "+" or "-" for each input.

    Examples
    --------
    >>> from netloop import Clock, Constant, Diagram, Sum
    >>> d = Diagram()
    >>> error = d.add("error", Sum("+-"))
    >>> d.connect(d.add("goal", Constant(5.0)).y, error.u1)
    >>> d.connect(d.add("clock", Clock()).y, error.u2)
    >>> d.run(3)["error.y"].tolist()
    [5.0, 4.0, 3.0]
    """

    pure = True

    def __init__(self, signs: str = "++") -> None:
        if not isinstance(signs, str) or not signs or set(signs) - {"+", "-"}:
            raise InputError(f"signs must be a '+' or '-' for each input, such as '+-', not {signs!r}.")
        self.signs = signs
        self.inputs = numbered("u", len(signs))

    def output(self, ctx: Context, state: None, *terms: Any) -> Any:
        """The signed sum of the inputs."""
        if type(terms[0]) is not float or type(terms[-1]) is not float or len(terms) > 2:
            terms = _of_one_shape(terms)
        total = 0.0
        for sign, term in zip(self.signs, terms, strict=True):
            total = total + term if sign == "+" else total - term
        return total

    def linear(self, sizes: Sequence[int], dt: float) -> Linear:
        """The sum as a system without a state, for `Diagram.merged`."""
        if set(sizes) - {1, max(sizes)}:
            raise InputError(f"its inputs have the sizes {sorted(set(sizes))}. Give them one size.")
        terms = [np.eye(size) if size > 1 else np.ones((max(sizes), 1)) for size in sizes]
        return Linear.static(
            np.hstack([float(f"{sign}1") * each for sign, each in zip(self.signs, terms, strict=True)])
        )

    def caption(self) -> str:
        return f"Sum {self.signs}"


class Product(Memoryless):
    """y = u1 u2 ..., entry by entry, or as a matrix product if `matrix`.

    Parameters
    ----------
    count : int, default 2
        The number of inputs, at least 1.
    matrix : bool, default False
        Whether to compute `u1 @ u2 @ ...`. Otherwise the inputs must have one shape, or be numbers.

    Examples
    --------
    >>> from netloop import Clock, Diagram, Product
    >>> d = Diagram()
    >>> square = d.add("square", Product())
    >>> d.connect(d.add("clock", Clock()).y, square.u1, square.u2)
    >>> d.run(4)["square.y"].tolist()
    [0.0, 1.0, 4.0, 9.0]
    """

    pure = True

    def __init__(self, count: int = 2, *, matrix: bool = False) -> None:
        self.inputs = numbered("u", storable_count("count", count, 1, 100))
        self.matrix = matrix

    def output(self, ctx: Context, state: None, *factors: Any) -> Any:
        """The product of the inputs. That of integers is an integer, for as long as that is exact."""
        product, *others = map(arrays.signal, factors) if self.matrix else _of_one_shape(factors)
        for factor in others:
            product = product @ factor if self.matrix else np.multiply(product, factor)
        # A whole product may serve as an index, so it stays whole for as long as that is exact.
        if all(map(_is_whole, factors)) and np.all(np.abs(product) < 2**53):
            return np.int64(product)
        return product


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) or (type(value) is np.ndarray and value.dtype.kind in "iu")


class Saturation(Memoryless):
    """y = u, clipped to [low, high] entry by entry. A bound may be infinite.

    Parameters
    ----------
    low, high : float or array_like, optional
        The bounds, for all entries or for each, with low <= high. Both are infinite by default.

    Examples
    --------
    >>> from netloop import Clock, Diagram, Saturation
    >>> d = Diagram()
    >>> d.connect(d.add("clock", Clock()).y, d.add("clip", Saturation(1, 2)).u)
    >>> d.run(4)["clip.y"].tolist()
    [1.0, 1.0, 2.0, 2.0]
    """

    pure = True

    def __init__(self, low: Any = -np.inf, high: Any = np.inf) -> None:
        self.low, self.high = real_numbers("low", low).copy(), real_numbers("high", high).copy()
        if not np.all(self.low <= self.high):
            raise InputError(f"Saturation needs low <= high, but has low = {low} and high = {high}.")

    def output(self, ctx: Context, state: None, u: Any) -> Any:
        """The clipped input."""
        return arrays.clipped(arrays.real_signal("u", u), self.low, self.high)

    def initial(self, ctx: Context, state: None) -> Any:
        """Zero, clipped to the bounds."""
        return self.output(ctx, state, 0.0)


class Switch(Memoryless):
    """y = u1 while `control` is above the threshold, and u2 otherwise. True counts as 1.

    Parameters
    ----------
    threshold : float, default 0.0
        The value that `control` must exceed.

    Examples
    --------
    >>> from netloop import Clock, Constant, Diagram, Switch
    >>> d = Diagram()
    >>> switch = d.add("switch", Switch(1.5))
    >>> d.connect(d.add("clock", Clock()).y, switch.control, switch.u1)
    >>> d.connect(d.add("off", Constant(-1.0)).y, switch.u2)
    >>> d.run(4)["switch.y"].tolist()
    [-1.0, -1.0, 2.0, 3.0]
    """

    pure = True
    inputs = ("control", "u1", "u2")

    def __init__(self, threshold: float = 0.0) -> None:
        self.threshold = arrays.number("threshold", threshold)

    def output(self, ctx: Context, state: None, control: Any, u1: Any, u2: Any) -> Any:
        """The input that `control` selects."""
        return u1 if arrays.number("input 'control'", control) > self.threshold else u2


class Function(Block):
    """A function as a block: `outputs = fn(*inputs)`, with several outputs returned as a tuple.

    Parameters
    ----------
    fn : callable
        It gets private copies of its inputs and should keep no state; write a `Block` for that.
    inputs : str or sequence of str, default ("u",)
        The names of the input ports, in the order of the arguments.
    outputs : str or sequence of str, default ("y",)
        The names of the output ports.
    initial : object, default 0.0
        What every output holds before the first tick.

    Examples
    --------
    >>> from netloop import Clock, Diagram, Function
    >>> d = Diagram()
    >>> d.connect(d.add("clock", Clock()).y, d.add("power", Function(lambda t: 2**t)).u)
    >>> d.run(4)["power.y"].tolist()
    [1.0, 2.0, 4.0, 8.0]
    """

    def __init__(
        self,
        fn: Callable[..., Any],
        inputs: Sequence[str] = ("u",),
        outputs: Sequence[str] = ("y",),
        *,
        initial: Any = 0.0,
    ) -> None:
        if not callable(fn):
            raise InputError(f"fn must be a function, not {fn!r:.60}. Use Constant for a fixed value.")
        self.fn, self._initial = fn, initial
        self.inputs, self.outputs = (
            (p,) if isinstance(p, str) else tuple(collection("The ports' names", p))
            for p in (inputs, outputs)
        )

    def output(self, ctx: Context, state: None, *inputs: Any) -> Any:
        """What `fn` returns for the inputs."""
        return self.fn(*inputs)

    def initial(self, ctx: Context, state: None) -> Any:
        """The given initial value, on every output."""
        return self._initial if len(self.outputs) == 1 else (self._initial,) * len(self.outputs)
