"""`fit`, and the problem that it gives."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from graphs import TimeVaryingGraph
from graphs.checks import known_options, positive_number, whole_number
from graphs.errors import InputError, TooLargeError, first_few, suggest
from graphs.values import is_pandas, warn_of_other_order

from ...problems import Problem
from ...problems.added_states import add_states
from ...problems.goals import vector_series
from ...threads import one_blas_thread
from . import screening, warning_signs
from .assessment import assessed
from .finding import LEAST_STEPS, Found, with_lags, without_lags
from .forecasting import Forecaster
from .gaps import outcomes_seen
from .logs.experiments import joined
from .report import FitReport
from .setting import Setting, checked_effects
from .with_lags.realisation import in_given_units, realised

WEIGHTS = ("equal", "spread")
_MOST_COLUMNS = 2000


class FittedProblem(Problem):
    """A `Problem` that `fit` has made.

    Attributes
    ----------
    report : FitReport
        How well the model predicts, and what the log cannot tell.
    """

    report: FitReport
    _forecaster: Forecaster

    def forecast(self, x: Any, u: Any = None, d: Any = None) -> np.ndarray:
        """The next h rows of readings, after those in `x`.

        Parameters
        ----------
        x : array_like, dict or table
            The readings so far, in the forms that `fit` takes.
        u, d : array_like, dict or table, optional
            Logged as they were for `fit`, from the first row of `x` on, with len(x) - 1 + h rows. Without either,
            h is 1. A column in `report.late` acts a row early, so its last value is guessed.

        Returns
        -------
        numpy.ndarray
            A row for each of the h ticks, and a column for each reading.
        """
        return self._forecaster.forecast(x, u, d)


def fit(
    x: Any,
    u: Any = None,
    *,
    d: Any = None,
    order: int | str | None = None,
    effects: Any = None,
    graph: nx.Graph | TimeVaryingGraph | None = None,
    weights: str | None = None,
    dt: float | None = None,
    **options: Any,
) -> FittedProblem:
    r"""The problem x(t+1) = A x + B u + Bd d + load + w that explains a log, with W, x0_mean and X0 from the log too.

    It warns of what the log cannot tell. See docs/how-to/fit-a-log.md.

    Parameters
    ----------
    x : array_like, dict, table or list
        A row for each tick and a column for each state: an array, a dict of columns, or a pandas or polars table,
        whose names become the sensors' labels. NaN is a gap. Dates or row numbers in a table show missing rows.
        Several experiments are a list of those, and then so are u and d.
    u : array_like, dict, table or list, optional
        The same for the inputs, with as many rows or one fewer. Row t acts between rows t and t + 1 of x.
        Without it, B is the identity: an actuator at each state, about which the log says nothing.
    d : array_like, dict, table or list, optional
        The same for measured disturbances, which act but are no actuators. The problem's `d` is their mean.
    order : int or "auto", optional
        None takes the columns of x for the whole, exact state. With "auto", or a number of lags, they are readings
        of a plant with lags and dead times. The model then has further states, but every option is for the columns.
    effects : dict or array_like, optional
        Where each input acts, and with which sign: `{"heater": {"room": 1}}`, or a table with a row for each
        column of x and a column for each of u. 1 and -1 are signs, 0 is no effect, and None an unknown sign.
    graph : networkx.Graph or TimeVaryingGraph, optional
        Says which states can drive which. Its nodes are the columns' names or, without names, their order.
    weights : {"equal", "spread"}, optional
        "equal" is Q = R = I in the log's units, as is the default. "spread" weighs each column by one over its
        variance.
    dt : float, optional
        The time between two rows, for figures and rates. By default, the seconds between a pandas table's dates.
    **options
        Those of `Problem`, such as Q, V and input_limits, but not A, B, Bd or delay. `reference` may also be a dict by
        column, or "mean", the log's own. A constant `load` is known, and so not fitted: 0 says that the plant rests at
        x = 0 without input. With `order`, a log that is clearly nonlinear gives the linearisation there, or else at a
        constant `reference`.

    Returns
    -------
    FittedProblem
        The problem, whose `report` says how well it predicts.

    Notes
    -----
    The columns are standardised, and :math:`z_t` stacks row t of x, u and d. Without lags, the coefficients g and the
    constant c of state i minimise, over its N steps,

    .. math:: \frac{1}{N} \sum_t (x_{i,t+1} - g^T z_t - c)^2 + \lambda \| g - g_0 \|^2

    Here :math:`g_0` is the fit in which the state follows only its own past, and the penalty :math:`\lambda` has the
    largest marginal likelihood. With L lags, a reading is

    .. math:: x_{i,t+1} = \sum_{k=0}^{L-1} g_k^T z_{t-k} + c + w_{it}

    and one column's coefficients at the lags j and k have the prior covariance

    .. math:: s \, \alpha^{(j + k) / 2} \rho^{|j - k|}

    whose scale s, decay :math:`\alpha` and smoothness :math:`\rho` are found likewise. See docs/method/estimation.md.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import fit
    >>> heat = np.random.default_rng(0).normal(size=200)
    >>> room = 20 + np.convolve(heat, 0.5 * 0.9 ** np.arange(200))[:200]
    >>> problem = fit({"room": np.append(20, room)}, {"heater": heat})
    >>> [round(each.at(0).item(), 2) for each in (problem.A, problem.B, problem.load)], problem.actuators.labels
    ([0.9, 0.5, 2.0], ('heater',))
    """
    known_options(
        "fit",
        options,
        [fit, Problem],
        {"inputs": "Pass the input columns as u: fit(table[states], table[inputs])."},
    )
    if fitted := {"A", "B", "Bd"} & set(options):
        raise InputError(f"fit finds {min(fitted)} itself. Leave it out, or build a Problem.")
    if options.get("delay") is not None:
        raise InputError(
            "fit finds dead times itself, and a delay would come on top. Give order='auto' instead."
        )
    if weights not in (None, *WEIGHTS):
        raise InputError(f"weights cannot be {weights!r}. {suggest(weights, WEIGHTS)}")
    if isinstance(order, str) and order != "auto":
        raise InputError(f"order cannot be {order!r}. Give 'auto', or a number of lags.")
    lags = None if order is None or isinstance(order, str) else whole_number("order", order, 1)
    given = joined(x, u, d)
    (states, inputs, measured), (p, m, _) = given.tables, (each.values.shape[1] for each in given.tables)
    network = None if graph is None else _on_columns(graph, states.labels, p)
    labels = [*(states.labels or (network.nodes if network else range(p)))]
    labels += [
        *(inputs.labels or range(m)),
        *(measured.labels or (f"d{k}" for k in range(measured.values.shape[1]))),
    ]
    for name, value in options.items():
        for own, whose in ((labels[:p], "x"), (labels[p : p + m], "u")) if is_pandas(value) else ():
            warn_of_other_order(f"The entries of {name}", value.index, own, f"the columns of {whose}")
    if isinstance(options.get("reference"), Mapping):
        options["reference"] = _in_column_order(options["reference"], labels[:p])
    log = np.hstack([each.values for each in given.tables])
    _require_enough(log, labels, p)
    signs, allowed = (
        checked_effects(effects, labels[:p], labels[p : p + m]),
        np.ones((p, len(labels)), dtype=bool),
    )
    allowed[:, p : p + m] = signs != 0
    if network is not None:
        allowed[:, :p] = (network.adjacency(0).toarray() != 0) | np.eye(p, dtype=bool)
    load, goal = (_if_constant(name, options.get(name), p) for name in ("load", "reference"))
    dt = states.seconds if dt is None else positive_number("dt", dt)

    with one_blas_thread():
        strays = screening.stray_readings(log, p, allowed)
        places = [f"{log[row, k]:g} for {labels[k]!r} in {given.place(row)}" for row, k in strays.tolist()]
        log[strays[:, 0], strays[:, 1]] = np.nan
        setting = Setting.of(log, labels, m, allowed, load, goal)
        setting, found, wrong = _with_signs(setting, signs, order is not None, lags)
        report = assessed(setting, found, dt)
        messages = [*warning_signs.strays(places), *warning_signs.wrong_signs(wrong, labels)]
        messages += warning_signs.of_the_model(setting, found, report, order is not None)
    if weights is None and "Q" not in options:
        messages += warning_signs.unlike_spreads(setting.spreads[:p][setting.moves[:p]])
    problem = _problem(setting, found, weights, options)
    problem.graph, problem.dt, problem.report = network, dt, replace(report, warnings=tuple(messages))
    named = [None if each.labels is None else list(each.labels) for each in given.tables]
    problem._forecaster = Forecaster.of(setting, found, in_given_units(setting, found.model), named)
    for warning in messages:
        warnings.warn(f"{warning[0].upper()}{warning[1:]}.", stacklevel=2)
    return problem


def _in_column_order(reference: Mapping[Any, Any], labels: Sequence[Hashable]) -> list[Any]:
    if strange := [label for label in reference if label not in labels]:
        raise InputError(
            f"reference names {strange[0]!r}, which is no column of x. {suggest(strange[0], labels)}"
        )
    if lacking := [label for label in labels if label not in reference]:
        raise InputError(f"reference has no value for {first_few(lacking)}. Give one for each column of x.")
    return [reference[label] for label in labels]


def _if_constant(name: str, given: Any, p: int) -> np.ndarray | None:
    series = None if isinstance(given, str) else vector_series(name, given, p)
    return None if series is None or series.varies else series.at(0)[:, 0]


def _with_signs(
    setting: Setting, signs: np.ndarray, has_lags: bool, lags: int | None
) -> tuple[Setting, Found, np.ndarray]:
    """Fit, and refit without any effect whose sign contradicts `signs`.

    Returns the final setting, the fit, and a mask of the effects that were dropped.
    """
    inputs, dropped = slice(setting.p, setting.p + setting.m), np.zeros(signs.shape, dtype=bool)
    while True:
        found = (with_lags(setting, lags) if has_lags else None) or without_lags(setting)
        if not (wrong := found.model.gains[:, inputs].sum(axis=2) * signs < 0).any():
            return setting, found, dropped
        dropped, allowed = dropped | wrong, setting.allowed.copy()
        allowed[:, inputs] &= ~wrong
        setting = setting._replace(allowed=allowed)


def _problem(setting: Setting, found: Found, weights: str | None, options: dict[str, Any]) -> FittedProblem:
    p, m, labels, means, spreads = setting.p, setting.m, setting.labels, setting.means, setting.spreads
    model, sizes = realised(setting, found), spreads[:p] * setting.moves[:p]
    B = model.B if m else np.eye(len(model.A), p)
    fitted: dict[str, Any] = {
        "load": model.load[:p],
        "W": found.noise * np.outer(sizes, sizes),
        "x0_mean": means[:p],
        "X0": model.X0[:p, :p],
        "actuator_columns": _by_label(labels[p : p + m] or labels[:p]),
    }
    if model.Bd.size:
        fitted |= {"Bd": model.Bd[:p], "d": means[p + m :], "disturbance_columns": _by_label(labels[p + m :])}
    if isinstance(options.get("reference"), str) and options["reference"] == "mean":
        options["reference"] = means[:p]
    if "C" not in options:
        fitted["sensor_rows"] = _by_label(labels[:p])
    if weights == "spread":
        fitted |= {"Q": spreads[:p] ** -2.0, "R": (spreads[p : p + m] if m else spreads[:p]) ** -2.0}
    problem = FittedProblem(model.A[:p, :p], B[:p] if m else 1.0, **(fitted | options))
    if len(model.A) > p:
        dynamics = {"A": model.A, "B": B, "Bd": model.Bd}
        add_states(problem, dynamics, None if "X0" in options else model.X0, model.readings, model.rest)
    if np.any(found.drift):
        problem._drift_poles = found.drift
    if model.uncertainty is not None:
        # Without inputs, B is an assumption, and the fit is sure of it.
        places = [len(model.A)] * (B.shape[1] - m)
        problem.uncertainty = np.insert(
            np.insert(model.uncertainty, places, 0.0, axis=1), places, 0.0, axis=2
        )
    return problem


def _by_label(labels: Sequence[Hashable]) -> dict[Hashable, list[int]]:
    return {label: [k] for k, label in enumerate(labels)}


def _require_enough(log: np.ndarray, labels: Sequence[Hashable], n: int) -> None:
    turned = " Are its rows the ticks?" * (log.shape[1] > len(log))
    if log.shape[1] > _MOST_COLUMNS:
        raise TooLargeError(
            f"The log has {log.shape[1]:,} columns, but the noise covariance is dense, and the limit is "
            f"{_MOST_COLUMNS:,}. Fit a part of the network.{turned}"
        )
    if len(empty := np.flatnonzero(np.isnan(log).all(axis=0))):
        raise InputError(f"The column {labels[empty[0]]!r} has no values. Leave it out.")
    if (seen := outcomes_seen(log, n)).min() < LEAST_STEPS:
        raise InputError(
            f"The log shows only {seen.min()} steps of the state {labels[int(seen.argmin())]!r}, and {LEAST_STEPS} "
            f"are needed. A step is two rows in turn, with every input in the first. Log more.{turned}"
        )


def _on_columns(graph: Any, labels: list[Hashable] | None, n: int) -> TimeVaryingGraph:
    """Return the union of the graph's edges over time, with its nodes matched to the log's columns."""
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
    if set(names).isdisjoint(columns) and list(graph.nodes) in (list(range(n)), list(range(1, n + 1))):
        warnings.warn(
            "The graph's nodes are numbered, and are matched with the columns by position.", stacklevel=3
        )
        columns = dict(zip(names, columns.values(), strict=True))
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
