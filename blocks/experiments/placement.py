"""Installed devices, and what a run with them costs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphs.errors import first_few
from graphs.text import one_line

from ..arrays import DENSE_UP_TO, dense
from ..engine.display.markup import html_table, text_table
from ..engine.progress import progress_bar
from ..problems import NonlinearProblem, Problem
from .simulating import simulate


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """Where to install devices, and what a run with them costs.

    `place` makes one. `simulate(problem, **placement.options)` runs it, and so does `online`.

    Attributes
    ----------
    actuators : list
        The labels of the actuators' sites.
    sensors : list or None
        The labels of the sensors' sites; None under state feedback.
    cost : float
        The expected cost of a run. Infinite if a simulated run diverged.
    steps : int
        The length of that run.
    options : dict
        The policy, the limits that confine it to these sites, and the steps.
    standard_error : float or None
        That of `cost`, where it is a mean of simulated runs; None where it is exact.
    notes : tuple of str
        What to know before trusting it.
    """

    actuators: list[Hashable]
    sensors: list[Hashable] | None
    cost: float
    steps: int
    options: Mapping[str, Any]
    standard_error: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def cost_text(self) -> str:
        """The cost as it is printed, with its standard error if it has one, or "diverges"."""
        return cost_text(self.cost, self.standard_error)

    def _rows(self) -> list[tuple[str, str]]:
        priced = np.any(getattr(self.options.get("sensors"), "running_cost", 0))
        what = (
            "expected cost"
            if self.actuators or self.sensors is None or priced
            else "expected estimation error"
        )
        how = "" if self.standard_error is None else ", from simulated runs"
        sets = {"actuators": self.actuators, "sensors": self.sensors}
        rows = [(kind, first_few(labels, 100)) for kind, labels in sets.items() if labels]
        return [*rows, (what, f"{self.cost_text} over {self.steps:,} steps{how}")]

    def __repr__(self) -> str:
        return "\n".join([text_table(self._rows()), *(f"Note: {one_line(note)}." for note in self.notes)])

    def _repr_html_(self) -> str:
        return html_table([("placement", ""), *self._rows()], notes=self.notes)


def cost_text(cost: float, standard_error: float | None) -> str:
    if not np.isfinite(cost):
        return "diverges"
    if standard_error is None:
        return f"{cost:.6g}"
    return f"{float(f'{cost:.4g}'):g} +- {float(f'{standard_error:.2g}'):g}"


def _is_stable(problem: Problem) -> bool:
    """Such a plant may still be rising at the end of a short run, which looks like divergence."""
    if isinstance(problem, NonlinearProblem) or problem.A.varies or problem.n > DENSE_UP_TO:
        return False
    return bool(np.abs(np.linalg.eigvals(dense(problem.A.at(0)))).max() < 1)


def simulated(problem: Problem, placement: Placement, seeds: range) -> Placement:
    """The placement, with the mean cost of a run on each seed."""
    costs = []
    for seed in progress_bar(seeds, desc="simulating", unit="run"):
        run = simulate(problem, seed=seed, **placement.options)
        if run.diverged and (run.result.stopped or not _is_stable(problem)):
            return replace(placement, cost=np.inf, standard_error=np.inf)
        costs.append(run.cost)
    error = np.std(costs, ddof=1) / np.sqrt(len(costs))
    return replace(placement, cost=float(np.mean(costs)), standard_error=float(error))
