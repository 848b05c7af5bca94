"""Whether a model can stand in for a plant: the two meet only in the inputs and the readings."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from graphs.errors import InputError, first_few

from ..inner_loop.outside.plant import OutsidePlant
from ..inner_loop.outside.problem import OutsideProblem
from ..problems import Limits, Problem
from ..problems.devices import Devices


def as_problem(plant: Any, model: Any, sensors: Any) -> Problem:
    """The plant itself; or for an outside one, its readings as the model charges them."""
    if not isinstance(plant, OutsidePlant | OutsideProblem):
        require_problem(plant)
    elif isinstance(plant, OutsidePlant):
        require_usable_outside(model, None)
        require_problem(model, "model")
        return OutsideProblem(plant, model, sensors is not None)
    return plant


def require_usable_outside(model: Any, actuators: Any) -> None:
    if model is None:
        raise InputError(
            "An outside plant needs model=: a Problem with the costs and limits, and what the controller believes. "
            "One way to it is fit(*excite(plant, input_limits=...), order='auto')."
        )
    if actuators in (0, Limits(0), Limits(0, 0)):
        raise InputError(
            "actuators=0 measures the error in the true state, which an outside plant does not show. "
            "For a run without control, give the policy lambda readings: {}."
        )


def require_problem(problem: Any, name: str = "problem") -> None:
    if isinstance(problem, OutsidePlant | OutsideProblem):
        raise InputError(f"{name} is an outside plant, but this needs equations. Give its model instead.")
    if not isinstance(problem, Problem):
        raise InputError(
            f"{name} is a {type(problem).__name__}. Wrap it: Problem(A) or Problem.from_graph(graph)."
        )


def require_match(plant: Problem, model: Problem, *, reads_sensors: bool, estimates_only: bool) -> None:
    """Refuse a model whose inputs or readings are not the plant's."""
    _require_same(plant.actuators, model.actuators, "actuator_columns")
    if plant.idle != model.idle:
        raise InputError(
            f"The model has idle={model.idle!r}, and the plant {plant.idle!r}. Give both the same."
        )
    if reads_sensors:
        _require_same(plant.sensors, model.sensors, "sensor_rows")
    if not reads_sensors or estimates_only:
        if model.n != plant.n:
            remedy = (
                "With actuators=0 the cost is the error in the plant's state, so the model must have that state."
                if estimates_only
                else "Give sensors=L, so that the two meet in their readings."
            )
            raise InputError(f"The model has {model.n:,} states, and the plant has {plant.n:,}. {remedy}")
        names = [_state_names(each) for each in (plant, model)]
        if all(names) and names[0] != names[1]:
            own, other = next(pair for pair in zip(*names, strict=True) if pair[0] != pair[1])
            raise InputError(
                f"The model has the state {other!r} where the plant has {own!r}. Give both the same order."
            )
    if None not in (plant.dt, model.dt) and not math.isclose(plant.dt or 0, model.dt or 0, rel_tol=1e-6):
        raise InputError(
            f"The model's tick is dt = {model.dt:g}, and the plant's {plant.dt:g}. Sample both alike."
        )


def _state_names(problem: Problem) -> list[Any]:
    """Each state's node or its sensor's label; none if they go by position."""
    if problem.graph is not None:
        sizes = zip(problem.graph.nodes, problem.state_sizes, strict=True)
        return [node for node, size in sizes for _ in range(size)]
    sensors = problem.sensors
    return (
        [sensors.labels[each] for each in sensors.owners]
        if sensors.named and problem.reads_each_state
        else []
    )


def _require_same(plant: Devices, model: Devices, option: str) -> None:
    if plant.labels == model.labels and np.array_equal(plant.owners, model.owners):
        return
    kind, remedy = plant.kind, f"Give both the same {plant.kind}s, in one order; see {option}."
    for whose, other, first, second in (("plant", "model", plant, model), ("model", "plant", model, plant)):
        if lacking := [repr(label) for label in first.labels if label not in second._positions]:
            raise InputError(
                f"The {other} lacks the {whose}'s {kind}{'s' * (len(lacking) > 1)} {first_few(lacking)}. {remedy}"
            )
    for own, theirs, channels, others in zip(
        plant.labels, model.labels, plant.groups, model.groups, strict=True
    ):
        if own != theirs:
            raise InputError(f"The model has the {kind} {theirs!r} where the plant has {own!r}. {remedy}")
        if set(channels) != set(others):
            part = "columns of B" if kind == "actuator" else "rows of C"
            raise InputError(
                f"The {kind} {own!r} has the {part} {channels.tolist()} in the plant, "
                f"and {others.tolist()} in the model. {remedy}"
            )
