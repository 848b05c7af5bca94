"""The inner loop's feedback law."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from .signals import Design

HELD_READING = "a reading of the state was missing, and the last one took its place"


def with_gaps_filled(ctx: Context, x: np.ndarray, last: Any) -> np.ndarray:
    """The state as read, with the `last` value in place of each entry that is missing."""
    if np.isfinite(x).all():
        return x
    filled = np.where(np.isfinite(x), x, last)
    if np.isnan(filled).any():
        ctx.note(
            "a reading of the state was missing, and has never come, so there is no input. Give sensors=L"
        )
    else:
        ctx.note(HELD_READING)
    return filled


class Controller(Block):
    """command = feedforward - gain x, with an entry for each column of the design's active actuators.

    Where an entry of x is NaN or masked, its last reading serves, which is the block's state.
    Until each has had one, the command is 0.

    The inputs are `x` and a `Design` at `design`.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import Controller, Design, Diagram
    >>> d = Diagram()
    >>> law = d.add("law", Controller())
    >>> d.connect(d.input("x", default=[2.0]), law.x)
    >>> d.connect(d.input("design", default=Design(0, (0,), (np.array([[0.5]]),))), law.design)
    >>> d.run(1)["law.command"].tolist()
    [[-1.0]]
    """

    pure = True
    inputs = ("x", "design")
    outputs = ("command",)

    def output(self, ctx: Context, state: np.ndarray | None, x: Any, design: Design) -> np.ndarray:
        """The command for this tick, before any clipping."""
        rows, n = design.gains[0].shape
        read = arrays.signal_vector("x", x, n)
        ctx.work = x = with_gaps_filled(ctx, read, np.nan if state is None else state)
        return np.zeros(rows) if x is not read and np.isnan(x).any() else design.command(ctx.tick, x)

    def update(self, ctx: Context, state: np.ndarray | None, *inputs: Any) -> np.ndarray | None:
        """The latest reading of each entry of x."""
        return ctx.work

    def initial(self, ctx: Context, state: np.ndarray | None) -> float:
        """Zero, until the block's first tick."""
        return 0.0
