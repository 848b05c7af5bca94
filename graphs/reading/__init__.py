"""Networks and logs from files."""

from __future__ import annotations

import os
from collections.abc import Sequence

import networkx as nx

from ..temporal.graph import TimeVaryingGraph
from .detection import read_file
from .logs.log import read_log
from .options import Options

__all__ = ["read_graph", "read_log", "read_temporal"]


def read_graph(
    path: str | os.PathLike[str],
    *,
    directed: bool | None = None,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    header: bool | None = None,
    weight: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
) -> nx.Graph:
    """Read a network file as a Graph or DiGraph. A file with times gives the union of its edges.

    Nodes are in natural order, with `pos` if the file has coordinates. Every edge has a `weight`: a
    missing one is 1, those of parallel edges add, and 0 is no edge. Labels written as plain integers become
    ints; "007" stays text, apart from 7. An option left at None is found from the file, or asked for in
    an InputError by its flag, which has the same name.

    - `format`: edges, matrix, npy, npz, mat, mtx, graphml, gexf, gml, pajek, json, sif, tntp, matpower
      or epanet.
    - `columns`: a role for each column ("t,i,j,skip"), or columns by name ("source=From,target=To").
    - `header`: whether the first row of a table holds names.
    - `weight`: the column or attribute with the weights, or "none".
    - `delimiter`: space, tab, comma, semicolon or bar. `decimal`: point or comma.
    - `dates`: day-first or month-first. `encoding`: a codec's name.
    - `variable`: the matrix's name in a .mat or .npz file. `sheet`: the sheet's name in a workbook.
    """
    options = Options(
        directed, format, columns, header, weight, delimiter, decimal, dates, encoding, variable, sheet
    )
    union = read_file(path, options, union=True).warned()
    graph = union._networkx(0, all_nodes=True)
    nx.set_node_attributes(graph, union.positions or {}, "pos")
    return graph


def read_temporal(
    path: str | os.PathLike[str],
    *,
    window: float | str | None = None,
    directed: bool | None = None,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    header: bool | None = None,
    weight: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
) -> TimeVaryingGraph:
    """Read a network file as snapshots. A file without times gives one. The options are `read_graph`'s.

    Snapshot k covers t0 + k window <= t < t0 + (k + 1) window, from the earliest time t0, and has every
    edge whose time or interval meets it. `window` is in the file's unit of time, or in seconds if the times
    are dates; "15min", "2h" and "1d" serve too. Without it, each distinct time is a snapshot.
    """
    options = Options(
        directed, format, columns, header, weight, delimiter, decimal, dates, encoding, variable, sheet
    )
    return read_file(path, options, window=window).warned()
