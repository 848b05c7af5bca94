"""The variables of an FMU's model description: which may be used, and the values that each takes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from graphs.errors import InputError, suggest
from graphs.values import real_numbers

_NOT_NUMERIC = ("String", "Binary", "Clock")
_TYPES = {"Real": "Float64", "Integer": "Int32", "Enumeration": "Int32"}  # in NumPy's names


def size_of(variable: Any) -> int:
    return math.prod(getattr(variable, "shape", None) or ())


def is_whole(variable: Any) -> bool:
    return not variable.type.startswith(("Real", "Float"))


def range_of(variable: Any) -> tuple[float, float]:
    """The least and the largest value: of its type, and as it or its declared type states them."""
    kind = _TYPES.get(variable.type, variable.type).lower()
    if kind == "boolean":
        return 0.0, 1.0
    held: Any = np.iinfo(kind) if is_whole(variable) else np.finfo(kind)
    low, high = float(held.min), float(held.max)
    if is_whole(variable) and high > held.max:  # 64 bits round up to a number that would wrap around
        high = math.nextafter(high, 0)
    if items := _items(variable):
        low, high = min(items), max(items)
    stated = [
        getattr(variable, side) or getattr(variable.declaredType, side, None) for side in ("min", "max")
    ]
    return max(low, float(stated[0] or low)), min(high, float(stated[1] or high))


def nearest(variable: Any, values: np.ndarray) -> np.ndarray:
    """The nearest values that the variable takes."""
    if is_whole(variable) and np.isnan(values).any():
        raise InputError(f"u is NaN for {variable.name!r}, which takes whole numbers. Give it a number.")
    values = np.clip(values, *range_of(variable))
    if items := _items(variable):
        return np.array(items)[np.abs(values[..., None] - items).argmin(axis=-1)]
    return np.rint(values) if is_whole(variable) else values


def _items(variable: Any) -> list[float]:
    """The values of an enumeration."""
    return [float(each.value) for each in getattr(variable.declaredType, "items", None) or ()]


def chosen(variables: Mapping[str, Any], names: Sequence[str] | None, causality: str) -> list[str]:
    """The names of the inputs, or of the outputs."""
    numeric = {name: each for name, each in variables.items() if each.type not in _NOT_NUMERIC}
    own = [name for name, each in numeric.items() if each.causality == causality]
    names = own if names is None else [names] if isinstance(names, str) else list(names)
    tunable = [name for name, each in numeric.items() if each.variability == "tunable"]
    _require_names([*own, *tunable] if causality == "input" else numeric, names, f"{causality}s")
    if causality == "input" and len(set(names)) < len(names):
        raise InputError(f"inputs names a variable twice: {names}. Name each once.")
    if causality == "output" and not names:
        raise InputError("The FMU has no outputs. Name the variables to read, as outputs=[...].")
    return names


def checked_start_values(variables: Mapping[str, Any], given: Mapping[str, Any] | None) -> dict[str, Any]:
    """In the form that FMPy takes, which would let a value wrap around."""
    from fmpy.simulation import settable_in_initialization_mode, settable_in_instantiated

    checked = dict(given or {})
    _require_names(variables, checked, "start_values")
    for name, value in checked.items():
        variable, what = variables[name], f"start_values[{name!r}]"
        if not (settable_in_instantiated(variable) or settable_in_initialization_mode(variable)):
            raise InputError(f"{what} cannot be set, as the FMU computes or fixes it. Leave it out.")
        has_unit = isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str)
        if (
            variable.type in _NOT_NUMERIC
            or has_unit
            or (variable.type == "Boolean" and isinstance(value, str))
        ):
            continue
        values, size = (
            real_numbers(what, value.split() if isinstance(value, str) else value),
            size_of(variable),
        )
        if values.size != size:
            raise InputError(f"{what} has {values.size} entries. Give {size}.")
        (low, high), values = range_of(variable), values.ravel()
        if not ((low <= values) & (values <= high)).all():
            raise InputError(f"{what} is {value!r:.40}. Give values from {low:g} to {high:g}.")
        # Integers stay as they are, as a float would lose the last digits of a long one.
        exact = np.ravel(value)
        listed = (exact if exact.dtype.kind in "iu" else nearest(variable, values)).tolist()
        checked[name] = listed if getattr(variable, "shape", None) else listed[0]
    return checked


def _require_names(known: Any, names: Any, option: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{option} cannot have {name!r} on this FMU. {suggest(name, known)}")
