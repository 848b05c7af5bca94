"""The ways in which a log says that there is no value."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ...errors import first_few
from ..source import Reader
from ..values import MISSING, SHEET_ERROR, rough_number

_GAPS = frozenset((*MISSING, "-", "--", ".", "<na>", "nat", "unknown", "unavailable"))
_NINES = re.compile(r"-?[679]?9{2,}(\.9+|\.25)?|-?3276[78]|65535|-?9\.9+1?e\+?3\d")
_FAR = 10  # times the range of a column's other values


def is_gap(text: str) -> bool:
    return text.lower() in _GAPS or not text.strip(",;") or bool(SHEET_ERROR.fullmatch(text))


def without_gaps(texts: list[str], missing: Iterable[str]) -> list[str]:
    """With an empty text for each. A number among the further texts that are `missing` may be written in any way."""
    words = {each.lower() for each in missing}
    numbers, distinct = {rough_number(each) for each in words if each[-1:].isdigit()}, set(texts)
    blank = {
        text
        for text in distinct
        if text and ((not text[-1].isdigit() and is_gap(text)) or (words and text.lower() in words))
    }
    if numbers:
        blank |= {text for text in distinct if rough_number(text) in numbers}
    return ["" if text in blank else text for text in texts] if blank else texts


def doubt_fillers(source: Reader, columns: Mapping[str, np.ndarray]) -> None:
    """Warn of the values that a logger may have written for none: round ones, far from all the others."""
    suspects = {value for column in columns.values() for value in _outlying(column)}
    for value in sorted(suspects):
        names = [repr(name) for name, column in columns.items() if (column == value).any()]
        source.doubt(f"{value:g} under {first_few(names)} is taken as a value (--missing={value:g})")


def _outlying(column: np.ndarray) -> list[float]:
    values, found = np.unique(column[np.isfinite(column)]), []
    for side in (values, values[::-1]):
        for count in (1, 2):  # a second kind may hide the first
            rest = side[count:]
            if len(rest) and all(_is_filler(each, rest, column) for each in side[:count].tolist()):
                found += side[:count].tolist()
    return found


def _is_filler(value: float, rest: np.ndarray, column: np.ndarray) -> bool:
    gap, spread = abs(value - rest[0]), abs(rest[-1] - rest[0])
    if _NINES.fullmatch(f"{value:g}"):
        return abs(rest[0]) < abs(value) / 2 and (value < -99 or (len(rest) > 1 and gap > spread))
    if value % 1 or abs(value) < 99 or len(rest) < 2:
        return False
    repeated = np.count_nonzero(column == value) > 1
    return bool((gap > _FAR * spread and (repeated or value < 0)) or (repeated and value < 0 <= rest.min()))
