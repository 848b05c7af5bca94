"""The results of a study, as rows, statistics, plots and files."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from blocks.engine.storage.files import write_text
from blocks.engine.storage.tables import write_csv
from blocks.plots import save_figure
from graphs.errors import InputError, suggest
from graphs.pictures.style import COLUMN, PAGE, journal_style
from graphs.shared_state import DRAWING

from . import display
from .records import ESTIMATION_ERROR, FORMAT, Key, Plan, Record, as_json, grid, setting_text
from .statistics import CONFIDENCE, describe, describe_pairs, ratio

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from blocks.plots import Plot


class Study:
    """The finished runs of `study` or `load_study`. Printing it gives the medians and the paired ratios.

    A diverged run stays in the statistics, at the cost that it reached. A failed run is counted, and left out
    of them. An interval covers the true median with probability at least 95%, and needs 6 values or more.
    See docs/reference/studies.md.
    """

    def __init__(
        self, plan: Plan, seeds: Sequence[int], records: Mapping[Key, Record], notes: Sequence[str] = ()
    ) -> None:
        self._plan, self._seeds, self._notes = plan, list(seeds), list(notes)
        self._settings = grid(plan.sweep)
        self._records = {key: records[key] for key in plan.keys(seeds) if key in records}

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of runs.csv, by seed, setting and policy. A failed run has an `error`, and `cost` None."""
        measures = dict.fromkeys(name for record in self._records.values() for name in record.measures)
        return [
            {
                **self._names(key),
                "cost": record.cost,
                "diverged": record.diverged,
                **{name: record.measures.get(name) for name in measures},
                "error": record.error,
            }
            for key, record in self._records.items()
        ]

    @property
    def _quantity(self) -> str:
        measured = [ESTIMATION_ERROR in each.measures for each in self._records.values() if not each.error]
        return "estimation error" if measured and all(measured) else "cost"

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json.

        Returns
        -------
        dict
            "medians" has an entry for each setting and policy, and "ratios" one for each setting and pair of
            policies. Each has its "median", "interval", "range" and counts. A ratio is the cost of the "baseline"
            over that of the "policy", which "wins" on a seed where it is cheaper. The other keys are "format",
            "study", "seeds", "settings", "sweep", "unfinished", "confidence" and "versions", and "quantity" where
            the costs are estimation errors.
        """
        plan = self._plan
        ratios = [
            {"setting": dict(self._settings[setting]), "baseline": baseline, "policy": policy}
            | describe_pairs([(first.cost, second.cost) for first, second in pairs])
            for setting, baseline, policy, pairs in self._pairs()
        ]
        return {
            "format": FORMAT,
            "study": plan.name,
            "seeds": list(self._seeds),
            "settings": plan.settings,
            "sweep": plan.sweep,
            "unfinished": len(self._seeds) * sum(map(len, plan.policies)) - len(self._records),
            "confidence": CONFIDENCE,
            **({} if self._quantity == "cost" else {"quantity": self._quantity}),
            "medians": self._medians("cost"),
            "ratios": ratios,
            "versions": plan.versions,
        }

    def _medians(self, measure: str) -> list[dict[str, Any]]:
        def values(records: list[Record]) -> Iterator[float]:
            found = (each.cost if measure == "cost" else each.measures.get(measure) for each in records)
            return (each for each in found if each is not None and not math.isnan(each))

        return [
            {
                "setting": dict(self._settings[setting]),
                "policy": self._plan.policies[setting][policy],
                "runs": len(records),
                "diverged": sum(bool(record.diverged) for record in records),
                "failed": sum(record.cost is None for record in records),
                **describe(values(records)),
            }
            for setting, policy, records in self._groups()
        ]

    def plot_costs(self, *, ax: Axes | None = None) -> Plot:
        """Every run's cost, by setting and policy, with the median and its interval. A diverged run is a cross.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default a new figure, a journal's page wide.

        Returns
        -------
        Plot
            Its `artists` have the points of the runs that did not diverge, by the label of their row.
        """
        from .plots import strips

        rows = {
            self._label(setting, self._plan.policies[setting][policy]): (
                policy,
                [(record.cost, record.diverged) for record in records],
            )
            for setting, policy, records in self._groups()
        }
        return strips(rows, self._quantity, ax)

    def plot_ratios(self, *, ax: Axes | None = None) -> Plot:
        """The ratio of two policies' costs on each seed, with the median and its interval.

        The study needs two policies or more. With more than four, each is set against the first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default a new figure, a journal's page wide.

        Returns
        -------
        Plot
            Its `artists` have the points of the pairs that did not diverge, by the label of their row.
        """
        from .plots import strips

        rows = {
            self._label(setting, f"{baseline} / {policy}"): (
                self._plan.policies[setting].index(policy),
                [(ratio(one.cost, other.cost), one.diverged or other.diverged) for one, other in pairs],
            )
            for setting, baseline, policy, pairs in self._pairs()
            if display.is_shown(baseline, self._plan.policies[setting])
        }
        if not rows:
            raise InputError("The study has one policy, so there is no ratio to plot. Use plot_costs.")
        return strips(rows, "ratio of costs on the same seed", ax, reference=1)

    def plot_sweep(
        self, parameter: str | None = None, *, measure: str = "cost", ax: Axes | None = None
    ) -> Plot:
        """The median costs and their intervals against a swept parameter.

        Parameters
        ----------
        parameter : str, optional
            A name in the study's `sweep`; by default the first.
        measure : str, default "cost"
            Another column of `rows` to draw in place of the cost, such as one that the study's `cost` function gave.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default a new figure, a journal's column wide.

        Returns
        -------
        Plot
            Its `artists` have a line for each policy and each setting of the other parameters.
        """
        from .plots import medians_against

        sweep = self._plan.sweep
        if not sweep:
            raise InputError("The study has no sweep to plot. Use plot_costs.")
        parameter = next(iter(sweep)) if parameter is None else parameter
        if parameter not in sweep:
            raise InputError(f"{parameter!r} was not swept. {suggest(parameter, sweep)}")
        if measure == "cost":
            return medians_against(self._medians(measure), parameter, sweep[parameter], self._quantity, ax)
        known = ["cost", *dict.fromkeys(name for each in self._records.values() for name in each.measures)]
        if measure not in known:
            raise InputError(f"{measure!r} was not measured. {suggest(measure, known)}")
        return medians_against(self._medians(measure), parameter, sweep[parameter], measure, ax)

    def __repr__(self) -> str:
        return display.as_text(self.summary(), self._all_notes())

    def _repr_html_(self) -> str:
        return display.as_html(self.summary(), self._all_notes())

    def _all_notes(self) -> list[str]:
        failed = [
            f"First failure, {setting_text(self._names(key))}: {record.error}"
            for key, record in self._records.items()
            if record.error
        ]
        return failed[:1] + self._notes

    def _names(self, key: Key) -> dict[str, Any]:
        policy = self._plan.policies[key.setting][key.policy]
        return {"seed": key.seed, **self._settings[key.setting], "policy": policy}

    def _label(self, setting: int, text: str) -> str:
        return f"{setting_text(self._settings[setting])}: {text}" if self._plan.sweep else text

    def _column(self, setting: int, policy: int) -> list[Any]:
        """A policy's record on each seed; None where the run is unfinished."""
        return [self._records.get(Key(seed, setting, policy)) for seed in self._seeds]

    def _groups(self) -> Iterator[tuple[int, int, list[Record]]]:
        for setting, labels in enumerate(self._plan.policies):
            for policy in range(len(labels)):
                yield setting, policy, [record for record in self._column(setting, policy) if record]

    def _pairs(self) -> Iterator[tuple[int, str, str, list[tuple[Any, Any]]]]:
        for setting, labels in enumerate(self._plan.policies):
            columns = {label: self._column(setting, policy) for policy, label in enumerate(labels)}
            for baseline, policy in itertools.combinations(labels, 2):
                pairs = zip(columns[baseline], columns[policy], strict=True)
                complete = [pair for pair in pairs if all(each and not each.error for each in pair)]
                yield setting, baseline, policy, complete


def write_tables(study: Study, folder: Path) -> None:
    """runs.csv, timings.csv and summary.json. Only the timings differ when a study is repeated."""
    timings = [{**study._names(key), "seconds": record.seconds} for key, record in study._records.items()]
    for name, rows in (("runs.csv", study.rows), ("timings.csv", timings)):
        if rows:
            write_csv(folder / name, rows[0], (row.values() for row in rows))
    write_text(folder / "summary.json", as_json(study.summary()))


def write_plots(study: Study, folder: Path, format: str) -> None:
    from matplotlib.figure import Figure

    from .plots import fit_height

    def save(name: str, draw: Any, *arguments: str) -> None:
        with DRAWING, journal_style():
            # Without pyplot, so that no window opens and the user's own figures are left alone.
            figure = Figure(figsize=(COLUMN if arguments else PAGE, 2.8), layout="constrained")
            plot = draw(*arguments, ax=figure.subplots())
            if not arguments:
                fit_height(plot)
            save_figure(plot, folder / f"{name}.{format}")

    save("costs", study.plot_costs)
    if any(len(labels) > 1 for labels in study._plan.policies):
        save("ratios", study.plot_ratios)
    for parameter in study._plan.sweep:
        save("sweep-" + re.sub(r"\W", "_", parameter), study.plot_sweep, parameter)
