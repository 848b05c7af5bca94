"""The linear form of any block at an operating point, by differences of its own `output` and `update`.

A state may be any nest of tuples, lists, dicts and dataclasses. Its floats are the model's states, and the rest, such
as counters and flags, stays as it is.
"""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError
from graphs.values import real_numbers

from ..engine import Context
from ..engine.block import RunStatus
from ..engine.linear_forms import LINEARISING, Linear
from ..engine.running.calls import split_outputs
from ..engine.signals import private_copy
from ..engine.wiring import Node
from ..numerics.linalg.differences import checked_jacobian

_SAME = 1e-9
_MOST_TICKS_TO_FILL = 10_000  # of a state that starts with placeholders, as a delay line does


class OperatingPoint(NamedTuple):
    """A block's `state`, its `inputs` by port and its `outputs` on one tick, and the `ctx` and `status` of that."""

    state: Any
    inputs: dict[str, Any]
    outputs: list[Any]
    ctx: Context
    status: RunStatus


def by_differences(node: Node, point: OperatingPoint, sizes: Mapping[str, int]) -> tuple[Linear, list[int]]:
    """The form from the inputs that `sizes` names by port, and the size of each output."""
    block, inputs = node.block, dict(point.inputs)
    for port, size in sizes.items():
        value = real_numbers(f"input {port!r}", inputs[port])
        inputs[port] = np.full(size, value) if size > 1 and not value.ndim else value.astype(float)[()]
    ctx = Context(node.name, node.period, point.status, point.ctx.place)

    def tick(state: Any, inputs: dict[str, Any]) -> tuple[Any, list[np.ndarray]]:
        state, inputs = private_copy((state, inputs))
        returned = split_outputs(
            block, block.output(ctx, state, *(inputs[port] for port in node.feedthrough))
        )
        outputs = [_numbers(port, each) for port, each in zip(block.outputs, returned, strict=True)]
        return block.update(ctx, state, *inputs.values()) if hasattr(block, "update") else state, outputs

    state = point.state
    for _ in range(_MOST_TICKS_TO_FILL):
        ctx.cache = point.ctx.cache | {LINEARISING: None}
        later, outputs = tick(state, inputs)
        if _shapes(later) == _shapes(state) or _shapes(state) == _shapes(state := _widened(state, later)):
            break
    if ctx._rng is not None:
        raise InputError("it draws random numbers. Put a block with its mean effect in its place")
    template = state, [inputs[port] for port in sizes]

    def moved(values: np.ndarray) -> np.ndarray:
        own, varied = _refilled(template, iter(values))
        later, outputs = tick(own, inputs | dict(zip(sizes, varied, strict=True)))
        if _shapes(later := _widened(later, state)) != _shapes(state):
            raise InputError("its state changes its shape from tick to tick. Give it a state of one shape")
        return np.concatenate([flattened(later), *outputs])

    n, values = len(flattened(state)), flattened(template)
    slopes = checked_jacobian(moved, values) if len(values) else np.zeros((sum(map(len, outputs)), 0))
    # A state that stays as it is, or that nothing reads, would only add a pole at 1 or at 0.
    stays = np.abs(slopes[:n] - np.eye(n, len(values))).max(axis=1, initial=0.0) < _SAME
    used = np.flatnonzero(~stays & slopes[:, :n].any(axis=0))
    form = Linear(
        slopes[np.ix_(used, used)], slopes[used, n:], slopes[n:, used], slopes[n:, n:], np.zeros(len(used))
    )
    return form, [len(each) for each in outputs]


def flattened(value: Any) -> np.ndarray:
    """Every float in a state."""
    found: list[np.ndarray] = [np.zeros(0)]
    _mapped(value, lambda each: found.append(np.ravel(each)))
    return np.concatenate(found)


def _numbers(port: str, value: Any) -> np.ndarray:
    try:
        return real_numbers(port, value).astype(float).ravel()
    except InputError:
        raise InputError(f"its output {port!r} is a {type(value).__name__}, and not real numbers") from None


def _is_floats(value: Any) -> bool:
    return isinstance(value, float | np.floating) or (
        isinstance(value, np.ndarray) and value.dtype.kind == "f"
    )


def _parts(value: Any) -> dict[Any, Any] | None:
    """Those of a container, by their keys."""
    if isinstance(value, tuple | list | deque):
        return dict(enumerate(value))
    is_record = is_dataclass(value) or (hasattr(value, "__dict__") and not callable(value))
    return (
        value
        if isinstance(value, dict)
        else vars(value)
        if is_record and hasattr(value, "__dict__")
        else None
    )


def _rebuilt(value: Any, parts: dict[Any, Any]) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(parts.values())
    twin = copy.copy(value)
    for key, part in parts.items():
        (twin if isinstance(twin, list | deque | dict) else vars(twin))[key] = part
    return twin


def _mapped(value: Any, function: Callable[[Any], Any]) -> Any:
    if _is_floats(value):
        return function(value)
    parts = _parts(value)
    return (
        value
        if parts is None
        else _rebuilt(value, {key: _mapped(each, function) for key, each in parts.items()})
    )


def _shapes(value: Any) -> list[tuple[int, ...]]:
    found: list[tuple[int, ...]] = []
    _mapped(value, lambda each: found.append(np.shape(each)))
    return found


def _refilled(template: Any, values: Iterator[float]) -> Any:
    return _mapped(
        template, lambda each: np.fromiter(values, float, np.size(each)).reshape(np.shape(each))[()]
    )


def _widened(state: Any, like: Any) -> Any:
    """With placeholders, such as None or a plain 0, replaced by values of the shape that they have in `like`."""
    if _is_floats(like) and isinstance(state, int | float | np.number | np.ndarray):
        return (
            np.asarray(state, float) + np.zeros(np.shape(like)) if np.ndim(state) <= np.ndim(like) else state
        )
    own, other = _parts(state), _parts(like)
    if own is None or other is None or own.keys() != other.keys():
        return like if state is None or (own is not None and len(own) < len(other or ())) else state
    return _rebuilt(state, {key: _widened(each, other[key]) for key, each in own.items()})
