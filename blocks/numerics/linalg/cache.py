"""A least-recently-used store whose bound is in bytes."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")
ENTRY_OVERHEAD = 1024  # so that tiny entries cannot pile up without limit


class ByteCache(Generic[Value]):
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self._entries: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()

    def get(self, key: Hashable) -> Value | None:
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def put(self, key: Hashable, value: Value, size: int) -> None:
        """Keep the value if it fits, at the expense of the entries unused for longest."""
        size += ENTRY_OVERHEAD
        if size > self.limit or key in self._entries:
            return
        self._entries[key] = (value, size)
        self.used += size
        while self.used > self.limit:
            self.used -= self._entries.popitem(last=False)[1][1]
