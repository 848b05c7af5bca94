"""Adjacency matrices as text: tables with or without labels, and Matrix Market."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .arrays import from_matrix
from .columns import named_as_contacts
from .edge_lists import named_header
from .listing import Listing
from .source import Source, counted
from .table import Row, Table, note_skipped, title_rows
from .values import is_number, numbers, rough_number

_TRUTH = {"true": "1", "false": "0", "": "0", "-": "0"}


def _mostly_numbers(rows: list[Row], first: int = 0) -> bool:
    cells = [cell for row in rows[:50] for cell in row.cells[first : first + 50] if cell]
    return 4 * sum(is_number(cell) or cell.lower() in _TRUTH for cell in cells) >= 3 * len(cells)


def _entries(source: Source, rows: list[Row], size: int) -> np.ndarray:
    for line, cells in rows:
        if len(cells) != size:
            raise source.error(
                line, f"it has {len(cells)} entries, but the matrix has {size} rows. Make it square."
            )
    if blank := sum(cell in ("", "-") for row in rows for cell in row.cells):
        source.note(f"{counted(blank, 'empty cell')} taken as 0")
    texts = [(line, _TRUTH.get(cell.lower(), cell)) for line, cells in rows for cell in cells]
    return np.array(numbers(source, texts, "entry"), dtype=float).reshape(size, size)


def _remarks(names: list[str], labels: list[str], values: list[Row]) -> list[int]:
    """The columns beside a whole matrix that hold no number."""
    if not set(labels) < set(names):
        return []
    extra = [column for column, name in enumerate(names) if name not in labels]
    return [k for k in extra if not any(is_number(cell) for row in values for cell in row.cells[k : k + 1])]


def _doubly_labelled(source: Source, rows: list[Row]) -> Listing | None:
    """A header whose names come again as the labels of the rows, in any order."""
    for place, header in enumerate(rows[:30]):
        body = rows[place + 1 :]
        if len(body) < 2 or len(header.cells) < 2 or len(body) > 2 * len(header.cells) + 2:
            continue
        short = len(header.cells) == len(body[-1].cells) - 1
        for side, rest in ((0, slice(1, None)), (-1, slice(-1))):
            if not short and is_number(header.cells[side]):
                continue
            names = header.cells if short else header.cells[rest]
            labels = [row.cells[side] for row in body]
            values = [Row(row.line, row.cells[rest]) for row in body]
            if len(spelling := {name.casefold(): name for name in labels}) == len(labels):
                names = [spelling.get(name.casefold(), name) for name in names]
            remarks = _remarks(names, labels, values)
            unused = [names[column] for column in remarks]
            if remarks:
                names = [name for column, name in enumerate(names) if column not in remarks]
                values = [
                    Row(line, [c for k, c in enumerate(cells) if k not in remarks]) for line, cells in values
                ]
            shared = len(set(names) & set(labels) - {""})
            whole = set(names) == set(labels) and len(names) == len(labels)
            if shared < max(2, len(names) / 2) or not (
                _mostly_numbers(values) or (whole and not header.cells[side])
            ):
                continue
            if not whole and all(map(is_number, names)) and (header.cells[side] or short):
                continue
            for row, name in zip(body, labels, strict=True):
                if name not in names or labels.count(name) > 1:
                    raise source.error(
                        row.line,
                        f"the row {name!r} is repeated or has no column of that name. Correct or remove it.",
                    )
            for name in names:
                if name not in labels or names.count(name) > 1:
                    raise source.error(
                        header.line,
                        f"the column {name!r} is repeated or has no row of that name. Correct or remove it.",
                    )
            note_skipped(source, rows[:place])
            if unused:
                source.note(f"text under {', '.join(map(repr, unused))} unused")
            matrix = _entries(source, values, len(names))[:, [names.index(name) for name in labels]]
            return from_matrix(source, matrix, "a labelled matrix", labels)
    return None


def _blank_diagonal(rows: list[Row]) -> bool:
    return len(rows) > 1 and not any(any(row.cells[place : place + 1]) for place, row in enumerate(rows))


def _small_square_is_matrix(source: Source, rows: list[Row]) -> bool:
    """Up to five rows of as many numbers may as well be edges."""
    values = np.array([[rough_number(_TRUTH.get(cell.lower(), cell)) for cell in row.cells] for row in rows])
    hollow, symmetric = not values.diagonal().any(), np.array_equal(values, values.T)
    if np.any(values % 1 != 0, axis=0)[:2].all() or np.isin(values, (0, 1)).all() or (hollow and symmetric):
        return len(rows) > 1
    if len(rows) == 2 or named_as_contacts(source):
        return False
    if hollow and len(rows) == 3 and np.any(values % 1) and np.all(values[:, 0] != values[:, 1]):
        raise source.error(
            rows[0].line, "this may be a matrix or three edges. Give --format matrix or --format edges."
        )
    return bool(hollow or symmetric or (len(rows) > 3 and 3 * np.count_nonzero(values) < 2 * values.size))


def read_matrix_table(source: Source, table: Table) -> Listing | None:
    """The matrix, or None if the table does not look like one."""
    forced = source.options.format == "matrix"
    if not table.rows:
        return None
    if source.options.header is not False and (listing := _doubly_labelled(source, table.rows)):
        return listing
    if not forced and (named_header(table.rows) is not None or source.wants_time):
        return None
    skipped = title_rows(table.rows)
    rows = table.rows[skipped:]
    first, size, width = rows[0], len(rows), len(rows[-1].cells)
    labels = None
    if (
        not first.cells[0]
        and all(first.cells[1:])
        and not _blank_diagonal(rows)
        and (size == 1 or (size == width and _mostly_numbers(rows[1:], 1)))
    ):
        raise source.error(
            first.line,
            "this looks like the header of a matrix, but no rows with the same labels follow. "
            "Label the rows as the columns or, for an edge list, give --columns.",
        )
    if size == width + 1 and len(set(first.cells)) == width and _mostly_numbers(rows[1:]):
        counting = first.cells in ([str(k + base) for k in range(width)] for base in (0, 1))
        hollow = all(row.cells[k : k + 1] in (["0"], ["0.0"]) for k, row in enumerate(rows[1:]))
        worded = not any(map(is_number, first.cells))
        if not (
            forced
            or (hollow and (worded or (counting and width > 2)))
            or (width > 5 and (worded or counting))
        ):
            return None
        labels, rows = first.cells, rows[1:]
    elif (
        size == width - 1 > 1
        and not any(is_number(row.cells[0]) for row in rows)
        and _mostly_numbers(rows, 1)
    ):
        labels, rows = [row.cells[0] for row in rows], [Row(row.line, row.cells[1:]) for row in rows]
    elif not forced:
        regular = all(len(row.cells) == size for row in rows)
        if width > 6 and size != width and _mostly_numbers(rows) and first.cells.count("0") > width / 2:
            raise source.error(
                first.line,
                f"it looks like a matrix, but has {size} rows and {width} columns. "
                "Make it square or, for an edge list, give --columns.",
            )
        if size != width or not _mostly_numbers(rows):
            return None
        if size <= 5 and not (regular and _small_square_is_matrix(source, rows)):
            return None
    elif first.cells[0] == "" or not _mostly_numbers([first]):
        raise source.error(
            first.line, "the labels of the columns are not those of the rows. Make them the same."
        )
    note_skipped(source, table.rows[:skipped])
    return from_matrix(
        source, _entries(source, rows, len(rows)), "a labelled matrix" if labels else "a matrix", labels
    )


def read_matrix_market(source: Source) -> Listing:
    """Parsed here, as SciPy lets trailing text pass and refuses the common banner with a single %."""
    lines = [
        Row(number, line.split()) for number, line in enumerate(source.text.split("\n"), 1) if line.strip()
    ]
    banner = [word.lower() for word in lines[0].cells[2:]] if lines else []
    rows = [row for row in lines if row.cells[0][0] != "%"]
    if len(banner) != 3 or banner[0] not in ("coordinate", "array") or not rows:
        raise source.error(
            1, "expected '%%MatrixMarket matrix coordinate real general' or the like, then a size."
        )
    storage, kind, symmetry = banner
    if kind == "complex" or symmetry not in ("general", "symmetric", "skew-symmetric"):
        raise source.error(1, f"a {kind} {symmetry} matrix is no network. Store real weights.")
    (at, shape), *rows = rows
    if len(shape) != (3 if storage == "coordinate" else 2) or not all(map(str.isdecimal, shape)):
        raise source.error(at, f"expected the size of the matrix; got {' '.join(shape)[:60]!r}.")
    size = int(shape[0])
    source.limit_nodes(size, at)
    if size != int(shape[1]):
        raise source.error(at, f"the matrix is {shape[0]} x {shape[1]}. An adjacency matrix must be square.")
    offset = {"general": None, "symmetric": 0, "skew-symmetric": 1}[symmetry]
    count = int(shape[2]) if shape[2:] else size**2 if offset is None else size * (size + 1 - 2 * offset) // 2
    if count != len(rows):
        raise source.error(
            at, f"{count:,} entries are announced, but {len(rows):,} follow. Check that it is whole."
        )
    indices = 2 if storage == "coordinate" else 0
    for line, cells in rows:
        inside = all(cell.isdecimal() and 1 <= int(cell) <= size for cell in cells[:indices])
        if len(cells) != indices + (kind != "pattern") or not inside:
            raise source.error(
                line, f"{' '.join(cells)[:60]!r} is no entry of a {size} x {size} {kind} matrix."
            )
    if indices:
        tails, heads = (np.array([int(row.cells[k]) - 1 for row in rows], dtype=int) for k in (0, 1))
    else:
        heads, tails = np.divmod(np.arange(count), size) if offset is None else np.triu_indices(size, offset)
    texts = [(line, "1" if kind == "pattern" else cells[-1]) for line, cells in rows]
    matrix = sparse.csr_array(
        (np.array(numbers(source, texts, "entry"), float), (tails, heads)), (size, size)
    )
    if offset is not None:
        lower, upper = sparse.tril(matrix, -1), sparse.triu(matrix, 1)
        if lower.multiply(upper.T).nnz:
            raise source.error(
                1, f"a {symmetry} matrix lists each pair once, but this has some twice. Say 'general'."
            )
        matrix = matrix + (-1) ** offset * (lower + upper).T
    return from_matrix(source, matrix, "Matrix Market", [str(number + 1) for number in range(size)])
