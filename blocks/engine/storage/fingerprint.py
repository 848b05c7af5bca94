"""A digest of a user's code and data, to tell whether a study or a checkpointed run is still the same one."""

from __future__ import annotations

import dis
import hashlib
import itertools
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from .sources import edited_since_import, imported_names, is_library, source_digests

_CLASS_BOOKKEEPING = ("__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl")
_GLOBAL_LOADS, _ATTRIBUTE_LOADS = ("LOAD_GLOBAL", "LOAD_NAME"), ("LOAD_ATTR", "LOAD_METHOD")
_ATOMS = (int, float, complex, str, bytes)
# python-control names an unnamed system by how many came before it.
_NUMBERED_SYSTEM = re.compile(r"sys\[\d+\]")
_BY_CONTENTS = (*_ATOMS, np.ndarray, list, tuple, dict, set, frozenset)


def fingerprint(*values: Any) -> str:
    """Equal in every process for equal definitions.

    A function counts with its bytecode, defaults, closure, the globals it names and the user's modules
    that it imports, but not its place in a file or its comments. Installed libraries count by name only,
    and files that it reads not at all.
    """
    return Digests().of(values)


class Digests:
    """A digest has a core, and details by name.

    Stored studies hold the core, so it must never change: whatever else should count becomes a detail.
    """

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}  # holding the value keeps its id unique
        self._waiting: list[tuple[str, Any]] = []
        self._details: dict[str, str] = {}
        self._whole_modules: set[str] = set()  # of which anything may be used
        self._used_modules: set[str] = set()

    def of(self, value: Any) -> str:
        """The core and the details in one."""
        core = self.core(value)
        details = sorted(self.take_details().items())
        return self._digest((core, details)) if details else core

    def core(self, value: Any) -> str:
        core = self._digest(value)
        while self._waiting:  # only now, as a cycle's digest depends on where it is entered
            name, part = self._waiting.pop(0)
            self._details[name] = self._digest((self._details.get(name), part))
        return core

    def take_details(self, *, for_workers: bool = False) -> dict[str, str]:
        """The details of what has been digested since the last call.

        Workers import afresh, so for them a module also counts whole if its file is newer than what is loaded.
        """
        edited = filter(edited_since_import, self._used_modules if for_workers else ())
        sources = source_digests([*self._whole_modules, *edited])
        details = self._details | {f"the module {name}": digest for name, digest in sources.items()}
        self._details, self._whole_modules, self._used_modules = {}, set(), set()
        return dict(sorted(details.items()))

    def _digest(self, value: Any) -> str:
        kind = type(value)
        if value is None or kind in _ATOMS:
            return _text(value)
        if id(value) in self._known:
            return self._known[id(value)][1]
        subclassed = isinstance(value, _BY_CONTENTS) and not isinstance(value, Enum)
        if kind is defaultdict or (subclassed and not is_library(kind.__module__)):
            own = kind, getattr(value, "__dict__", None), getattr(value, "default_factory", None)
            self._waiting.append((f"an object of class {kind.__name__}", own))
        if isinstance(value, _ATOMS) or value is np.ma.masked:
            return _text(value)
        self._known[id(value)] = value, "a cycle"
        digest = hashlib.sha256(kind.__qualname__.encode())
        for part in self._parts(value):
            digest.update(self._digest(part).encode() + b"\0")
        self._known[id(value)] = value, digest.hexdigest()
        return digest.hexdigest()

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, np.ndarray):
            yield from (value.shape, str(value.dtype))
            yield value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
        elif sp.issparse(value):  # by content, as SciPy keeps flags that change with use
            rows = sp.csr_array(value).sorted_indices()
            yield from (value.shape, rows.data, rows.indices.astype(np.int64), rows.indptr.astype(np.int64))
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, dict):
            yield from value.items()
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self._digest, value))
        elif isinstance(value, ModuleType):
            yield value.__name__
            if sys.modules.get(value.__name__) is value:
                self._whole_modules.add(value.__name__)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, type):
            yield value.__qualname__
            if not is_library(value.__module__):
                self._used_modules.add(value.__module__)
                yield value.__bases__
                yield from (item for item in sorted(vars(value).items()) if item[0] not in _CLASS_BOOKKEEPING)
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, cached_property):
            yield value.func
        elif isinstance(value, staticmethod | classmethod) or "__wrapped__" in getattr(value, "__dict__", ()):
            yield value.__wrapped__
        else:
            yield from _object_parts(value)

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # not assigned yet
                yield None
        if is_library(function.__module__):
            yield from (function.__module__, function.__qualname__)
            return
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        used = list(_instructions(function.__code__))
        self._used_modules.add(function.__module__)
        self._whole_modules.update(_imports(used, function.__globals__.get("__package__")))
        if own := {name: each for name, each in vars(function).items() if not name.startswith("_")}:
            self._waiting.append((f"an attribute of {function.__name__}", own))
        names = {each.argval for each in used if each.opname in _GLOBAL_LOADS}
        attributes = sorted({each.argval for each in used if each.opname in _ATTRIBUTE_LOADS})
        handed_on = {
            each.argval
            for each, then in itertools.pairwise(used)
            if each.opname in _GLOBAL_LOADS and then.opname not in _ATTRIBUTE_LOADS
        }
        for name in sorted(names - {"__file__", "__name__"}):
            if name not in function.__globals__:
                continue
            value = function.__globals__[name]
            # Where only module.attribute is read, an empty namesake keeps the rest of the module from counting.
            in_part = type(value) is ModuleType and name not in handed_on
            yield name, ModuleType(value.__name__) if in_part else value
            if isinstance(value, ModuleType) and not is_library(value.__name__):
                self._used_modules.add(value.__name__)
                yield [vars(value)[each] for each in attributes if each in vars(value)]


def _text(atom: Any) -> str:
    try:
        return _NUMBERED_SYSTEM.sub("sys[]", repr(atom))
    except ValueError:  # too long for decimal
        return hex(atom)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imports(used: list[dis.Instruction], package: str | None) -> Iterator[str]:
    """The modules that a function's body may import, by a statement or by a name in quotes."""
    for level, names, step in zip(used, used[1:], used[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield from imported_names(step.argval, names.argval or (), level.argval, package)
    if any(each.argval in ("import_module", "__import__") for each in used):
        for each in used:
            if each.opname == "LOAD_CONST" and isinstance(each.argval, str):
                yield from imported_names(each.argval, (), 0, package)


def _object_parts(value: Any) -> Iterator[Any]:
    """What a copy of the object would be made from, without the caches that fill as it is used."""
    yield type(value)
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:  # an open file or a lock: only its type can be told
        return
    for part in [recipe] if isinstance(recipe, str) else recipe:
        if isinstance(part, dict):
            part = {name: each for name, each in part.items() if not _is_cache(value, str(name))}
        yield list(part) if isinstance(part, Iterator) else part


def _is_cache(owner: Any, name: str) -> bool:
    by_name = name.startswith("_") and "cache" in name
    return by_name or isinstance(getattr(type(owner), name, None), cached_property)
