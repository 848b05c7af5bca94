"""`NonlinearProblem.from_continuous` and `NonlinearProblem.from_agents`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from graphs import Proximity, TimeVaryingGraph
from graphs.checks import known_options, positive_number
from graphs.errors import InputError
from graphs.memory import storable_count

from ... import arrays
from ..continuous import Continuous, noise_over_a_tick
from ..goals import vector_series
from ..problem import Problem
from ..series import Series
from .building import agent_arguments
from .flows import Flow, GivenEquations, white_noise, with_load
from .signatures import in_order, order_with_input, takes


class Constructors:
    """A base of `NonlinearProblem`, whose own constructor these call."""

    @classmethod
    def from_continuous(
        cls: Any,
        f: Callable[..., Any],
        h: Callable[..., Any] | None = None,
        *,
        states: int,
        dt: float,
        jacobian: Callable[..., tuple[Any, Any]] | None = None,
        **options: Any,
    ) -> Any:
        """The problem that samples dx/dt = f(x, u, w, theta) + load every `dt` seconds, with u and w held in between.

        Parameters
        ----------
        f : callable
            `f(x, u, w, theta)` gives the derivative of the state. It may be stiff.
        h, states
            As for `NonlinearProblem`.
        dt : float
            The length of a tick, above 0.
        jacobian : callable, optional
            As for `NonlinearProblem`, but of this f, before any sampling.
        **options
            Those of `NonlinearProblem`. As in `Problem.from_continuous`, Q and R are costs for each second, and W and V
            the intensities of white noise. Recorded noise, and that of `disturbance`, reaches f as it is.

        Returns
        -------
        NonlinearProblem
            The problem in discrete time, with its `dt` set.

        Examples
        --------
        >>> import numpy as np
        >>> from netloop import NonlinearProblem
        >>> def pendulum(x, u, w, theta):
        ...     return [x[1], np.sin(x[0]) + u[0]] + w
        >>> problem = NonlinearProblem.from_continuous(pendulum, states=2, inputs=1, dt=0.1)
        >>> problem.B.at(0).ravel().round(3).tolist()
        [0.005, 0.1]
        """
        if not callable(f) or not takes(f, 4):
            raise InputError(
                "f must be a function f(x, u, w, theta). For matrices, use Problem.from_continuous."
            )
        n, dt, draw = (
            storable_count("states", states, 1, 100),
            positive_number("dt", dt),
            options.get("disturbance"),
        )
        no_w = (
            np.zeros(n)
            if draw is None
            else 0 * arrays.real_array("disturbance", draw(np.random.default_rng(0)))
        )
        if draw is None and options.get("W") is not None:
            root = arrays.covariance_root(arrays.symmetric("W", options["W"], n, sparse=True)) / np.sqrt(dt)
            options["disturbance"] = partial(white_noise, root)
        order = jacobian and (order_with_input(jacobian) or cls._jacobian_order)
        equations = GivenEquations(f, jacobian and partial(in_order, jacobian, order), no_w)
        problem = cls._of_flow(Flow(equations, dt), {**options, "h": h, "states": n})
        if options.get("W") is None and options.get("w") is not None:
            problem.W = problem.W * dt**2
        return problem

    @classmethod
    def from_agents(
        cls: Any,
        graph: TimeVaryingGraph | nx.Graph | Proximity,
        node: Callable[[np.ndarray, np.ndarray, np.ndarray], Any],
        edge: Callable[[np.ndarray, np.ndarray], Any],
        *,
        states: int,
        inputs: int = 1,
        dt: float | None = None,
        position: Iterable[int] | int | None = None,
        **options: Any,
    ) -> Any:
        """A network of agents, from a function for its nodes and one for its edges. Each node has its own devices.

        Both functions work on all rows at once, and no row may depend on another. Noise is added after each tick.
        See docs/reference/networks/agents.md.

        Parameters
        ----------
        graph : networkx.Graph, TimeVaryingGraph or Proximity
            The network. In a directed one, an edge from j to i lets j move i.
        node : callable
            `node(x, u, coupling)` gets a row for each node, and gives the next states, or with `dt` their derivatives.
        edge : callable
            `edge(own, other)` gets a row of states for each directed edge, and gives a row, or one number, for each.
            Their weighted sum over a node's neighbours is its `coupling`.
        states, inputs : int
            Those of one agent.
        dt : float, optional
            Reads `node` in continuous time, and samples it as `from_continuous` does.
        position : int or iterable of int, optional
            The components of an agent's state that place it, in pictures and for `Proximity`.
        **options
            Those of `NonlinearProblem`, and `actuator_nodes` and `sensor_nodes`. The weights, `W`, `X0` and the vectors
            may be given for one agent, and the vectors also as a row for each.

        Returns
        -------
        NonlinearProblem
            Its state has the agents' one after the other.

        Examples
        --------
        >>> import networkx as nx
        >>> import numpy as np
        >>> from netloop import NonlinearProblem, simulate
        >>> phases = NonlinearProblem.from_agents(
        ...     nx.cycle_graph(6), lambda x, u, pull: pull + u, lambda own, other: np.sin(other - own), states=1, dt=0.2
        ... )
        >>> bool(abs(simulate(phases, actuators=1, steps=40).x[-1]).max() < 0.05)
        True
        """
        known_options(
            "NonlinearProblem.from_agents", set(options) - {"actuator_nodes", "sensor_nodes"}, [cls, Problem]
        )
        equations, options = agent_arguments(graph, node, edge, states, inputs, position, options)
        if dt is None:
            problem = cls(equations, jacobian=equations.jacobian, **options)
        else:
            problem = cls._of_flow(Flow(equations, positive_number("dt", dt), adds_noise=True), options)
        problem.position, problem.proximity = tuple(equations.position) or None, equations.proximity
        return problem

    @classmethod
    def _of_flow(cls: Any, flow: Flow, given: Mapping[str, Any]) -> Any:
        """The options are rates and intensities."""
        options = dict(given)
        if (load := vector_series("load", options.pop("load", None), options["states"])) is not None:
            theta = partial(with_load, options.get("theta"), load)
            options["theta"] = theta if load.varies or callable(options.get("theta")) else theta(0)
        problem = cls(flow, jacobian=flow.jacobian, **options)
        A, B = (
            Series(name, matrix, arrays.matrix)
            for name, matrix in zip(
                "AB",
                flow.rates(problem._origin(0), np.zeros(problem._columns), problem._theta(0)),
                strict=True,
            )
        )
        problem.dt, problem._continuous = flow.dt, Continuous(A, B, None, None, flow.dt)
        problem.Q, problem.R = problem.Q.times(flow.dt), problem.R.times(flow.dt)
        if options.get("W") is not None:
            problem.W = noise_over_a_tick(A.at(0), flow.dt, problem.W)
        if options.get("V") is not None:
            problem.V = problem.V / flow.dt
        return problem
