"""What can go wrong with a diagram, before and during a run."""

from __future__ import annotations

from typing import Any

from graphs.errors import InputError, NetloopError

from .result import Result


class WiringError(InputError):
    """The diagram cannot run as it is wired or timed. Raised before tick 0."""


class AlgebraicLoopError(WiringError):
    """Some outputs depend on themselves within one tick. `cycle` lists the ports on the loop."""

    def __init__(self, cycle: list[str]) -> None:
        super().__init__(
            f"Algebraic loop: {' -> '.join([*cycle, cycle[0]])}. Put a Delay on one of these wires, or "
            "take an input out of its block's `feedthrough` if the block's outputs do not read it."
        )
        self.cycle = cycle


class BrokenOff(BaseException):
    """A run ended early. Where it was part of a comparison, `runs` holds that as far as it got."""

    result: Result
    runs: Any = None


class BlockError(NetloopError, BrokenOff):
    """A block failed. `result` holds what was logged until then; `__cause__` is the original error."""

    def __init__(self, block: str, tick: int, cause: BaseException, result: Result) -> None:
        reason = str(cause) if isinstance(cause, NetloopError) else f"{type(cause).__name__}: {cause}"
        super().__init__(f"Block {block!r} failed at tick {tick}: {reason}")
        self.block = block
        self.tick = tick
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception is rebuilt from its message alone, which would fail and break a pool of processes.
        return NetloopError.__new__, (type(self), *self.args), vars(self)
