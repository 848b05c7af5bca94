"""`netloop study`: a scenario over many seeds."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from graphs.checks import whole_number
from graphs.errors import InputError, suggest

from .. import catalogue
from ..studies import study
from .device_flags import add_channel_flags, add_link_flags
from .scenario_flags import add_figures_flag, add_scenario_flags, flag_defaults, reader_for
from .scripts import LinkedMaker, Maker, is_script, linked_defaults, load_scenario


def add_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that do not depend on the scenario."""
    add = parser.add_argument
    add("--seeds", type=int, required=True, metavar="N", help="how many seeds")
    add("--seed", type=int, default=0, metavar="FIRST", help="the first seed (default 0)")
    add("--steps", type=int, metavar="T", help="the length of each run")
    add("--jobs", type=int, metavar="J", help="worker processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--out", type=Path, metavar="DIR", help="the study's folder (default out/NAME-study)")
    add(
        "--sweep",
        action="extend",
        nargs="+",
        default=[],
        metavar="PARAM=V1,V2",
        help="values of one of the scenario's flags; several sweeps make a grid",
    )
    add_figures_flag(parser)
    add("--retry-failed", action="store_true", help="run the recorded failures again")


def run(name: str, parser: argparse.ArgumentParser, argv: Sequence[str]) -> None:
    title, scenario = load_scenario(name)
    make = Maker(title, scenario)
    defaults = {"steps": None} | {
        key: each for key, each in flag_defaults(make.parameters).items() if key != "seed"
    }
    parser.description = catalogue.describe(scenario)
    add_flags(parser)
    parser.set_defaults(measure=None)
    if is_script(name) and "cost" not in defaults:
        meaning = "for a Diagram: the signal to sum, or the script's function of the Result"
        parser.add_argument("--cost", dest="measure", metavar="NAME", help=meaning)
    add_scenario_flags(parser, defaults)
    pattern_flags = add_link_flags(parser, make.takes)
    flags = (*pattern_flags, *add_channel_flags(parser, make.takes))
    defaults |= dict.fromkeys(flags)
    args = parser.parse_args(argv)
    for flag, least in (("seeds", 1), ("seed", 0), ("steps", 1), ("jobs", 1)):
        if getattr(args, flag) is not None:
            whole_number(f"--{flag}", getattr(args, flag), least)

    folder = args.out or Path("out", f"{title}-study")
    sweep = _sweep(args.sweep, defaults)
    settings = {key: getattr(args, key) for key in defaults if getattr(args, key) is not None}
    linked = {*flags} & {*settings, *sweep}
    if linked & {*pattern_flags} and "policy" not in sweep:
        settings |= linked_defaults(defaults, args)
    # A default is the same study whether it is spelt out or not.
    settings = {
        key: each for key, each in defaults.items() if key not in sweep and each is not None
    } | settings
    own = getattr(scenario, args.measure or "", None)
    # The pool replaces a worker whose caches have grown, and loses no run by that.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    done = study(
        LinkedMaker(make) if linked else make if is_script(name) else name,
        seeds=range(args.seed, args.seed + args.seeds),
        sweep=sweep,
        settings=settings,
        cost=own if callable(own) else args.measure,
        out=folder,
        jobs=args.jobs,
        scheduler=args.scheduler,
        retry_failed=args.retry_failed,
        figures=args.figure_format,
    )
    plots = " and the plots" * (args.figure_format != "none")
    print(f"{done}\n\nWrote to {folder}: runs.csv, timings.csv, summary.json{plots}.")
    if all(row["error"] for row in done.rows):
        raise InputError(f"Every run failed. {folder / 'runs.csv'} has the errors.")


def _sweep(words: Sequence[str], defaults: Mapping[str, Any]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    for word in words:
        name, _, listed = word.partition("=")
        name, values = name.replace("-", "_"), [value.strip() for value in listed.split(",")]
        if not all(values):
            raise InputError(f"--sweep {word} lacks a value. Write it as PARAM=V1,V2.")
        if name not in defaults:
            raise InputError(f"--sweep: the scenario has no parameter {name!r}. {suggest(name, defaults)}")
        if name in sweep:
            raise InputError(f"--sweep names {name} twice. List all its values at once.")
        kind = reader_for(defaults[name])
        try:
            sweep[name] = [kind(value) for value in values]
        except ValueError:
            raise InputError(
                f"--sweep {word}: give {kind.__name__} values, such as {defaults[name]}."
            ) from None
    return sweep
