"""The matrices of a linear system on a time-varying graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from ..cache import RecentCache
from ..checks import positive_number, whole_number
from ..errors import InputError
from ..memory import require_memory
from ..temporal.graph import TimeVaryingGraph, as_time_varying
from ..temporal.snapshot import read_only
from ..values import numbers
from .rule import Rule
from .rules import RuleFunction, as_rule
from .spectrum import spectral_radius

StateSizes = int | Iterable[int] | Mapping[Hashable, int]


class GraphDynamics:
    """A(t) = scale * rule(snapshot at t), with the states stored node by node.

    Parameters
    ----------
    graph : TimeVaryingGraph or networkx.Graph
        The network.
    rule : str, Rule or callable, default "adjacency"
        A name in `RULES` ("adjacency", "diffusion", "epidemic" or "swing"), a `Rule`, or a function
        (frozen networkx graph, node order) -> matrix. The function's graph has every node, the absent
        ones without edges. Its matrix is dense or sparse, and nodes x nodes or states x states.
    radius : float, optional
        Above zero. It sets the one factor `scale` so that the largest spectral radius over all snapshots
        equals it. By default nothing is scaled. `Swing` cannot be scaled.
    state_sizes : int, iterable of int or mapping, default 1
        The states of a node: one number, one for each node, or a mapping from labels, in which a missing
        node has 1. Where nodes have several states and the rule gives a nodes x nodes matrix, component c
        of a node drives component c of its neighbours, in those that have one.
    steps : int, optional
        An endless graph needs this for `radius` or a default diffusion rate. Its first `steps` ticks count.

    Attributes
    ----------
    graph : TimeVaryingGraph
        The network.
    rule : Rule
        The rule, with the defaults that depend on the graph filled in.
    state_sizes : tuple of int
        The states of each node, in node order.
    scale : float
        The factor on every A. It is 1 without `radius`.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import GraphDynamics
    >>> dynamics = GraphDynamics(nx.cycle_graph(4), "adjacency", radius=1.2)
    >>> dynamics.matrix(0).toarray()[0].round(3).tolist()
    [0.0, 0.6, 0.0, 0.6]
    """

    def __init__(
        self,
        graph: TimeVaryingGraph | nx.Graph,
        rule: Rule | RuleFunction | str = "adjacency",
        *,
        radius: float | None = None,
        state_sizes: StateSizes = 1,
        steps: int | None = None,
    ) -> None:
        self.graph = as_time_varying(graph)
        self.rule = as_rule(rule).for_graph(self.graph, steps)
        self.state_sizes = _state_sizes(self.graph, state_sizes, self.rule.state_size)
        self._states = sum(self.state_sizes)
        require_memory(f"A matrix of {self._states:,} states", 64 * self._states, "Give smaller state_sizes.")
        self._matrices, self._input_matrices = RecentCache(32), RecentCache(32)
        if radius is not None and not self.rule.scalable:
            raise InputError(
                f"{type(self.rule).__name__} dynamics are physical, and cannot be scaled. Leave out radius."
            )
        self._scaled = radius is not None
        self.scale = 1.0 if radius is None else self._scale_for(positive_number("radius", radius), steps)

    def continuous(self) -> GraphDynamics:
        """The same network in continuous time: its matrices are those of dx/dt = A x + B u."""
        if self._scaled:
            raise InputError(
                "radius scales a discrete-time matrix, so it cannot go with dt. Set the rule's own rates."
            )
        return GraphDynamics(self.graph, self.rule.continuous(), state_sizes=self.state_sizes)

    def matrix(self, tick: int) -> Any:
        """A at a tick: read-only, sparse if the rule's is, and the same object while the snapshot stands."""
        return self._matrices.get(
            self.graph.snapshot_index(tick), lambda: read_only(self.scale * self._unscaled(tick))
        )

    def input_matrix(self, tick: int) -> Any:
        """The rule's own B (not scaled, with its columns node by node), or None if it has none."""
        return self._input_matrices.get(self.graph.snapshot_index(tick), lambda: self._input(tick))

    def state_weight(self, tick: int) -> Any:
        """The rule's own Q, or None if it has none."""
        return self.rule.state_weight(self.graph, tick)

    def _input(self, tick: int) -> Any:
        given = self.rule.input_matrix(self.graph, tick)
        shape = self._states, len(self.state_sizes) * self.rule.input_size
        return None if given is None else read_only(_checked(given, f"input matrix at tick {tick}", [shape]))

    def _unscaled(self, tick: int) -> Any:
        nodes, states = len(self.state_sizes), self._states
        given = self.rule.matrix(self.graph, tick)
        matrix = _checked(given, f"matrix at tick {tick}", [(states, states), (nodes, nodes)])
        return matrix if matrix.shape[0] == states else _for_each_component(matrix, self.state_sizes)

    def radius(self, steps: int | None = None) -> float:
        """The largest spectral radius over all snapshots. An endless graph needs `steps`."""
        return self.scale * self._unscaled_radius(steps)

    def _unscaled_radius(self, steps: int | None) -> float:
        largest = 0.0
        for tick in self.graph.snapshot_ticks(steps):
            largest = spectral_radius(self._unscaled(tick), largest)
        return largest

    def _scale_for(self, radius: float, steps: int | None) -> float:
        largest = self._unscaled_radius(steps)
        if largest == 0:
            raise InputError(
                f"No factor gives radius={radius:g}: every snapshot's matrix is zero or nilpotent, as for a "
                "graph without edges or a directed one without cycles. Leave out radius, or use a rule with "
                "a diagonal: diffusion, epidemic, or Adjacency(self_weight=...)."
            )
        return radius / largest


def _state_sizes(graph: TimeVaryingGraph, given: StateSizes, declared: int | None) -> tuple[int, ...]:
    count = len(graph.nodes)
    if isinstance(given, Mapping):
        listed = [1] * count
        for label, size in given.items():
            listed[graph.index(label)] = size
    else:
        listed = list(given) if isinstance(given, Iterable) else [given] * count
    if len(listed) != count:
        raise InputError(f"state_sizes has {len(listed)} entries for {count} nodes. Give one for each.")
    sizes = tuple(whole_number("Each of state_sizes", size, 1) for size in listed)
    if declared is None:
        return sizes
    if set(sizes) not in ({1}, {declared}):
        raise InputError(f"The rule has {declared} states at each node. Leave out state_sizes.")
    return (whole_number("The rule's state_size", declared, 1),) * count


def _checked(given: Any, name: str, shapes: list[tuple[int, int]]) -> Any:
    """A private float copy of what a rule returned."""
    try:
        matrix = sparse.csr_array(given) if sparse.issparse(given) else numbers(given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The rule's {name} must hold real numbers, in a rectangular array ({error})."
        ) from None
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"The rule's {name} must hold real numbers; got {given!r:.80}.")
    if matrix.shape not in shapes:
        expected = " or ".join(str(shape) for shape in dict.fromkeys(shapes))
        raise InputError(
            f"The rule's {name} has shape {matrix.shape}; expected {expected}. "
            "If nodes have several states, give state_sizes."
        )
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError(f"The rule's {name} has NaN or infinite entries. Does it divide by a zero degree?")
    return matrix.astype(float)


def _for_each_component(matrix: Any, state_sizes: tuple[int, ...]) -> Any:
    """Replace entry (j, i) by that multiple of a size_j x size_i identity."""
    sizes = np.array(state_sizes)
    offsets, entries = np.cumsum(sizes) - sizes, sparse.coo_array(matrix)
    shared = np.minimum(sizes[entries.row], sizes[entries.col])
    component = np.arange(shared.sum()) - np.repeat(np.cumsum(shared) - shared, shared)
    rows = np.repeat(offsets[entries.row], shared) + component
    columns = np.repeat(offsets[entries.col], shared) + component
    result = sparse.csr_array((np.repeat(entries.data, shared), (rows, columns)), shape=(sizes.sum(),) * 2)
    return result if sparse.issparse(matrix) else result.toarray()
