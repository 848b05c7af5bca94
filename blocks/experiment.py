"""Several policies on one problem, under the same noise."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from typing import Any

from graphs.checks import whole_number
from graphs.errors import InputError, suggest

from .comparison import UNFINISHED, Comparison, file_stems
from .design import Policy
from .design.catalogue import as_policy
from .engine import Diagram
from .engine.errors import BrokenOff
from .engine.files import PathLike, make_folder
from .network import Problem
from .regulator import checked_options, regulator
from .run import Run, run_length, simulate

Policies = str | Iterable[Policy | str] | Mapping[str, Policy | str | Mapping[str, Any]]


class Experiment:
    """A comparison that has not been run yet.

    `policies` lists names or `Policy` objects. Or it maps a label of your choice to one of those, or
    to arguments of `regulator` for that case alone, such as {"policy": "greedy", "gain_period": 5}.
    `options` are the arguments of `regulator` that all cases share.
    """

    def __init__(
        self, problem: Problem, policies: Policies, *, steps: int | None = None, seed: int = 0, **options: Any
    ) -> None:
        self.problem, self.steps, self.seed = problem, run_length(problem, steps), whole_number("seed", seed)
        self.options = options
        self.cases = {
            label: {**options, **(case if isinstance(case, Mapping) else {"policy": case})}
            for label, case in _labelled(policies).items()
        }
        for label, case in self.cases.items():
            self.cases[label] = checked_options("A comparison", case.get("policy"), case)

    def diagram(self, label: str) -> Diagram:
        """The regulator of one case."""
        return regulator(self.problem, steps=self.steps, **self._case(label))

    def simulate(self, label: str, *, checkpoint: PathLike | None = None) -> Run:
        """Run one case."""
        return simulate(
            self.problem, steps=self.steps, seed=self.seed, checkpoint=checkpoint, **self._case(label)
        )

    def check(self) -> None:
        """Raise what any case would raise before its first tick."""
        for label in self.cases:
            self.diagram(label)

    def run(self, *, checkpoints: PathLike | None = None) -> Comparison:
        """Check every case, and then run them all.

        After Ctrl-C or a block's failure, the exception's `runs` holds what was computed. With a folder
        for `checkpoints`, the same call then goes on from there.
        """
        self.check()
        folder, runs = None if checkpoints is None else make_folder(checkpoints), {}
        for label, stem in file_stems(self.cases).items():
            began = time.perf_counter()
            try:
                runs[label] = self.simulate(label, checkpoint=folder and folder / f"{stem}.checkpoint")
            except BrokenOff as ending:
                if ending.result.steps > 1:
                    runs[label + UNFINISHED] = Run.from_result(
                        self.problem, ending.result, time.perf_counter() - began
                    )
                ending.runs = Comparison(self, runs) if runs else None
                raise
        return Comparison(self, runs)

    def _case(self, label: str) -> dict[str, Any]:
        if label not in self.cases:
            raise InputError(f"There is no case {label!r}. {suggest(label, self.cases)}")
        return self.cases[label]


def compare(problem: Problem, policies: Policies, **options: Any) -> Comparison:
    """Run several policies from the same state and under the same noise. See `Experiment`."""
    return Experiment(problem, policies, **options).run()


def _labelled(policies: Policies) -> Mapping[str, Any]:
    if isinstance(policies, str):
        policies = [name.strip() for name in policies.split(",")]
    if not isinstance(policies, Mapping):
        listed = [as_policy(each) for each in ([policies] if isinstance(policies, Policy) else policies)]
        policies = {policy.name: policy for policy in listed}
        if len(policies) < len(listed):
            raise InputError(
                "Two policies have one name. List each once; in Python, a dict gives them labels."
            )
    if not policies or not all(isinstance(label, str) and label for label in policies):
        raise InputError("policies must hold at least one policy, and its labels must be strings.")
    return policies
