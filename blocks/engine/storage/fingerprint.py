"""A digest of a user's code and data, to tell whether a study or a checkpointed run is still the same one."""

from __future__ import annotations

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

_OWN_PACKAGES = ("blocks", "graphs", "scenarios", "netloop")
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_CLASS_BOOKKEEPING = ("__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl")


def fingerprint(*values: Any) -> str:
    """Equal in every process for equal definitions.

    A function counts with its bytecode, defaults, closure and the globals it names, but not its place
    in a file or its comments. Installed libraries count by name only, and files that it reads not at all.
    """
    return Digests().of(values)


class Digests:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}  # holding the value keeps its id unique

    def of(self, value: Any) -> str:
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "a cycle"
            digest = hashlib.sha256(type(value).__qualname__.encode())
            for part in self._parts(value):
                digest.update(self.of(part).encode() + b"\0")
            self._known[id(value)] = value, digest.hexdigest()
        return self._known[id(value)][1]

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
            yield from sorted(map(self.of, value))
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, FunctionType):
            yield from _function_parts(value)
        elif isinstance(value, type):
            yield value.__qualname__
            if not _is_library(value.__module__):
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


def _function_parts(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            yield None
    if _is_library(function.__module__):
        yield from (function.__module__, function.__qualname__)
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    used = list(_instructions(function.__code__))
    names = {each.argval for each in used if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    attributes = sorted({each.argval for each in used if each.opname in ("LOAD_ATTR", "LOAD_METHOD")})
    for name in sorted(names - {"__file__", "__name__"}):
        if name in function.__globals__:
            value = function.__globals__[name]
            yield name, value
            if isinstance(value, ModuleType) and not _is_library(value.__name__):
                yield [vars(value)[each] for each in attributes if each in vars(value)]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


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


def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package in _OWN_PACKAGES or package in sys.stdlib_module_names:
        return package != "__main__"
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and file.startswith(_LIBRARY_FOLDERS)
