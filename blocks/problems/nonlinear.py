"""The general plant: the user's own f and h, and their linearisation."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs import TimeVaryingGraph
from graphs.checks import known_options
from graphs.errors import InputError
from graphs.memory import require_memory, storable_count
from graphs.temporal.graph import as_time_varying
from graphs.values import real_numbers

from .. import arrays
from ..arrays import SPARSE_FROM, Matrix
from ..engine.signals import private_copy
from ..numerics.linalg import differences
from .agents.constructors import Constructors
from .agents.signatures import in_order, order_with_input
from .devices import Consecutive
from .goals import checked_limits, vector_at, vector_series
from .problem import Problem
from .series import Series
from .sizes import typical_variances

Draw = Callable[[np.random.Generator], Any]

_NOISE_DRAWS = 400


class NonlinearProblem(Constructors, Problem):  # type: ignore[misc]
    """x(t+1) = f(x, u, w, theta) + load and y = h(x, v, theta), to be regulated to x = reference.

    It is a `Problem` whose A, B and C are the derivatives at the reference and u = 0, and whose `load` is the
    constant term of that linearisation.

    Parameters
    ----------
    f : callable
        `f(x, u, w, theta)` gives the next state. u has an entry for every candidate column, zero where inactive.
    h : callable, optional
        `h(x, v, theta)` gives the readings of all candidate sensors. Without it, y = x + v.
    states : int
        The size of x.
    inputs : int, optional
        The size of u. By default there is one input for each state.
    theta : object or function of the tick, optional
        The parameters that `f`, `h` and `jacobian` are given.
    disturbance, measurement_noise : callable, optional
        Functions from a NumPy generator to one draw of w, or of v, of any distribution and size. Without them the
        noise is Gaussian with covariance W, or V. With them, W and V are by default the mean squares of their
        effect at the reference.
    jacobian : callable, optional
        `jacobian(x, theta)` or `jacobian(x, u, theta)` gives (A, B), in place of central differences.
    linearise_at : {"state", "origin"}, default "state"
        "state" gives the designer the derivatives at the present state, and lets plans follow f along their
        predicted path. "origin" gives it only the linearisation at the reference, which is 0 by default.
    state_limits : (low, high), optional
        The limits to which x is clipped after f, so that f itself can be smooth. They cannot change in time.
    graph : networkx.Graph or TimeVaryingGraph, optional
        The network, for labels and pictures. Its nodes have equally many states each, stored node by node.
    **options
        The keyword options of `Problem`. `Bd` and `d` are refused, and so is `output_limits` beside `h`.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import NonlinearProblem, simulate
    >>> problem = NonlinearProblem(lambda x, u, w, theta: theta * np.sin(x) + u + w, states=1, theta=1.2, x0=[1])
    >>> run = simulate(problem, actuators=1, steps=10)
    >>> round(problem.A.at(0).item(), 3), bool(abs(run.x[-1, 0]) < 0.01)
    (1.2, True)
    """

    # Where the edges follow the state, the reference tells nothing of them. This state takes its place, and a model's
    # constant term is exact at the state at which it is made.
    _linearised_at: np.ndarray | None = None
    _jacobian_order: tuple[str, ...] = ("x", "theta")

    def __init__(
        self,
        f: Callable[..., Any],
        h: Callable[..., Any] | None = None,
        *,
        states: int,
        inputs: int | None = None,
        theta: Any = None,
        disturbance: Draw | None = None,
        measurement_noise: Draw | None = None,
        jacobian: Callable[..., tuple[Any, Any]] | None = None,
        linearise_at: str = "state",
        state_limits: tuple[Any, Any] | None = None,
        graph: TimeVaryingGraph | nx.Graph | None = None,
        **options: Any,
    ) -> None:
        if (start := options.pop("_linearised_at", None)) is not None:
            self._linearised_at = start
        if jacobian is not None and (order := order_with_input(jacobian)):
            self._jacobian_order = order
        known_options("NonlinearProblem", options, [NonlinearProblem, Problem])
        if {"Bd", "d"} & set(options):
            raise InputError(
                "Bd and d are for linear problems. Give a measured disturbance as theta, or as load."
            )
        self.n = n = storable_count("states", states, 1, 100)
        self._columns = n if inputs is None else storable_count("inputs", inputs, 1, 100)
        if linearise_at not in ("state", "origin"):
            raise InputError(f"linearise_at must be 'state' or 'origin', not {linearise_at!r}.")
        self.f, self.h, self.theta, self.jacobian, self.linearise_at = f, h, theta, jacobian, linearise_at
        self.disturbance, self.measurement_noise = disturbance, measurement_noise
        self.state_limits = checked_limits("state_limits", state_limits, n)
        if isinstance(self.state_limits, Series):
            raise InputError(
                "The state_limits of a nonlinear problem clip its state, and cannot change in time. "
                "For limits that a plan is to keep to, give output_limits."
            )
        if h is not None and options.get("output_limits") is not None:
            raise InputError("output_limits are on C x, and h may not be linear. Leave one of the two out.")
        self.reference = vector_series("reference", options.pop("reference", None), n)
        self._added = vector_series("load", options.pop("load", None), n)
        origin, idle, rng = self._origin(0), np.zeros(self._columns), np.random.default_rng(0)
        self.no_w = (
            np.zeros(n) if disturbance is None else 0 * arrays.real_array("disturbance", disturbance(rng))
        )
        self.no_v: Any = (
            0.0
            if measurement_noise is None
            else 0 * arrays.real_array("measurement_noise", measurement_noise(rng))
        )
        if disturbance is not None and "W" not in options:
            options["W"] = _mean_squares(lambda w: self.advance(0, origin, idle, w), disturbance, self.no_w)
        if measurement_noise is not None and "V" not in options:
            options["V"] = _mean_squares(lambda v: self.measure(0, origin, v), measurement_noise, self.no_v)
        outputs = n if h is None else self.measure(0, origin, self.no_v).size
        network = None if graph is None else as_time_varying(graph)
        if network is not None:
            if n % (nodes := len(network.nodes)):
                raise InputError(
                    f"graph has {nodes} nodes, but there are {n} states. Give each node equally many."
                )
            for name, count in (("actuator_columns", self._columns), ("sensor_rows", outputs)):
                if count in (n, nodes):
                    options.setdefault(name, Consecutive(network.nodes, np.full(nodes, count // nodes)))

        # The steps of the derivatives come from the weights, the start and the noise, so those are read first.
        shapes = (n, n), (n, self._columns), (outputs, n)
        super().__init__(
            *map(sp.csr_array, shapes), state_limits=state_limits, reference=self.reference, **options
        )
        drift = self.predict(0, origin, idle) - origin
        self._lengths = self._bending_lengths(origin, drift)

        moving = callable(theta) or any(
            each is not None and each.varies for each in (self.reference, self._added)
        )

        def at_origin(part: int) -> Any:
            return partial(self._at_origin, part) if moving else self._at_origin(part, 0)

        self.A, self.B = (Series(name, at_origin(part), arrays.matrix) for part, name in enumerate("AB"))
        self.C = (
            sp.eye_array(n, format="csr")
            if h is None and n >= SPARSE_FROM
            else self.output_derivative(0, origin)
        )
        if self.reference is not None or self._added is not None or drift.any():
            self.load = vector_series("load", at_origin(2), n)
        if options.get("X0") is None:
            self.X0 = self._default_X0()
        self.graph = network
        if network is not None:
            self.state_sizes = (n // len(network.nodes),) * len(network.nodes)

    def _at_origin(self, part: int, tick: int) -> Any:
        """A, B or the constant term of the linearisation."""
        derivatives = self.derivatives(tick, self._origin(tick))
        return derivatives[part] if part < 2 else self.constant_term(tick, derivatives[0])

    def _bending_lengths(self, origin: np.ndarray, drift: np.ndarray) -> dict[str, np.ndarray]:
        """How far a state must move for f or h to bend, and an input for f, where differences will be needed."""
        if self.jacobian is None:
            what, size = f"Differencing f of {self.n:,} states", 16 * self.n * max(self.n, self._columns)
            require_memory(what, size, "Give a jacobian that returns sparse matrices.")
        weights, idle = self.Q.at(0).diagonal(), np.zeros(self._columns)
        start = self.x0_mean if self.x0 is None else self.x0
        stated = np.maximum(self.X0.diagonal() + self.W.diagonal(), 0) + (start - origin) ** 2 + drift**2
        variances = typical_variances(stated, stated, weights, self.A.at(0))
        input_sizes = np.sqrt((np.mean(weights * variances) or 1.0) / self.R.at(0).diagonal())
        functions: dict[str, Any] = {}
        if self.jacobian is None:
            functions["x"] = lambda x: self.advance(0, x, idle, self.no_w), origin, np.sqrt(variances)
            functions["u"] = lambda u: self.advance(0, origin, u, self.no_w), idle, input_sizes
        if self.h is not None:
            functions["y"] = lambda x: self.measure(0, x, self.no_v), origin, np.sqrt(variances)
        return {name: differences.bending_lengths(*arguments) for name, arguments in functions.items()}

    @property
    def soft_limits(self) -> None:
        """None, as `state_limits` clip the state here."""
        return None

    def clipped(self, x: np.ndarray) -> np.ndarray:
        """The nearest state within `state_limits`."""
        return x if self.state_limits is None else np.clip(x, *self.state_limits)

    def predict(self, tick: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The next state as a plan sees it: without noise, and not yet clipped, so that it stays smooth."""
        return self.advance(tick, self.clipped(x), u, self.no_w)

    def constant_term(self, tick: int, A: Matrix, x: np.ndarray | None = None) -> np.ndarray:
        """The load with which A x + load is exact at the reference; or under `Proximity`, at the state x."""
        origin = self._origin(tick) if x is None or self._linearised_at is None else x
        return self.advance(tick, origin, np.zeros(self._columns), self.no_w) - A @ origin

    def _origin(self, tick: int) -> np.ndarray:
        if self._linearised_at is not None:
            return self._linearised_at
        return np.zeros(self.n) + vector_at(self.reference, tick)

    def _as_at_first(self) -> Problem:
        first: Any = super()._as_at_first()
        if callable(self.theta):
            first.theta = partial(_always, self.theta(0))
        first._added = self._added and Series("load", self._added.at(0), arrays.matrix)
        return first

    def _series(self) -> list[Series]:
        return super()._series() + ([] if self._added is None else [self._added])

    def advance(self, tick: int, x: np.ndarray, u: np.ndarray, w: Any) -> np.ndarray:
        """The next state f(x, u, w, theta) + load on a tick, before any clipping."""
        returned = self.f(x.copy(), u.copy(), private_copy(w), self._theta(tick))
        advanced = real_numbers("The value of f", returned).ravel()
        if advanced.size != self.n:
            raise InputError(f"f must return {self.n} states, but returned {advanced.size}.")
        return advanced + vector_at(self._added, tick)

    def measure(self, tick: int, x: np.ndarray, v: Any) -> np.ndarray:
        """The readings h(x, v, theta) on a tick, or x + v without h."""
        if self.h is None:
            return x + v
        if np.ndim(v) == 0 and self.measurement_noise is None:
            v = _AnyZero(0.0)
        return arrays.vector("The value of h", self.h(x.copy(), private_copy(v), self._theta(tick)))

    def derivatives(self, tick: int, x: np.ndarray, u: np.ndarray | None = None) -> tuple[Matrix, Matrix]:
        """A and B at a state, without noise and by default without input."""
        u = np.zeros(self._columns) if u is None else u
        if self.jacobian is not None:
            A, B = in_order(self.jacobian, self._jacobian_order, x.copy(), u.copy(), self._theta(tick))
        else:
            A = differences.jacobian(
                lambda point: self.advance(tick, point, u, self.no_w), x, self._lengths["x"]
            )
            B = differences.jacobian(
                lambda point: self.advance(tick, x, point, self.no_w), u, self._lengths["u"]
            )
        return arrays.matrix("df/dx", A, self.n, self.n), arrays.matrix("df/du", B, self.n, self._columns)

    def output_derivative(self, tick: int, x: np.ndarray) -> np.ndarray:
        """C at a state."""
        return (
            np.eye(self.n)
            if self.h is None
            else differences.jacobian(
                lambda point: self.measure(tick, point, self.no_v), x, self._lengths["y"]
            )
        )

    def _theta(self, tick: int) -> Any:
        return self.theta(tick) if callable(self.theta) else self.theta


class _AnyZero(float):
    """Stands for v = 0 while its size is not yet known, also where h indexes it."""

    def __getitem__(self, index: Any) -> float:
        return 0.0


def _always(value: Any, tick: int) -> Any:
    return value


def _mean_squares(effect: Callable[[Any], np.ndarray], draw: Draw, zero: Any) -> np.ndarray:
    rng, quiet = np.random.default_rng(0), effect(zero)
    return np.mean(
        [(effect(real_numbers("The drawn noise", draw(rng))) - quiet) ** 2 for _ in range(_NOISE_DRAWS)],
        axis=0,
    )
