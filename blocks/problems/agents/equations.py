"""A network's equations from a node function and an edge function, and their sparse derivatives.

    c_i = sum_j w_ij edge(x_i, x_j),    F_i = node(x_i, u_i, c_i).

Each row of either function depends on its own row of the arguments alone. So one call with a component shifted in all
rows gives that derivative for every node or edge, and a Jacobian takes the same few calls however large the network is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs import Proximity
from graphs.errors import InputError
from graphs.values import real_numbers

from ...arrays import DENSE_UP_TO, Matrix

_STEP = 6e-6  # the cube root of the rounding error, which is best for central differences
_MOST_DENSE = 20_000  # entries, up to which a dense product takes less than the call of a sparse one


class Edges:
    """The directed edges of one tick: `sources[k]` moves `targets[k]` with the weight `weights[k]`."""

    def __init__(self, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray, count: int) -> None:
        self.targets, self.sources, self.weights, self.count = targets, sources, weights, count

    @classmethod
    def of(cls, adjacency: Any) -> Edges:
        entries = sp.coo_array(adjacency)
        return cls(entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data, entries.shape[0])

    @cached_property
    def sums(self) -> Any:
        """The matrix that adds up each node's weighted edges."""
        places, shape = (self.targets, np.arange(len(self.weights))), (self.count, len(self.weights))
        if math.prod(shape) > _MOST_DENSE:
            return sp.csr_array((self.weights, places), shape)
        sums = np.zeros(shape)
        sums[places] = self.weights
        return sums


class AgentEquations:
    """`theta` is the tick's `Edges`, or None where they follow from the state by `proximity`.

    The nodes in `driven` have an actuator. `sizes` has a typical value of each component of x, by which it is shifted.
    """

    def __init__(
        self,
        node: Callable[..., Any],
        edge: Callable[..., Any],
        shape: tuple[int, int],
        inputs: int,
        driven: np.ndarray,
        proximity: Proximity | None,
        position: Sequence[int] | None,
    ) -> None:
        self.node, self.edge, self.shape, self.inputs, self.driven = node, edge, shape, inputs, driven
        self.proximity, self.position = proximity, list(position or ())
        self.no_w, self.sizes = np.zeros(shape[0] * shape[1]), np.ones(shape[1])

    def __call__(self, x: np.ndarray, u: np.ndarray, w: Any, theta: Edges | None) -> np.ndarray:
        return self.frozen(x, u, w, theta)[0](x) + w

    def jacobian(self, x: np.ndarray, u: np.ndarray, theta: Edges | None) -> tuple[Matrix, Matrix]:
        return self.frozen(x, u, 0.0, theta)[1](x)

    def frozen(
        self, x: np.ndarray, u: np.ndarray, w: Any, theta: Edges | None
    ) -> tuple[Callable[..., Any], ...]:
        """F and its derivatives as functions of the state, with this input, and with the edges that x has."""
        inputs = np.zeros((self.shape[0], self.inputs))
        inputs[self.driven] = u.reshape(-1, self.inputs)
        edges = self.edges_at(x) if theta is None else theta
        return partial(self._value, edges, inputs), partial(self._derivatives, edges, inputs)

    def edges_at(self, x: np.ndarray) -> Edges:
        assert self.proximity is not None
        first, second = self.proximity.pairs(x.reshape(self.shape)[:, self.position]).T
        return Edges(
            np.append(first, second), np.append(second, first), np.ones(2 * len(first)), self.shape[0]
        )

    def require_row_by_row(self, x: np.ndarray, theta: Edges | None) -> None:
        """A function that mixes rows, as a mean over all agents does, would get wrong derivatives."""
        edges, x = self.edges_at(x) if theta is None else theta, x.reshape(self.shape)
        ends = self._ends(edges, x)
        calls: list[tuple[str, Callable[..., np.ndarray], Sequence[np.ndarray]]] = [
            ("edge", self._edge, ends),
            ("node", self._node, (x, np.zeros((len(x), self.inputs)), self._coupling(edges, x))),
        ]
        for name, function, arguments in calls:
            shifted = [np.concatenate([1.1 * each[:1] + 0.37, each[1:]]) for each in arguments]
            with np.errstate(all="ignore"):
                if not np.allclose(
                    function(*arguments)[1:], function(*shifted)[1:], rtol=1e-10, atol=0, equal_nan=True
                ):
                    raise InputError(
                        f"The function {name} lets one row change another, or draws random numbers. Each {name} must "
                        "depend on its own row alone. Couple agents by edges, or use NonlinearProblem itself."
                    )

    def _value(self, edges: Edges, inputs: np.ndarray, x: np.ndarray) -> np.ndarray:
        x = x.reshape(self.shape)
        return self._node(x, inputs, self._coupling(edges, x)).ravel()

    def _ends(self, edges: Edges, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(edges.targets):  # the function must still say how wide its rows are
            return x[:1], x[-1:] + self.sizes
        return x.take(edges.targets, 0), x.take(edges.sources, 0)

    def _coupling(self, edges: Edges, x: np.ndarray) -> np.ndarray:
        return edges.sums @ self._edge(*self._ends(edges, x))[: len(edges.targets)]

    def _edge(self, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        value = _called("edge", self.edge, own, other)
        if value.shape[:1] != (len(own),) or value.ndim > 2:
            raise InputError(
                f"The function edge gave shape {value.shape}, but must give ({len(own)},) or ({len(own)}, k): "
                f"a row for each directed edge, as its arguments of shape {own.shape} have."
            )
        return value

    def _node(self, x: np.ndarray, u: np.ndarray, coupling: np.ndarray) -> np.ndarray:
        value = _called("node", self.node, x.copy(), u.copy(), coupling)
        if value.shape != x.shape and not (x.shape[1] == 1 and value.shape == x.shape[:1]):
            raise InputError(
                f"The function node gave shape {value.shape}, but must give {x.shape}: a row of states for each node. "
                f"It got x, u and coupling with the shapes {x.shape}, {u.shape} and {coupling.shape}."
            )
        return value

    def _derivatives(self, edges: Edges, inputs: np.ndarray, x: np.ndarray) -> tuple[Matrix, Matrix]:
        (count, states), x = self.shape, x.reshape(self.shape)
        coupling, used = self._coupling(edges, x), slice(len(edges.targets))
        by_own, by_other = (
            each[used] for each in _slopes(self._edge, self._ends(edges, x), [self.sizes] * 2)
        )
        by_x, by_u, by_coupling = _slopes(
            self._node, (x, inputs, coupling), [self.sizes, *map(_typical, (inputs, coupling))]
        )
        own = (edges.sums @ by_own.reshape(len(by_own), by_coupling.shape[2] * states)).reshape(
            count, -1, states
        )
        blocks = np.concatenate(
            [by_x + by_coupling @ own, by_coupling[edges.targets] @ by_other * edges.weights[:, None, None]]
        )
        if not np.isfinite(blocks).all():
            raise InputError(
                "The functions node and edge have no finite derivative at this state, which at first is the reference. "
                "If edge divides by a distance, give a reference in which the agents are apart."
            )
        nodes, is_large = np.arange(count), count * states > DENSE_UP_TO
        A = _assembled(
            blocks, np.append(nodes, edges.targets), np.append(nodes, edges.sources), (count, count), is_large
        )
        return A, _assembled(
            by_u[self.driven], self.driven, np.arange(len(self.driven)), (count, len(self.driven)), is_large
        )


def _called(name: str, function: Callable[..., Any], *arguments: np.ndarray) -> np.ndarray:
    try:
        value = function(*arguments)
    except (ValueError, IndexError, TypeError) as error:
        shapes = " and ".join(str(each.shape) for each in arguments)
        raise InputError(
            f"The function {name} failed on arguments with the shapes {shapes}, a row for each {name}: {error}"
        ) from error
    return (
        value
        if type(value) is np.ndarray and value.dtype.char == "d"
        else real_numbers(f"The value of {name}", value)
    )


def _typical(values: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(values.reshape(len(values), -1)).max(axis=0), 1.0)


def _slopes(
    function: Callable[..., np.ndarray], arguments: Sequence[np.ndarray], sizes: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """For each argument: rows x the function's components x the argument's."""
    found = []
    for place, (argument, size) in enumerate(zip(arguments, sizes, strict=True)):
        steps, columns = _STEP * np.maximum(np.abs(argument).reshape(len(argument), -1), size), []
        for component, unit in enumerate(np.eye(steps.shape[1])):
            shift = (steps * unit).reshape(argument.shape)
            above, below = (
                function(
                    *(each + sign * shift if k == place else each.copy() for k, each in enumerate(arguments))
                )
                for sign in (1, -1)
            )
            columns.append((above - below).reshape(len(argument), -1) / (2 * steps[:, component, None]))
        found.append(np.stack(columns, axis=2))
    return found


def _assembled(
    blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, counts: tuple[int, int], is_large: bool
) -> Matrix:
    """The matrix with those blocks at those block rows and columns. Blocks in one place add up."""
    _, height, width = blocks.shape
    shape = counts[0] * height, counts[1] * width
    rows, columns = np.broadcast_arrays(
        rows[:, None, None] * height + np.arange(height)[:, None],
        columns[:, None, None] * width + np.arange(width),
    )
    if not is_large:
        return np.bincount((rows * shape[1] + columns).ravel(), blocks.ravel(), shape[0] * shape[1]).reshape(
            shape
        )
    real = blocks != 0
    return sp.csr_array((blocks[real], (rows[real], columns[real])), shape)
