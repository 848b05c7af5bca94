"""Labels and numbers, as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

from .source import Source

Cell = tuple[int | None, str]  # a line number and the text found there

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


def _decimal_mark(source: Source, cells: Sequence[Cell]) -> str:
    with_comma = [(line, text) for line, text in cells if "," in text and is_number(text)]
    if not with_comma:
        return "point"
    for _, text in cells:
        fits = [mark for mark, style in _STYLES.items() if style.fullmatch(_plain(text))]
        if len(fits) == 1:
            source.note(f"decimal {fits[0]} (--decimal)")
            return fits[0]
    line, text = with_comma[0]
    raise source.error(
        line,
        f"the comma in {text!r} may mark decimals or thousands. Give --decimal comma or --decimal point.",
    )


def numbers(source: Source, cells: Sequence[Cell], what: str) -> list[float]:
    """Finite numbers, all with the same decimal mark. Plain integers stay ints, and so exact."""
    mark = source.options.decimal or _decimal_mark(source, cells)
    known: dict[str, float] = {}
    for line, text in cells:
        if text in known:
            continue
        plain = _plain(text)
        value = float(plain.translate(_TO_PYTHON[mark])) if _STYLES[mark].fullmatch(plain) else math.nan
        if not math.isfinite(value):
            kind = f"number with a decimal {mark} (see --decimal)" if is_number(text) else "number"
            raise source.error(
                line, f"the {what} {text[:40]!r} is not a finite {kind}. Correct or remove it."
            )
        known[text] = int(plain) if INTEGER.fullmatch(plain) else value
    return [known[text] for _, text in cells]
