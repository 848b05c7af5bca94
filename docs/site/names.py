"""The public names, as the API reference groups them and the tests check them."""

from __future__ import annotations

import importlib
import inspect
from typing import Any

PACKAGES = ("blocks", "graphs", "scenarios")
SECTIONS = {
    "blocks.engine": "The engine",
    "blocks.basic": "Basic blocks",
    "blocks.analysis": "Linear models and margins",
    "blocks.communication": "Imperfect links",
    "blocks.problems": "Problems",
    "blocks.models": "Models",
    "blocks.inner_loop": "The inner loop",
    "blocks.design": "The designer and its policies",
    "blocks.estimation": "Estimators, filters and the fit",
    "blocks.numerics": "Riccati equations",
    "blocks.plots": "Pictures of runs",
    "blocks": "Running the regulator",
    "graphs": "Graphs",
    "scenarios": "Studies",
}
TABLES = {
    "POLICIES": ("blocks.design", "The policy classes by name."),
    "RULES": ("graphs", "The rule classes by name."),
}
# netloop makes these; their constructors are not for users, and may change.
MADE_FOR_YOU = [
    "AlgebraicLoopError",
    "Animation",
    "BlockError",
    "Bound",
    "Choice",
    "Comparison",
    "Context",
    "Decision",
    "DeviceCurve",
    "LinearModel",
    "LinkCurve",
    "Margins",
    "PacketCounts",
    "Placement",
    "FitReport",
    "FittedProblem",
    "OnlineLoop",
    "GriddedSolution",
    "Interrupted",
    "Note",
    "Plot",
    "Result",
    "RiccatiSolution",
    "Run",
    "Sample",
    "Samples",
    "Simulation",
    "Situation",
    "Specification",
    "Study",
    "ValueFunction",
]


def exports() -> dict[str, Any]:
    """Every public name, as "package.name"."""
    packages = map(importlib.import_module, PACKAGES)
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in packages
        for name in package.__all__
    }


def parameters(function: Any) -> list[str] | None:
    """The parameters as written in a call, with "=" after the optional ones and "*" before the keyword-only."""
    if isinstance(function, type):
        function = None if function.__name__ in MADE_FOR_YOU else function.__init__
    if not inspect.isfunction(function) and not inspect.ismethod(function):
        return None
    words: list[str] = []
    for name, each in inspect.signature(function).parameters.items():
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words += [] if name == "self" else [stars + name + "=" * (each.default is not each.empty)]
    return words


def members(kind: Any) -> dict[str, Any]:
    """The public methods and attributes that a class has from netloop."""
    owners = [each for each in getattr(kind, "__mro__", ()) if each.__module__.split(".")[0] in PACKAGES]
    names = {name for each in owners for name in vars(each) if not name.startswith("_")}
    return {name: getattr(kind, name) for name in sorted(names)}


def by_section() -> dict[str, list[str]]:
    """The names under each title."""
    found: dict[str, list[str]] = {title: [] for title in SECTIONS.values()}
    for full, value in exports().items():
        package, name = full.split(".")
        module = TABLES[name][0] if name in TABLES else value.__module__
        if module.startswith(package):
            found[next(title for prefix, title in SECTIONS.items() if module.startswith(prefix))].append(name)
    return found
