"""A study on disk: study.json says which study it is, and runs/ has a file for each finished run."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from blocks.engine.storage.files import PathLike, make_folder, write_text
from graphs.errors import InputError
from graphs.pictures.style import FORMATS

from .lock import locked
from .records import FORMAT, Key, Plan, Record, as_json
from .task import version_changes

_MANIFEST, _RUNS = "study.json", "runs"
# What other commands write, and what a study would overwrite.
_TAKEN = (
    *("summary.json", "costs.csv", "activity.csv", "report.html"),
    *(
        _RUNS,
        "runs.csv",
        "timings.csv",
    ),
    *(f"{name}.{format}" for name in ("costs", "ratios", "sweep-*") for format in FORMATS),
)


def refuse_study_folder(path: PathLike) -> None:
    """Raise if `path` holds a study, whose files other output would overwrite."""
    if os.path.exists(Path(path, _MANIFEST)):
        raise InputError(f"{path} holds a study, which this would overwrite. Choose another folder.")


class StudyFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)

    @contextmanager
    def claimed(self, plan: Plan, seeds: Sequence[int]) -> Iterator[None]:
        """Hold the folder for this study, which gains the `seeds`. Any other contents are refused untouched."""
        self._so_far(plan)
        with locked(make_folder(self.path)):
            stored, before = self._so_far(plan)  # again, as another study may have come in between
            if unchecked := stored.details is None and plan.details:
                warnings.warn(
                    f"The study in {self.path} has no record of {', '.join(unchecked)}. If any has changed "
                    "since the study began, its costs are mixed: choose another folder.",
                    stacklevel=5,
                )
            if unchecked or not set(seeds) <= set(before):
                manifest = {**asdict(plan), "seeds": sorted({*before, *seeds})}
                write_text(self.path / _MANIFEST, as_json(manifest))
            make_folder(self.path / _RUNS)
            for pattern in (f"{_RUNS}/.*.part", *(f".{name}.*.part" for name in (_MANIFEST, *_TAKEN))):
                for draft in self.path.glob(pattern):
                    with suppress(OSError):  # it does no harm
                        draft.unlink()
            yield

    def manifest(self) -> tuple[Plan, list[int]]:
        """The plan, and every seed that was ever asked for."""
        file = self.path / _MANIFEST
        if not os.path.isfile(file):
            raise InputError(f"{self.path} holds no study, as it has no {_MANIFEST}. Name a study's folder.")
        with _reading(file, "Restore it, or choose another folder.") as stored:
            plan = Plan(**{field.name: stored[field.name] for field in fields(Plan) if field.name in stored})
            return plan, [int(seed) for seed in stored["seeds"]]

    def records(self, plan: Plan, seeds: Sequence[int]) -> dict[Key, Record]:
        return {key: self._record(key) for key in plan.keys(seeds) if self._file(key).exists()}

    def save(self, key: Key, record: Record) -> None:
        write_text(self._file(key), as_json({**key._asdict(), **asdict(record)}))

    def _file(self, key: Key) -> Path:
        return self.path / _RUNS / f"{key.seed}-{key.setting}-{key.policy}.json"

    def _record(self, key: Key) -> Record:
        with _reading(self._file(key), "Delete it, and the study will repeat that run.") as stored:
            if Key(*(stored[name] for name in Key._fields)) != key:
                raise ValueError("it holds another run")
            cost = None if stored["error"] else float(stored["cost"])
            measures = {
                name: each if isinstance(each, int) else float(each)
                for name, each in stored["measures"].items()
            }
            return Record(
                cost, stored["diverged"], measures, stored["seconds"], stored["error"], stored["traceback"]
            )

    def _so_far(self, plan: Plan) -> tuple[Plan, list[int]]:
        if not os.path.exists(self.path / _MANIFEST):
            for pattern in _TAKEN if os.path.isdir(self.path) else ():
                for file in self.path.glob(pattern):
                    raise InputError(f"{self.path} holds other results ({file.name}). Choose another folder.")
            return plan, []
        stored, seeds = self.manifest()
        if changes := version_changes(stored.versions, plan.versions):
            raise InputError(
                f"The study in {self.path} was made with {changes} now, and costs may differ between versions. "
                "Install those versions to go on with it, or choose another folder. load_study still reads it."
            )
        if difference := _difference(stored, plan):
            raise InputError(f"{self.path} holds a different study: {difference}. Choose another folder.")
        return stored, seeds


def _difference(stored: Plan, wanted: Plan) -> str | None:
    compared = [
        ("its name", stored.name, wanted.name),
        ("its sweep", stored.sweep, wanted.sweep),
        *(
            (name, stored.settings.get(name), wanted.settings.get(name))
            for name in {**stored.settings, **wanted.settings}
        ),
        ("its list of policies", stored.policies, wanted.policies),
    ]
    for subject, there, here in compared:
        if json.dumps(there) != json.dumps(here):  # as text, where order counts
            return f"{subject} is {there!r} there and {here!r} here"
    if stored.definition != wanted.definition:
        return "the code of make or cost has changed, or data that they use"
    if stored.details is not None and wanted.details is not None:
        for name in {**stored.details, **wanted.details}:
            if stored.details.get(name) != wanted.details.get(name):
                return f"{name}, which make or cost uses, has changed"
    return None


@contextmanager
def _reading(file: Path, remedy: str) -> Iterator[Any]:
    try:
        stored = json.loads(file.read_bytes())
        if stored["format"] != FORMAT:
            raise InputError(f"{file} has format {stored['format']!r}, not {FORMAT}. Upgrade netloop.")
        yield stored
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} cannot be read ({type(error).__name__}: {error}). {remedy}") from None
