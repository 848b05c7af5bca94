"""Taking an instance of any class apart into attributes and contents, and putting it together again."""

from __future__ import annotations

import dataclasses
import dis
import enum
import inspect
import itertools
import types
from collections import OrderedDict, deque
from collections.abc import Collection, Iterator
from functools import cached_property, lru_cache
from typing import Any

import networkx as nx
import numpy as np

from graphs.errors import InputError

# The built-in bases whose contents can be had, each with the way to a plain copy that no subclass overrides.
_CONTENTS: dict[type | None, Any] = {
    list: list.copy,
    dict: lambda value: dict(dict.items(value)),
    OrderedDict: lambda value: OrderedDict(OrderedDict.items(value)),
    deque: lambda value: deque(deque.__iter__(value), value.maxlen),
    tuple: lambda value: tuple(tuple.__iter__(value)),
    set: set,
    frozenset: frozenset,
    str: str.__str__,
    bytes: lambda value: bytes(memoryview(value)),
    int: int.__int__,
    float: float.__float__,
    complex: lambda value: complex(value.real, value.imag),
    np.ndarray: np.asarray,
}
_COMPILED_METHODS = (types.BuiltinFunctionType, types.WrapperDescriptorType, types.MethodDescriptorType)


@lru_cache(maxsize=256)
def built_in_base(cls: type) -> type | None:
    """The nearest base that is not written in Python, and so holds more than attributes."""
    for base in cls.__mro__[:-1]:
        # A compiled class has compiled methods of its own, where a class in Python can only borrow some.
        owners = (
            each.__self__ if isinstance(each, types.BuiltinFunctionType) else each.__objclass__
            for each in vars(base).values()
            if isinstance(each, _COMPILED_METHODS)
        )
        holds_more = base is not types.SimpleNamespace and base.__basicsize__ > object.__basicsize__
        if holds_more and any(owner is base for owner in owners):
            return base
    return None


def has_contents(cls: type) -> bool:
    """Whether an instance is more than its named attributes."""
    return built_in_base(cls) is not None and not (issubclass(cls, enum.Enum) or _is_named_tuple(cls))


def can_take_apart(cls: type) -> bool:
    return not has_contents(cls) or built_in_base(cls) in _CONTENTS


def contents(value: Any) -> Any:
    """The plain list, dict, array and so on within an instance of a subclass."""
    cls: Any = type(value)
    return _CONTENTS[built_in_base(cls)](value)


def attributes(value: Any) -> dict[str, Any]:
    """The fields, slots and other attributes of an object, without the caches that cannot go stale.

    A dataclass's field with the metadata `stored=False` is left out too, and comes back as its default.
    """
    cls: Any = type(value)
    if isinstance(value, enum.Enum):
        return {"name": value.name, "value": value.value}
    found = dict(zip(value._fields, value, strict=True)) if _is_named_tuple(cls) else {}
    for name in (*_defaults(cls), *_slots(cls)):
        if name not in found and hasattr(value, name):
            found[name] = getattr(value, name)
    unchanging = isinstance(value, nx.Graph) or (
        dataclasses.is_dataclass(value) and cls.__dataclass_params__.frozen
    )
    for name, each in getattr(value, "__dict__", {}).items():
        if not isinstance(name, str):
            raise InputError(f"it holds a {cls.__name__} with an attribute named {name!r}. Use a dict.")
        cache = unchanging and isinstance(getattr(cls, name, None), cached_property)
        if not cache and name != "__orig_class__":  # which typing adds to an instance of Box[int]
            found.setdefault(name, each)
    for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
        if not field.metadata.get("stored", True):
            del found[field.name]
    return found


def absent(cls: type, present: Collection[str]) -> list[str]:
    """The attributes that a class gives its instances, and that are not among those `present`."""
    return [name for name in _expected(cls) if name not in present]


def rebuild(cls: Any, fields: dict[str, Any], unset: Collection[str] | None, *held: Any) -> Any:
    """An instance, without a call to its class's own code. `held` has its `contents`, if it has any.

    A field that the class has gained takes its default. `unset` names the attributes that the object
    lacked when it was saved. Format 1 does not tell, so there only what the class declares is required.
    """
    if issubclass(cls, enum.Enum):
        return _member(cls, fields)
    if has_contents(cls) != bool(held) or (held and type(held[0]) is not built_in_base(cls)):
        raise InputError(
            f"its {cls.__name__} lacks the contents that the class now has, or has others. "
            "Open it with the class as it was, or run again."
        )
    fields, defaults = dict(fields), _defaults(cls)
    for name in absent(cls, {*fields, *(unset or ())}):
        if defaults.get(name):
            fields[name] = defaults[name]()
        elif unset is not None or name in defaults or name in _slots(cls):
            raise InputError(
                f"its {cls.__name__} lacks the field {name!r}, which the class now has. "
                "Give that field a default in the class, or run again."
            )
    if _is_named_tuple(cls):
        made = tuple.__new__(cls, [fields.pop(name) for name in cls._fields])
    elif held:
        made = _filled(cls, *held)
    else:
        made = (types.SimpleNamespace if issubclass(cls, types.SimpleNamespace) else object).__new__(cls)
    for name, value in fields.items():
        try:
            object.__setattr__(made, name, value)
        except AttributeError:
            raise InputError(
                f"its {cls.__name__} has the field {name!r}, which the class no longer takes. "
                "Open it with the class as it was."
            ) from None
    return made


def _filled(cls: Any, held: Any) -> Any:
    base: Any = type(held)
    if base is np.ndarray:
        return held.view(cls)
    if base not in (list, dict, OrderedDict, deque, set):
        return base.__new__(cls, held)
    made = base.__new__(cls)
    if base is OrderedDict:  # its __init__ would call the subclass's __setitem__
        for key, each in held.items():
            base.__setitem__(made, key, each)
    else:
        base.__init__(made, held, *([held.maxlen] if base is deque else []))
    return made


def _member(cls: Any, fields: dict[str, Any]) -> enum.Enum:
    if fields["name"] in cls.__members__:
        return cls[fields["name"]]
    try:
        if issubclass(cls, enum.Flag):  # a combination has no name of its own
            return cls(fields["value"])
    except ValueError:
        pass
    raise InputError(
        f"it holds {cls.__name__}.{fields['name']}, which no longer exists. Put that member back."
    )


def _is_named_tuple(cls: type) -> bool:
    return built_in_base(cls) is tuple and hasattr(cls, "_fields")


@lru_cache(maxsize=256)
def _defaults(cls: Any) -> dict[str, Any]:
    """For each declared field, a function that makes its default, or None."""

    def giving(default: Any) -> Any:
        return None if default is dataclasses.MISSING else lambda: default

    if _is_named_tuple(cls):
        return {name: giving(cls._field_defaults.get(name, dataclasses.MISSING)) for name in cls._fields}
    return {
        field.name: giving(field.default)
        if field.default_factory is dataclasses.MISSING
        else field.default_factory
        for field in (dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ())
    }


@lru_cache(maxsize=256)
def _slots(cls: type) -> tuple[str, ...]:
    return tuple(
        name
        for base in cls.__mro__
        if "__slots__" in vars(base)
        for name, each in vars(base).items()
        if isinstance(each, types.MemberDescriptorType)
    )


@lru_cache(maxsize=256)
def _expected(cls: Any) -> tuple[str, ...]:
    if issubclass(cls, enum.Enum):
        return ()
    setters = (vars(base).get(name) for base in cls.__mro__ for name in ("__init__", "__post_init__"))
    assigned = (name for each in setters if inspect.isfunction(each) for name in _assigned(each.__code__))
    # An attribute of the class serves as a default.
    return tuple(
        dict.fromkeys([*_defaults(cls), *_slots(cls), *(n for n in assigned if not hasattr(cls, n))])
    )


def _assigned(method: types.CodeType) -> Iterator[str]:
    """Each x of a `self.x = ...` in a method."""
    steps = (each for each in dis.get_instructions(method) if each.opname != "EXTENDED_ARG")
    for load, store in itertools.pairwise(steps):
        if store.opname == "STORE_ATTR" and ("LOAD_FAST" in load.opname or load.opname == "LOAD_DEREF"):
            owner = load.argval[-1] if isinstance(load.argval, tuple) else load.argval
            if (owner,) == method.co_varnames[:1]:
                yield store.argval
