"""What a designer keeps from one tick to the next only to save time. No result depends on it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..engine import Context

Value = TypeVar("Value")
_ABSENT: Any = object()


@dataclass(frozen=True, eq=False)
class Cache(Generic[Value]):
    """Names one cache, and the type of its values. It keeps the `capacity` that were used last.

    A key must say all that its value depends on, apart from the task. The one exception is a previewed future,
    which an online loop may revise: a cache whose values depend on that is marked `foresees`.
    """

    capacity: int = 2
    foresees: bool = False


class Caches:
    """All the caches of one designer in one run. A copy starts empty."""

    def __init__(self) -> None:
        self._values: dict[Cache[Any], dict[Hashable, Any]] = {}
        self._named: dict[str, Cache[Any]] = {}

    @staticmethod
    def of(ctx: Context) -> Caches:
        return ctx.cache.get(Caches) or ctx.cache.setdefault(Caches, Caches())

    def invalidate(self, *, forecasts_only: bool = False) -> None:
        """Forget everything, or only what was worked out from a previewed future."""
        self._values = {
            cache: values for cache, values in self._values.items() if forecasts_only and not cache.foresees
        }

    _release = invalidate  # the engine calls it when the run is dropped

    def get(self, cache: Cache[Value], key: Hashable, make: Callable[[], Value]) -> Value:
        """`make()`, or what it gave for the same key."""
        values = self._values.get(cache) or self._values.setdefault(cache, {})
        if (value := values.pop(key, _ABSENT)) is _ABSENT:
            value = make()
            if len(values) >= cache.capacity:
                del values[next(iter(values))]
        values[key] = value
        return value

    def for_object(self, cache: Cache[Value], owner: object, make: Callable[[], Value]) -> Value:
        """The same, with the identity of an object for the key. The object is kept, so that no other gets its id."""
        entries: Cache[Any] = cache
        return self.get(entries, id(owner), lambda: (make(), owner))[0]

    def named(self, name: str, capacity: int) -> Cache[Any]:
        """The cache that a user's policy asks for by name."""
        return self._named.setdefault(name, Cache(capacity))

    def __reduce__(self) -> tuple[Any, ...]:
        return Caches, ()
