"""Flags in, and messages and an exit status out."""

from __future__ import annotations

import argparse
import difflib
import os
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from blocks import InputError, NetloopError
from graphs.memory import out_of_memory
from graphs.text import visible

from ..studies.streams import standard_streams


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its letters.
        super().__init__(allow_abbrev=False, **options)
        # argparse would take a list that begins with a negative number, such as -1,1, for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, extra = super().parse_known_args(args, namespace)
        if flags := [word.partition("=")[0] for word in extra if word.startswith("--")]:
            nearest = difflib.get_close_matches(flags[0], self._option_string_actions, n=1)
            self.error(
                f"There is no flag {flags[0]}" + "".join(f"; the nearest is {flag}" for flag in nearest)
            )
        return parsed, extra

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


@standard_streams()
def guarded(command: Callable[[], None]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"netloop: warning: {visible(message)}", file=sys.stderr
            )
            command()
    except NetloopError as error:
        print(f"netloop: error: {visible(error)}", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(f"netloop: error: {out_of_memory(error)}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        _discard_output()
        return 141
    except KeyboardInterrupt:
        print("netloop: interrupted", file=sys.stderr)
        return 130
    return 0


def say(text: str) -> None:
    """Print, and go on to write the results even if the reader has gone, as after `| head`."""
    try:
        print(visible(text), flush=True)
    except BrokenPipeError:
        _discard_output()


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
