"""An SIS epidemic on a changing contact network."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from graphs import GraphDynamics, TimeVaryingGraph
from graphs.checks import finite_number, positive_number
from graphs.errors import InputError
from graphs.temporal.graph import as_time_varying

from ..arrays import Matrix, real_array
from .nonlinear import NonlinearProblem

_USUAL_RADIUS = 1.2
_IMPORT_CHANCE = 0.02  # that cases arrive from outside, at each node on each tick


def sis(x: np.ndarray, contacts: Matrix, infection: float, recovery: float) -> np.ndarray:
    return (1 - recovery) * x + infection * (1 - x) * (contacts @ x)


def sis_derivative(x: np.ndarray, contacts: Matrix, infection: float, recovery: float) -> Matrix:
    spread = contacts.multiply(infection * (1 - x)[:, None])
    return sp.csr_array(spread + sp.diags_array(1 - recovery - infection * (contacts @ x)))


class Outbreak(NonlinearProblem):
    r"""An SIS epidemic on a contact network, as a `NonlinearProblem` in which the actuators treat nodes.

    The state x is the infected share at each node, and is clipped to the range from 0 to 1.

    Parameters
    ----------
    graph : networkx.Graph or TimeVaryingGraph
        The contacts, whose weights are not negative.
    infection : float, optional
        The rate of infection on each tick, at least 0. By default it follows from `radius`.
    radius : float, optional
        In place of `infection`, the factor by which a small outbreak grows on each tick in the worst snapshot.
        It is at least 1 - recovery, and 1.2 by default.
    recovery : float, default 0.2
        The share of the infected that recovers on each tick, from 0 to 1.
    treatment : float, default 0.3
        The largest share that an active site cures on one tick: -treatment <= u <= 0.
    imports : float, default 0.05
        The share that arrives from outside, at each node with a chance of one in fifty on each tick. It is not
        used if `W` or `w` is given.
    **options
        Those of `NonlinearProblem`. By default R is 0.1, V is 1e-4, and x0 is drawn about 0.2 with a deviation
        of 0.1.

    Notes
    -----
    With :math:`\beta` for `infection`, :math:`\gamma` for `recovery` and :math:`a_{ij}` for the entries of
    `contacts(t)`, the next share before clipping is

    .. math:: x_i(t+1) = (1 - \gamma) x_i + \beta (1 - x_i) \sum_j a_{ij} x_j + u_i + w_i

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Outbreak, simulate
    >>> run = simulate(Outbreak(nx.star_graph(4)), "one-step", actuators=1, steps=10)
    >>> run.active_actuators(0), bool(0 <= run.x.min() and run.x[-1].max() < 0.1)
    ([0], True)
    """

    def __init__(
        self,
        graph: TimeVaryingGraph | nx.Graph,
        *,
        infection: float | None = None,
        radius: float | None = None,
        recovery: float = 0.2,
        treatment: float = 0.3,
        imports: float = 0.05,
        **options: Any,
    ) -> None:
        network, self.recovery = as_time_varying(graph), finite_number("recovery", recovery, 0, 1)
        if infection is not None and radius is not None:
            raise InputError("infection and radius both set the rate of infection. Give one of them.")
        if infection is None:
            growth = finite_number("radius", _USUAL_RADIUS if radius is None else radius, 1 - self.recovery)
            if not (largest := GraphDynamics(network).radius()):
                raise InputError(
                    "No rate of infection gives that radius, as the graph has no cycle. Give infection=."
                )
            infection = (growth - 1 + self.recovery) / largest
        self.infection, n = finite_number("infection", infection, 0), len(network.nodes)
        self._imports, self._identity = finite_number("imports", imports, 0, 1), sp.eye_array(n, format="csr")
        defaults: dict[str, Any] = {"R": 0.1, "input_limits": (-positive_number("treatment", treatment), 0)}
        if options.get("x0") is None:
            defaults |= {"x0_mean": 0.2, "X0": 0.01}
        if options.get("W") is None and options.get("w") is None:
            defaults |= {"disturbance": self._arrivals, "W": _IMPORT_CHANCE * self._imports**2}
        for name in ("x0", "x0_mean"):
            if (
                options.get(name) is not None
                and not 0 <= (shares := real_array(name, options[name])).min() <= shares.max() <= 1
            ):
                raise InputError(
                    f"{name} must hold infected shares from 0 to 1, but runs from {shares.min():g} to {shares.max():g}."
                )
        self._network = network
        super().__init__(
            self._spread,
            states=n,
            theta=self.contacts,
            jacobian=self._derivatives,
            state_limits=(0, 1),
            graph=network,
            **{"V": 1e-4, **defaults, **options},
        )

    def contacts(self, tick: int) -> Matrix:
        """The sparse matrix of the graph's weights on a tick."""
        weights = self._network.adjacency(tick)
        if weights.data.min(initial=0) < 0:
            raise InputError(
                f"The graph has a negative weight on tick {tick}, which no contact has. Drop its weights."
            )
        return weights

    def _spread(self, x: np.ndarray, u: np.ndarray, w: np.ndarray, contacts: Matrix) -> np.ndarray:
        return sis(x, contacts, self.infection, self.recovery) + u + w

    def _derivatives(self, x: np.ndarray, contacts: Matrix) -> tuple[Matrix, Matrix]:
        return sis_derivative(x, contacts, self.infection, self.recovery), self._identity

    def _arrivals(self, rng: np.random.Generator) -> np.ndarray:
        return self._imports * (rng.random(self.n) < _IMPORT_CHANCE)
