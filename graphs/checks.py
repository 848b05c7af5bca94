"""Checks of arguments, shared by all the packages."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from .errors import InputError, suggest


def whole_number(name: str, value: Any, minimum: int = 0) -> int:
    """The value as an int, provided that it is one and is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, (int, Integral)) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number, {minimum} or more; got {value!r}.")
    return int(value)


def finite_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """The value as a float, provided that it is real, finite and within [low, high]."""
    if not isinstance(value, (float, int, Real)) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"{low:g} or more" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}; got {value!r}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """The value as a float, provided that it is finite and above zero."""
    if finite_number(name, value) <= 0:
        raise InputError(f"{name} must be above zero; got {value!r}.")
    return float(value)


def collection(name: str, value: Any) -> Any:
    """The value, provided that it has items to go through."""
    if not isinstance(value, Iterable) and not hasattr(value, "__getitem__"):
        raise InputError(f"{name} must be a list or the like; got {value!r:.60}.")
    return value


def file_path(name: str, value: Any) -> Path:
    """The value as a path, provided that it is one or is text."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the name of a file; got {type(value).__name__}.")
    return Path(value)


def known_options(
    caller: str, given: Iterable[str], functions: Iterable[Any], hints: Mapping[str, str] | None = None
) -> None:
    """Refuse keywords that none of the `functions`, to which `caller` passes them on, takes."""
    known = [
        name for function in functions for name in inspect.signature(function).parameters if name != "options"
    ]
    for name in given:
        if name not in known:
            raise InputError(
                f"{caller} has no option {name!r}. {(hints or {}).get(name) or suggest(name, known)}"
            )
