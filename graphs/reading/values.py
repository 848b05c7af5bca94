"""Labels and numbers, as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from .source import Reader
from .texts import Texts

Cell = tuple[int | None, str]  # a line number and the text found there

MISSING = ("", "na", "n/a", "nan", "null", "none", "?")
SHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!)")
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,39}")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_STYLES = {
    "point": re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[, '][0-9]{{3}})+)(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}"
    ),
    "comma": re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[. '][0-9]{{3}})+)(?:,[0-9]*)?|,[0-9]+){_EXPONENT}"
    ),
}
_BARE = {"point": b"\x000123456789eE+-.", "comma": b"\x000123456789eE+-,"}
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


def tidy(text: str) -> str:
    """The text without differences that cannot be seen: outer spaces, no-break spaces, split accents."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()


def label(text: str) -> int | str:
    """An int for a plain integer. Anything else, such as 007 or 1.0, stays text."""
    return int(text) if INTEGER.fullmatch(text) else text


def _plain(text: str) -> str:
    return (
        text.strip() if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    )


def is_number(text: str) -> bool:
    plain = _plain(text)
    return any(style.fullmatch(plain) for style in _STYLES.values())


def rough_number(text: str) -> float:
    """A value good enough to tell what a column holds; NaN if there is none."""
    plain = _plain(text)
    for mark, style in _STYLES.items():
        if style.fullmatch(plain):
            return float(plain.translate(_TO_PYTHON[mark]))
    return math.nan


def mostly_numbers(texts: Iterable[str]) -> bool:
    filled = [text for text in texts if text.lower() not in MISSING]
    return 2 * sum(map(is_number, filled)) > len(filled)


class Cells:
    """A column of text, with the line of each cell. It is packed in blocks, so that millions take little room."""

    def __init__(self, lines: Sequence[int] | np.ndarray = (), texts: Sequence[str] = ()) -> None:
        self.packed: list[tuple[np.ndarray, str]] = []
        self.add(lines, texts)

    def add(self, lines: Sequence[int] | np.ndarray, texts: Sequence[str] | Texts) -> None:
        if len(texts):
            self.packed.append((np.asarray(lines, np.int32), Texts.of(texts).joined()))

    def __iter__(self) -> Iterator[Cell]:
        for lines, block in self.packed:
            yield from zip(lines.tolist(), block.split("\0"), strict=True)

    def __getitem__(self, place: int) -> Cell:
        return next(islice(self, place, None))

    def __add__(self, other: Cells) -> Cells:
        both = Cells()
        both.packed = self.packed + other.packed
        return both

    def filled(self) -> np.ndarray:
        """For each cell, whether it holds anything."""
        masks = [np.zeros(0, bool)]
        for _, block in self.packed:
            gaps = np.frombuffer(f"\0{block}\0".encode(), np.uint8) == 0
            masks.append(np.diff(np.flatnonzero(gaps)) > 1)
        return np.concatenate(masks)


def decimal_mark(source: Reader, cells: Cells) -> str:
    if source.options.decimal:
        return source.options.decimal
    if not any("," in block for _, block in cells.packed):
        return "point"
    with_comma = next(((line, text) for line, text in cells if "," in text and is_number(text)), None)
    if not with_comma:
        return "point"
    for _, text in cells:
        fits = [mark for mark, style in _STYLES.items() if style.fullmatch(_plain(text))]
        if len(fits) == 1:
            source.note(f"decimal {fits[0]} (--decimal)")
            return fits[0]
    line, text = with_comma
    raise source.error(
        line,
        f"the comma in {text!r} may mark decimals or thousands. Give --decimal comma or --decimal point.",
    )


def _number(source: Reader, cell: Cell, mark: str, what: str) -> float:
    line, text = cell
    plain = _plain(text)
    value = float(plain.translate(_TO_PYTHON[mark])) if _STYLES[mark].fullmatch(plain) else math.nan
    if text and not math.isfinite(value):
        kind = f"number with a decimal {mark} (see --decimal)" if is_number(text) else "number"
        raise source.error(line, f"the {what} {text[:40]!r} is not a finite {kind}. Correct or remove it.")
    return value


def number_blocks(source: Reader, cells: Cells, what: str, mark: str | None = None) -> Iterator[np.ndarray]:
    """Finite numbers, all with the same decimal mark, and NaN for an empty cell."""
    mark = mark or decimal_mark(source, cells)
    for lines, block in cells.packed:
        values = np.array([math.nan])
        if block.isascii() and not block.encode().translate(None, _BARE[mark]):
            with suppress(ValueError):  # of these characters, float() takes just what _STYLES does
                values = np.fromiter(map(float, block.replace(",", ".").split("\0")), float, len(lines))
        if not np.isfinite(values).all():
            each = zip(lines.tolist(), block.split("\0"), strict=True)
            values = np.array([_number(source, cell, mark, what) for cell in each])
        yield values


def numbers(source: Reader, cells: Cells, what: str, mark: str | None = None) -> np.ndarray:
    return np.concatenate([np.zeros(0), *number_blocks(source, cells, what, mark)])
