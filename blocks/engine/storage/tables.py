"""Tables as CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .files import PathLike, atomic_write

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")
_NEGATIVE_NUMBER = re.compile(r"-([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def write_csv(path: PathLike, header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> None:
    """Write a header and rows in UTF-8, whole or not at all.

    Numbers keep their full precision, and None is an empty cell. Text that a spreadsheet would take
    for a formula, such as "=1+1", gets a leading apostrophe; text such as "-1.5" is a number, and does not.
    """
    with atomic_write(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    harmless = not _FORMULA.match(text) or _NEGATIVE_NUMBER.fullmatch(text)
    return text if harmless else f"'{text}"
