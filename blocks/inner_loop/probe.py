"""Excitation, for learning's sake."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphs.checks import finite_number, positive_number

from .. import arrays
from ..described import Described
from ..engine import Block, Context


class Probe(Described, Block):
    """Adds white noise to the command of every active actuator.

    Its input and its output are both named `command`.

    Parameters
    ----------
    deviation : float
        The standard deviation of the Gaussian noise on tick 0, in the units of the command; at least 0.
    half_life : float, optional
        The number of ticks in which the deviation halves. By default it stays as it is.

    Examples
    --------
    >>> from netloop import Constant, Diagram, Probe
    >>> d = Diagram()
    >>> d.connect(d.add("law", Constant([0.0])).y, d.add("probe", Probe(2.0)).command)
    >>> round(float(d.run(1000)["probe.command"].std()))
    2
    """

    pure = True
    inputs = ("command",)
    outputs = ("command",)

    def __init__(self, deviation: float, *, half_life: float | None = None) -> None:
        self.deviation = finite_number("probing", deviation, 0)
        self.half_life = None if half_life is None else positive_number("half_life", half_life)

    def output(self, ctx: Context, state: None, command: Any) -> np.ndarray:
        """The command plus noise. Until its source has run, the command passes unchanged."""
        command = arrays.real_signal("command", command)
        if (source := ctx.place.sources.get("command")) is not None and ctx.tick < source.offset:
            return command  # there is no command yet, only an initial value
        fading = 1.0 if self.half_life is None else 0.5 ** (ctx.tick / self.half_life)
        return command + self.deviation * fading * ctx.rng.standard_normal(np.shape(command))
