"""Which classes a file may rebuild, and how it names them."""

from __future__ import annotations

import sys
import types
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from graphs.errors import InputError

_Class = TypeVar("_Class", bound=type)

_LIBRARY = "netloop."
_CLASSES: dict[str, dict[str, type]] = {}  # by stored name, and then by module


def storable(cls: _Class) -> _Class:
    """Class decorator: let results and checkpoints hold instances, by their fields or attributes.

    Subclasses of `Immutable` are storable already. The class's module, name and fields become part of the file.

    Parameters
    ----------
    cls : type
        The class. It must be defined or imported before a file that holds it is opened.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> from netloop import Constant, Diagram, Result, storable
    >>> @storable
    ... class Valve:
    ...     opening = 0.5
    >>> d = Diagram()
    >>> source = d.add("source", Constant(Valve()))
    >>> d.run(1).save("valve.npz")
    >>> isinstance(Result.load("valve.npz")[source.y][0], Valve)
    True
    """
    _CLASSES.setdefault(stored_name(cls), {})[cls.__module__] = cls
    return cls


class Record(types.SimpleNamespace):
    """A loaded object whose class is not `storable` here: its attributes, and its class's name as `kind`.

    An object that had an attribute `kind` keeps its own.

    Examples
    --------
    >>> from argparse import Namespace
    >>> from netloop import Constant, Diagram, Result
    >>> d = Diagram()
    >>> source = d.add("source", Constant(Namespace(level=3)))
    >>> d.run(1).save("levels.npz")
    >>> vars(Result.load("levels.npz")[source.y][0])
    {'level': 3, 'kind': 'Namespace'}
    """

    __slots__ = ("__origin__",)  # the class's name and modules, and whether `kind` was added


def make_record(name: str, modules: Sequence[str], fields: dict[str, Any]) -> Record:
    record = Record()
    vars(record).update(fields)
    vars(record).setdefault("kind", name)
    record.__origin__ = name, list(modules), "kind" not in fields
    return record


def record_origin(record: Record) -> tuple[str, list[str], dict[str, Any]] | None:
    """What `make_record` was given, with the attributes as they are now. None for a record made otherwise."""
    if not hasattr(record, "__origin__"):
        return None
    name, modules, added = record.__origin__
    return name, modules, {key: each for key, each in vars(record).items() if key != "kind" or not added}


def library_classes() -> list[type]:
    return [cls for name, found in _CLASSES.items() if name.startswith(_LIBRARY) for cls in found.values()]


def registered(cls: type) -> type | None:
    """The storable class of this name and module: `cls` itself, a later definition, or None."""
    return _CLASSES.get(stored_name(cls), {}).get(cls.__module__)


def stored_name(cls: type) -> str:
    return _LIBRARY + cls.__name__ if cls.__module__.startswith("blocks.") else cls.__qualname__


def stored_modules(cls: type) -> list[str]:
    """The names of a class's module. A script has two, and the library none, so that its classes can move."""
    if stored_name(cls).startswith(_LIBRARY):
        return []
    module = sys.modules.get(cls.__module__)
    if cls.__module__ not in ("__main__", "__mp_main__"):
        return [cls.__module__]
    if spec := getattr(module, "__spec__", None):
        return [spec.name, "__main__"]
    file = getattr(module, "__file__", None)
    return [Path(file).stem, "__main__"] if file else ["__main__"]


def find_class(name: str, modules: Sequence[str]) -> type | None:
    """The storable class that a file means, if it has been defined. Nothing is imported."""
    found = list(_CLASSES.get(name, {}).values())
    if modules:  # format 1 has none
        found = next(filter(None, ([cls for cls in found if _is_in(cls, each)] for each in modules)), [])
        found = [cls for cls in found if cls.__module__ == modules[-1]] or found
    # A script that is also imported defines its classes twice, and they count as one.
    if len({tuple(stored_modules(cls)[:1]) for cls in found}) > 1:
        raise InputError(
            f"it holds a {name}, which may be the class in {' or in '.join(cls.__module__ for cls in found)}. "
            "Import only the one that was saved."
        )
    return found[-1] if found else None


def _is_in(cls: type, module: str) -> bool:
    """Whether a module defines the class, or has imported it after a move."""
    held: Any = sys.modules.get(module)
    for part in cls.__qualname__.split("."):
        held = getattr(held, "__dict__", {}).get(part)
    return held is cls or module in stored_modules(cls)
