"""The blocks that remember inputs, for rate limits, dead time and actuators that hold their value."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from ..problems import Problem
from ..problems.actuation import Actuation, later_past
from .timing import require_every_tick


class PastInputs(Block):
    """`past` has a row for each of the last inputs that matter to a problem, the latest first.

    Inputs before tick 0 count as zero. The block must run on every tick.

    Parameters
    ----------
    problem : Problem
        Its longest `delay` is the number of rows, but there are at least two.

    Examples
    --------
    >>> from netloop import Diagram, PastInputs, Problem, Step
    >>> d = Diagram()
    >>> d.connect(d.add("step", Step()).y, d.add("memory", PastInputs(Problem(0.5, delay=3))).u)
    >>> d.run(3)["memory.past"][-1].tolist()
    [[1.0], [1.0], [0.0]]
    """

    pure = True
    inputs = ("u",)
    outputs = ("past",)
    feedthrough = ()

    def __init__(self, problem: Problem) -> None:
        self.actuation = problem.actuation

    def caption(self) -> str:
        return "past inputs"

    def start(self, ctx: Context) -> np.ndarray:
        require_every_tick(ctx, "u", "it must remember the input of every tick")
        return self.actuation.first_past()

    def output(self, ctx: Context, past: np.ndarray) -> np.ndarray:
        """The inputs before this tick, the latest first."""
        return past

    def update(self, ctx: Context, past: np.ndarray, u: Any) -> np.ndarray:
        """The rows with this tick's input put first, and the oldest dropped."""
        return later_past(past, arrays.signal_vector("u", u, past.shape[1]))


class DeadTime(Block):
    """`y` has the inputs that act on this tick, by a model's `delay`. Filters and estimators take it for u.

    The inputs are `u`, and `past` from `PastInputs`.

    Parameters
    ----------
    problem : Problem
        It has the `delay` of each input, in ticks. Without one, `y` is `u`.

    Examples
    --------
    >>> from netloop import Clock, DeadTime, Diagram, PastInputs, Problem
    >>> d, problem = Diagram(), Problem(0.5, delay=2)
    >>> memory, late = d.add("memory", PastInputs(problem)), d.add("late", DeadTime(problem))
    >>> d.connect(d.add("clock", Clock()).y, memory.u, late.u)
    >>> d.connect(memory.past, late.past)
    >>> d.run(5)["late.y"].ravel().tolist()
    [0.0, 0.0, 0.0, 1.0, 2.0]
    """

    pure = True
    inputs = ("u", "past")

    def __init__(self, problem: Problem) -> None:
        self.actuation = problem.actuation

    def caption(self) -> str:
        return "the inputs that act now"

    def output(self, ctx: Context, state: None, u: Any, past: np.ndarray) -> np.ndarray:
        """Each input as it was given its delay ago."""
        return self.actuation.acting(past, arrays.signal_vector("u", u, past.shape[1]))


class WithPast(Block):
    """`y` is the state and then the past inputs, which is what a gain multiplies where those matter.

    The inputs are `x`, and `past` from `PastInputs`.

    Parameters
    ----------
    problem : Problem
        It has the number of states.

    Examples
    --------
    >>> from netloop import Diagram, Problem, WithPast
    >>> d = Diagram()
    >>> joined = d.add("joined", WithPast(Problem(0.5, delay=2)))
    >>> d.connect(d.input("x", default=[9.0]), joined.x)
    >>> d.connect(d.input("past", default=[[2.0], [1.0]]), joined.past)
    >>> d.run(1)["joined.y"].tolist()
    [[9.0, 2.0, 1.0]]
    """

    pure = True
    inputs = ("x", "past")

    def __init__(self, problem: Problem) -> None:
        self.n = problem.n

    def caption(self) -> str:
        return "state and past inputs"

    def output(self, ctx: Context, state: None, x: Any, past: np.ndarray) -> np.ndarray:
        """The state and the rows of `past`, as one vector."""
        return np.append(arrays.signal_vector("x", x, self.n), past)


class PlantLimits(Block):
    """A plant's own limits on its inputs and their steps, where the controller's model has others."""

    pure = True
    inputs = ("u",)

    def __init__(self, actuation: Actuation) -> None:
        self.actuation = actuation

    def caption(self) -> str:
        return "the plant's own limits"

    def output(self, ctx: Context, last: np.ndarray | None, u: Any) -> np.ndarray:
        u = arrays.signal_vector("u", u, self.actuation.devices.channel_count)
        ctx.work = self.actuation.followed(ctx.tick, u, 0.0 if last is None else last)
        return ctx.work

    def update(self, ctx: Context, last: np.ndarray | None, u: Any) -> np.ndarray | None:
        return None if self.actuation.rates is None else ctx.work
