"""Write docs/reference/names.md from the docstrings: `python docs/make_reference.py`."""

from __future__ import annotations

import importlib
import inspect
from collections import defaultdict
from pathlib import Path
from typing import Any

SECTIONS = {
    "blocks.engine": "The engine",
    "blocks.basic": "Basic blocks",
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
    packages = map(importlib.import_module, ("blocks", "graphs", "scenarios"))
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


def page() -> str:
    rows = defaultdict(list)
    for full, value in exports().items():
        package, name = full.split(".")
        module, summary = TABLES.get(name) or (
            value.__module__,
            " ".join(value.__doc__.strip().split("\n\n")[0].split()),
        )
        if module.startswith(package):
            words = None if name in TABLES else parameters(value)
            call = name if words is None else f"{name}({', '.join(words)})"
            section = next(prefix for prefix in SECTIONS if module.startswith(prefix))
            rows[section].append(f"| `{call}` | {summary.replace('|', '&#124;')} |")
    lines = [
        "# All names",
        "",
        "Every public name, from `python docs/make_reference.py`. A parameter with `=` is optional. `help(name)` gives",
        "the details and a class's methods. A class without brackets takes no arguments, or is made for you.",
        "Each is also in `netloop`. These stay, as do `scenarios.cli.main`, `scenarios.cli.run_script` and whatever",
        "else this manual or a scenario imports; anything else may change without notice.",
    ]
    for section, title in SECTIONS.items():
        lines += ["", f"## {title}", "", f"| from `{section.split('.')[0]}` | |", "|---|---|", *rows[section]]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (Path(__file__).parent / "reference" / "names.md").write_text(page(), encoding="utf-8")
