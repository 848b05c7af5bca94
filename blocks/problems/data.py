"""What follows from a problem's checked data: what a designer may know, its natural sizes, and its names."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from graphs import Proximity, TimeVaryingGraph
from graphs.checks import whole_number
from graphs.errors import InputError

from .. import arrays
from ..arrays import Matrix
from .actuation import Actuation
from .devices import Devices
from .goals import Bounds, binding, limits_at, refuse_unreachable_outputs, vector_at
from .series import Series
from .sizes import input_variances, state_units, typical_variances
from .specification import Specification


class ProblemData:
    """The base of `Problem`, which sets these attributes and describes them."""

    n: int
    shown: int
    A: Series
    B: Series
    C: Matrix
    Q: Series
    R: Series
    terminal: Matrix
    W: Matrix
    V: Matrix
    X0: Matrix
    x0_mean: np.ndarray
    w: np.ndarray | None
    v: np.ndarray | None
    actuators: Devices
    sensors: Devices
    input_limits: Any
    state_limits: Any
    output_limits: Any
    rate_limits: Any
    rate_cost: Matrix
    delay: np.ndarray | None
    idle: str
    reference: Series | None
    load: Series | None
    Bd: Series | None
    d: Series | None
    graph: TimeVaryingGraph | None
    state_sizes: tuple[int, ...]
    # For each actuator's label, the positions of its edge's two nodes.
    actuator_edges: Mapping[Hashable, tuple[int, int]] = MappingProxyType({})
    position: tuple[int, ...] | None = None  # the components of a node's state that say where it is
    proximity: Proximity | None = None  # where the edges follow the positions; `graph` is then only the first
    _forcing_cache: tuple[Any, Any] = (), None

    @property
    def actuation(self) -> Actuation:
        """The options for the inputs, without those that change nothing."""
        costly = self.rate_cost is not None and self.rate_cost.diagonal().any()
        return Actuation(
            self.actuators,
            binding(self.input_limits),
            binding(self.rate_limits),
            self.rate_cost if costly else None,
            None if self.delay is None else self.delay[self.actuators.owners],
            self.idle == "hold",
        )

    @property
    def forcing(self) -> Series | None:
        """The sum load + Bd d, which acts on the state beside the inputs and the noise; None without either."""
        sources = self.load, self.Bd, self.d
        if self.Bd is None:
            return self.load
        if self._forcing_cache[0] != sources:
            self._forcing_cache = (
                sources,
                Series.derived("load", partial(_forcing, *sources), *filter(None, sources)),
            )
        return self._forcing_cache[1]

    @property
    def steps(self) -> int | None:
        """The longest run that the recorded noise and the stacks of matrices allow, if they limit it."""
        lengths = [series.length for series in self._series()]
        lengths += [len(noise) for noise in (self.w, self.v) if noise is not None]
        return min((length for length in lengths if length is not None), default=None)

    def specification(self, steps: int | None = None) -> Specification:
        """What a designer may know, for a run of so many steps.

        Parameters
        ----------
        steps : int, optional
            The length of the run, at least 1. By default the run has no set end.

        Returns
        -------
        Specification
            All of the problem but the dynamics, the state and the drawn noise.

        Raises
        ------
        InputError
            If a stack or the recorded noise is too short, or the limits contradict each other within the run.
        """
        last = 0
        if steps is not None:
            last = steps = whole_number("steps", steps, 1)
            for series in self._series():
                series.require(steps)
            for name, noise in (("w", self.w), ("v", self.v)):
                if noise is not None and len(noise) < steps:
                    raise InputError(
                        f"{name} has {len(noise)} rows, too few for {steps} steps. Run fewer steps."
                    )
            self._refuse_contradictions(steps)
        terminal, actuation = self.terminal, replace(self.actuation, steps=steps)
        if terminal is None:
            terminal = self.Q.at_or_last(last)
        return Specification(
            self.n,
            self.actuators,
            self.sensors,
            self.C,
            self.Q,
            self.R,
            terminal,
            self.W,
            self.V,
            self.X0,
            steps,
            self.x0_mean,
            self.reference,
            self.forcing,
            actuation.limits,
            self.soft_limits,
            self.variances,
            self.units,
            None if self.graph is None else self._node_of,
            binding(self.output_limits),
            actuation if actuation.remembers else None,
            self._input_variances if actuation.remembers else None,
        )

    @cached_property
    def variances(self) -> np.ndarray:
        """A typical variance for each state, which is that of the start and the noise where they have any."""
        goals = (self.x0_mean - vector_at(self.reference, 0)) ** 2 + vector_at(self.forcing, 0) ** 2
        stated = np.maximum(self.X0.diagonal() + self.W.diagonal(), 0)
        return typical_variances(stated, goals, self.Q.at(0).diagonal(), self.A.at(0))

    @cached_property
    def units(self) -> np.ndarray:
        """The size of each state beside the others', in which designs are computed and runs are judged."""
        return state_units(self.variances, self.Q.at(0).diagonal(), self.A.at(0))

    @property
    def _input_variances(self) -> np.ndarray:
        return input_variances(self.variances, self.Q.at(0).diagonal(), self.B.at(0), self.R.at(0).diagonal())

    def _output_name(self, row: int) -> Hashable:
        return self.sensors.labels[self.sensors.owners[row]]

    def _node_of(self, state: int) -> Hashable:
        assert self.graph is not None
        if state >= self.shown:
            return "the past"
        return self.graph.nodes[int(np.searchsorted(np.cumsum(self.state_sizes), state, side="right"))]

    def _state_name(self, state: int) -> str:
        """For messages and legends: its node or its sensor's label, if that has no other state; else its position."""
        if state >= self.shown:
            return f"{state}, of the past,"
        if self.graph is not None and len(self.state_sizes) == self.shown:
            return str(self.graph.nodes[state])
        named = self.graph is None and len(self.sensors) == self.shown and self.reads_each_state
        return str(self.sensors.labels[self.sensors.owners[state]] if named else state)

    @property
    def reads_each_state(self) -> bool:
        """Whether C is the identity on the states that are shown, so that the sensors' labels name them."""
        C = self.C if self.shown == self.n else self.C[:, : self.shown]
        return C.shape[0] == self.shown and arrays.is_diagonal(C) and bool((C.diagonal() == 1).all())

    @property
    def soft_limits(self) -> Bounds:
        """The state limits that are for the plan to keep to."""
        return binding(self.state_limits)

    def _series(self) -> list[Series]:
        limits = self.input_limits, self.rate_limits, self.state_limits, self.output_limits
        given = self.A, self.B, self.Q, self.R, self.reference, self.load, self.Bd, self.d, *limits
        return [each for each in given if isinstance(each, Series)]

    def _refuse_contradictions(self, steps: int) -> None:
        self.actuation.refuse_contradictions(steps)
        pair = self.soft_limits, binding(self.output_limits)
        for tick in range(steps + 1 if any(isinstance(each, Series) for each in pair) else 1):
            states, outputs = (limits_at(each, tick) for each in pair)
            if all(pair):
                when = f" on tick {tick}" * bool(tick)
                refuse_unreachable_outputs(self.C, states, outputs, self._output_name, when)


def _forcing(load: Series | None, Bd: Any, d: Any, tick: int) -> np.ndarray:
    return (Bd.at_or_last(tick) @ vector_at(d, tick) + vector_at(load, tick))[:, None]
