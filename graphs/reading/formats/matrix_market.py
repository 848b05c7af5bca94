"""Matrix Market. Parsed here, as SciPy lets trailing text pass and refuses the common banner with a single %."""

from __future__ import annotations

import re

import numpy as np
from scipy import sparse

from ..limits import count_nonzero_cells, count_rows
from ..listing import Listing
from ..source import Source
from ..tables.cutting import Block, Cutter
from ..values import Cells, numbers
from .arrays import from_matrix

_TOP = re.compile(r"\s*([^\n]*)\n(?:\s*%[^\n]*\n)*\s*([^%\s][^\n]*)\n?")


def read_matrix_market(source: Source) -> Listing:
    top = _TOP.match(source.text)
    banner = top[1].lower().split()[2:] if top else []
    if not top or len(banner) != 3 or banner[0] not in ("coordinate", "array"):
        raise source.error(
            1, "expected '%%MatrixMarket matrix coordinate real general' or the like, then a size."
        )
    storage, kind, symmetry = banner
    if kind == "complex" or symmetry not in ("general", "symmetric", "skew-symmetric"):
        raise source.error(1, f"a {kind} {symmetry} matrix is no network. Store real weights.")
    at, shape = source.text.count("\n", 0, top.start(2)) + 1, top[2].split()
    if len(shape) != (3 if storage == "coordinate" else 2) or not all(map(str.isdecimal, shape)):
        raise source.error(at, f"expected the size of the matrix; got {' '.join(shape)[:60]!r}.")
    source.limit("nodes", size := int(shape[0]), at)
    if size != int(shape[1]):
        raise source.error(at, f"the matrix is {shape[0]} x {shape[1]}. An adjacency matrix must be square.")
    offset = {"general": None, "symmetric": 0, "skew-symmetric": 1}[symmetry]
    count = int(shape[2]) if shape[2:] else size**2 if offset is None else size * (size + 1 - 2 * offset) // 2
    body = Cutter(source, top.end(), " ")
    listed = count if shape[2:] else min(count, count_nonzero_cells(body.uncut, decimal_comma=True))
    source.limit("nonzero entries", listed if offset is None else 2 * listed - size, at)
    if count != (found := count_rows(body.uncut)):
        raise source.error(
            at, f"{count:,} entries are announced, but {found:,} follow. Check that it is whole."
        )

    indices, texts = 2 if storage == "coordinate" else 0, Cells()
    places = [np.zeros((indices, 0), np.int32)]
    for block in body:
        places.append(_places(source, block, indices, kind, size))
        texts.add(block.lines, ["1"] * len(block.lines) if kind == "pattern" else block.column(indices))
    if indices:
        tails, heads = np.concatenate(places, axis=1)
    else:
        heads, tails = np.divmod(np.arange(count), size) if offset is None else np.triu_indices(size, offset)
    matrix = sparse.csr_array((numbers(source, texts, "entry"), (tails, heads)), (size, size))
    if offset is not None:
        lower, upper = sparse.tril(matrix, -1), sparse.triu(matrix, 1)
        if lower.multiply(upper.T).nnz:
            raise source.error(
                1, f"a {symmetry} matrix lists each pair once, but this has some twice. Say 'general'."
            )
        matrix = matrix + (-1) ** offset * (lower + upper).T
    return from_matrix(source, matrix, "Matrix Market", [str(number + 1) for number in range(size)])


def _places(source: Source, block: Block, indices: int, kind: str, size: int) -> np.ndarray:
    """The rows and the columns of a block's entries, from 0."""
    places = np.zeros((indices, len(block.lines)))
    for axis in range(indices):
        places[axis] = [float(cell) if cell.isdecimal() else 0 for cell in block.column(axis).tolist()]
    wrong = (block.widths != indices + (kind != "pattern")) | np.any((places < 1) | (places > size), axis=0)
    if wrong.any():
        line, cells = block.rows()[int(wrong.argmax())]
        raise source.error(line, f"{' '.join(cells)[:60]!r} is no entry of a {size} x {size} {kind} matrix.")
    return places.astype(np.int32) - 1
