"""What a command leaves in its output folder."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from blocks import Comparison
from blocks.communication.transit import LATE, LOST, ON_TIME, UNSENT
from blocks.engine.storage.files import write_bytes, write_text
from blocks.engine.storage.tables import write_csv
from blocks.plots import animation
from blocks.plots.overview import featured, pictures, standard_figures
from blocks.plots.report import report_page

_PARTS = ("state", "input", "running", "switching")
_MEASURES = ("switches", "sensor_switches", "seconds", "steps", "diverged")
_FATES = {UNSENT: "unsent", ON_TIME: "on time", LATE: "late", LOST: "lost"}


def write_outputs(
    runs: Comparison,
    folder: Path,
    settings: Mapping[str, Any],
    figures: Any = None,
    animate: str | None = None,
    format: str = "png",
) -> list[str]:
    """Save the numbers, the standard figures and those of `figures(runs)`, the report, and last an
    animation if `animate` is "gif" or "mp4". Return the files' names."""
    runs.save(folder, settings)
    header = ("policy", "cost", *_PARTS, "x_best", *_MEASURES, *["lower_bound"] * bool(runs.bounds))
    write_csv(folder / "costs.csv", header, _cost_rows(runs))
    lossy = any(run._channels for run in runs.values())
    header = ("policy", "tick", "kind", "label", *["packet"] * lossy)
    write_csv(folder / "activity.csv", header, (row[: len(header)] for row in _activity_rows(runs)))
    written = ["summary.json", "an .npz for each policy", "costs.csv", "activity.csv"]

    def all_figures() -> Iterator[tuple[str, Any]]:
        yield from standard_figures(runs)
        yield from figures(runs).items() if figures else ()

    if format != "none":
        drawn = pictures(all_figures, ["png", format])
        for name, picture in drawn[format].items():
            write_bytes(folder / f"{name}.{format}", picture)
            written.append(f"{name}.{format}")
        subject = settings.get("scenario") or Path(settings.get("input", "report")).name
        write_text(folder / "report.html", report_page(runs, drawn["png"], f"netloop: {subject}", settings))
        written.append("report.html")

    if animate:
        label = featured(runs)
        if not runs[label].steps:
            return [*written, "no animation, as no step was completed"]
        animation.animate(runs[label], title=label).save(folder / f"animation.{animate}")
        written.append(f"animation.{animate}")
    return written


def _cost_rows(runs: Comparison) -> Iterator[tuple[Any, ...]]:
    best = min(run.cost for run in runs.values())
    for label, run in runs.items():
        parts = (run.cost_parts[part] for part in _PARTS)
        ratio = run.cost / best if best else None
        bound = [float(runs.bounds[label]) if label in runs.bounds else None] * bool(runs.bounds)
        yield label, run.cost, *parts, ratio, *(getattr(run, measure) for measure in _MEASURES), *bound


def _activity_rows(runs: Comparison) -> Iterator[tuple[Any, ...]]:
    for label, run in runs.items():
        kinds = [(run.problem.actuators, run.actuators, run.actuator_packets)]
        if run.estimate is not None:  # under state feedback no sensor is chosen
            kinds.append((run.problem.sensors, run.sensors, run.sensor_packets))
        for tick in range(run.steps):
            for devices, active, packets in kinds:
                for position in np.flatnonzero(active[tick]).tolist():
                    fate = packets and _FATES[packets.fates[tick, position]]
                    yield label, tick, devices.kind, devices.labels[position], fate
