"""`fit`, and the problem that it gives."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from graphs import TimeVaryingGraph
from graphs.checks import known_options, positive_number
from graphs.errors import InputError, TooLargeError, first_few, suggest
from graphs.values import is_pandas, warn_of_other_order

from ...problems import Problem
from ...threads import one_blas_thread
from . import warning_signs
from .gaps import estimate, usable_steps
from .report import FitReport, prediction_errors, root_mean_squares
from .table import aligned

WEIGHTS = ("equal", "spread")
_MOST_COLUMNS = 2000
_LEAST_STEPS = 4  # for a state's own past, its constant and its noise
_HELD_OUT = 0.2
_STILL = 1e-13  # of a column's size: a spread that is only rounding


class FittedProblem(Problem):
    """A `Problem` that `fit` has made. Its `report` is a `FitReport`."""

    report: FitReport


def fit(
    x: Any,
    u: Any = None,
    *,
    graph: nx.Graph | TimeVaryingGraph | None = None,
    weights: str | None = None,
    dt: float | None = None,
    **options: Any,
) -> FittedProblem:
    """The problem x(t+1) = A x + B u + load + w that explains a log, with W, x0_mean and X0 from the log too.

    Parameters
    ----------
    x : a row for each tick and a column for each state: an array, a dict of columns or a pandas table, whose
        names become the sensors' labels. NaN is a gap. Dates or row numbers in a pandas table show missing rows.
    u : the same for the inputs, with as many rows or one fewer. Row t acts between rows t and t + 1 of x.
        Without it, B is the identity: an actuator at each state, about which the log says nothing.
    graph : says which states can drive which. Its nodes are the columns' names or, without names, their order.
    weights : "equal" is Q = R = I in the log's units. "spread" weighs each column by one over its variance.
    dt : the time between two rows, for figures and rates. By default, the seconds between a pandas table's dates.
    options : those of `Problem`, such as Q, V and input_limits. `reference` may be "mean", the log's own.

    >>> rng, x = np.random.default_rng(0), [0.0]
    >>> u = rng.normal(size=200)
    >>> for heat in u:
    ...     x.append(0.9 * x[-1] + 0.5 * heat + 2 + 0.01 * rng.normal())
    >>> problem = fit({"room": x}, {"heater": u})
    >>> [round(each.at(0).item(), 2) for each in (problem.A, problem.B, problem.load)], problem.actuators.labels
    ([0.9, 0.5, 2.0], ('heater',))
    """
    known_options(
        "fit",
        options,
        [fit, Problem],
        {"inputs": "Pass the input columns as u: fit(table[states], table[inputs])."},
    )
    if fitted := {"A", "B"} & set(options):
        raise InputError(f"fit finds {min(fitted)} itself. Leave it out, or build a Problem.")
    if weights not in (None, *WEIGHTS):
        raise InputError(f"weights cannot be {weights!r}. {suggest(weights, WEIGHTS)}")
    states, inputs = aligned(x, u)
    n, m = states.values.shape[1], inputs.values.shape[1]
    network = None if graph is None else _on_columns(graph, states.labels, n)
    labels = [*(states.labels or (network.nodes if network else range(n))), *(inputs.labels or range(m))]
    for name, value in options.items():
        for own, whose in ((labels[:n], "x"), (labels[n:], "u")) if is_pandas(value) else ():
            warn_of_other_order(f"The entries of {name}", value.index, own, f"the columns of {whose}")
    log = np.hstack([states.values, inputs.values])
    _require_enough(log, labels, n)
    allowed = np.ones((n, n + m), dtype=bool)
    if network is not None:
        allowed[:, :n] = (network.adjacency(0).toarray() != 0) | np.eye(n, dtype=bool)

    means, spreads = np.nanmean(log, axis=0), np.nanstd(log, axis=0)
    acting = log[usable_steps(log[:, :n], log[:, n:]), n:]
    moves = np.append(spreads[:n], acting.std(axis=0)) > _STILL * np.abs(means)
    spreads = np.where(moves, spreads, np.where(means != 0, np.abs(means), 1.0))
    with one_blas_thread():
        model, filled, report = _tested(
            (log - means) / spreads * moves, allowed & moves, labels, moves, spreads
        )
    gains = model.gains * spreads[:n, None] / spreads
    sizes = np.outer(spreads[:n] * moves[:n], spreads[:n] * moves[:n])
    found: dict[str, Any] = {
        "load": means[:n] + spreads[:n] * model.constant - gains @ means,
        "W": model.noise * sizes,
        "x0_mean": means[:n],
        "X0": np.atleast_2d(np.cov(filled.T)) * sizes,
        "actuator_columns": {label: [k] for k, label in enumerate(labels[n:] or labels)},
    }
    if isinstance(options.get("reference"), str) and options["reference"] == "mean":
        options["reference"] = means[:n]
    if "C" not in options:
        found["sensor_rows"] = {label: [k] for k, label in enumerate(labels[:n])}
    if weights == "spread":
        found |= {"Q": spreads[:n] ** -2.0, "R": (spreads[n:] if m else spreads) ** -2.0}
    elif weights is None and "Q" not in options:
        report = replace(
            report, warnings=(*report.warnings, *warning_signs.unlike_spreads(spreads[:n][moves[:n]]))
        )
    problem = FittedProblem(gains[:, :n], gains[:, n:] if m else 1.0, **(found | options))
    problem.graph, problem.report = network, report
    problem.dt = states.seconds if dt is None else positive_number("dt", dt)
    for warning in report.warnings:
        warnings.warn(f"{warning[0].upper()}{warning[1:]}.", stacklevel=2)
    return problem


def _tested(
    log: np.ndarray, allowed: np.ndarray, labels: Sequence[Hashable], moves: np.ndarray, spreads: np.ndarray
) -> tuple[Any, np.ndarray, FitReport]:
    """The model of a standardised log, its rows with the gaps filled, and how a model of its first part did."""
    n = len(allowed)
    x, u = log[:, :n], log[:, n:]
    steps = usable_steps(x, u)
    model, filled, settled = estimate(x, u, allowed)
    later = steps[len(steps) - int(_HELD_OUT * len(steps)) :]
    errors = plain = np.full(n, np.nan)
    if len(later) and _seen(log[: later[0] + 1], n).min() >= _LEAST_STEPS:
        earlier = estimate(x[: later[0] + 1], u[: later[0] + 1], allowed).model
        errors = root_mean_squares(prediction_errors(x, u, steps, earlier)[-len(later) :])
        plain = root_mean_squares(x[later + 1] - x[later])
    whole = steps[~np.isnan(log[steps]).any(axis=1)]
    rows = log[whole] if len(whole) > log.shape[1] + 5 else np.hstack([filled, u])[steps]
    residuals = np.full_like(x, np.nan)
    residuals[steps] = prediction_errors(x, u, steps, model)
    found = [
        *warning_signs.still_columns(moves, labels, n),
        *warning_signs.combinations(rows, moves, labels, n),
        *warning_signs.shortness(len(steps), int(allowed.sum(axis=1).max()) + 1),
        *warning_signs.memory(np.where(np.isnan(x).any(axis=1)[:, None], np.nan, residuals), labels),
        *["the gaps are so many that the fit did not settle. Leave out the emptiest columns"] * (not settled),
    ]
    report = FitReport(
        tuple(labels[:n]), errors * spreads[:n], plain * spreads[:n], len(steps), len(later), ()
    )
    if report.ratio is not None and report.ratio >= 1:
        found.append(
            'on held-out rows the model predicts no better than "no change". Log more, or the inputs too'
        )
    return model, filled[np.union1d(steps, steps + 1)], replace(report, warnings=tuple(found))


def _seen(log: np.ndarray, n: int) -> np.ndarray:
    """For each state, the number of usable steps whose outcome was logged."""
    return np.isfinite(log[usable_steps(log[:, :n], log[:, n:]) + 1, :n]).sum(axis=0)


def _require_enough(log: np.ndarray, labels: Sequence[Hashable], n: int) -> None:
    turned = " Are its rows the ticks?" * (log.shape[1] > len(log))
    if log.shape[1] > _MOST_COLUMNS:
        raise TooLargeError(
            f"The log has {log.shape[1]:,} columns, but the noise covariance is dense, and the limit is "
            f"{_MOST_COLUMNS:,}. Fit a part of the network.{turned}"
        )
    if len(empty := np.flatnonzero(np.isnan(log).all(axis=0))):
        raise InputError(f"The column {labels[empty[0]]!r} has no values. Leave it out.")
    if (seen := _seen(log, n)).min() < _LEAST_STEPS:
        raise InputError(
            f"The log shows only {seen.min()} steps of the state {labels[int(seen.argmin())]!r}, and {_LEAST_STEPS} "
            f"are needed. A step is two rows in turn, with every input in the first. Log more.{turned}"
        )


def _on_columns(graph: Any, labels: list[Hashable] | None, n: int) -> TimeVaryingGraph:
    """Every edge that the graph ever has, on nodes that are the log's columns."""
    if not isinstance(graph, TimeVaryingGraph):
        graph = TimeVaryingGraph(graph, weight=None)
    if graph.snapshot_count is None:
        raise InputError("graph is endless. Give one networkx graph with every edge that may act.")
    if labels is None and len(graph.nodes) != n:
        raise InputError(
            f"graph has {len(graph.nodes)} nodes, but x has {n} columns. Give a column for each node."
        )
    # A file's column "7" is the graph's node 7.
    columns = {str(label): label for label in labels or graph.nodes}
    names = [str(node) for node in graph.nodes]
    if strange := [name for name in columns if name not in set(names)]:
        raise InputError(f"The column {strange[0]!r} is no node of the graph. {suggest(strange[0], names)}")
    if unlogged := [name for name in names if name not in columns]:
        raise InputError(
            f"The graph's nodes {first_few(unlogged)} have no column. Log them, or take them out."
        )
    union = nx.DiGraph() if graph.directed else nx.Graph()
    union.add_nodes_from(columns.values())
    edges = zip(*graph._union(graph.snapshot_ticks()), strict=True)
    union.add_edges_from((columns[names[source]], columns[names[target]]) for source, target in edges)
    positions = graph.positions and {columns[str(node)]: place for node, place in graph.positions.items()}
    return TimeVaryingGraph(union, nodes=columns.values(), positions=positions)
