"""The `netloop` command."""

from __future__ import annotations

from pathlib import Path

from blocks.experiments.comparison import versions

from .. import catalogue
from . import device_flags, fit_command, network_file, place_command, study_command, user_input
from .overview import top_parser
from .running import add_run_flags, execute, run_scenario
from .scripts import is_script, load_scenario
from .terminal import Parser, guarded

_SWITCHES = ("--help", "--retry-failed", "--checkpoint", "--bound")  # flags without a value


def run_command(argv: list[str]) -> int:
    return guarded(lambda: _dispatch(argv))


def _dispatch(argv: list[str]) -> None:
    parser, commands = top_parser(Parser, versions()["netloop"])
    for command in ("run", "study"):
        commands[command].epilog = f"'netloop {command} NAME --help' lists its own flags."
        commands[command].add_argument(
            "name", metavar="NAME", help=f"your own script FILE.py, or one of {', '.join(catalogue.NAMES)}"
        )
    add_run_flags(commands["run"])
    study_command.add_flags(commands["study"])
    for command in ("run", "study"):
        device_flags.add_link_flags(commands[command])
        device_flags.add_channel_flags(commands[command])
    user_input.add_flags(commands["simulate"])
    add_run_flags(commands["simulate"])
    fit_command.add_flags(commands["fit"])
    place_command.add_flags(commands["place"])
    commands["inspect"].add_argument("input", type=Path, metavar="FILE")
    commands["inspect"].add_argument("--json", action="store_true", help="as one JSON object")
    user_input.add_model_flags(commands["inspect"])
    network_file.add_flags(commands["inspect"])

    # Each scenario has flags of its own, so its name is read first.
    if argv[:1] == ["run"] and (name := _scenario_name(argv[1:])):
        argv.remove(name)
        return run_scenario(*load_scenario(name), argv[1:], f"netloop run {name}")
    if argv[:1] == ["study"] and (name := _scenario_name(argv[1:])):
        argv.remove(name)
        return study_command.run(name, Parser(prog=f"netloop study {name}"), argv[1:])
    args = parser.parse_args(argv)
    if args.command == "fit":
        fit_command.run(args)
    elif args.command == "place":
        place_command.run(args)
    elif args.command == "inspect":
        user_input.inspect(args)
    else:
        settings = {
            key: value
            for key, value in vars(args).items()
            if key not in ("out", "command", "animate", "checkpoint", "with_bounds", "figure_format")
        }
        execute(user_input.experiment(args), args.input.name.partition(".")[0], args, settings)


def _scenario_name(words: list[str]) -> str | None:
    """The first word that is neither a flag nor a flag's value."""
    for before, word in zip(["", *words], words, strict=False):
        takes_value = before.startswith("--") and "=" not in before and before not in _SWITCHES
        is_scenario = word in catalogue.NAMES or is_script(word)
        if is_scenario if before == "--animate" else not (word.startswith("-") or takes_value):
            return word
    return None
