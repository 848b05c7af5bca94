"""Keeping BLAS to one thread."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from weakref import WeakSet

from threadpoolctl import ThreadpoolController

from graphs.shared_state import locked

# The limit is the whole process's, so the first to need it sets it, and the last lifts it.
_LOCK = threading.RLock()
_USERS: WeakSet[_User] = WeakSet()
_LIMITS: list[Any] = []


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _User:
    """One that was not let go, as Ctrl-C struck just then, goes once nothing refers to it."""


def _adjust() -> None:
    if _USERS and not _LIMITS:
        _LIMITS.append(_thread_pools().limit(limits=1, user_api="blas"))
    elif _LIMITS and not _USERS:
        _LIMITS.pop().restore_original_limits()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads slow small matrices down, and their number would change the last bits of a result."""
    _USERS.add(user := _User())
    try:
        locked(_LOCK, _adjust)
        yield
    finally:
        _USERS.discard(user)
        locked(_LOCK, _adjust)
