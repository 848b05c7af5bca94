"""The cases of a comparison: which policies meet which problem, with which options."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from graphs.checks import whole_number
from graphs.errors import InputError, suggest

from ..design import Policy
from ..design.catalogue import as_policy
from ..engine import Diagram
from ..engine.storage.files import PathLike
from ..problems import Problem
from ..regulator.options import checked_options
from ..regulator.wiring import regulator
from .run import Built, Run, built, run_length, simulate

Policies = str | Iterable[Policy | str] | Mapping[str, Policy | str | Mapping[str, Any]]


class Cases:
    """The arguments of `regulator` for each label. `Experiment` runs them all."""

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
        self._built()

    def _built(self) -> dict[str, Built]:
        cases = {label: dict(case) for label, case in self.cases.items()}
        return {
            label: built(self.problem, case.pop("policy", "lookahead"), self.steps, case)
            for label, case in cases.items()
        }

    def _case(self, label: str) -> dict[str, Any]:
        if label not in self.cases:
            raise InputError(f"There is no case {label!r}. {suggest(label, self.cases)}")
        return self.cases[label]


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
