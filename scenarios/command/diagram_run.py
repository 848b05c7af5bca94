"""Running a script's diagram that is no regulator, and writing its signals."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from blocks import Diagram, InputError, Result, plot_signal
from blocks.engine.errors import BrokenOff
from blocks.engine.storage.files import make_folder, remove_file, write_bytes
from blocks.experiments.comparison import file_stems
from blocks.plots.overview import pictures
from graphs.pictures.style import PAGE, new_figure, small_print

from ..studies import refuse_study_folder
from .terminal import say

_MOST_PANELS = 12


def run_diagrams(diagrams: Mapping[str, Diagram], name: str, args: argparse.Namespace, scenario: Any) -> None:
    """One diagram writes to the folder itself, and each of several to a folder of its own in that."""
    for flag, is_given in (("--bound", args.with_bounds), ("--animate", args.animate)):
        if is_given:
            raise InputError(f"{flag} is for a regulator, and this diagram is none. Leave the flag out.")
    if args.steps is None:
        raise InputError(
            "A diagram has no length of its own. Give --steps, or the function a default for steps."
        )
    for diagram in diagrams.values():
        diagram.start(args.seed, log=[]).close()  # all are checked before anything is written
    top = make_folder(args.out or Path("out", name))
    refuse_study_folder(top)
    for label, stem in file_stems(diagrams).items():
        if len(diagrams) > 1:
            say(f"\n{label}:")
        _run(diagrams[label], top if len(diagrams) == 1 else make_folder(top / stem), args, scenario)


def _run(diagram: Diagram, folder: Path, args: argparse.Namespace, scenario: Any) -> None:
    checkpoint = folder / "run.checkpoint" if args.checkpoint else None
    try:
        result = diagram.run(args.steps, args.seed, checkpoint=checkpoint)
    except BrokenOff as ending:
        if ending.result.steps:
            say(
                f"Wrote the run so far to {folder / 'partial'}: {', '.join(_save(ending.result, folder / 'partial'))}."
            )
        raise
    say(f"\n{result!r}\n")
    written = _save(result, folder)
    if hasattr(scenario, "remarks"):
        say(scenario.remarks(result))

    def figures() -> Iterator[tuple[str, Any]]:
        if signals := _numeric(result):
            yield "signals", _signals_figure(result, signals)
        yield "diagram", diagram.draw().figure
        yield from scenario.figures(result).items() if hasattr(scenario, "figures") else ()

    if (format := args.figure_format) != "none":
        for title, picture in pictures(figures, [format])[format].items():
            write_bytes(folder / f"{title}.{format}", picture)
            written.append(f"{title}.{format}")
    say(f"Wrote to {folder}: {', '.join(written)}.")
    if checkpoint is not None:
        remove_file(checkpoint)


def _save(result: Result, folder: Path) -> list[str]:
    """The numbers first, as another signal may be an object that no file can hold."""
    result.to_csv(make_folder(folder) / "signals.csv", _numeric(result))
    if others := [name for name in result if name not in _numeric(result)]:
        say(f"signals.csv and the plot leave out what is not numbers of one shape: {', '.join(others)}.")
    try:
        result.save(folder / "run.result")
    except InputError as error:
        result.save(folder / "run.result", _numeric(result))
        say(f"{error} run.result has only the signals that are numbers.")
    return ["signals.csv", "run.result"]


def _numeric(result: Result) -> list[str]:
    return [name for name, values in result.items() if values.size and values.dtype.kind in "biuf"]


def _signals_figure(result: Result, signals: list[str]) -> Any:
    shown = signals[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = new_figure(PAGE, 1.5 * rows + 0.3)
    for position, signal in enumerate(shown):
        plot_signal(result, signal, ax=small_print(figure.add_subplot(rows, columns, position + 1)))
    if len(shown) < len(signals):
        figure.suptitle(f"The first {len(shown)} of {len(signals)} signals")
    return figure
