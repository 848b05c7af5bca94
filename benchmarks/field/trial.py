"""What a plant of the field test is, and how each controller is run on it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from blocks import OutsidePlant, Problem, simulate

CONTROLLERS: dict[str, dict[str, Any]] = {
    "no control": {"policy": lambda readings: {}},
    "best-fixed": {"policy": "best-fixed"},
    "not learning": {"policy": "lookahead"},
    "adaptive": {"policy": "lookahead", "estimator": "adaptive"},
}


class Trial(NamedTuple):
    """`model(seed)` is all that netloop is told."""

    plant: OutsidePlant
    model: Callable[[int], Problem]
    rule: Callable[..., np.ndarray]
    actuators: int
    steps: int


def costs(trial: Trial, seed: int, controllers: tuple[str, ...] = ("rule", *CONTROLLERS)) -> list[float]:
    """A run that ran away costs infinity."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fit's, which a user would read
        options = {
            "model": trial.model(seed),
            "actuators": trial.actuators,
            "steps": trial.steps,
            "seed": seed,
        }
    cases = {**CONTROLLERS, "rule": {"policy": trial.rule}}
    runs = (simulate(trial.plant, **cases[name], **options) for name in controllers)
    return [np.inf if run.result.stopped else run.cost for run in runs]


def only_largest(u: np.ndarray, count: int) -> np.ndarray:
    return u * (np.argsort(np.argsort(-np.abs(u), kind="stable")) < count)


def shared_pi_loops(
    gain: float, ticks: float, set_point: Any, limits: tuple[float, float], count: int
) -> Callable[..., np.ndarray]:
    """A PI loop for each reading, with the integral time `ticks`. Demands pile up, and the largest are served."""

    def rule(readings: np.ndarray, memory: dict[str, Any]) -> np.ndarray:
        errors = set_point - readings
        integral, owed = (memory.setdefault(name, 0 * errors) for name in ("integral", "owed"))
        demand = gain * errors + integral
        integral += gain / ticks * errors * (demand == np.clip(demand, *limits))
        owed += np.clip(demand, *limits)
        u = np.clip(only_largest(owed, count), *limits)
        owed[:] = np.clip(owed - u, *limits)
        return u

    return rule
