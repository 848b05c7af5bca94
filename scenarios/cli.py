"""The public names of the command: `main`, and `run_script` for a scenario's own script."""

from __future__ import annotations

import os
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


def run_script(module_name: str = "__main__") -> NoReturn:
    """Run a scenario's script as `netloop run` does, with the flags on the command line.

    The script has a function `experiment(seed, steps, ...)` that returns an `Experiment`, a `Diagram` or a dict of
    diagrams. Its further parameters become flags. See docs/reference/command.md.

    Parameters
    ----------
    module_name : str, default "__main__"
        The script's own `__name__`, or the path of a .py file.

    Returns
    -------
    NoReturn
        It exits with the command's status.

    Examples
    --------
    >>> from netloop import Experiment, Problem, run_script
    >>> def experiment(seed=0, steps=20, actuators=1):
    ...     return Experiment(Problem([[1.1, 0], [0, 0.5]]), "greedy", actuators=actuators, steps=steps, seed=seed)
    >>> if __name__ == "__main__":
    ...     run_script(__name__)  # doctest: +SKIP
    """
    from .command.running import run_module

    run_module(os.fspath(module_name))
