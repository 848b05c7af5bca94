"""A block's methods bound to its place in a run, as closures that take no arguments.

The scheduler calls these on every tick, so the common shapes have a closure of their own: in CPython
that costs a fraction of building an argument list.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from graphs.errors import InputError

from ..block import Block, Context
from ..signals import private_copy

Call = Callable[[], None]


def is_pure(block: Block) -> bool:
    """Whether the block itself, or its own class, promises to change nothing in place."""
    return bool(vars(block).get("pure", vars(type(block)).get("pure", False)))


def split_outputs(block: Block, returned: Any) -> Sequence[Any]:
    """One value for each output port."""
    ports = block.outputs
    if len(ports) == 1:
        return (returned,)
    if isinstance(returned, dict) and set(returned) == set(ports):
        return [returned[port] for port in ports]
    if isinstance(returned, tuple | list) and len(returned) == len(ports):
        return returned
    if not ports:
        return ()
    raise InputError(f"its outputs are {', '.join(ports)}, so it must give a tuple of {len(ports)} values.")


def bind_output(
    block: Block, ctx: Context, slots: list[Any], state: int, reads: list[int], writes: list[int]
) -> Call:
    """Compute the outputs from `slots[state]` and `slots[reads]`, into `slots[writes]`."""
    method = block.output
    if not is_pure(block):

        def guarded() -> None:
            returned = method(ctx, slots[state], *[private_copy(slots[each]) for each in reads])
            if returned is None and len(writes) == 1:
                raise InputError("its output is None. Return the value to put out.")
            for slot, value in zip(writes, split_outputs(block, returned), strict=True):
                slots[slot] = private_copy(value)

        return guarded
    if len(writes) == 1:
        return _bind_single(method, ctx, slots, state, reads, writes[0])

    arguments = _getter([state, *reads])

    def several() -> None:
        returned = method(ctx, *arguments(slots))
        if type(returned) is not tuple or len(returned) != len(writes):
            returned = split_outputs(block, returned)
        for slot, value in zip(writes, returned, strict=True):
            slots[slot] = value

    return several


def bind_update(block: Block, ctx: Context, slots: list[Any], state: int, reads: list[int]) -> Call:
    """Advance `slots[state]` from `slots[reads]`."""
    method = block.update
    if is_pure(block):
        return _bind_single(method, ctx, slots, state, reads, state)

    def guarded() -> None:
        advanced = method(ctx, slots[state], *[private_copy(slots[each]) for each in reads])
        if advanced is None and slots[state] is not None:
            raise InputError("update() returned None. Return the next state, even one changed in place.")
        slots[state] = advanced

    return guarded


def _getter(positions: list[int]) -> Callable[[list[Any]], Sequence[Any]]:
    """What takes those slots, as a sequence even if there is only one."""
    return itemgetter(*positions) if len(positions) > 1 else itemgetter(slice(positions[0], positions[0] + 1))


def _bind_single(
    method: Callable[..., Any], ctx: Context, slots: list[Any], state: int, reads: list[int], write: int
) -> Call:
    (first, second), arguments = [*reads, 0, 0][:2], _getter([state, *reads])

    def none() -> None:
        slots[write] = method(ctx, slots[state])

    def one() -> None:
        slots[write] = method(ctx, slots[state], slots[first])

    def two() -> None:
        slots[write] = method(ctx, slots[state], slots[first], slots[second])

    def many() -> None:
        slots[write] = method(ctx, *arguments(slots))

    return (none, one, two, many)[min(len(reads), 3)]
