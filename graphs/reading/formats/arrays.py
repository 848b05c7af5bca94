"""Adjacency matrices as arrays: NumPy's .npy and .npz, and MATLAB's .mat."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import suggest
from ...power import USED_COLUMNS
from ..limits import MAX_BYTES
from ..listing import Edges, Listing, Node
from ..source import Source, limit_bytes
from ..symmetry import symmetrised
from .matpower import from_case
from .named_arrays import NamedArrays, npy_bytes, struct_fields


def from_matrix(source: Source, matrix: Any, format: str, labels: Sequence[str] | None = None) -> Listing:
    """The entry in row i and column j is an edge i -> j. A symmetric matrix is undirected."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise source.error(
            None, f"it holds {matrix.dtype} of shape {matrix.shape}. An adjacency matrix is square and real."
        )
    source.limit("nodes", matrix.shape[0])
    source.limit("nonzero entries", matrix.nnz if sparse.issparse(matrix) else int(np.count_nonzero(matrix)))
    dtype = matrix.dtype
    # SciPy's sparse arrays take neither half precision nor a foreign byte order.
    matrix = sparse.csr_array(
        matrix.astype(float) if dtype == np.float16 or not dtype.isnative else matrix, dtype=float
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(bad := np.flatnonzero(~np.isfinite(matrix.data))):
        place = f"row {np.searchsorted(matrix.indptr, bad[0], 'right')}, column {matrix.indices[bad[0]] + 1}"
        raise source.error(None, f"{place} is {matrix.data[bad[0]]}. Write 0 where there is no edge.")
    if labels is None:
        labels = [str(number) for number in range(matrix.shape[0])]
        source.note("nodes numbered from 0")
    if directed := (even := symmetrised(source, matrix, dtype)) is None:
        source.note("not symmetric, so row i, column j is an edge i -> j")
    entries = matrix.tocoo() if directed else sparse.triu(even, format="coo")
    ends, weights = np.column_stack([entries.row, entries.col]), entries.data
    edges = Edges(labels, ends, None if np.all(weights == 1) else weights, np.full(len(ends), not directed))
    return Listing(format, edges, [Node(None, name) for name in labels], directed)


def read_npy(source: Source) -> Listing:
    limit_bytes(source.path, npy_bytes(io.BytesIO(source.data)))
    if b"'|O'" in source.data[:128]:
        raise source.error(None, "it holds objects, not real numbers. Save a dense array of numbers.")
    return from_matrix(source, np.load(io.BytesIO(source.data), allow_pickle=False), "a NumPy matrix")


def read_named_arrays(source: Source) -> Listing:
    file, asked = NamedArrays(source.path, io.BytesIO(source.data), MAX_BYTES), source.options.variable
    holder = (asked or "").partition(".")[0]
    found = file.load(
        [holder] if holder in file.names else [each for each in file.names if each not in file.objects]
    )
    if not asked and {*USED_COLUMNS, "baseMVA"} <= set(found):  # version 1 of the format has no struct
        return from_case(source, _case(source, found))
    for name, value in list(found.items()):
        if fields := struct_fields(value):  # such as SuiteSparse's Problem.A
            if not asked and {*USED_COLUMNS, "baseMVA"} <= set(fields):
                return from_case(source, _case(source, fields))
            found |= {f"{name}.{part}": field for part, field in fields.items()}
    arrays = {name: value for name, value in found.items() if value.ndim == 2 and value.dtype.kind in "biufc"}
    square = [name for name, value in arrays.items() if value.shape[0] == value.shape[1] > 1]
    name = asked or next((name for name in ("Problem.A", "A") if name in square), "")
    if not name and len(square) != 1:
        raise source.error(
            None,
            f"it has the square matrices {', '.join(square)}. Choose one with --variable, or a problem's with --arrays."
            if square
            else f"none of its variables ({', '.join(file.names)}) is a square matrix. Save the adjacency matrix.",
        )
    name = name or square[0]
    if name not in arrays:
        raise source.error(None, f"--variable: there is no matrix {name!r}. {suggest(name, arrays)}")
    source.note(f"variable {name} (--variable)")
    return from_matrix(source, arrays[name], "a MATLAB matrix" if file.matlab else "a NumPy matrix")


def _case(source: Source, fields: dict[str, Any]) -> dict[str, Any]:
    case: dict[str, Any] = {name: np.asarray(fields[name], float) for name in USED_COLUMNS}
    for name, used in USED_COLUMNS.items():
        if case[name].shape[1] <= max(used) or np.isnan(case[name][:, used]).any():
            raise source.error(None, f"the MATPOWER table {name} lacks columns or holds NaN. Complete it.")
    return case | {"baseMVA": float(fields["baseMVA"].item())}
