"""The root of netloop's exceptions, kept in the lowest layer so that every package shares it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence

from .text import one_line


class NetloopError(Exception):
    """Every error that netloop raises on purpose."""


class InputError(NetloopError, ValueError):
    """An argument or a file is wrong. The message names it and suggests the remedy.

    It is also a `ValueError`.
    """


class TooLargeError(InputError):
    """A request exceeds a stated limit. The message gives its size and what to use in its place."""


class UnknownKeyError(InputError, KeyError):
    """A mapping has no such name. Also a KeyError, so that `in` and `get` work."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would quote the message


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists a few when none is near."""
    names = [str(each) for each in known]
    nearest = [each for each in names if each.lower() == str(name).lower()]
    nearest = nearest or difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    listed = ", ".join(map(one_line, names[:12])) + (", ..." if len(names) > 12 else "")
    choices = f"Choose from: {listed}." if names else "There are none."
    return f"Did you mean {nearest[0]!r}? {choices}" if nearest else choices


def first_few(names: Sequence[object], most: int = 8) -> str:
    """The names as a list for a message, cut short if it is long."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(one_line, names[:most])) + rest if names else "none"
