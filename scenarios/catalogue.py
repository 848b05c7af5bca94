"""The scenarios by name.

A scenario is a module. The first line of its docstring describes it, and `experiment(seed, steps, ...)`
returns an `Experiment`; further arguments with defaults become flags. It may add `remarks(runs)`,
a few lines to print, and `figures(runs)`, a dict of figures by name.
"""

from __future__ import annotations

import ast
import importlib
import inspect
from pathlib import Path
from types import ModuleType
from typing import Any

NAMES = (
    "quickstart",
    "lqr50",
    "partition",
    "switching",
    "learning",
    "wrong-model",
    "rates",
    "epidemic",
    "lqg50",
    "switching-cost",
    "outage",
    "crews",
    "local-control",
    "lossy-network",
    "power-grid",
    "pendula",
    "heating",
    "flow",
    "heaters",
    "platoon",
    "oscillators",
    "flock",
)


def load(name: str) -> ModuleType:
    from graphs.errors import InputError, suggest  # not above, as the list of names must load no library

    if name not in NAMES and Path(name).is_file():
        script = f"Give study its function `experiment`, or use 'netloop study {name}'."
        raise InputError(
            f"{name} is a file, not a scenario. "
            + (script if name.endswith(".py") else f"Use 'netloop simulate {name}'.")
        )
    if name not in NAMES:
        raise InputError(f"There is no scenario {name!r}. {suggest(name, NAMES)}")
    return importlib.import_module(f"scenarios.{name.replace('-', '_')}")


def describe(scenario: ModuleType) -> str:
    return (scenario.__doc__ or "").strip().partition("\n")[0]


def summary(name: str) -> str:
    """The same as `describe`, from the source, without running it."""
    source = Path(__file__).with_name(f"{name.replace('-', '_')}.py").read_text(encoding="utf-8")
    return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]


def parameters(scenario: ModuleType) -> dict[str, Any]:
    """The arguments of the scenario's `experiment`, with their defaults."""
    return {name: each.default for name, each in inspect.signature(scenario.experiment).parameters.items()}
