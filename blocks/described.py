"""A `repr` that shows the arguments of a constructor."""

from __future__ import annotations

from typing import Any


class Described:
    """A base class whose instances print as the call that made them.

    Arrays are shown by their shapes.
    """

    _call_cache: tuple[str, ...] = ()  # by this name it stays out of a checkpoint's digest of the parameters

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        made = super().__new__(cls)
        shown = [*map(_brief, arguments), *(f"{name}={_brief(value)}" for name, value in options.items())]
        if shown and cls.__init__ is object.__init__:
            raise TypeError(f"{cls.__name__}() takes no arguments")
        vars(made)["_call_cache"] = tuple(shown)
        return made

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._call_cache)})"


def _brief(value: Any) -> str:
    if getattr(value, "ndim", 0):
        return f"<array of shape {value.shape}>"
    if isinstance(value, list | tuple) and any(getattr(each, "ndim", 0) for each in value):
        return f"<{len(value)} arrays>" if len(value) > 1 else f"[{_brief(value[0])}]"
    text = getattr(value, "__qualname__", None) or repr(value)
    return text if len(text) <= 100 else f"{text[:97]}..."
