"""Adjacency matrices as text: tables with or without labels."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..formats.arrays import from_matrix
from ..listing import Listing
from ..source import Source, counted
from ..values import Cells, is_number, number_blocks, rough_number
from .columns import named_as_contacts
from .cutting import Row
from .headers import named_header
from .table import Table, note_skipped, title_rows

_TRUTH = {"true": "1", "false": "0", "": "0", "-": "0"}
_ENTRIES = {case(word): value for word, value in _TRUTH.items() for case in (str.lower, str.upper, str.title)}


def _mostly_numbers(rows: list[Row], first: int = 0) -> bool:
    cells = [cell for row in rows[:50] for cell in row.cells[first : first + 50] if cell]
    return 4 * sum(is_number(cell) or cell.lower() in _TRUTH for cell in cells) >= 3 * len(cells)


def _entries(source: Source, rows: list[Row], size: int) -> sparse.csr_array:
    for line, cells in rows:
        if len(cells) != size:
            raise source.error(
                line, f"it has {len(cells)} entries, but the matrix has {size} rows. Make it square."
            )
    if blank := sum(row.cells.count("") + row.cells.count("-") for row in rows):
        source.note(f"{counted(blank, 'empty cell')} taken as 0")
    texts, columns, values = Cells(), [], []
    for line, cells in rows:
        texts.add(np.broadcast_to(np.int32(line), size), list(map(_ENTRIES.get, cells, cells)))
    for row in number_blocks(source, texts, "entry"):
        columns.append(np.flatnonzero(row).astype(np.int32))
        values.append(row[columns[-1]])
    starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
    return sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts), (size, size))


def _remarks(names: list[str], labels: list[str], values: list[Row]) -> list[int]:
    """The columns beside a whole matrix that hold no number."""
    if not (known := set(labels)) < set(names):
        return []
    extra = [column for column, name in enumerate(names) if name not in known]
    return [k for k in extra if not any(is_number(cell) for row in values for cell in row.cells[k : k + 1])]


def _doubly_labelled(source: Source, rows: list[Row]) -> Listing | None:
    """A header whose names come again as the labels of the rows, in any order."""
    for place, header in enumerate(rows[:30]):
        body = rows[place + 1 :]
        above = rows[place - 1]
        if place and above.filled == len(rows[-1].cells) and any(map(is_number, above.cells)):
            return None  # that is a row of data, not a title
        if len(body) < 2 or len(header.cells) < 2 or len(body) > 2 * len(header.cells) + 2:
            continue
        short = len(header.cells) == len(body[-1].cells) - 1
        for side, rest in ((0, slice(1, None)), (-1, slice(-1))):
            if not short and is_number(header.cells[side]):
                continue
            names = header.cells if short else header.cells[rest]
            labels = [row.cells[side] for row in body]
            if len(spelling := {name.casefold(): name for name in labels}) == len(labels):
                names = [spelling.get(name.casefold(), name) for name in names]
            if len(set(names) & set(labels)) < 2:
                continue
            values = [Row(row.line, row.cells[rest]) for row in body]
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
    if forced and not table.whole:
        raise source.error(None, "it has more rows than columns. Make it square, or leave out --format.")
    if not table.rows or not table.whole:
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
