"""A user's simulator as a block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from graphs.errors import InputError

from ... import arrays
from ...engine import Block, Context
from ...problems import Problem
from .simulator import Simulator

NO_CHECKPOINT = (
    "An outside plant keeps its state to itself, so no checkpoint can hold it. Run without one; "
    "or drive the simulator with `online`, whose loop can be saved."
)


def as_inputs(u: Any) -> np.ndarray:
    return np.ravel(arrays.signal(u)).astype(float)


def seed_for(ctx: Context) -> int:
    """The run's own seed for one simulator, and for any other a seed from its block's random stream."""
    first = min(ctx._status.outside, key=lambda name: (name != "plant", name), default=ctx.name)
    return ctx._status.seed if ctx.name == first else int(ctx.rng.integers(2**31))


class OutsidePlant(Block):
    """A simulator that netloop did not write: in place of a problem, beside `model=`; or as a block from u to y.

    The simulator keeps its state to itself, so a run with one cannot have a checkpoint.

    Parameters
    ----------
    make : callable
        `make(seed)` gives a new simulator for each run. That is a Gymnasium environment, or any object whose
        `reset()` and `step(u)` return the readings. They are an array, or a dict by the sensors' labels, in which NaN
        or None is missing. `u` is an array with an entry for each input. A `close()` is called at the end.
        `reset` gets the seed too, if it takes `seed` or any keywords. The seed is the run's. Of several in one diagram,
        that goes to the block "plant", or else to the first by name; the others' are derived from it and their names.
    cost : callable or "reward", optional
        By default the run is charged by the model's costs on the readings. "reward" takes minus an environment's
        rewards, each on the tick after its step. A function `cost(readings, u)` gives a tick's cost, and is called
        once more at the end, with u = 0. It may also name the arguments `tick` and `simulator`.

    Examples
    --------
    >>> from netloop import OutsidePlant, Problem, simulate
    >>> class Tank:
    ...     def reset(self):
    ...         self.level = 4.0
    ...         return [self.level]
    ...     def step(self, u):
    ...         self.level += u[0] - 0.1 * self.level**0.5
    ...         return [self.level]
    >>> plant, model = OutsidePlant(lambda seed: Tank()), Problem(1.0, R=0.01, reference=3)
    >>> simulate(plant, model=model, actuators=1, estimator="adaptive").x[-1].round(2).tolist()
    [3.0]
    """

    pure = True
    inputs = ("u",)
    feedthrough = ()
    _refuses_checkpoints = NO_CHECKPOINT
    _names: tuple[Any, Any] = None, None  # of the inputs and the readings, where the plant knows them

    def __init__(self, make: Callable[[int], Any], *, cost: Callable[..., float] | str | None = None) -> None:
        if not callable(make):
            raise InputError(
                f"make is a {type(make).__name__}. Give a function of the seed that makes a new simulator, "
                "as in OutsidePlant(lambda seed: gymnasium.make(name))."
            )
        if not (cost is None or callable(cost) or (isinstance(cost, str) and cost == "reward")):
            raise InputError(f"cost cannot be {cost!r:.40}. Give a function cost(readings, u), or 'reward'.")
        self.make, self.cost = make, cost

    def start(self, ctx: Context) -> Simulator:
        return self._simulator(seed_for(ctx), ctx.dt, None, None)

    def output(self, ctx: Context, simulator: Simulator) -> np.ndarray:
        """The simulator's latest readings, as one vector. A dict's are in the order of its first answer."""
        simulator.require_current()
        if len(simulator.y) != ctx.cache.setdefault("count", len(simulator.y)):
            raise InputError(
                f"the simulator gave {len(simulator.y)} readings, and {ctx.cache['count']} at first. "
                "Let reset() give them all, with NaN for a missing one."
            )
        return simulator.y

    initial = output

    def update(self, ctx: Context, simulator: Simulator, u: Any) -> Simulator:
        """Step the simulator with `u`, clipped to an environment's action space."""
        simulator.step_unless_ended(as_inputs(u), ctx.note)
        return simulator

    def _simulator(
        self, seed: int, dt: float | None, steps: int | None, problem: Problem | None
    ) -> Simulator:
        """The time between two steps, their number and the problem with the devices, where the run knows them."""
        return Simulator(self.make, seed, problem.sensors if problem else None)

    def _release(self, simulator: Simulator) -> None:
        simulator.close()

    def __repr__(self) -> str:
        return f"<OutsidePlant of {getattr(self.make, '__name__', type(self.make).__name__)}>"
