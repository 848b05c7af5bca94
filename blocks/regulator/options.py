"""The options that `simulate`, `compare` and `online` pass on to `regulator`."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from graphs.checks import known_options
from graphs.errors import InputError

from ..design import Fixed
from ..problems import Problem
from .knowledge import ESTIMATORS
from .wiring import regulator

DEFAULTS = {
    name: None if each.default is each.empty else each.default
    for name, each in inspect.signature(regulator).parameters.items()
    if each.kind is each.KEYWORD_ONLY and name != "steps"
}


def given_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """From a caller's `locals()`: those that are not at their default, and any unknown `options`."""
    changed = {
        name: arguments[name]
        for name, default in DEFAULTS.items()
        if name in arguments and (type(arguments[name]) is not type(default) or arguments[name] != default)
    }
    return {**changed, **arguments["options"]}


def checked_options(caller: str, policy: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The same, with unknown ones refused. A `Fixed` policy with named actuators gives K."""
    of_problems = "It belongs to the problem: give it to Problem or to fit."
    hints = dict.fromkeys(inspect.signature(Problem).parameters, of_problems) | {
        "horizon": "It belongs to the policy: Lookahead(horizon=...).",
        "forgetting": "It belongs to the estimator: Structured(forgetting=...).",
        "step": "Did you mean 'steps'?",
    }
    known_options(caller, options, [regulator], hints)
    if isinstance(policy, str) and policy in ESTIMATORS:
        raise InputError(f"There is no policy {policy!r}. It is an estimator: give estimator={policy!r}.")
    if "actuators" in options:
        return dict(options)
    if isinstance(policy, Fixed) and isinstance(policy.actuators, list):
        return {**options, "actuators": len(policy.actuators)}
    raise InputError(f"{caller} needs actuators=K, the number of actuators that may be active.")
