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
    r"""Read a network file as a Graph or DiGraph. A file with times gives the union of its edges.

    An option left at None is found from the file, or asked for in an InputError by its flag, which has the
    same name. See docs/reference/networks/files.md.

    Parameters
    ----------
    path : str or path-like
        The file. It may be gzipped, or be the one file in a zip archive.
    directed : bool, optional
        Whether "i j" means that i drives j. By default it is as the file says, or else undirected.
        A matrix is undirected if it is symmetric.
    format : str, optional
        "edges", "matrix", "npy", "npz", "mat", "mtx", "graphml", "gexf", "gml", "pajek", "json", "sif",
        "tntp", "matpower" or "epanet".
    columns : str or sequence of str, optional
        A role for each column ("t,i,j,skip"), or columns by name or number ("source=From,target=3").
        The roles are source or i, target or j, weight or w, time or t, start and end.
    header : bool, optional
        Whether the first row of a table holds names.
    weight : str, optional
        The column or attribute with the weights, or "none".
    delimiter : {"space", "tab", "comma", "semicolon", "bar"}, optional
        What separates the columns.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    dates : {"day-first", "month-first", "year-first"}, optional
        The order within a date.
    encoding : str, optional
        A codec's name, such as "cp1251".
    variable : str, optional
        The matrix's name in a .mat or .npz file.
    sheet : str, optional
        The sheet's name in a workbook. Workbooks need the `excel` extra.

    Returns
    -------
    networkx.Graph or networkx.DiGraph
        Nodes are in natural order, with `pos` if the file has coordinates. Every edge has a `weight`: a
        missing one is 1, those of parallel edges add, and 0 is no edge. Labels written as plain integers become
        ints; "007" stays text, apart from 7.

    Examples
    --------
    >>> from pathlib import Path
    >>> from netloop import read_graph
    >>> _ = Path("links.csv").write_text("source,target,weight\na,b,1.5\nb,c,2\n")
    >>> list(read_graph("links.csv").edges(data="weight"))
    [('a', 'b', 1.5), ('b', 'c', 2.0)]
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
    r"""Read a network file as snapshots. A file without times gives one.

    Parameters
    ----------
    path : str or path-like
        The file, in any format that `read_graph` reads.
    window : float or str, optional
        The length of a snapshot, in the file's unit of time, or in seconds if the times are dates.
        "15min", "2h" and "1d" serve too. By default each distinct time is a snapshot.
    directed, format, columns, header, weight, delimiter, decimal, dates, encoding, variable, sheet
        As for `read_graph`.

    Returns
    -------
    TimeVaryingGraph
        Snapshot k covers t0 + k window <= t < t0 + (k + 1) window, from the earliest time t0, and has every
        edge whose time or interval meets it. It begins at tick k; `spread` fits the snapshots to a longer run.

    Examples
    --------
    >>> from pathlib import Path
    >>> from netloop import read_temporal
    >>> _ = Path("calls.csv").write_text("source,target,date\na,b,2024-01-30\nb,c,2024-02-01\n")
    >>> calls = read_temporal("calls.csv", window="1d")
    >>> [list(calls.at(tick).edges) for tick in calls.snapshot_ticks()]
    [[('a', 'b')], [], [('b', 'c')]]
    """
    options = Options(
        directed, format, columns, header, weight, delimiter, decimal, dates, encoding, variable, sheet
    )
    return read_file(path, options, window=window).warned()
