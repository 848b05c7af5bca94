"""The order of node labels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

from ..errors import InputError, suggest

_DIGITS = re.compile(r"([0-9]+)")
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def _text_key(text: str) -> tuple:
    parts = _DIGITS.split(text)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], text


def _natural_key(label: Any) -> tuple:
    if isinstance(label, str):
        return 1, _text_key(label)
    if isinstance(label, (int, Real)):
        if label != label:
            raise InputError("A node label is NaN. Drop or rename the nodes whose label is missing.")
        return 0, label
    if isinstance(label, tuple):
        return 2, [_natural_key(part) for part in label]
    if isinstance(label, frozenset):
        return 3, sorted(_natural_key(part) for part in label)
    # A memory address would make the order differ from run to run.
    return 4, type(label).__name__, _text_key(_ADDRESS.sub("", repr(label)))


def natural_order(labels: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """The distinct labels: numbers by value, text ("n2" before "n10"), tuples, sets, then the rest by repr.

    Only objects that nothing but their address tells apart keep the order in which they came.
    """
    return tuple(sorted(dict.fromkeys(labels), key=_natural_key))


class NodeOrder:
    """Labels in a fixed order, and the way back from a label to its place."""

    def __init__(self, labels: Iterable[Hashable]) -> None:
        try:
            self.labels = tuple(labels)
            self.places = {label: place for place, label in enumerate(self.labels)}
        except TypeError as error:
            raise InputError(f"nodes must be a collection of hashable labels ({error}).") from None
        if not self.labels:
            raise InputError("The graph has no nodes. Give it at least one.")
        if len(self.places) < len(self.labels):
            twice = next(label for place, label in enumerate(self.labels) if self.places[label] != place)
            raise InputError(f"nodes lists {twice!r} twice. List each node once.")

    def index(self, label: Hashable) -> int:
        try:
            return self.places[label]
        except (KeyError, TypeError):
            alike = [known for known in self.labels if str(known) == str(label)]
            hint = f"Did you mean {alike[0]!r}?" if alike else suggest(label, self.labels)
            raise InputError(f"The graph has no node {label!r}. {hint}") from None

    def require(self, labels: Iterable[Hashable], where: str) -> None:
        for label in labels:
            if label not in self.places:
                raise InputError(f"{where} has the node {label!r}, which nodes= lacks. Add it to nodes=.")
