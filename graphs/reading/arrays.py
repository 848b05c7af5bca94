"""Adjacency matrices as arrays: NumPy's .npy and MATLAB's .mat."""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import TooLargeError, suggest
from .listing import Edge, Listing, Node
from .source import MAX_BYTES, Source

MAX_ENTRIES = 20_000_000
_MATRIX, _COMPRESSED, _SPARSE = 14, 15, 5  # codes of the MAT-file format


def from_matrix(source: Source, matrix: Any, format: str, labels: Sequence[str] | None = None) -> Listing:
    """The entry in row i and column j is an edge i -> j. A symmetric matrix is undirected."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise source.error(
            None, f"it holds {matrix.dtype} of shape {matrix.shape}. An adjacency matrix is square and real."
        )
    source.limit_nodes(matrix.shape[0])
    if (count := matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)) > MAX_ENTRIES:
        raise TooLargeError(
            f"{source.path}: it has {count:,} edges; the limit is {MAX_ENTRIES:,}. Drop weak ones."
        )
    matrix = sparse.csr_array(matrix.astype(float))
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    if len(bad := np.flatnonzero(~np.isfinite(entries.data))):
        place = f"row {entries.row[bad[0]] + 1}, column {entries.col[bad[0]] + 1}"
        raise source.error(None, f"{place} is {entries.data[bad[0]]}. Write 0 where there is no edge.")
    if labels is None:
        labels = [str(number) for number in range(matrix.shape[0])]
        source.note("nodes numbered from 0")
    directed = bool((matrix != matrix.T).nnz)
    source.note("not symmetric, so row i, column j is an edge i -> j" if directed else "symmetric")
    plain = bool(np.all(entries.data == 1))
    edges = [
        Edge(None, labels[i], labels[j], None if plain else weight, not directed)
        for i, j, weight in zip(
            entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
        )
        if directed or i <= j
    ]
    return Listing(format, edges, [Node(None, name) for name in labels], directed)


def read_npy(source: Source) -> Listing:
    file, npy = io.BytesIO(source.data), np.lib.format
    header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.kind not in "biuf":
        raise source.error(None, f"it holds {dtype}, not real numbers. Save a dense array of numbers.")
    source.limit_nodes(max(shape, default=0))
    source.limit_bytes(math.prod(shape) * dtype.itemsize)
    return from_matrix(source, np.load(io.BytesIO(source.data), allow_pickle=False), "a NumPy matrix")


def _check_elements(source: Source, data: memoryview, order: str, unpacked: int = 0) -> int:
    """Hold every variable, however deeply nested, to the limits before SciPy makes room for it."""
    place = 0
    while place + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        if kind >> 16:  # a small element, held within its tag
            place += 8
            continue
        body = data[place + 8 : place + 8 + size]
        if len(body) < size:
            raise source.error(None, "the file ends within a variable. Save it again.")
        if kind == _COMPRESSED:
            inflated = zlib.decompressobj().decompress(body, MAX_BYTES - unpacked + 1)
            source.limit_bytes(unpacked := unpacked + len(inflated))
            unpacked = _check_elements(source, memoryview(inflated), order, unpacked)
        elif kind == _MATRIX and size >= 32:
            flags, _, code, length = struct.unpack_from(f"{order}4I", body, 8)
            shape = struct.unpack_from(f"{order}{length // 4}I", body, 24) if code == 5 else ()
            if flags & 0xFF == _SPARSE:
                source.limit_nodes(max(shape))
            else:
                source.limit_bytes(math.prod(shape) * (8 if flags & 0xFF < 4 else 1))
            unpacked = _check_elements(source, body, order, unpacked)
        place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    return unpacked


def mat_variables(source: Source) -> list[str]:
    import scipy.io

    if source.data.startswith(b"MATLAB 7.3"):
        raise source.error(None, "it is in MATLAB's -v7.3 format. Save it again with save -v7.")
    if source.data[126:128] in (b"IM", b"MI"):
        _check_elements(source, memoryview(source.data)[128:], "<" if source.data[126:128] == b"IM" else ">")
    return [name for name, _, _ in scipy.io.whosmat(io.BytesIO(source.data))]


def read_mat(source: Source) -> Listing:
    import scipy.io

    names = mat_variables(source)
    found = {
        name: value for name, value in scipy.io.loadmat(io.BytesIO(source.data)).items() if name in names
    }
    for name, value in list(found.items()):
        if value.dtype.names and value.size == 1:  # such as SuiteSparse's Problem.A
            found |= {f"{name}.{part}": value[part].item() for part in value.dtype.names}
    arrays = {name: value for name, value in found.items() if value.ndim == 2 and value.dtype.kind in "biufc"}
    square = [name for name, value in arrays.items() if value.shape[0] == value.shape[1] > 1]
    name = source.options.variable or next((name for name in ("Problem.A", "A") if name in square), "")
    if not name and len(square) != 1:
        raise source.error(
            None,
            f"it has the square matrices {', '.join(square)}. Choose one with --variable, or a problem's with --arrays."
            if square
            else f"none of its variables ({', '.join(names)}) is a square matrix. Save the adjacency matrix.",
        )
    name = name or square[0]
    if name not in arrays:
        raise source.error(None, f"--variable: there is no matrix {name!r}. {suggest(name, arrays)}")
    if sparse.issparse(matrix := arrays[name]) and matrix.format == "csc":
        matrix.check_format(full_check=True)
    source.note(f"variable {name} (--variable)")
    return from_matrix(source, matrix, "a MATLAB matrix")
