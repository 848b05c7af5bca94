"""The flags that a scenario's own parameters become."""

from __future__ import annotations

import argparse
from collections.abc import Container
from types import ModuleType
from typing import Any

from graphs.pictures.style import FORMATS

from .. import catalogue


def add_scenario_flags(parser: argparse.ArgumentParser, scenario: ModuleType) -> None:
    """A flag for each of the scenario's own parameters."""
    for name, default in catalogue.parameters(scenario).items():
        if name not in ("seed", "steps"):
            action = _AddPolicies if name == "policy" else "store"
            parser.add_argument(
                f"--{name.replace('_', '-')}", action=action, type=type(default), help=f"default {default}"
            )


class _AddPolicies(argparse.Action):
    """A repeated --policy adds to the list."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        namespace.policies = [*getattr(namespace, "policies", []), values]
        namespace.policy = ",".join(namespace.policies)


def add_figures_flag(parser: argparse.ArgumentParser, taken: Container[str] = ()) -> None:
    parser.set_defaults(figure_format="png")
    if "figures" not in taken:
        parser.add_argument(
            "--figures", dest="figure_format", choices=[*FORMATS, "none"], help="their format (default png)"
        )
