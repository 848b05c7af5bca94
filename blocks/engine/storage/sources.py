"""The source files of a user's modules, found and digested without importing them."""

from __future__ import annotations

import ast
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_OWN_PACKAGES = ("blocks", "graphs", "scenarios", "netloop")
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())

_FIRST_SEEN: dict[str, tuple[ModuleSpec, str]] = {}


def is_library(module: str | None) -> bool:
    """Whether a module that has been imported is installed, and not the user's own."""
    package = (module or "").partition(".")[0]
    if package in _OWN_PACKAGES or package in sys.stdlib_module_names:
        return package != "__main__"
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and file.startswith(_LIBRARY_FOLDERS)


def imported_names(module: str, names: Iterable[str], level: int, package: str | None) -> Iterator[str]:
    """The modules that `from module import names` may run. `level` counts the dots in front."""
    with suppress(ImportError):  # a relative import that cannot work
        parts = importlib.util.resolve_name("." * level + module, package).split(".")
        yield from (".".join(parts[: length + 1]) for length in range(len(parts)))
        yield from (".".join([*parts, name]) for name in names)


def source_digests(modules: Iterable[str]) -> dict[str, str]:
    """A digest for each of these modules that is the user's, and for those that they import in turn."""
    waiting, seen, digests = list(modules), set(), {}
    while waiting:
        name = waiting.pop()
        if name not in seen and (spec := _spec(name)) and spec.has_location:
            digests[name], imports = _read(spec)
            waiting += imports
        seen.add(name)
    return digests


def edited_since_import(module: str) -> bool:
    """Whether the file has changed since this was first asked, and the module has not been reloaded."""
    spec = _spec(module) if module in sys.modules else None
    if spec is None or not spec.has_location:
        return False
    digest = _read(spec)[0]
    if module not in _FIRST_SEEN or _FIRST_SEEN[module][0] is not spec:  # a reload makes a new spec
        _FIRST_SEEN[module] = spec, digest
    return _FIRST_SEEN[module][1] != digest


def _spec(name: str) -> ModuleSpec | None:
    if name == "__main__" or is_library(name):
        return None
    parent = name.rpartition(".")[0]
    if name in sys.modules:
        spec = getattr(sys.modules[name], "__spec__", None)
    elif parent:  # find_spec would import the parent
        folders = getattr(_spec(parent), "submodule_search_locations", None)
        spec = PathFinder.find_spec(name.rpartition(".")[2], list(folders)) if folders else None
        if spec:
            spec.name = name
    else:
        spec = importlib.util.find_spec(name) if name else None
    return None if spec is None or (spec.origin or "").startswith(_LIBRARY_FOLDERS) else spec


def _read(spec: ModuleSpec) -> tuple[str, list[str]]:
    """A digest that leaves out comments and layout, and the modules that the source imports anywhere."""
    try:
        source = Path(spec.origin or "").read_bytes()
    except OSError:  # deleted, or inside a zip file
        return "unreadable", []
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # compiled, or broken
        return hashlib.sha256(source).hexdigest(), []
    imports: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += (name for alias in node.names for name in imported_names(alias.name, (), 0, None))
        elif isinstance(node, ast.ImportFrom):
            imports += imported_names(
                node.module or "", [each.name for each in node.names], node.level, spec.parent
            )
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest(), imports
