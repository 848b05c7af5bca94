"""Experiments that are not made from a problem and policies: from regulators' diagrams, or from finished runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from graphs.checks import whole_number
from graphs.errors import InputError

from ..engine import Diagram
from ..problems import Problem
from ..regulator.options import given_options
from .cases import Cases
from .comparison import Comparison
from .experiment import Experiment
from .run import Run, run_length
from .simulating import Built, plant_of


class WiredExperiment(Experiment):
    """Each case is a regulator's diagram that the user has wired or edited, and runs for T + 1 ticks."""

    def __init__(
        self, diagrams: Mapping[str, Diagram], plants: Mapping[str, Problem], steps: int, seed: int
    ) -> None:
        self._diagrams, self._plants, self.problem = diagrams, plants, _common_problem(plants)
        self.cases, self.options = {label: {} for label in diagrams}, {}
        self.steps, self.seed = steps, whole_number("seed", seed)

    @classmethod
    def of(cls, diagrams: Mapping[str, Diagram], steps: int | None, seed: int) -> WiredExperiment | None:
        """None unless all are regulators. `steps` serves for those that were built without a length."""
        plants = {label: plant for label, each in diagrams.items() if (plant := plant_of(each)) is not None}
        if len(plants) < len(diagrams):
            return None
        specs = (getattr(each.block("cost"), "spec", None) for each in diagrams.values())
        lengths = {getattr(spec, "steps", None) for spec in specs} | {steps}
        if len(stated := sorted(filter(None, lengths))) > 1:
            raise InputError(
                f"The run is to have both {stated[0]} and {stated[-1]} steps. "
                "Let the function take steps, and pass that on to each regulator(...)."
            )
        return cls(diagrams, plants, run_length(next(iter(plants.values())), min(stated, default=None)), seed)

    def diagram(self, label: str) -> Diagram:
        self._case(label)
        return self._diagrams[label]

    def _built_case(self, label: str) -> Built:
        diagram = self.diagram(label)
        return Built(self._plants[label], diagram, self.steps, {}, 0.0)

    def _is_edited(self, label: str) -> bool:
        return True


class _Finished(Cases):
    """What can still be told of the cases behind some runs."""

    def __init__(self, runs: Mapping[str, Run]) -> None:
        self.problem = _common_problem({label: run.problem for label, run in runs.items()})
        self.steps, self.seed = max(run.steps for run in runs.values()), next(iter(runs.values())).result.seed
        self.options, self.cases = {}, {}
        for label, run in runs.items():
            seed = {} if run.result.seed == self.seed else {"seed": run.result.seed}
            self.cases[label] = given_options({**run.options, "options": seed})

    def _sketch(self, label: str) -> None:
        return None


def as_comparison(runs: Any) -> Comparison:
    """From a comparison, one run, or a dict of runs by label."""
    if isinstance(runs, Comparison):
        return runs
    labelled = {"run": runs} if isinstance(runs, Run) else runs
    if not (
        isinstance(labelled, Mapping) and labelled and all(isinstance(run, Run) for run in labelled.values())
    ):
        raise InputError(
            f"runs is a {type(runs).__name__}. Give the result of compare or of simulate, or a dict of runs by "
            "label. Run.from_result makes a run of a diagram's log."
        )
    named = {str(label): run for label, run in labelled.items()}
    if len(named) < len(labelled):
        raise InputError(f"Two of the labels {list(labelled)} read alike. Give each run a label of its own.")
    return Comparison(_Finished(named), named)


def _common_problem(problems: Mapping[str, Problem]) -> Problem:
    """The first, if the others have its states and devices, so that their runs can be shown side by side."""
    (first, problem), *others = problems.items()
    for label, other in others:
        alike = {
            "states": other.shown == problem.shown,
            "actuators": other.actuators.labels == problem.actuators.labels,
            "sensors": other.sensors.labels == problem.sensors.labels,
        }
        for part in (part for part, is_alike in alike.items() if not is_alike):
            raise InputError(f"{label!r} has other {part} than {first!r}. Show the two apart.")
    return problem
