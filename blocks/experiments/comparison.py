"""The runs of an experiment, as a table and as files."""

from __future__ import annotations

import json
import platform
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
import scipy

from graphs.errors import InputError, UnknownKeyError, first_few, suggest
from graphs.version import VERSION

from ..communication.packet_counts import PacketCounts
from ..engine.display.markup import html_table, text_table
from ..engine.display.text import Sketch
from ..engine.storage.files import PathLike, make_folder, write_text
from ..problems import Problem
from .bound import NO_BOUND_IF_EDITED, Bound, bounds_of
from .cases import Cases
from .run import Run

UNFINISHED = " (unfinished)"  # ends the label of a run that broke off
_LOST = {"actuator": "commands lost", "sensor": "readings lost"}


class Comparison(Mapping[str, Run]):
    """A `Run` for each label of an `Experiment`.

    `compare` makes one. It is a read-only mapping, in the order of the cases. Printing it gives the table of costs.

    Attributes
    ----------
    experiment : Experiment
        The problem, the cases, the steps and the seed.
    bounds : dict of str to Bound
        Each whole run's `lower_bound`, in the comparison that `with_bounds` returns. Otherwise it is empty.
    """

    def __init__(self, experiment: Cases, runs: Mapping[str, Run]) -> None:
        self.experiment, self._runs = experiment, dict(runs)
        self.bounds: dict[str, Bound] = {}

    def __getitem__(self, label: str) -> Run:
        if label not in self._runs:
            raise UnknownKeyError(f"There is no run {label!r}. {suggest(label, self._runs)}")
        return self._runs[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def with_bounds(self) -> Comparison:
        """The same runs with their lower bounds, which the table, the summary and the report then show.

        Returns
        -------
        Comparison
            A new one, with `bounds`. A run that was cut short, or edited, has none.
            `lower_bound` says what is refused.
        """
        bounded = Comparison(self.experiment, self)
        unedited = {label: run for label, run in self.items() if run.options.get("edit") is None}
        if not unedited:
            raise InputError(NO_BOUND_IF_EDITED)
        bounded.bounds = bounds_of(unedited)
        return bounded

    def _sketch(self, label: str) -> Sketch | None:
        """What is drawn of a run's diagram, if that is known."""
        return self[label]._sketch or self.experiment._sketch(label)

    def rows(self) -> list[tuple[str, ...]]:
        """The table of costs as text.

        Returns
        -------
        list of tuple of str
            A header, and a row for each run.
        """
        best = min(run.cost for run in self.values())
        priced = any(run.cost_parts["running"] or run.cost_parts["switching"] for run in self.values())
        parts = ("state", "input", "running", "switching") if priced else ()
        alone = all(run.estimates_only for run in self.values())
        lossy = [kind for kind in _LOST if any(kind in run._channels for run in self.values())]
        rows: list[tuple[str, ...]] = [
            (
                "policy",
                "estimation error" if alone and not priced else "cost",
                *[("error" if alone and part == "state" else part) for part in parts],
                "x best",
                *["bound", "x bound"] * bool(self.bounds),
                "sensor switches" if alone else "switches",
                *[_LOST[kind] for kind in lossy],
                "seconds",
                "",
            )
        ]
        for label, run in self.items():
            costs = [f"{cost:.6g}" for cost in (run.cost, *(run.cost_parts[part] for part in parts))]
            ratio = f"{run.cost / best:.3g}" if best else "-"
            status = (
                f"diverged, stopped at step {run.steps}" if run.result.stopped else "diverged" * run.diverged
            )
            bound = self.bounds.get(label)
            above = [f"{bound:.6g}", f"{run.cost / bound:.3g}"] if bound else ["-", "-"] * bool(self.bounds)
            rows.append(
                (
                    label,
                    *costs,
                    ratio,
                    *above,
                    str(run.sensor_switches if alone else run.switches),
                    *[_share_lost(run._channels.get(kind)) for kind in lossy],
                    f"{run.seconds:.2f}",
                    status,
                )
            )
        return rows

    def __repr__(self) -> str:
        rows = self.rows()
        return "\n".join([text_table(rows, right=range(1, len(rows[0]) - 1)), *self._notes()])

    def _repr_html_(self) -> str:
        rows = self.rows()
        return html_table(rows, notes=self._notes(), right=range(1, len(rows[0]) - 1))

    def _notes(self) -> list[str]:
        remarks: dict[str, list[str]] = {}
        for label, bound in self.bounds.items():
            remarks.setdefault(bound.remark(), []).append(label)
        return [
            *(
                f"{', '.join(['bound', *labels * (len(remarks) > 1)])}: {text}"
                for text, labels in remarks.items()
            ),
            *(
                f"ticks of charge left, {label}, {kind}: {first_few([f'{k}: {n}' for k, n in left.items()], 12)}"
                for label, run in self.items()
                for kind in ("actuators", "sensors")
                if (left := run._charge_left(kind))
            ),
            *(f"note, {label}: {note}" for label, run in self.items() for note in run.notes),
        ]

    def summary(self, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The contents of summary.json.

        Parameters
        ----------
        settings : dict, optional
            Further entries for "settings", which has what reproduces the experiment.

        Returns
        -------
        dict
            Under "policies", each run's cost, switches, notes, options, and any packets and batteries. The other keys
            are "format", "seed", "settings", "actuator_labels", "sensor_labels" and "versions".
        """
        experiment, stems = self.experiment, file_stems(self)
        policies: dict[str, dict[str, Any]] = {
            label: {
                "cost": run.cost,
                "seconds": run.seconds,
                "switches": run.switches,
                "sensor_switches": run.sensor_switches,
                "cost_parts": run.cost_parts,
                "diverged": run.diverged,
                "steps": run.steps,
                "notes": [str(note) for note in run.notes],
                "options": plain(
                    experiment.cases[label if label in experiment.cases else label.removesuffix(UNFINISHED)]
                ),
                "file": f"{stems[label]}.npz",
            }
            for label, run in self.items()
        }
        for kind, limits in (
            ("", experiment.problem.soft_limits),
            ("output_", experiment.problem.output_limits),
        ):
            for label, run in self.items() if limits is not None else ():
                excess = np.abs(getattr(run, f"{kind}violations")).max(axis=1)
                policies[label] |= {
                    f"largest_{kind}violation": float(excess.max()),
                    f"{kind}violation_ticks": np.flatnonzero(excess).tolist(),
                }
        for label, run in self.items():
            for kind, packets in run._channels.items():
                counts = {name: each.tolist() for name, each in packets._counts().items()}
                policies[label][f"{kind}_packets"] = {"labels": plain(packets.labels), **counts}
            for kind in ("actuator", "sensor"):
                if left := run._charge_left(f"{kind}s"):
                    policies[label][f"{kind}_battery_left"] = plain(
                        {"labels": [*left], "ticks": [*left.values()]}
                    )
        for label, bound in self.bounds.items():
            policies[label] |= {"lower_bound": float(bound), "lower_bound_ignores": list(bound.ignored)}
        return {
            "format": 1,
            "policies": policies,
            "seed": experiment.seed,
            "settings": plain({"steps": experiment.steps, **experiment.options, **(settings or {})}),
            "actuator_labels": plain(experiment.problem.actuators.labels),
            "sensor_labels": plain(experiment.problem.sensors.labels),
            "versions": versions(),
        }

    def save(self, folder: PathLike, settings: Mapping[str, Any] | None = None) -> None:
        """Write an .npz file for each run, and last of all summary.json.

        Parameters
        ----------
        folder : str or path
            It is made if need be. The files are named after the labels, and replace any of those names.
        settings : dict, optional
            As for `summary`.
        """
        folder = make_folder(folder)
        for label, stem in file_stems(self).items():
            self[label].save(folder / f"{stem}.npz")
        write_text(
            folder / "summary.json", json.dumps(self.summary(settings), indent=1, allow_nan=False) + "\n"
        )


def _share_lost(packets: PacketCounts | None) -> str:
    totals = {} if packets is None else packets.totals
    return f"{totals['lost'] / totals['sent']:.1%}" if totals.get("sent") else "-"


def file_stems(labels: Iterable[str]) -> dict[str, str]:
    """A file name for each label, safe and distinct on any file system."""
    stems: dict[str, str] = {}
    for label in labels:
        stem = re.sub(r"[^\w-]+", "-", label).strip("-")[:80] or "run"
        while stem.lower() in map(str.lower, stems.values()):
            stem += "_"
        stems[label] = stem
    return stems


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    libraries = {library.__name__: library.__version__ for library in (np, scipy, nx)}
    return {"python": platform.python_version(), "netloop": VERSION, **libraries}


def plain(value: Any, depth: int = 0) -> Any:
    """A description of `value` that JSON can hold."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size <= 100):
        value = value.tolist()
    if (
        value is None
        or isinstance(value, bool | int | str)
        or (isinstance(value, float) and np.isfinite(value))
    ):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(each, depth) for key, each in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [
            plain(each, depth)
            for each in (sorted(value, key=str) if isinstance(value, set | frozenset) else value)
        ]
    if isinstance(value, Problem):
        return repr(value).strip("<>")
    if hasattr(value, "shape"):
        return f"array of shape {value.shape}"
    if callable(value):
        return getattr(value, "__qualname__", type(value).__name__)
    if hasattr(value, "__dict__") and depth < 2:
        public = {name: each for name, each in vars(value).items() if not name.startswith("_")}
        public.pop("feedthrough", None)  # a block works that out from its settings
        return {"type": type(value).__name__, **plain(public, depth + 1)}
    return type(value).__name__ if hasattr(value, "__dict__") else str(value)
