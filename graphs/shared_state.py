"""Settings of the whole process, changed for a while in a way that threads cannot leave them changed."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Answer = TypeVar("Answer")

# Whoever saves a setting to restore it holds its lock, or two threads would restore each other's change.
DRAWING, _WARNING = threading.RLock(), threading.RLock()


@contextmanager
def ignoring_warnings(category: type[Warning] = Warning, module: str = "") -> Iterator[None]:
    with _WARNING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=category, module=module)
        yield


def locked(lock: Any, call: Callable[[], Answer]) -> Answer:
    """The call, while the lock is held. On one line, so that no exception can come between it and the release."""
    with lock: return call()  # noqa: E701  # fmt: skip
