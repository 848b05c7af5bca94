"""A small cache that, unlike functools.lru_cache on a method, can be sent to another process."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any


class RecentCache:
    """Keeps the `capacity` values that were used last."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._values: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key in self._values:
            self._values.move_to_end(key)
        else:
            self._values[key] = make()
            if len(self._values) > self._capacity:
                self._values.popitem(last=False)
        return self._values[key]

    def __reduce__(self) -> tuple:
        return RecentCache, (self._capacity,)  # a copy starts empty
