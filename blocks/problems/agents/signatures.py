"""The arguments that a user's `f` and `jacobian` take."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np


def takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # a compiled function need not tell
        pass
    return True


def order_with_input(jacobian: Callable[..., Any]) -> tuple[str, ...] | None:
    """That of its arguments, if it needs three or names its third `u`."""
    if not takes(jacobian, 3):
        return None
    with suppress(ValueError):
        if list(inspect.signature(jacobian).parameters)[2:3] == ["u"]:
            return "x", "theta", "u"
    return None if takes(jacobian, 2) else ("x", "u", "theta")


def in_order(jacobian: Callable[..., Any], order: Any, x: np.ndarray, u: np.ndarray, theta: Any) -> Any:
    return jacobian(*map({"x": x, "u": u, "theta": theta}.get, order))
