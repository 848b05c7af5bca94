"""Running a study, and opening a stored one."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from typing import Any

from blocks import Diagram, Experiment, Result
from blocks.engine.storage.files import PathLike
from graphs.checks import whole_number
from graphs.errors import InputError, suggest
from graphs.pictures.style import FORMATS

from .cluster import connected, run_on_cluster
from .folder import StudyFolder
from .planning import checked_recipe, checked_seeds, checked_sweep, make_plan
from .records import Key, Record, grid
from .results import Study, write_plots, write_tables
from .streams import standard_streams
from .task import Task, packed

Diagrams = Diagram | Mapping[str, Diagram]


def study(
    make: str | Diagrams | Callable[..., Experiment | Diagrams],
    *,
    seeds: int | Iterable[int],
    sweep: Mapping[str, Iterable[Any]] | None = None,
    settings: Mapping[str, Any] | None = None,
    steps: int | None = None,
    cost: str | Callable[[Result], float | Mapping[str, float]] | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool | None = None,
    figures: str = "png",
) -> Study:
    """Run every policy on every seed and setting. On one seed, all policies meet the same noise.

    A run that fails is recorded, and the study goes on. See docs/reference/studies.md.

    Parameters
    ----------
    make : str, Diagram, mapping or callable
        A scenario's name, a Diagram, a dict of Diagrams by label, or a function `(seed, **parameters)` that
        returns an Experiment, a Diagram or such a dict. A function for Diagrams may leave out the seed.
    seeds : int or iterable of int
        A count N, for seeds 0 to N - 1, or the seeds themselves. Intervals need at least 6.
    sweep : mapping, optional
        Lists of values by parameter: finite numbers, strings, booleans or None. Every combination is a setting.
    settings : mapping, optional
        The parameters that stay fixed.
    steps : int, optional
        The length of a run, which Diagrams with a `cost` need. `make` receives it too if it has such a parameter.
    cost : str or callable, optional
        For Diagrams, a signal to sum, or a function of the Result. That returns a number, or a dict of
        measures of which one is "cost". Without it, a regulator's diagram is run and measured as by `simulate`.
    out : str or path-like, optional
        A folder that receives each run as it finishes. The same call then resumes the study. By default
        nothing is written.
    jobs : int, optional
        The number of worker processes; by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead. It needs the `cluster` extra, and
        cannot go with `jobs`.
    retry_failed : bool, default False
        Whether to repeat the failures recorded in `out`.
    progress : bool, optional
        Whether to show a bar; by default on a terminal.
    figures : {"png", "pdf", "svg", "none"}, default "png"
        The format of the plots in `out`.

    Returns
    -------
    Study
        The runs on these `seeds`, with those that `out` already held.

    Examples
    --------
    >>> from netloop import Experiment, Problem, study
    >>> def make(seed):
    ...     return Experiment(Problem([[0.5, 0], [0, 1.2]]), "fixed,greedy", actuators=1, steps=10, seed=seed)
    >>> study(make, seeds=6, jobs=1).summary()["ratios"][0]["wins"]
    6
    """
    if figures not in (*FORMATS, "none"):
        raise InputError(f"figures cannot be {figures!r}. {suggest(figures, (*FORMATS, 'none'))}")
    if jobs is not None:
        jobs = whole_number("jobs", jobs, 1)
        if scheduler is not None:
            raise InputError(
                "jobs counts local processes, and a cluster has its own. Give jobs or scheduler."
            )
    seeds, swept = checked_seeds(seeds), checked_sweep(sweep)
    recipe = checked_recipe(make, settings, swept, steps, cost)
    payload, points = packed(recipe), grid(swept)
    plan = make_plan(recipe, swept, seeds)
    folder = None if out is None else StudyFolder(out)

    with standard_streams(), ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        records, all_seeds = {}, seeds
        if folder:
            stack.enter_context(folder.claimed(plan, seeds))
            plan, all_seeds = folder.manifest()
            records = folder.records(plan, all_seeds)
        keys = list(plan.keys(seeds))
        tasks = [
            Task(key, payload, points[key.setting], plan.policies[key.setting], plan.versions)
            for key in keys
            if key not in records or (retry_failed and records[key].error)
        ]
        finished = stack.enter_context(closing(_finishing(tasks, jobs, client)))
        try:
            with _progress_bar(len(keys), len(keys) - len(tasks), progress) as bar:
                for key, record in finished:
                    if folder:
                        folder.save(key, record)
                    records[key] = record
                    bar.update()
        except KeyboardInterrupt:
            advice = "Nothing was saved. With out=FOLDER a study can be resumed."
            if folder:
                write_tables(Study(plan, all_seeds, records), folder.path)
                saved = sum(key in records for key in keys)
                advice = f"{saved} of {len(keys)} runs are saved in {out}. Repeat the same command to resume."
            print(advice, file=sys.stderr)
            raise
        if folder:
            whole = Study(plan, all_seeds, records)
            write_tables(whole, folder.path)
            if figures != "none":
                write_plots(whole, folder.path, figures)

    notes = []
    if len(tasks) < len(keys):
        notes.append(
            f"{len(keys) - len(tasks)} of {len(keys)} runs were already saved, and were not repeated."
        )
    if len(all_seeds) > len(seeds):
        notes.append(
            f"The files in {out} cover all its {len(all_seeds)} seeds, and this table only {len(seeds)}."
        )
    return Study(plan, seeds, records, notes)


def load_study(folder: PathLike) -> Study:
    """The runs saved in a folder, also of a study that is unfinished or still running.

    Parameters
    ----------
    folder : str or path-like
        What `study` was given as `out`.

    Returns
    -------
    Study
        The finished runs, on all the folder's seeds.

    Examples
    --------
    >>> from netloop import Experiment, Problem, load_study, study
    >>> def make(seed):
    ...     return Experiment(Problem([[0.5, 0], [0, 1.2]]), "greedy", actuators=1, steps=5, seed=seed)
    >>> done = study(make, seeds=2, jobs=1, out="saved", figures="none")
    >>> load_study("saved").rows == done.rows
    True
    """
    stored = StudyFolder(folder)
    plan, seeds = stored.manifest()
    return Study(plan, seeds, stored.records(plan, seeds))


def _finishing(tasks: list[Task], jobs: int | None, client: Any) -> Generator[tuple[Key, Record], None, None]:
    from .local import run_locally  # joblib is slow to import, and only a study needs it

    return run_locally(tasks, jobs) if client is None else run_on_cluster(tasks, client)


def _progress_bar(total: int, done: int, shown: bool | None) -> Any:
    from tqdm import tqdm

    return tqdm(
        total=total, initial=done, unit="run", leave=False, disable=None if shown is None else not shown
    )
