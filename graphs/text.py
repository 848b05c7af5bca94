"""Users' text, such as a label, made safe to show."""

from __future__ import annotations

import re

# Control codes but the line end, marks that reverse the writing, lone surrogates, and the two that XML forbids.
_UNSHOWABLE = re.compile("[\0-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: object) -> str:
    r"""The text with an escape, such as \x1b, for each character that a terminal would obey or a font cannot draw."""
    return _UNSHOWABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def one_line(text: object) -> str:
    """The same, with escapes for the line ends too, as in a list or a table's cell."""
    return visible(text).replace("\n", "\\n")
