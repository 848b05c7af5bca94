"""The `netloop` command."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from blocks.comparison import versions

from .. import catalogue
from . import fit_command, network_file, place_command, study_command, user_input
from .running import add_run_flags, execute, run_scenario
from .terminal import Parser, guarded

_SWITCHES = ("--help", "--retry-failed", "--checkpoint", "--bound")  # flags without a value


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, or 2 after bad input, or 130 after Ctrl-C."""
    return guarded(lambda: _dispatch(list(sys.argv[1:] if argv is None else argv)))


def _dispatch(argv: list[str]) -> None:
    parser = Parser(prog="netloop", description="Simulate self-tuning network control.")
    parser.add_argument("--version", action="version", version=f"netloop {versions()['netloop']}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the scenarios")
    run = commands.add_parser(
        "run", help="run one scenario", epilog="'netloop run NAME --help' lists its own flags."
    )
    run.add_argument("name", metavar="NAME", help=", ".join(catalogue.NAMES))
    add_run_flags(run)
    study = commands.add_parser(
        "study",
        help="run a scenario over many seeds",
        epilog="'netloop study NAME --help' lists its own flags.",
    )
    study.add_argument("name", metavar="NAME", choices=catalogue.NAMES, help=", ".join(catalogue.NAMES))
    study_command.add_flags(study)
    simulate = commands.add_parser("simulate", help="run policies on your own network or problem file")
    user_input.add_flags(simulate)
    add_run_flags(simulate)
    fit_command.add_flags(commands.add_parser("fit", help="fit a model to a log of states and inputs"))
    place_command.add_flags(
        commands.add_parser("place", help="choose where to install devices, and how many")
    )
    inspect = commands.add_parser("inspect", help="say what a network file holds")
    inspect.add_argument("input", type=Path, metavar="FILE")
    inspect.add_argument("--json", action="store_true", help="as one JSON object")
    user_input.add_model_flags(inspect)
    network_file.add_flags(inspect)

    # Each scenario has flags of its own, so its name is read first.
    if argv[:1] == ["run"] and (name := _scenario_name(argv[1:])):
        argv.remove(name)
        return run_scenario(name, catalogue.load(name), argv[1:], f"netloop run {name}")
    if argv[:1] == ["study"] and (name := _scenario_name(argv[1:])):
        argv.remove(name)
        return study_command.run(name, Parser(prog=f"netloop study {name}"), argv[1:])
    args = parser.parse_args(argv)
    if args.command == "list":
        for name in catalogue.NAMES:
            print(f"{name:<16}{catalogue.describe(catalogue.load(name))}")
    elif args.command == "fit":
        fit_command.run(args)
    elif args.command == "place":
        place_command.run(args)
    elif args.command == "inspect":
        user_input.inspect(args)
    else:
        settings = {
            key: value
            for key, value in vars(args).items()
            if key not in ("out", "command", "animate", "checkpoint", "with_bounds")
        }
        execute(user_input.experiment(args), args.input.name.partition(".")[0], args, settings)


def _scenario_name(words: list[str]) -> str | None:
    """The first word that is neither a flag nor a flag's value."""
    for before, word in zip(["", *words], words, strict=False):
        takes_value = before.startswith("--") and "=" not in before and before not in _SWITCHES
        if word in catalogue.NAMES if before == "--animate" else not (word.startswith("-") or takes_value):
            return word
    return None
