"""The cases of a comparison: which policies meet which problem, with which options."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from graphs.checks import collection, whole_number
from graphs.errors import InputError, suggest

from ..design import Policy
from ..design.catalogue import as_policy
from ..engine import Diagram
from ..engine.display.text import Sketch
from ..engine.storage.files import PathLike
from ..inner_loop.outside.plant import OutsidePlant
from ..inner_loop.outside.problem import OutsideProblem
from ..problems import Problem
from ..regulator.matching import as_problem
from ..regulator.options import checked_options
from ..regulator.rule import is_rule
from ..regulator.wiring import regulator
from ..threads import one_blas_thread
from .run import Run, run_length
from .simulating import Built, built

_Policy = Policy | str | Callable[..., Any]
Policies = str | Iterable[_Policy] | Mapping[str, _Policy | Mapping[str, Any]]


class Cases:
    """The arguments of `regulator` for each label. `Experiment` runs them all."""

    def __init__(
        self,
        problem: Problem | OutsidePlant,
        policies: Policies,
        *,
        steps: int | None = None,
        seed: int = 0,
        **options: Any,
    ) -> None:
        self.options, self.seed = options, whole_number("seed", seed)
        self.cases = {
            label: {**options, **(case if isinstance(case, Mapping) else {"policy": case})}
            for label, case in _labelled(policies).items()
        }
        for label, case in self.cases.items():
            self.cases[label] = checked_options("A comparison", case.get("policy"), case)
        # All cases on an outside plant are charged alike: by the shared model, or else by the first.
        charging = next((each for each in (options, *self.cases.values()) if each.get("model")), options)
        filtered = any(case.get("sensors") is not None for case in self.cases.values())
        self.problem = as_problem(problem, charging.get("model"), filtered or None)
        self.steps = run_length(self.problem, steps)

    def diagram(self, label: str) -> Diagram:
        """The regulator of one case.

        Parameters
        ----------
        label : str
            The case.

        Returns
        -------
        Diagram
            A new diagram, as `regulator` builds it.
        """
        return regulator(self.problem, steps=self.steps, **self._case(label))

    def simulate(self, label: str, *, checkpoint: PathLike | None = None) -> Run:
        """Run one case.

        Parameters
        ----------
        label : str
            The case.
        checkpoint : str or path, optional
            A file that keeps the progress, so that the same call goes on after an interruption.

        Returns
        -------
        Run
            Its run, on the experiment's steps and seed.
        """
        return self._built_case(label).run(self.seed, checkpoint)

    def check(self) -> None:
        """Raise what any case would raise before its first tick."""
        self._built()

    def _built(self) -> dict[str, Built]:
        regulators = {label: self._built_case(label) for label in self.cases}
        # An edit may have left blocks that refuse to start. An outside simulator is too dear to start for a trial.
        for label in () if isinstance(self.problem, OutsideProblem) else filter(self._is_edited, regulators):
            with one_blas_thread():
                regulators[label].diagram.start(self.seed, log=[]).close()
        return regulators

    def _built_case(self, label: str) -> Built:
        case = dict(self._case(label))
        return built(self.problem, case.pop("policy", "lookahead"), self.steps, case)

    def _sketch(self, label: str) -> Sketch | None:
        return self.diagram(label)._sketch()

    def _is_edited(self, label: str) -> bool:
        return self.cases[label].get("edit") is not None

    def _case(self, label: str) -> dict[str, Any]:
        if label not in self.cases:
            raise InputError(f"There is no case {label!r}. {suggest(label, self.cases)}")
        return self.cases[label]


def _labelled(policies: Policies) -> Mapping[str, Any]:
    if isinstance(policies, str):
        policies = [name.strip() for name in policies.split(",")]
    if not isinstance(policies, Mapping):
        given: Any = [policies] if isinstance(policies, Policy) or callable(policies) else policies
        listed: Any = [each if is_rule(each) else as_policy(each) for each in collection("policies", given)]
        policies = {_name(policy): policy for policy in listed}
        if len(policies) < len(listed):
            raise InputError(
                "Two policies have one name. List each once; in Python, a dict gives them labels."
            )
    if not policies or not all(isinstance(label, str) and label for label in policies):
        raise InputError("policies must hold at least one policy, and its labels must be strings.")
    return policies


def _name(policy: Any) -> str:
    if isinstance(policy, Policy):
        return policy.name
    return getattr(policy, "__name__", "rule").replace("<lambda>", "rule")
