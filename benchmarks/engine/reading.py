"""From a list of weighted edges to a sparse matrix, against pandas and networkx. Needs pandas.

The arguments are the numbers of edges, by default 500,000. Above a million, netloop runs alone.
"""

from __future__ import annotations

import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from benchmarks.timing import side_by_side
from graphs import read_temporal

EDGES_FOR_EACH_NODE = 10


def write_edges(path: Path, count: int, prefix: str) -> None:
    rng, nodes = np.random.default_rng(0), count // EDGES_FOR_EACH_NODE
    tails, heads = np.divmod(rng.choice(nodes**2, count, replace=False), nodes)
    rows = zip(tails.tolist(), heads.tolist(), rng.uniform(0.1, 10, count).tolist(), strict=True)
    with path.open("w") as file:
        file.write("source,target,weight\n")
        file.writelines(f"{prefix}{i},{prefix}{j},{weight:.6f}\n" for i, j, weight in rows)


def with_netloop(path: Path) -> Any:
    return read_temporal(path, directed=True).adjacency(0).T


def with_pandas(path: Path) -> Any:
    graph = nx.from_pandas_edgelist(pd.read_csv(path), edge_attr="weight", create_using=nx.DiGraph)
    return nx.to_scipy_sparse_array(graph, sorted(graph, key=lambda label: int(str(label).lstrip("n"))))


def _peak_megabytes(read: Callable[[Path], Any], path: Path) -> float:
    read(path)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def peak_megabytes(read: Callable[[Path], Any], path: Path) -> float:
    """That of a fresh process, which has imported the libraries of both sides."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_peak_megabytes, read, path).result()


def main() -> None:
    for count in [int(word) for word in sys.argv[1:]] or [500_000]:
        readers = [with_netloop, with_pandas] if count <= 1_000_000 else [with_netloop]
        for labels, prefix in (("numbers", ""), ("text", "n")):
            with tempfile.TemporaryDirectory() as folder:
                write_edges(path := Path(folder) / "edges.csv", count, prefix)
                peaks = [peak_megabytes(read, path) for read in readers]
                seconds, matrices = side_by_side(*(partial(read, path) for read in readers), repeats=3)
            line = f"{count:,} edges, labelled by {labels}: netloop {seconds[0]:.2f} s, {peaks[0]:.0f} MB"
            if len(readers) > 1:
                assert abs(matrices[0] - matrices[1]).max() < 1e-12
                line += f"; pandas and networkx {seconds[1]:.2f} s, {peaks[1]:.0f} MB; {seconds[0] / seconds[1]:.2f}x"
            print(line)


if __name__ == "__main__":
    main()
