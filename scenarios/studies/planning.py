"""From the arguments of `study` to a checked plan."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from blocks.engine.storage.fingerprint import Digests
from blocks.experiments.comparison import plain, versions
from blocks.threads import one_blas_thread
from graphs.checks import whole_number
from graphs.errors import InputError, NetloopError, TooLargeError, suggest

from .. import catalogue
from .recipe import Recipe, error_text
from .records import OWN_COLUMNS, Plan, grid, setting_text

MOST_RUNS = 1_000_000
_SEEDS_TRIED = 10


def checked_seeds(seeds: int | Iterable[int]) -> list[int]:
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        seeds = range(whole_number("seeds", seeds, 1))
    if isinstance(seeds, range) and seeds[MOST_RUNS:]:
        raise TooLargeError(f"A study holds at most {MOST_RUNS:,} runs. Use fewer seeds.")
    listed = sorted(whole_number("each seed", seed) for seed in seeds)
    if not listed or len(set(listed)) < len(listed):
        raise InputError("seeds must be a count, or list at least one seed and none of them twice.")
    return listed


def checked_sweep(sweep: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    checked = {}
    for name, given in _by_name("sweep", sweep).items():
        if name in OWN_COLUMNS:
            hint = "Policies are compared within each setting, so list them all at once."
            raise InputError(
                f"{name} cannot be swept, as the table has such a column. "
                + (hint if name == "policy" else "Give the parameter another name.")
            )
        if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
            raise InputError(f"The sweep of {name} must be a list of values; got {given!r}.")
        values = [value.item() if isinstance(value, np.generic) else value for value in given]
        if not all(map(_is_simple, values)):
            raise InputError(
                f"The swept values of {name} must be finite numbers, strings, booleans or None. "
                "Sweep over names, and let make look the objects up."
            )
        if not values or len(set(values)) < len(values):
            raise InputError(f"The sweep of {name} must list at least one value, and none twice.")
        checked[name] = values
    return checked


def checked_recipe(
    make: Any,
    settings: Mapping[str, Any] | None,
    sweep: Mapping[str, list[Any]],
    steps: int | None,
    cost: Any,
) -> Recipe:
    fixed = _by_name("settings", settings)
    if steps is not None:
        if "steps" in fixed:
            raise InputError("steps is given twice, once in settings. Keep one.")
        fixed["steps"] = steps
    for length in [fixed["steps"]] if "steps" in fixed else sweep.get("steps", []):
        whole_number("steps", length, 1)
    for name in fixed:
        if name in sweep or name == "seed":
            raise InputError(f"{name} is both set and varied by the study. Do not set it.")
    if isinstance(make, str):
        defaults = catalogue.parameters(catalogue.load(make))
        del defaults["seed"]
        for name in (*fixed, *sweep):
            if name not in defaults:
                raise InputError(f"Scenario {make} has no parameter {name!r}. {suggest(name, defaults)}")
        # A default is the same study whether it is spelt out or not.
        fixed = {name: fixed.get(name, value) for name, value in defaults.items() if name not in sweep}
    return Recipe(make, fixed, cost)


def make_plan(recipe: Recipe, sweep: dict[str, list[Any]], seeds: Sequence[int]) -> Plan:
    runs = len(seeds) * math.prod(map(len, sweep.values()))
    if runs > MOST_RUNS:
        raise TooLargeError(f"{runs:,} runs for each policy exceed {MOST_RUNS:,}. Use fewer seeds or values.")
    make, settings = recipe.make, recipe.settings
    named = isinstance(make, str)
    name = make if named else getattr(make, "__name__", type(make).__name__)
    described = named and all(map(_is_simple, settings.values()))
    digests = Digests()
    definition = None if described else digests.core((make, recipe.cost, sorted(settings.items())))
    with one_blas_thread():
        policies = _policies(recipe, grid(sweep), seeds)
    details = digests.take_details(for_workers=True)  # only now, as make may have added to sys.path
    return Plan(name, definition, plain(settings), sweep, policies, versions(), details)


def _policies(recipe: Recipe, settings: list[dict[str, Any]], seeds: Sequence[int]) -> list[list[str]]:
    """The labels for each setting. Bad input is refused here; a mishap is left for the runs to record."""
    found = [_first_labels(recipe, setting, seeds) for setting in settings]
    usual = next((labels for labels in found if isinstance(labels, list)), [])
    for setting, error in zip(settings, found, strict=True):
        where = f"With {setting_text(setting)}: " if setting else ""
        if isinstance(error, NetloopError):
            raise InputError(f"{where}{error}") from error
        if isinstance(error, Exception) and not usual:
            raise InputError(f"{where}make failed on every seed tried, with {error_text(error)}") from error
    return [labels if isinstance(labels, list) else usual for labels in found]


def _first_labels(recipe: Recipe, setting: dict[str, Any], seeds: Sequence[int]) -> list[str] | Exception:
    errors = []
    for seed in seeds[:_SEEDS_TRIED]:
        try:
            labels = recipe.check(seed, setting)
            if seed == 0 and len(seeds) > 1:
                recipe.require_seeded(seeds[1], setting)
            return labels
        except Exception as error:
            errors.append(error)
    return errors[0]


def _by_name(argument: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise InputError(f"{argument} must be a dict with the parameters' names as keys; got {given!r}.")
    return dict(given or {})


def _is_simple(value: Any) -> bool:
    return (
        value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    )
