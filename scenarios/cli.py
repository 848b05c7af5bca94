"""The `netloop` command."""

from __future__ import annotations

import argparse
import contextlib
import difflib
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from blocks import Experiment, InputError, NetloopError
from blocks.comparison import file_stems, versions
from blocks.engine.errors import BrokenOff
from blocks.engine.files import make_folder
from blocks.plots.animation import require_format
from graphs.checks import whole_number

from . import catalogue, network_file, study_command, user_input
from .studies import refuse_study_folder

__all__ = ["main", "run_script"]

_OUTPUTS = (".npz", ".png", ".gif", ".mp4")  # of files that one run writes and another may not
_SWITCHES = ("--help", "--retry-failed", "--checkpoint")  # flags without a value


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its letters.
        super().__init__(allow_abbrev=False, **options)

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


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, or 2 after bad input, or 130 after Ctrl-C."""
    return _guarded(lambda: _dispatch(list(sys.argv[1:] if argv is None else argv)))


def run_script(module_name: str) -> NoReturn:
    """Run a scenario module, or a user's copy of one, with the flags of `netloop run`."""
    scenario = sys.modules[module_name]
    name = Path(scenario.__file__ or module_name).stem.replace("_", "-")
    raise SystemExit(_guarded(lambda: _run(name, scenario, sys.argv[1:], name)))


def _guarded(command: Callable[[], None]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"netloop: warning: {message}", file=sys.stderr
            )
            command()
    except NetloopError as error:
        print(f"netloop: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        _discard_output()
        return 141
    except KeyboardInterrupt:
        print("netloop: interrupted", file=sys.stderr)
        return 130
    return 0


def _dispatch(argv: list[str]) -> None:
    parser = _Parser(prog="netloop", description="Simulate self-tuning network control.")
    parser.add_argument("--version", action="version", version=f"netloop {versions()['netloop']}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the scenarios")
    run = commands.add_parser(
        "run", help="run one scenario", epilog="'netloop run NAME --help' lists its own flags."
    )
    run.add_argument("name", metavar="NAME", help=", ".join(catalogue.NAMES))
    _add_run_flags(run)
    study = commands.add_parser(
        "study",
        help="run a scenario over many seeds",
        epilog="'netloop study NAME --help' lists its own flags.",
    )
    study.add_argument("name", metavar="NAME", choices=catalogue.NAMES, help=", ".join(catalogue.NAMES))
    study_command.add_flags(study)
    simulate = commands.add_parser("simulate", help="run policies on your own network or problem file")
    user_input.add_flags(simulate)
    _add_run_flags(simulate)
    inspect = commands.add_parser("inspect", help="say what a network file holds")
    inspect.add_argument("input", type=Path, metavar="FILE")
    inspect.add_argument("--json", action="store_true", help="as one JSON object")
    network_file.add_flags(inspect)

    # Each scenario has flags of its own, so its name is read first.
    if argv[:1] == ["run"] and (name := _scenario_name(argv[1:])):
        argv.remove(name)
        return _run(name, catalogue.load(name), argv[1:], f"netloop run {name}")
    if argv[:1] == ["study"] and (name := _scenario_name(argv[1:])):
        argv.remove(name)
        return study_command.run(name, _Parser(prog=f"netloop study {name}"), argv[1:])
    args = parser.parse_args(argv)
    if args.command == "list":
        for name in catalogue.NAMES:
            print(f"{name:<16}{catalogue.describe(catalogue.load(name))}")
    elif args.command == "inspect":
        user_input.inspect(args)
    else:
        settings = {
            key: value
            for key, value in vars(args).items()
            if key not in ("out", "command", "animate", "checkpoint")
        }
        _execute(user_input.experiment(args), args.input.name.partition(".")[0], args, settings)


def _scenario_name(words: list[str]) -> str | None:
    """The first word that is neither a flag nor a flag's value."""
    for before, word in zip(["", *words], words, strict=False):
        takes_value = before.startswith("--") and "=" not in before and before not in _SWITCHES
        if word in catalogue.NAMES if before == "--animate" else not (word.startswith("-") or takes_value):
            return word
    return None


def _add_run_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="the seed of all randomness (default 0)")
    parser.add_argument("--steps", type=int, help="the length of the run")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for results (default out/NAME)")
    parser.add_argument(
        "--animate", nargs="?", const="gif", choices=["gif", "mp4"], help="also write an animation"
    )
    parser.add_argument(
        "--checkpoint", action="store_true", help="save progress, so that the same command resumes"
    )


def _run(name: str, scenario: ModuleType, argv: Sequence[str], prog: str) -> None:
    parser = _Parser(
        prog=prog, description=scenario.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    _add_run_flags(parser)
    defaults = catalogue.parameters(scenario)
    catalogue.add_flags(parser, scenario)
    parser.set_defaults(**defaults)
    args = parser.parse_args(argv)
    settings = {parameter: getattr(args, parameter) for parameter in defaults}
    for flag, least in (("seed", 0), ("steps", 1)):
        whole_number(f"--{flag}", getattr(args, flag), least)
    print(f"{name}: {catalogue.describe(scenario)}")
    _execute(scenario.experiment(**settings), name, args, {"scenario": name, **settings}, scenario)


def _execute(
    experiment: Experiment,
    name: str,
    args: argparse.Namespace,
    settings: Mapping[str, Any],
    scenario: Any = None,
) -> None:
    experiment.check()
    if args.animate:
        require_format(args.animate)
    folder = make_folder(args.out or Path("out", name))
    refuse_study_folder(folder)
    given = {key: value for key, value in settings.items() if value is not None}
    checkpoints = folder / "checkpoints" if args.checkpoint else None
    try:
        runs = experiment.run(checkpoints=checkpoints)
    except BrokenOff as ending:
        if ending.runs is not None:
            ending.runs.save(folder / "partial", given)
            _say(f"\n{ending.runs}\n\nWrote the runs so far to {folder / 'partial'}.")
        raise
    _say(f"\n{runs}\n")
    if hasattr(scenario, "remarks"):
        _say(scenario.remarks(runs))

    import matplotlib

    matplotlib.use("Agg")
    from .outputs import write_outputs

    before = {path.name: path.stat().st_mtime_ns for path in folder.iterdir() if path.suffix in _OUTPUTS}
    written = write_outputs(runs, folder, given, getattr(scenario, "figures", None), animate=args.animate)
    _say(f"Wrote to {folder}: {', '.join(written)}.")
    source = getattr(args, "input", None)
    stale = [name for name, time in sorted(before.items()) if (folder / name).stat().st_mtime_ns == time]
    if stale := [name for name in stale if source is None or name != source.name]:
        _say(f"Also there, but not from this run: {', '.join(stale)}.")
    if checkpoints is not None:
        for stem in file_stems(runs).values():
            (checkpoints / f"{stem}.checkpoint").unlink()
        with contextlib.suppress(OSError):  # it may hold other files
            checkpoints.rmdir()


def _say(text: str) -> None:
    """Print, and go on to write the results even if the reader has gone, as after `| head`."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        _discard_output()


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
