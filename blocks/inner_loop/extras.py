"""A user's function that may ask, by name, for more than its usual arguments."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any


def asked_for(function: Callable[..., Any], *names: str) -> list[str]:
    """Those of the names that are among the function's parameters."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # a compiled function need not tell
        return []
    return [name for name in names if name in parameters]
