"""The public names of the command: `main`, and `run_script` for a scenario's own script."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import NoReturn

from .command.overview import answered_at_once

__all__ = ["main", "run_script"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, or 2 after bad input, or 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        if answered_at_once(words):
            return 0
        from .command.main import run_command
    except KeyboardInterrupt:  # while the libraries load
        return 130
    return run_command(words)


def run_script(module_name: str) -> NoReturn:
    """Run a scenario module, or a user's copy of one, with the flags of `netloop run`."""
    from .command.running import run_module

    run_module(module_name)
