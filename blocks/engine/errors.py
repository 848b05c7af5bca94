"""What can go wrong with a diagram, before and during a run."""

from __future__ import annotations

from typing import Any

from graphs.errors import InputError, NetloopError
from graphs.memory import out_of_memory

from .result import Result


class WiringError(InputError):
    """The diagram cannot run as it is wired or timed. Raised before tick 0."""


class AlgebraicLoopError(WiringError):
    """Some outputs depend on themselves within one tick.

    Attributes
    ----------
    cycle : list of str
        The ports on the loop.
    """

    def __init__(self, cycle: list[str]) -> None:
        super().__init__(
            f"Algebraic loop: {' -> '.join([*cycle, cycle[0]])}. Put a Delay on one of these wires, or "
            "take an input out of its block's `feedthrough` if the block's outputs do not read it."
        )
        self.cycle = cycle


class BrokenOff(BaseException):
    """A run ended early. Where it was a regulator's, `run` holds it as far as it got, and `runs` its comparison."""

    result: Result
    run: Any = None
    runs: Any = None


class BlockError(NetloopError, BrokenOff):
    """A block failed. `__cause__` is the original error.

    Attributes
    ----------
    block : str
        The block's full name.
    tick : int
        The tick on which it failed.
    result : Result
        What was logged until then.
    run : Run or None
        Where the run was a regulator's, that run as far as it got.
    runs : Comparison or None
        Where the run was part of a comparison, the runs of it so far.
    """

    def __init__(self, block: str, tick: int, cause: BaseException, result: Result) -> None:
        reason = str(cause) if isinstance(cause, NetloopError) else f"{type(cause).__name__}: {cause}"
        if isinstance(cause, MemoryError):
            reason = out_of_memory(cause)
        what = "cannot start" if isinstance(self, WiringError) else f"failed at tick {tick}"
        super().__init__(f"Block {block!r} {what}: {reason}")
        self.block = block
        self.tick = tick
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception is rebuilt from its message alone, which would fail and break a pool of processes.
        return NetloopError.__new__, (type(self), *self.args), vars(self)


class RefusedToStart(BlockError, WiringError):
    """A block found, before tick 0, that it cannot work as it is timed, wired or set up."""


class CheckpointError(InputError, BrokenOff):
    """A checkpoint could not be written. `result` holds the log, and `simulation` can go on, or be saved elsewhere."""

    def __init__(self, cause: Exception, simulation: Any) -> None:
        super().__init__(
            f"{cause} The run stopped before tick {simulation.tick}: this error's `result` holds its log, "
            "and its `simulation` can go on."
        )
        self.simulation = simulation
        self.result = simulation.result()

    def __reduce__(self) -> tuple[Any, ...]:
        return NetloopError.__new__, (type(self), *self.args), {"result": self.result}
