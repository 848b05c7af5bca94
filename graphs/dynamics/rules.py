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
    """A = self_weight I + coupling W, for the weighted adjacency matrix W."""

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
    """A = I - rate L: x_j moves by rate * sum_i W[j, i] (x_i - x_j). Self-loops have no effect.

    The default rate is 1 / (1 + d), for the largest sum d of |weights| into a node in any snapshot.
    With weights that are not negative, every step is then an average, and the system is marginally stable.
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
    """A = (1 - recovery) I + infection W: the SIS model, linearised about the state without infection."""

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
