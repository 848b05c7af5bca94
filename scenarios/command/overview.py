"""The list of commands and that of scenarios, which are answered without loading any library."""

from __future__ import annotations

import argparse
import os
import sys
from typing import Any

from .. import catalogue

COMMANDS = {
    "list": "list the scenarios",
    "run": "run one scenario, or your own script",
    "study": "run a scenario, or your own script, over many seeds",
    "simulate": "run policies on your own network or problem file",
    "fit": "fit a model to a log of states and inputs",
    "place": "choose where to install devices, and how many",
    "inspect": "say what a network file holds",
}


def top_parser(kind: type[argparse.ArgumentParser], version: str = "") -> tuple[Any, dict[str, Any]]:
    """The command's parser, and one without flags for each of the `COMMANDS`."""
    parser = kind(prog="netloop", description="Simulate self-tuning network control.")
    parser.add_argument("--version", action="version", version=f"netloop {version}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    return parser, {name: commands.add_parser(name, help=meaning) for name, meaning in COMMANDS.items()}


def answered_at_once(words: list[str]) -> bool:
    if words in (["--help"], ["-h"]):
        top_parser(argparse.ArgumentParser)[0].parse_args(words)
    if words != ["list"]:
        return False
    try:
        print("\n".join(f"{name:<16}{catalogue.summary(name)}" for name in catalogue.NAMES), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return True
