"""How one run of a study is built, run and measured."""

from __future__ import annotations

import inspect
import math
import re
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from blocks import Diagram, Experiment, Result, Run
from blocks.experiments.given import WiredExperiment
from blocks.experiments.simulating import plant_of, signals_to_log
from graphs.errors import InputError

from .. import catalogue
from .records import ESTIMATION_ERROR, OWN_COLUMNS, Record

DIAGRAM_LABEL = "diagram"


class _SeedIgnored(InputError):
    pass


@dataclass(frozen=True)
class Recipe:
    """The arguments of `study` that a worker needs. `settings` includes the steps, if they were given."""

    make: Any
    settings: dict[str, Any]
    cost: Any = None

    def check(self, seed: int, setting: Mapping[str, Any]) -> list[str]:
        """The labels of the policies. Raises what any of them would raise before its first tick."""
        built = self._build(seed, setting)
        if isinstance(built, Experiment):
            built.check()
        else:
            for diagram in built.values():
                diagram.start(seed, log=self._log(diagram))
        return _labels(built)

    def require_seeded(self, seed: int, setting: Mapping[str, Any]) -> None:
        """Refuse an Experiment that is not handed the seed. Seed 0 cannot show that, being the default."""
        try:
            self._build(seed, setting)
        except _SeedIgnored:
            raise
        except Exception:
            return  # this seed's own mishap, which its run will record

    def run(self, seed: int, setting: Mapping[str, Any], labels: list[str], policy: int) -> Record:
        """One run. Whatever it raises becomes the record's error."""
        began = time.perf_counter()
        try:
            built = self._build(seed, setting)
            if _labels(built) != labels:
                raise InputError(f"This seed has the policies {_labels(built)}, and the study has {labels}.")
            if isinstance(built, Experiment):
                measures, diverged = _measure_case(built, labels[policy])
            else:
                steps = {**self.settings, **setting}["steps"]
                diagram = built[labels[policy]]
                result = diagram.run(steps, seed, log=self._log(diagram), progress=False)
                measures, diverged = self._measure_result(result, setting), _has_diverged(diagram, result)
            cost = float(measures.pop("cost"))
            if math.isnan(cost):
                raise InputError("The cost is NaN.")
        except (Exception, SystemExit) as error:
            seconds = time.perf_counter() - began
            return Record(seconds=seconds, error=error_text(error), traceback=traceback.format_exc())
        return Record(cost, diverged or math.isinf(cost), measures, time.perf_counter() - began)

    def _build(self, seed: int, setting: Mapping[str, Any]) -> Experiment | Mapping[str, Diagram]:
        parameters = {**self.settings, **setting}
        steps = parameters.get("steps")
        built = catalogue.load(self.make).experiment if isinstance(self.make, str) else self.make
        if callable(built):
            if not _takes_steps(built, self.cost):
                parameters.pop("steps", None)
            built = _call(built, seed, parameters)
        elif unused := [name for name in parameters if name != "steps"]:
            raise InputError(f"Only a function can take {unused[0]}. Pass make(seed, {unused[0]}).")

        if isinstance(built, Experiment):
            if self.cost is not None:
                raise InputError("An Experiment has a cost of its own. Leave cost= out.")
            if steps is not None and built.steps != steps:
                raise InputError(
                    f"The Experiment has {built.steps} steps, not {steps}. Let make pass steps on."
                )
            if built.seed != seed:
                raise _SeedIgnored(
                    f"The Experiment for seed {seed} has seed {built.seed}, so runs would share their noise. "
                    "Let make be a function of the seed that returns Experiment(..., seed=seed)."
                )
            return built
        diagrams = labelled_diagrams(built, "make")
        if self.cost is None and (regulators := WiredExperiment.of(diagrams, steps, seed)) is not None:
            return regulators
        if steps is None or self.cost is None:
            raise InputError(
                "A study of a Diagram needs steps=, and cost=: a signal to sum, or a function of the Result. "
                "On the command line they are --steps and --cost."
            )
        return diagrams

    def _log(self, diagram: Diagram) -> list[Any] | None:
        if callable(self.cost):
            return None
        return [self.cost, *(() if plant_of(diagram) is None else signals_to_log(diagram))]

    def _measure_result(self, result: Result, setting: Mapping[str, Any]) -> dict[str, float]:
        value = self.cost(result) if callable(self.cost) else result[self.cost].sum()
        given = value if isinstance(value, Mapping) else {"cost": value}
        if "cost" not in given:
            raise InputError(f"The cost function gave the measures {list(given)}. Name one of them 'cost'.")
        for name in given:
            if not isinstance(name, str) or (name != "cost" and name in (*OWN_COLUMNS, *setting)):
                raise InputError(f"A measure cannot be called {name!r}. Give it a name of its own.")
        measures = {name: _number(name, each) for name, each in given.items()}
        overflowed = any(log.dtype.kind in "fc" and np.isinf(log).any() for log in result.values())
        if overflowed and math.isnan(measures["cost"]):  # inf - inf, after the state ran away
            measures["cost"] = math.inf
        return measures


def labelled_diagrams(made: Any, maker: str) -> Mapping[str, Diagram]:
    """From one diagram, or a dict of them, as the function called `maker` gave it."""
    diagrams = {DIAGRAM_LABEL: made} if isinstance(made, Diagram) else made
    if not (
        isinstance(diagrams, Mapping)
        and diagrams
        and all(isinstance(label, str) and isinstance(each, Diagram) for label, each in diagrams.items())
    ):
        raise InputError(
            f"{maker} gave a {type(made).__name__}. It must give an Experiment, a Diagram, "
            "or a dict of Diagrams with strings as labels."
        )
    return diagrams


def error_text(error: BaseException) -> str:
    """One line, without the memory addresses that would differ from run to run."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(f"{type(error).__name__}: {error}".split()))


def _takes_steps(make: Callable[..., Any], cost: Any) -> bool:
    """By name, or among the **parameters of a function for Experiments, which need no cost."""
    taken = inspect.signature(make).parameters
    return "steps" in taken or (
        cost is None and any(each.kind is each.VAR_KEYWORD for each in taken.values())
    )


def _call(make: Callable[..., Any], seed: int, parameters: Mapping[str, Any]) -> Any:
    signature = inspect.signature(make)
    # A diagram's noise follows from the seed of its run, so its function may take the parameters alone.
    first = () if next(iter(signature.parameters), None) in parameters else (seed,)
    try:
        signature.bind(*first, **parameters)
    except TypeError as error:
        raise InputError(
            f"make takes ({', '.join(signature.parameters)}), and is given "
            f"({', '.join(['seed'] * len(first) + [*parameters])}): {error}."
        ) from None
    return make(*first, **parameters)


def _labels(built: Experiment | Mapping[str, Diagram]) -> list[str]:
    return list(built.cases if isinstance(built, Experiment) else built)


def _measure_case(experiment: Experiment, label: str) -> tuple[dict[str, float], bool]:
    run = experiment.simulate(label)
    measures = {
        "cost": run.cost,
        "switches": run.switches,
        "sensor_switches": run.sensor_switches,
        **{f"{part}_cost": cost for part, cost in run.cost_parts.items()},
        "steps_run": run.steps,
    }
    for kind, packets in run._channels.items():
        measures |= {f"{kind}_packets_{name}": count for name, count in packets.totals.items()}
    if run.estimates_only:
        measures[ESTIMATION_ERROR] = measures.pop("state_cost")
    return measures, run.diverged


def _has_diverged(diagram: Diagram, result: Result) -> bool:
    """A regulator is judged as its `Run` is. Of any other diagram, only a block that ends the run can tell."""
    problem = plant_of(diagram)
    return bool(result.stopped) or (
        problem is not None and result.steps > 1 and Run.from_result(problem, result).diverged
    )


def _number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real):
        raise InputError(f"The measure {name!r} is a {type(value).__name__}. It must be one real number.")
    return int(value) if isinstance(value, Integral) else float(value)
