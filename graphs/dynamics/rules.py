"""Rules that turn a snapshot into the matrix A of x(t+1) = A x(t) + B u(t)."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import networkx as nx
from scipy import sparse

from ..checks import finite_number
from ..errors import InputError, suggest
from ..temporal.graph import TimeVaryingGraph
from .rule import Rule
from .swing import Swing


def _identity(graph: TimeVaryingGraph) -> sparse.csr_array:
    return sparse.csr_array(sparse.identity(len(graph.nodes)))


@dataclass(frozen=True, kw_only=True)
class Adjacency(Rule):
    """A = self_weight I + coupling W, for the weighted adjacency matrix W.

    Parameters
    ----------
    coupling : float, default 1.0
        The factor on every edge's weight.
    self_weight : float, default 0.0
        What is added to the diagonal.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Adjacency, GraphDynamics
    >>> rule = Adjacency(coupling=0.2, self_weight=0.9)
    >>> GraphDynamics(nx.DiGraph([(0, 1)]), rule).matrix(0).toarray().tolist()
    [[0.9, 0.0], [0.2, 0.9]]
    """

    coupling: float = 1.0
    self_weight: float = 0.0

    def __post_init__(self) -> None:
        finite_number("coupling", self.coupling)
        finite_number("self_weight", self.self_weight)

    def matrix(self, graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
        return self.self_weight * _identity(graph) + self.coupling * graph.adjacency(tick)


@dataclass(frozen=True)
class _Increment(Rule):
    """The change that a rule makes on one tick, as a rate for each second."""

    rule: Rule

    def matrix(self, graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
        return self.rule.matrix(graph, tick) - _identity(graph)


@dataclass(frozen=True)
class Diffusion(Rule):
    r"""A = I - rate L, for the in-degree Laplacian L. Self-loops have no effect.

    Parameters
    ----------
    rate : float, optional
        0 or more. The default is 1 / (1 + d), for the largest sum d of absolute weights into a node in any
        snapshot. With weights that are not negative, every step is then an average, and the system is
        marginally stable.

    Notes
    -----
    With the weight :math:`W_{ji}` on the edge i -> j, and the rate :math:`r`,

    .. math::

        x_j(t+1) = x_j(t) + r \sum_i W_{ji} (x_i(t) - x_j(t))

    In continuous time, :math:`A = -r L`.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Diffusion, GraphDynamics
    >>> A = GraphDynamics(nx.path_graph(3), Diffusion(rate=0.25)).matrix(0)
    >>> (A @ [1.0, 0.0, 0.0]).tolist()
    [0.75, 0.25, 0.0]
    """

    rate: float | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            finite_number("rate", self.rate, 0)

    def for_graph(self, graph: TimeVaryingGraph, steps: int | None) -> Rule:
        if self.rate is not None:
            return self
        degree = max(abs(_links(graph, tick)).sum(axis=1).max() for tick in graph.snapshot_ticks(steps))
        return Diffusion(1 / (1 + float(degree)))

    def continuous(self) -> Rule:
        return _Increment(self)

    def matrix(self, graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
        if self.rate is None:
            return self.for_graph(graph, None).matrix(graph, tick)
        links = _links(graph, tick)
        return self.rate * links + sparse.csr_array(sparse.diags(1 - self.rate * links.sum(axis=1)))


def _links(graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
    weights = graph.adjacency(tick)
    return weights - sparse.csr_array(sparse.diags(weights.diagonal()))


@dataclass(frozen=True, kw_only=True)
class Epidemic(Rule):
    """A = (1 - recovery) I + infection W: the SIS model, linearised about the state without infection.

    W is the weighted adjacency matrix. In continuous time both parameters are rates, and
    A = infection W - recovery I.

    Parameters
    ----------
    infection : float, default 0.05
        The share of a node's infection that passes along an edge of weight 1 on a tick. 0 or more.
    recovery : float, default 0.2
        The share that recovers on a tick, from 0 to 1. As a rate it may exceed 1.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Epidemic, GraphDynamics
    >>> outbreak = GraphDynamics(nx.complete_graph(5), Epidemic(infection=0.1, recovery=0.2))
    >>> round(float(outbreak.radius()), 3)
    1.2
    """

    infection: float = 0.05
    recovery: float = 0.2

    def __post_init__(self) -> None:
        finite_number("infection", self.infection, 0)
        finite_number("recovery", self.recovery, 0)

    def continuous(self) -> Rule:
        return _EpidemicRates(self)

    def matrix(self, graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
        if self.recovery > 1:
            raise InputError(
                f"recovery is the share that recovers on a tick, at most 1; got {self.recovery:g}. For a rate, give dt."
            )
        return (1 - self.recovery) * _identity(graph) + self.infection * graph.adjacency(tick)


@dataclass(frozen=True)
class _EpidemicRates(Rule):
    rule: Epidemic

    def matrix(self, graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
        return self.rule.infection * graph.adjacency(tick) - self.rule.recovery * _identity(graph)


def laplacian(graph: TimeVaryingGraph, tick: int) -> sparse.csr_array:
    """That of the in-degrees."""
    links = _links(graph, tick)
    return sparse.csr_array(sparse.diags(links.sum(axis=1))) - links


RuleFunction = Callable[[nx.Graph, tuple[Hashable, ...]], Any]


@dataclass(frozen=True)
class _FunctionRule(Rule):
    function: RuleFunction

    def matrix(self, graph: TimeVaryingGraph, tick: int) -> Any:
        return self.function(graph.at(tick, all_nodes=True), graph.nodes)


RULES: dict[str, type[Rule]] = {
    "adjacency": Adjacency,
    "diffusion": Diffusion,
    "epidemic": Epidemic,
    "swing": Swing,
}


def as_rule(rule: Rule | RuleFunction | str) -> Rule:
    if isinstance(rule, Rule):
        return rule
    if isinstance(rule, str):
        if rule not in RULES:
            raise InputError(f"There is no dynamics rule {rule!r}. {suggest(rule, RULES)}")
        return RULES[rule]()
    if isinstance(rule, type) and issubclass(rule, Rule):
        return rule()
    if callable(rule):
        return _FunctionRule(rule)
    raise InputError(f"rule must be a name, a Rule or a function (graph, nodes) -> matrix; got {rule!r}.")
