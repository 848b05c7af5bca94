"""The flags that a scenario's own parameters become."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from typing import Any

from graphs.errors import InputError
from graphs.pictures.style import FORMATS


def flag_defaults(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Of a scenario's parameters, those whose values can be written as a word."""
    return {name: each for name, each in parameters.items() if isinstance(each, int | float | str | None)}


def add_scenario_flags(parser: argparse.ArgumentParser, defaults: Mapping[str, Any]) -> None:
    """A flag for each of the scenario's own parameters."""
    for name, default in defaults.items():
        if name not in ("seed", "steps"):
            action, flag = _AddPolicies if name == "policy" else "store", f"--{name.replace('_', '-')}"
            if flag in parser._option_string_actions:
                raise InputError(
                    f"The parameter {name!r} would hide the command's own flag {flag}. Rename it."
                )
            meaning = f"default {default}".replace("%", "%%")
            parser.add_argument(flag, action=action, type=reader_for(default), help=meaning)


def reader_for(default: Any) -> Callable[[str], Any]:
    """What turns a word into a value of the same kind."""
    return boolean if isinstance(default, bool) else number_or_text if default is None else type(default)


def boolean(word: str) -> bool:
    if word.lower() not in ("true", "false"):
        raise ValueError(word)
    return word.lower() == "true"


def number_or_text(word: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return None if word.lower() == "none" else word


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
