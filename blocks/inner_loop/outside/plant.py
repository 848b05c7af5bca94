"""A user's simulator as a block."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import real_numbers

from ... import arrays
from ...engine import Block, Context
from .simulator import Simulator

NO_CHECKPOINT = (
    "An outside plant keeps its state to itself, so no checkpoint can hold it. Run without one; "
    "or drive the simulator with `online`, whose loop can be saved."
)


class OutsidePlant(Block):
    """A simulator that netloop did not write: in place of a problem, beside `model=`; or as a block from u to y.

    The simulator keeps its state to itself, so a run with one cannot have a checkpoint.

    Parameters
    ----------
    make : callable
        `make(seed)` gives a new simulator for each run. That is a Gymnasium environment, or any object whose
        `reset()` and `step(u)` return the readings. They are an array, or a dict by the sensors' labels, in which NaN
        or None is missing. `u` is an array with an entry for each input. A `close()` is called at the end.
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
        return self._simulator(ctx._status.seed, ctx.dt)

    def output(self, ctx: Context, simulator: Simulator) -> np.ndarray:
        """The simulator's latest readings, as one vector."""
        readings = simulator.readings
        listed = list(readings.values()) if isinstance(readings, Mapping) else readings
        return real_numbers("the simulator's readings", listed).flatten()

    initial = output

    def update(self, ctx: Context, simulator: Simulator, u: Any) -> Simulator:
        """Step the simulator with `u`, clipped to an environment's action space."""
        if simulator.step(np.ravel(arrays.signal(u)).astype(float)):
            ctx.note("u was clipped to the environment's action space. Give the model those input_limits")
        return simulator

    def _simulator(self, seed: int, dt: float | None) -> Simulator:
        """`dt` is the time between two steps, where the run knows it."""
        return Simulator(self.make, seed)

    def _release(self, simulator: Simulator) -> None:
        simulator.close()

    def __repr__(self) -> str:
        return f"<OutsidePlant of {getattr(self.make, '__name__', type(self.make).__name__)}>"
