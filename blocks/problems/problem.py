"""Stating a network control problem: its arguments, their checks, and the other ways to make one."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs import GraphDynamics, TimeVaryingGraph
from graphs.checks import known_options, positive_number
from graphs.errors import InputError

from .. import arrays
from ..arrays import SPARSE_FROM, Matrix
from .actuation import checked_delays, checked_idle, checked_rates
from .continuous import Continuous, is_continuous, is_system, sampled, signal_names, system_matrices
from .data import ProblemData
from .devices import Consecutive, Devices
from .goals import (
    checked_limits,
    state_vector,
    vector_series,
)
from .on_graphs import as_dynamics, checked_edges, graph_options
from .series import Series
from .sizes import start_variances

Groups = Sequence[Any] | Mapping[Any, Any] | Consecutive | None


class Problem(ProblemData):
    r"""A linear plant with its candidate actuators and sensors, its costs, its noise and its limits.

    The plant is x(t+1) = A x + B u + Bd d + load + w, and its sensors read y = C x + v. A tick costs e'Qe + u'Ru,
    for e = x - reference.

    A matrix may be dense or sparse. A number stands for that multiple of the identity, and for a weight or
    covariance a vector stands for the diagonal. A stack has a matrix for each tick, with time first.

    Limits are a pair (low, high), each side a number or one for each entry, and infinite where there is no limit.
    The pair may be a function of the tick, and either side a function or a row for each tick. Plans always look
    ahead to them. See docs/reference/goals.md and docs/reference/actuators.md.

    Parameters
    ----------
    A : matrix, stack or function of the tick
        The n x n dynamics, in discrete time. See also `from_continuous` and `from_graph`.
    B : matrix, stack or function of the tick, default 1.0
        The columns of all candidate actuators, with n rows. By default each state has its own.
    C : matrix, default 1.0
        The rows of all candidate sensors, with n columns. By default each state has its own.
    Q : matrix, stack or function of the tick, default 1.0
        The weight of e: n x n, symmetric and positive semidefinite.
    R : matrix, stack or function of the tick, default 1.0
        The weight of u: symmetric and positive definite, with a row for each column of B.
    terminal : matrix, optional
        The weight of the last e. By default it is Q at the end of the run.
    W, V : matrix, optional
        The covariances of w and v. By default 0, or the mean squares of recorded noise.
    X0 : matrix, optional
        The covariance of a drawn start, and of a filter's first error. By default it is the identity; or, if `x0`
        is given, a diagonal of the size of x0 - x0_mean, under which the weighted states cost alike.
    x0 : vector, optional
        The start. By default each run draws one, with covariance `X0` about `x0_mean`.
    w, v : array, optional
        Recorded noise, with a row for each tick, in place of drawn noise.
    actuator_columns, sensor_rows : list or dict, optional
        Each device's columns of B or rows of C, as a list or by label, such as `{"pump": [0, 1], "valve": [2]}`.
        Each column or row has exactly one device. By default each is a device, labelled by its position.
    input_limits : (low, high), optional
        Hard limits for each column of B. An active actuator clips u to them. They may leave out 0, for a least
        power; with low equal to high, the device is on or off.
    state_limits : (low, high), optional
        Soft limits for x: plans avoid exceeding them, and a run reports where it did.
    reference, load : number, vector, array or function of the tick, optional
        The set point of x, and a known term of the dynamics; 0 by default. An array has a row for each tick.
        The designer knows their present values, and under `preview` their future.
    x0_mean : number or vector, optional
        The mean of a drawn start, and a filter's first estimate; 0 by default.
    time_unit : str, default "s"
        The name of the unit of `dt`, for figures.
    Bd : matrix, stack or function of the tick, optional
        The columns of the measured disturbances, which act like inputs but cannot be chosen.
    d : number, vector, array or function of the tick, optional
        The measured disturbances, with an entry for each column of `Bd`; 0 by default. It needs `Bd`.
    disturbance_columns : list or dict, optional
        Each disturbance's columns of `Bd`, in the form of `actuator_columns`.
    rate_limits : (low, high) or float, optional
        Hard limits for the step s = u(t) - u(t-1), where r stands for (-r, r) and u(-1) is 0. They must include 0.
        Going idle is a step too, so an actuator stays active until it is near enough to 0.
    rate_cost : matrix, optional
        S in the cost s'Ss of that step. It has the size of R, and may be singular.
    delay : int, list or dict, optional
        The ticks until an input acts: one number, or one for each actuator, as a list or by label; 0 by default.
    idle : {"zero", "hold"}, default "zero"
        With "hold", an idle actuator keeps its last value, so that K is how many may be moved.
    output_limits : (low, high), optional
        Soft limits for C x, like those for x.

    Attributes
    ----------
    n : int
        The number of states.
    shown : int
        The first so many states are the user's; a fit may add more.
    A : Series
        The dynamics. `A.at(tick)` is the matrix of a tick, and so for `B`, `Q` and `R`.
    actuators : Devices
        The candidate actuators. `len` counts them, and `labels` names them.
    sensors : Devices
        The candidate sensors, likewise.
    dt : float or None
        The length of a tick, for a problem that samples a continuous-time model.
    graph : TimeVaryingGraph or None
        The network, for a problem on a graph.
    uncertainty : ndarray or None
        What a fit leaves: for each of the shown states, the covariance of its row of [A, B, load].

    Raises
    ------
    InputError
        If the shapes do not fit, a value is not allowed, or the limits contradict each other.

    Notes
    -----
    Without a delay, the plant and its readings are

    .. math:: x_{t+1} = A_t x_t + B_t u_t + B_{d,t} d_t + \mathrm{load}_t + w_t, \qquad y_t = C x_t + v_t

    Before any prices of devices, and with :math:`Q_T` for `terminal`, a run of T steps costs

    .. math:: J = \sum_{t=0}^{T-1} (e_t^\top Q_t e_t + u_t^\top R_t u_t + s_t^\top S s_t) + e_T^\top Q_T e_T

    Examples
    --------
    >>> from netloop import Problem, simulate
    >>> problem = Problem([[1.1, 0.3], [0, 0.9]], R=0.1, x0=[1, 0], actuator_columns={"pump": [0], "valve": [1]})
    >>> problem.n, problem.actuators.labels, problem.A.at(0)[0].tolist()
    (2, ('pump', 'valve'), [1.1, 0.3])
    >>> simulate(problem, actuators=1, steps=10).active_actuators(0)
    ['pump']
    """

    _continuous: Continuous | None = None  # the model that it samples
    _has_equations = True
    uncertainty: np.ndarray | None = None
    _drift_poles: np.ndarray | None = None  # after a fit: that of the load on each reading, or 0

    def __init__(
        self,
        A: Any,
        B: Any = 1.0,
        C: Any = 1.0,
        *,
        Q: Any = 1.0,
        R: Any = 1.0,
        terminal: Any = None,
        W: Any = None,
        V: Any = None,
        X0: Any = None,
        x0: Any = None,
        w: Any = None,
        v: Any = None,
        actuator_columns: Groups = None,
        sensor_rows: Groups = None,
        input_limits: Any = None,
        state_limits: Any = None,
        reference: Any = None,
        load: Any = None,
        x0_mean: Any = None,
        time_unit: str = "s",
        Bd: Any = None,
        d: Any = None,
        disturbance_columns: Groups = None,
        rate_limits: Any = None,
        rate_cost: Any = None,
        delay: Any = None,
        idle: str = "zero",
        output_limits: Any = None,
    ) -> None:
        if isinstance(A, nx.Graph | TimeVaryingGraph):
            raise InputError("A is a graph. Use Problem.from_graph(graph).")
        if is_system(A) or (hasattr(A, "dt") and hasattr(A, "A")):  # on an old sparse matrix, .A densifies
            if is_continuous(A):
                raise InputError(
                    "A is a continuous-time system. Sample it: Problem.from_continuous(system, dt=SECONDS)."
                )
            raise InputError(
                "A is a whole system. Give its discrete-time matrices: Problem(system.A, system.B, system.C)."
            )
        self.A = A if isinstance(A, Series) else Series("A", A, arrays.square)
        self.n = self.shown = n = self.A.shape[0]
        sparse = n >= SPARSE_FROM
        self.B = (
            B if isinstance(B, Series) else Series("B", _expand("B", B, n), partial(arrays.matrix, rows=n))
        )
        self.C = arrays.matrix("C", _expand("C", C, n), columns=n)
        inputs, outputs = self.B.shape[1], self.C.shape[0]
        self.actuators = Devices("actuator", inputs, actuator_columns)
        self.sensors = Devices("sensor", outputs, sensor_rows)
        self.input_limits = checked_limits("input_limits", input_limits, inputs)
        self.state_limits = checked_limits("state_limits", state_limits, n)
        self.output_limits = checked_limits("output_limits", output_limits, outputs)
        self.rate_limits = checked_rates(rate_limits, inputs)
        self.rate_cost = (
            None if rate_cost is None else arrays.symmetric("rate_cost", rate_cost, inputs, sparse=sparse)
        )
        self.delay, self.idle = checked_delays(delay, self.actuators), checked_idle(idle)
        self.reference, self.load = vector_series("reference", reference, n), vector_series("load", load, n)

        if Bd is None and not (d is None and disturbance_columns is None):
            raise InputError(
                "d needs Bd, which says how it acts. Give Bd, or pass the effect itself as load."
            )
        self.Bd = None if Bd is None else Series("Bd", _expand("Bd", Bd, n), partial(arrays.matrix, rows=n))
        self.disturbances = (
            None if self.Bd is None else Devices("disturbance", self.Bd.shape[1], disturbance_columns)
        )
        self.d = self.Bd and vector_series("d", 0.0 if d is None else d, self.Bd.shape[1])

        weight = partial(arrays.symmetric, size=n, sparse=sparse)
        self.Q = Q if isinstance(Q, Series) else Series("Q", Q, weight)
        self.R = Series("R", R, partial(arrays.symmetric, size=inputs, definite=True, sparse=sparse))
        self.terminal = None if terminal is None else weight("terminal", terminal)

        self.x0 = None if x0 is None else arrays.vector("x0", x0, n)
        self.x0_mean = state_vector("x0_mean", 0.0 if x0_mean is None else x0_mean, n)
        self.w = None if w is None else arrays.dense(arrays.matrix("w", w, columns=n))
        self.v = None if v is None else arrays.dense(arrays.matrix("v", v, columns=outputs))
        self.X0 = self._default_X0() if X0 is None else weight("X0", X0)
        self.W = weight("W", _covariance(W, self.w))
        self.V = arrays.symmetric("V", _covariance(V, self.v), outputs, sparse=sparse)

        self.dt: float | None = None
        self.time_unit = str(time_unit)
        self.graph = None
        self.state_sizes = (1,) * n
        self._refuse_contradictions(1)

    def _default_X0(self) -> Matrix:
        variances: Any = 1.0
        if self.x0 is not None:
            variances = start_variances(self.x0 - self.x0_mean, self.Q.at(0).diagonal(), self.A.at(0))
        return arrays.symmetric("X0", variances, self.n, sparse=self.n >= SPARSE_FROM)

    @classmethod
    def from_continuous(
        cls, A: Any, B: Any = None, C: Any = None, *, dt: float, E: Any = None, **options: Any
    ) -> Problem:
        """The problem that samples E dx/dt = A x + B u + load every `dt` seconds, with the input held in between.

        Parameters
        ----------
        A : matrix, stack, function of the tick, system or graph
            The continuous-time dynamics. It may be a state-space system of SciPy or python-control with D = 0,
            whose signals' names then label the devices; or a graph, which goes to `from_graph` with its options.
        B, C : matrix, optional
            As for `Problem`. By default they are the system's own, or else the identity.
        dt : float
            The length of a tick, above 0, in the model's unit of time.
        E : matrix, optional
            An invertible mass matrix; the identity by default.
        **options
            Those of `Problem`. Q and R are costs for each second, and W and V the intensities of white noise on
            dx/dt and on y, so that costs converge as `dt` shrinks. `terminal`, `X0` and recorded noise are taken
            as they are, and `rate_limits`, `rate_cost` and `delay` stay those of a tick.

        Returns
        -------
        Problem
            The problem in discrete time, with its `dt` set.

        Examples
        --------
        >>> from netloop import Problem
        >>> problem = Problem.from_continuous([[0, 1], [0, 0]], [0, 1], dt=0.5)
        >>> problem.B.at(0).ravel().round(3).tolist(), problem.R.at(0).item()
        ([0.125, 0.5], 0.5)
        """
        given = {name: each for name, each in (("B", B), ("C", C)) if each is not None}
        if isinstance(A, nx.Graph | TimeVaryingGraph | GraphDynamics) and E is None:
            return cls.from_graph(A, dt=dt, **given, **options)
        known_options("Problem.from_continuous", options, [Problem])
        if isinstance(A, tuple) and len({np.shape(each) for each in A}) > 1:
            raise InputError(
                "A is a tuple of unlike arrays. Give them one by one: from_continuous(A, B, C, dt=...)."
            )
        names: dict[str, Any] = {}
        if is_system(A):
            unnamed = {"actuator_columns": "B", "sensor_rows": "C"}
            names = {
                option: each
                for option, each in signal_names(A).items()
                if not (option in options or unnamed[option] in given)
            }
            A, own_B, own_C = system_matrices(A)
            given = {"B": own_B, "C": own_C, **given}
        problem = cls(A, **given, **options, **names)
        for option in names:
            (problem.actuators if option == "actuator_columns" else problem.sensors).answer_to_positions()
        return problem._sample(dt, E, options)

    def _sample(self, dt: float, E: Any, options: Mapping[str, Any]) -> Problem:
        """Turn a problem that was just made of rates and intensities into the discrete one."""
        self.dt = dt = positive_number("dt", dt)
        self._continuous = Continuous(self.A, self.B, self.load, E, dt)
        self.Bd = self.Bd and sampled(self.A, self.Bd, None, E, dt)[1]
        self.A, self.B, self.load, covariance = sampled(*self._continuous)
        self.Q, self.R = self.Q.times(dt), self.R.times(dt)
        if options.get("X0") is None:
            self.X0 = self._default_X0()
        if options.get("W") is not None:
            self.W = covariance(self.W)
        if options.get("V") is not None:
            self.V = self.V / dt
        return self

    @classmethod
    def from_graph(
        cls,
        graph: TimeVaryingGraph | nx.Graph | GraphDynamics,
        dynamics: Any = "adjacency",
        *,
        radius: float | None = None,
        dt: float | None = None,
        actuator_nodes: Iterable[Hashable] | None = None,
        sensor_nodes: Iterable[Hashable] | None = None,
        state_sizes: int | Iterable[int] | Mapping[Any, int] | None = None,
        actuator_edges: Iterable[tuple[Hashable, Hashable]] | None = None,
        **options: Any,
    ) -> Problem:
        """The problem on a graph, with a candidate actuator and sensor at each node or at those named.

        Parameters
        ----------
        graph : networkx.Graph, TimeVaryingGraph or GraphDynamics
            The network. A `GraphDynamics` has further options, and brings its own rule and radius.
        dynamics : str, Rule or callable, default "adjacency"
            The rule from a snapshot to A: "adjacency", "diffusion", "epidemic", "swing", a function, or a `Rule`
            such as `Agents`.
        radius : float, optional
            Scales A so that the largest spectral radius over all snapshots is this. By default A is not scaled.
        dt : float, optional
            Reads the rule in continuous time (see `Rule.continuous`), and samples it as `from_continuous` does.
        actuator_nodes, sensor_nodes : iterable of labels, optional
            The nodes with a candidate; all by default. A device drives, or reads, every state of its node, and has
            the node's label. They cannot be given beside `B`, or `C`.
        state_sizes : int, iterable of int or mapping, optional
            The number of states at each node, as for `GraphDynamics`. By default it is the rule's own, or 1.
        actuator_edges : iterable of (source, target), optional
            Edges with a candidate that moves a flow: its input is taken from the source's, and added to the target's.
            It has the pair as its label, and no effect while the edge is absent. Nodes then have candidates only if
            `actuator_nodes` names them.
        **options
            Those of `Problem`, here with the defaults W = V = 1e-4 and X0 = 25, unless `w`, `v` or `x0` is given.
            B and Q are by default the rule's own, where it has them. If all nodes have the same several states, the
            weights, `W`, `X0` and the vectors may be given for one node, and the vectors also as a row for each.

        Returns
        -------
        Problem
            The problem, which keeps the network as its `graph`.

        Examples
        --------
        >>> import networkx as nx
        >>> from netloop import Problem
        >>> problem = Problem.from_graph(nx.path_graph("abc"), "epidemic", radius=1.2, actuator_nodes=["a", "c"])
        >>> problem.actuators.labels, problem.B.shape
        (('a', 'c'), (3, 2))
        """
        of_rules = "It belongs to the rule: pass, for example, dynamics=Epidemic(infection=0.1)."
        hints = dict.fromkeys(("infection", "recovery", "rate", "coupling", "inertia", "damping"), of_rules)
        known_options("Problem.from_graph", options, [cls, cls.from_graph], hints)
        graph = as_dynamics(graph, dynamics, radius, state_sizes, continuous=dt is not None)
        edges = checked_edges(graph.graph, actuator_edges)
        A, options = graph_options(graph, actuator_nodes, sensor_nodes, edges, options)
        problem = cls(A, **options)
        problem.graph, problem.state_sizes = graph.graph, graph.state_sizes
        if edges:
            problem.actuator_edges = edges
        return problem if dt is None else problem._sample(dt, None, options)

    def _as_at_first(self) -> Problem:
        """A copy whose dynamics and load stay as they are on tick 0."""
        first = copy.copy(self)
        for name in ("A", "B", "load"):
            if (series := getattr(self, name)) is not None and series.varies:
                setattr(first, name, Series(name, series.at(0), arrays.matrix))
        return first

    def __repr__(self) -> str:
        kind = "time-varying" if self.A.varies or self.B.varies else "constant"
        devices = f"{len(self.actuators)} candidate actuators, {len(self.sensors)} candidate sensors"
        sampling = "" if self.dt is None else f", sampled every {self.dt:g} {self.time_unit}".rstrip()
        past = f" and {self.n - self.shown} of their past" * (self.shown < self.n)
        return f"<Problem: {self.shown} states{past}, {devices}, {kind} dynamics{sampling}>"


def _expand(name: str, value: Any, n: int) -> Any:
    scalar = isinstance(value, int | float | np.number) or getattr(value, "ndim", None) == 0
    if value is not None and not scalar:
        return value
    identity = sp.eye_array(n, format="csr") if n >= SPARSE_FROM else np.eye(n)
    return identity * (1.0 if value is None else arrays.number(name, value))


def _covariance(given: Any, recorded: np.ndarray | None) -> Any:
    if given is not None:
        return given
    return 0.0 if recorded is None else np.mean(recorded**2, axis=0)
