"""A scenario from its name, or from the user's own script."""

from __future__ import annotations

import copy
import inspect
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from blocks import Experiment
from blocks.engine.storage.sources import is_library
from graphs.errors import InputError, NetloopError

from .. import catalogue
from .device_flags import channel_flags, flagged_channels, link_flags, link_pattern, linked_policies

_MAKERS = ("experiment", "diagram")


def is_script(name: str) -> bool:
    return name.endswith(".py")


def load_scenario(name: str) -> tuple[str, ModuleType]:
    """The name for its outputs, and its module."""
    if is_script(name):
        return scenario_name(name), _executed(Path(name))
    return name, catalogue.load(name)


def scenario_name(file: str) -> str:
    return Path(file).stem.replace("_", "-")


def _executed(path: Path) -> ModuleType:
    """Run as Python would, but not as `__main__`, so that a call of `run_script` at its end is passed over."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    name = path.stem.replace(".", "_")
    # Code in a module with a library's name would not count towards what tells one study from another.
    module = ModuleType(f"{name}_script" if name in sys.modules or is_library(name) else name)
    module.__file__ = file = str(path.resolve())
    sys.path.insert(0, str(path.resolve().parent))
    sys.modules[module.__name__] = module  # where dataclasses look while they are made
    try:
        with _blamed_on(file):
            exec(compile(source, file, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]  # so that a worker is sent its code, and need not find the file
    return module


@contextmanager
def _blamed_on(file: str) -> Iterator[None]:
    """An error in the script becomes one message, with the script's last line that led to it."""
    try:
        yield
    except Exception as error:
        lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == file]
        reason = str(error) if isinstance(error, NetloopError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError) and error.filename == file:
            lines, reason = [error.lineno], f"SyntaxError: {error.msg}"
        if not lines:
            raise
        raise InputError(f"{Path(file).name}, line {lines[-1]}: {reason}") from error


class Maker:
    """What a scenario makes, as a function of the seed, the steps and its own `parameters`, which have defaults.

    The scenario has an `experiment`, or a `diagram`: a function that takes those of them that it names, or the
    finished object.
    """

    def __init__(self, name: str, scenario: ModuleType) -> None:
        self.__name__, self._file_cache = (
            name,
            scenario.__file__ or "",
        )  # a study does not depend on where it is
        if not (found := [each for each in _MAKERS if hasattr(scenario, each)]):
            raise InputError(
                f"{Path(self._file_cache).name} defines no experiment. Give it a function "
                "experiment(seed=0, steps=100) that returns an Experiment or a Diagram."
            )
        self.called, self._made = found[0], getattr(scenario, found[0])
        taken = inspect.signature(self._made).parameters.values() if callable(self._made) else ()
        named = [each for each in taken if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        self.parameters = {each.name: each.default for each in named if each.default is not each.empty}
        self.takes = [each.name for each in named]
        for parameter in sorted({*self.takes} - {*self.parameters, "seed", "steps"}):
            raise InputError(
                f"The parameter {parameter!r} of {self.called} has no default. Give it one, as the flag's default."
            )

    def __call__(self, seed: int, steps: int | None = None, **parameters: Any) -> Any:
        if not callable(self._made):
            return self._made
        if steps is None and "steps" in self.takes and "steps" not in self.parameters:
            raise InputError(f"The parameter 'steps' of {self.called} has no default. Give --steps.")
        given = {"seed": seed} if steps is None else {"seed": seed, "steps": steps}
        with _blamed_on(self._file_cache):
            return self._made(**{name: given[name] for name in self.takes if name in given}, **parameters)


def linked_defaults(defaults: Mapping[str, Any], args: Any) -> dict[str, Any]:
    """The change to a scenario's `policy`, if it has one and the user left it alone."""
    if not isinstance(defaults.get("policy"), str) or hasattr(args, "policies"):
        return {}
    return {"policy": linked_policies(defaults["policy"])}


class LinkedMaker:
    """A scenario whose cases all get the flags' pattern and channels."""

    def __init__(self, make: Maker) -> None:
        self.__name__, self._make = make.__name__, make

    def __call__(self, seed: int, steps: int | None = None, **parameters: Any) -> Experiment:
        flags = (*link_flags(self._make.takes), *channel_flags(self._make.takes))
        given = {flag: parameters.pop(flag) for flag in flags if flag in parameters}
        made = self._make(seed, steps, **parameters)
        if not isinstance(made, Experiment):
            named = " and ".join(f"--{flag.replace('_', '-')}" for flag in given)
            raise InputError(
                f"{named} need{'s' * (len(given) == 1)} an Experiment, and {self._make.called} gave a "
                f"{type(made).__name__}. Give regulator its links=, sensor_channel= or actuator_channel= in the script."
            )
        linked = copy.copy(made)
        linked.cases = {label: case | flagged_channels(given, case) for label, case in made.cases.items()}
        for case in linked.cases.values():
            if links := link_pattern(given.get("hops"), given.get("links"), case.get("links")):
                case["links"] = links
        return linked
