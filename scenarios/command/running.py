"""Running one experiment from the command line, and writing its outputs."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from blocks import Experiment, InputError
from blocks.engine.errors import BrokenOff
from blocks.engine.storage.files import make_folder, remove_file
from blocks.experiments.bound import NO_BOUND_IF_EDITED, NO_CONTROL, require_boundable
from blocks.experiments.comparison import file_stems
from blocks.experiments.given import WiredExperiment
from blocks.plots.animation import require_format
from graphs.checks import whole_number

from .. import catalogue
from ..studies import refuse_study_folder
from ..studies.recipe import labelled_diagrams
from .device_flags import add_channel_flags, add_link_flags
from .diagram_run import run_diagrams
from .outputs import write_outputs
from .scenario_flags import add_figures_flag, add_scenario_flags, flag_defaults
from .scripts import LinkedMaker, Maker, linked_defaults, load_scenario, scenario_name
from .terminal import Parser, guarded, say

_OUTPUTS = (
    ".npz",
    ".png",
    ".pdf",
    ".svg",
    ".gif",
    ".mp4",
)  # of files that one run writes and another may not


def run_module(name: str) -> NoReturn:
    """`name` is that of a module that has been imported, or of a script's file."""

    def run() -> None:
        if name in sys.modules:
            title, scenario = scenario_name(sys.modules[name].__file__ or name), sys.modules[name]
        else:
            title, scenario = load_scenario(name)
        run_scenario(title, scenario, sys.argv[1:], title)

    raise SystemExit(guarded(run))


def add_run_flags(parser: argparse.ArgumentParser, taken: Container[str] = ()) -> None:
    """`taken` has the names of a scenario's own parameters, which keep their flags."""
    parser.set_defaults(with_bounds=False)
    if "bound" not in taken:
        parser.add_argument(
            "--bound", dest="with_bounds", action="store_true", help="show a cost that no policy could beat"
        )
    add_figures_flag(parser, taken)
    parser.add_argument("--seed", type=int, default=0, help="the seed of all randomness (default 0)")
    parser.add_argument("--steps", type=int, help="the length of the run")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for results (default out/NAME)")
    parser.add_argument(
        "--animate", nargs="?", const="gif", choices=["gif", "mp4"], help="also write an animation"
    )
    parser.add_argument(
        "--checkpoint", action="store_true", help="save progress, so that the same command resumes"
    )


def run_scenario(name: str, scenario: ModuleType, argv: Sequence[str], prog: str) -> None:
    parser = Parser(
        prog=prog, description=scenario.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    make = Maker(name, scenario)
    defaults = flag_defaults(make.parameters)
    add_run_flags(parser, defaults)
    add_scenario_flags(parser, defaults)
    pattern_flags = add_link_flags(parser, make.takes)
    flags = (*pattern_flags, *add_channel_flags(parser, make.takes))
    parser.set_defaults(**{"seed": None, **defaults})
    args = parser.parse_args(argv)
    for flag, least in (("seed", 0), ("steps", 1)):
        if getattr(args, flag) is not None:
            whole_number(f"--{flag}", getattr(args, flag), least)
    asked, args.seed = {"seed": args.seed, "steps": args.steps}, args.seed or 0
    settings = {parameter: getattr(args, parameter) for parameter in defaults}
    print(": ".join(filter(None, (name, catalogue.describe(scenario)))))
    given = {flag: getattr(args, flag) for flag in flags if getattr(args, flag) is not None}
    settings |= given | (linked_defaults(defaults, args) if given.keys() & pattern_flags else {})
    build = LinkedMaker(make) if given else make
    made = build(**{**settings, "seed": args.seed, "steps": args.steps})
    if not isinstance(made, Experiment):
        diagrams = labelled_diagrams(made, make.called)
        if (made := WiredExperiment.of(diagrams, args.steps, args.seed)) is None:
            return run_diagrams(diagrams, name, args, scenario)
    for flag, value in asked.items():
        if flag not in make.takes and value not in (None, getattr(made, flag)):
            raise InputError(
                f"--{flag} has no effect. Let {make.called} take {flag}, and pass it on to Experiment."
            )
    execute(made, name, args, {"scenario": name, **settings}, scenario)


def execute(
    experiment: Experiment,
    name: str,
    args: argparse.Namespace,
    settings: Mapping[str, Any],
    scenario: Any = None,
) -> None:
    regulators = experiment._built()  # which checks every case before anything is written
    if args.with_bounds:
        require_boundable(experiment.problem, experiment.steps)
        if getattr(args, "actuators", None) == 0:
            raise InputError(f"--bound does not apply. {NO_CONTROL}")
        if all(map(experiment._is_edited, experiment.cases)):
            raise InputError(f"--bound does not apply. {NO_BOUND_IF_EDITED}")
    if args.animate:
        require_format(args.animate)
    folder = make_folder(args.out or Path("out", name))
    refuse_study_folder(folder)
    given = {key: value for key, value in settings.items() if value is not None}
    checkpoints = folder / "checkpoints" if args.checkpoint else None
    try:
        runs = experiment._run(regulators, checkpoints)
    except BrokenOff as ending:
        if ending.runs is not None:
            ending.runs.save(folder / "partial", given)
            say(f"\n{ending.runs}\n\nWrote the runs so far to {folder / 'partial'}.")
        raise
    if args.with_bounds:
        try:
            runs = runs.with_bounds()
        except InputError as error:  # the runs are still worth writing
            warnings.warn(str(error), stacklevel=1)
    say(f"\n{runs}\n")
    if hasattr(scenario, "remarks"):
        say(scenario.remarks(runs))

    before = _output_times(folder)
    written = write_outputs(
        runs,
        folder,
        given,
        getattr(scenario, "figures", None),
        args.animate,
        args.figure_format,
    )
    say(f"Wrote to {folder}: {', '.join(written)}.")
    source = getattr(args, "input", None)
    stale = [name for name, _ in sorted(before & _output_times(folder))]
    if stale := [name for name in stale if source is None or name != source.name]:
        say(f"Also there, but not from this run: {', '.join(stale)}.")
    if checkpoints is not None:
        for stem in file_stems(runs).values():
            remove_file(checkpoints / f"{stem}.checkpoint")
        with contextlib.suppress(OSError):  # it may hold other files
            checkpoints.rmdir()


def _output_times(folder: Path) -> set[tuple[str, int]]:
    files = (path for path in folder.glob("*") if path.suffix in _OUTPUTS and os.path.isfile(path))
    return {(path.name, path.stat().st_mtime_ns) for path in files}
