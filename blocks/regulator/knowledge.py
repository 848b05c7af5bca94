"""What the controller is told of the plant and how it learns the rest, and the designer's task that follows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from graphs.checks import whole_number
from graphs.errors import InputError, suggest
from graphs.memory import require_memory

from ..design import Task
from ..engine import Block
from ..estimation import Adaptive, LeastSquares, OutbreakRates, Structured, UnknownEffect, UnknownLoad
from ..problems import Limits, NonlinearProblem, Problem, Specification
from ..problems.rules.links import LinkRules, Links
from ..problems.series import stretches
from .matching import require_match, require_problem

_DENSE_MATRICES = 12  # of n x n, which the thriftiest policy holds at once

# Each is made from the problem, and options such as forgetting.
ESTIMATORS: dict[str, Callable[..., Block] | None] = {
    "known": None,
    "adaptive": lambda problem, **options: Adaptive(**options),
    "least-squares": lambda problem, **options: LeastSquares(**options),
    "structured": lambda problem, **options: Structured(**options),
    "load": UnknownLoad,
    "actuators": UnknownEffect,
    "rates": OutbreakRates,
}


@dataclass(frozen=True)
class Knowledge:
    """The `plant`, the `model` that stands for it, and the `learner` that corrects it every `estimation_period` ticks.

    `stated` says whether the user gave a model. One that `reads_sensors` gets the plant's readings, not its state.
    """

    plant: Problem
    model: Problem
    stated: bool
    reads_sensors: bool
    learner: Block | None
    estimation_period: int

    @classmethod
    def of(
        cls, plant: Problem, given: Problem | None, estimator: Any, period: int, actuators: Any, sensors: Any
    ) -> Knowledge:
        """From the arguments of `regulator`. A model or an estimator that does not fit is refused."""
        model, stated = plant if given is None else given, given is not None
        require_problem(model, "model")
        learner = _as_estimator(estimator, model)
        if isinstance(learner, Adaptive) and not stated:
            model = plant._as_at_first()
        whole_number("estimation_period", period, 1)
        if learner is None and period != 1:
            raise InputError("estimation_period needs an estimator. Choose one, or leave the period out.")
        # A model with lags is given every reading, and remembers the rest of its state.
        has_lags = stated and (model.shown < model.n or plant.shown < plant.n) and model.reads_each_state
        reads_sensors = sensors is not None or has_lags
        if model is not plant:
            alone = sensors is not None and actuators in (0, Limits(0), Limits(0, 0))
            require_match(plant, model, reads_sensors=reads_sensors, estimates_only=alone)
        return cls(plant, model, stated, reads_sensors, learner, period)

    def task(
        self,
        steps: int | None,
        actuators: int | Limits,
        sensors: int | Limits | None,
        *,
        told: Callable[[Specification], Specification],
        offline: bool,
        preview: bool,
        architecture_period: int,
        **options: Any,
    ) -> Task:
        """The designer's task. `told` adds what the channels mean for it.

        An `offline` policy sees the model's future even without `preview`.
        """
        model, learner, spec = self.model, self.learner, told(self._specification(steps))
        whole_number("architecture_period", architecture_period, 1)
        if preview and getattr(learner, "constant", False):
            spec = replace(spec, load=None)  # it is learnt, and so not foreseen
        keeps_f = getattr(learner, "_keeps_equations", False)
        equations = model if isinstance(model, NonlinearProblem) and model.linearise_at == "state" else None
        task = Task(
            spec,
            actuators,
            sensors,
            architecture_period=architecture_period,
            future=(model.A, model.B) if learner is None and (preview or offline) else None,
            changes=partial(
                _changes, model, spec, learner is not None, max(self.estimation_period, architecture_period)
            ),
            dynamics=equations if learner is None or keeps_f else None,
            corrects=keeps_f,
            preview=preview,
            **options,
        )
        if task.dense:
            size = spec.n if task.added is None else task.added.size
            past = f", with the {size - spec.n:,} that a plan adds" * (size > spec.n)
            what, remedy = f"The dense solver, on {size:,} states{past},", "Leave the solver at 'auto'."
            require_memory(what, _DENSE_MATRICES * 8 * size**2, remedy)
        return task

    def link_rules(self, links: Links) -> LinkRules:
        """On the model's network. A model whose gain or state would depend on distant readings is refused."""
        model = self.model
        if model.proximity is not None:
            raise InputError(
                "links are counted on a graph that is known ahead, and Proximity is not. Leave out links."
            )
        if isinstance(model, NonlinearProblem) and model.linearise_at == "state":
            raise InputError(
                "links need a gain that does not depend on the whole state, as that of a model which is linearised "
                "there does. Give the problem linearise_at='origin'."
            )
        if model.shown < model.n:
            raise InputError(
                "links need a model whose states are all read. Fit it with order=1, or leave out links."
            )
        return LinkRules(links, model)

    def _specification(self, steps: int | None) -> Specification:
        """The model's, for a run that the plant's data allow too."""
        if steps is None:
            steps = min(filter(None, (self.plant.steps, self.model.steps)), default=None)
        spec = self.plant.specification(steps)
        try:
            return spec if self.model is self.plant else self.model.specification(steps)
        except InputError as refusal:
            raise InputError(f"In the model, {refusal}") from None


def _changes(model: Problem, spec: Specification, learns: bool, period: int) -> int:
    """How often, at most, a designer that looks every `period` ticks will meet another model or other weights."""
    if learns or isinstance(model, NonlinearProblem):
        return (spec.steps or 1) // period
    return sum(1 for _ in stretches(spec.steps or 1, model.A, model.B, spec.Q, spec.R)) - 1


def _as_estimator(estimator: Block | str, problem: Problem) -> Block | None:
    if isinstance(estimator, type) and estimator in (Adaptive, LeastSquares, Structured):
        estimator = estimator()
    if not isinstance(estimator, Block):
        if not isinstance(estimator, str) or estimator not in ESTIMATORS:
            raise InputError(f"There is no estimator {estimator!r}. {suggest(estimator, ESTIMATORS)}")
        if (kind := ESTIMATORS[estimator]) is None:
            return None
        estimator = kind(problem)
    if hasattr(estimator, "check"):
        estimator.check(problem.n)
    if hasattr(estimator, "_check_model"):
        estimator._check_model(problem)
    return estimator
