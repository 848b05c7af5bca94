"""`place`: the sets to hold, or the sites among which to switch."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError
from graphs.memory import storable_count

from ..design import Policy
from ..design.catalogue import as_policy
from ..design.choice import require_feasible
from ..design.mpc.constraints import may_rest
from ..design.mpc.problem import problem_of
from ..design.placement.best_pair import APPROXIMATE, is_approximate, ranked_pairs
from ..design.placement.best_set import has_formula
from ..design.placement.held_cost import Pair, expected_costs
from ..design.rescaling import own_units
from ..design.sensors.worth import is_detectable
from ..design.situation import Situation
from ..engine.block import Context, RunStatus
from ..models import Model
from ..problems import Battery, DutyCycle, Limits, Mobile, Problem, Quota
from ..problems.devices import Devices, Set
from ..problems.limits import Rules
from ..regulator.matching import require_problem
from ..regulator.wiring import regulator
from ..threads import one_blas_thread
from .placement import Placement, simulated
from .run import run_length

_SIMULATED_SITES = 4  # of the relaxation's best


def place(
    problem: Problem,
    *,
    actuators: int | Limits,
    sensors: int | Limits | None = None,
    sites: int | None = None,
    sensor_sites: int | None = None,
    steps: int | None = None,
    policy: Policy | str = "lookahead",
    runs: int = 8,
    seed: int = 0,
    solver: str = "auto",
) -> Placement:
    """Where to install devices, for the least expected cost of a run.

    By default they are the best sets to hold. See docs/how-to/place-devices.md.

    Parameters
    ----------
    problem : Problem
        The plant, with all candidate sites.
    actuators : int or Limits
        K, or `Limits` with required and forbidden sites, quotas and running costs. With 0, the cost is that of the
        estimate's error.
    sensors : int or Limits, optional
        L, or the sensors' `Limits`. By default the state is known.
    sites, sensor_sites : int, optional
        How many sites to equip, of which `policy` keeps K, or L, active at a time. They are at least K, or L.
        A required site is then equipped, but need not stay on.
    steps : int, optional
        The length of the run; by default what the problem's data allow, or else 100. The start counts for less in
        a longer run, and the noise for more.
    policy : Policy or str, default "lookahead"
        What switches among the sites. It is used only with `sites` or `sensor_sites`.
    runs : int, default 8
        Where the cost has no formula, it is the mean of so many runs, at least 2. That is with `sites`, input or
        state limits, outages, nonlinear dynamics or the sparse solver.
    seed : int, default 0
        The seed of the first of those runs. The others count up from it.
    solver : {"auto", "dense", "sparse"}, default "auto"
        As for `regulator`.

    Returns
    -------
    Placement
        The sites, their expected cost, and the options that run them.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import Problem, place
    >>> best = place(Problem(np.diag([0.5, 1.1, 0.9]), W=0.1, V=0.1), actuators=1, sensors=1)
    >>> best.actuators, best.sensors, round(best.cost)
    ([1], [1], 98)
    """
    require_problem(problem)
    steps, seeds = run_length(problem, steps), checked_seeds(runs, seed)
    limits = {"actuators": as_limits(actuators), "sensors": None if sensors is None else as_limits(sensors)}
    rules = [rule for each in limits.values() if each for rule in each.rules]
    for rule in rules:
        if isinstance(rule, Battery | DutyCycle | Mobile):
            raise InputError(
                f"place looks for sets to hold, and {rule!r} is a rule on their changes. "
                "Leave it out here, and compare the sites under it by simulate."
            )
    if sites is not None or sensor_sites is not None:
        counts = {"actuators": sites, "sensors": sensor_sites}
        return _best_sites(problem, limits, counts, as_policy(policy), steps, seeds, solver)
    situation = _first_situation(problem, actuators, sensors, steps, solver)
    with one_blas_thread():
        pair = ranked_pairs(situation)[0]
        placement = _placement(
            problem, pair, limits, "best-fixed", steps, solver, held=not may_rest(problem_of(situation))
        )
        placement = replace(placement, notes=tuple(_warnings(situation, pair)))
        failing = any(each.outages for each in limits.values() if each)
        failing = failing or any(not isinstance(each, Quota) and each.window != 1 for each in rules)
        if (
            has_formula(situation)
            and not is_approximate(situation)
            and situation.spec.state_limits is None
            and not problem_of(situation).holds_idle
            and not failing
        ):
            return replace(placement, cost=float(expected_costs(situation, [pair])[0]))
    return simulated(problem, placement, seeds)


def checked_seeds(runs: int, seed: int) -> range:
    return range(whole_number("seed", seed), seed + storable_count("runs", runs, 2, 32))


def as_limits(given: int | Limits) -> Limits:
    """With `most` filled in."""
    limits = given if isinstance(given, Limits) else Limits(given)
    return limits if limits.most is not None else replace(limits, most=limits.least)


def _first_situation(problem: Problem, actuators: Any, sensors: Any, steps: int, solver: str) -> Situation:
    """What `best-fixed` sees before tick 0."""
    designer = regulator(
        problem, "best-fixed", actuators=actuators, sensors=sensors, steps=steps, solver=solver
    ).block("designer")
    ctx = Context("designer", 1, RunStatus(Fraction(1), 0))
    return own_units(designer._first_situation(Model(problem.A.at(0), problem.B.at(0)), ctx))


def _warnings(situation: Situation, pair: Pair) -> list[str]:
    if is_approximate(situation):
        return [APPROXIMATE]
    notes = []
    judged = not (situation.task.estimates_only or problem_of(situation).holds_idle)
    if judged and not situation.scorer().solve(pair[0]).stabilizing:
        notes.append(
            "these actuators cannot stabilize the first model, so the cost grows with the run. Allow more"
        )
    if pair[1] is not None and not is_detectable(situation, pair[1]):
        notes.append("these sensors miss an unstable mode of the first model. Allow more")
    return notes


def _labels(devices: Devices, chosen: Set) -> list[Hashable]:
    return [devices.labels[each] for each in chosen]


def _placement(
    problem: Problem,
    pair: Pair,
    limits: dict[str, Any],
    policy: Policy | str,
    steps: int,
    solver: str,
    held: bool,
) -> Placement:
    """Without its cost. The other sites are forbidden."""
    options: dict[str, Any] = {"policy": policy, "steps": steps} | (
        {} if solver == "auto" else {"solver": solver}
    )
    for (kind, own), chosen in zip(limits.items(), pair, strict=True):
        if chosen is not None:
            devices = getattr(problem, kind)
            others = [label for label, on in zip(devices.labels, devices.mask(chosen), strict=True) if not on]
            least = len(chosen) if held else min(own.least, len(chosen))
            failing = sum(label in own.outages for label in _labels(devices, chosen))
            options[kind] = replace(
                own, least=min(least, len(chosen) - failing), required=(), forbidden=others
            )
    sensors = None if pair[1] is None else _labels(problem.sensors, pair[1])
    return Placement(_labels(problem.actuators, pair[0]), sensors, np.inf, steps, options)


def _best_sites(
    problem: Problem,
    limits: dict[str, Any],
    counts: dict[str, int | None],
    policy: Policy,
    steps: int,
    seeds: range,
    solver: str,
) -> Placement:
    """M sites that share K slots are like M held devices at M / K times the price, or the noise.

    That relaxation proposes sites, once freely and once around the best sets to hold, and simulation decides.
    """
    active = {kind: own and replace(own, required=()) for kind, own in limits.items()}
    situation, relaxed = _first_situation(problem, **active, steps=steps, solver=solver), copy.copy(problem)
    equipped: dict[str, Any] = {"actuators": 0, "sensors": None}
    for kind, flag in (("actuators", "sites"), ("sensors", "sensor_sites")):
        own, count, rules = limits[kind], counts[kind], getattr(situation.task, kind)
        if own is None or not own.most:
            if count is not None:
                raise InputError(
                    f"{flag} needs active {kind}. Give {kind} of 1 or more, or leave {flag} out."
                )
            continue
        count = own.most if count is None else whole_number(flag, count, own.most)
        if count > rules.permitted.sum():
            raise InputError(
                f"{flag} is {count}, but only {rules.permitted.sum()} are permitted. Ask for fewer."
            )
        # A quota's `most` is for the active ones among the sites.
        demands = [
            Quota(each.labels, each.least) for each in own.rules if isinstance(each, Quota) and each.least
        ]
        equipped[kind] = Limits(count, required=own.required, forbidden=own.forbidden, rules=demands)
        if kind == "actuators":
            relaxed.R = problem.R.times(count / own.most)
        else:
            relaxed.V = problem.V * (count / own.most)
    with one_blas_thread():
        pairs = ranked_pairs(_first_situation(relaxed, **equipped, steps=steps, solver=solver))[
            :_SIMULATED_SITES
        ]
        for kind, held in zip(equipped, ranked_pairs(situation)[0], strict=True):
            if held:
                needed = list(dict.fromkeys([*limits[kind].required, *_labels(getattr(problem, kind), held)]))
                equipped[kind] = replace(equipped[kind], required=needed[: equipped[kind].least])
        pairs.append(ranked_pairs(_first_situation(relaxed, **equipped, steps=steps, solver=solver))[0])
    placements = (
        _placement(problem, each, limits, policy, steps, solver, held=False) for each in dict.fromkeys(pairs)
    )
    usable = [each for each in placements if _can_run(problem, each)]
    if not usable:
        raise InputError("No sites were found among which the rules can hold. Allow more, or require fewer.")
    return min((simulated(problem, each, seeds) for each in usable), key=lambda each: each.cost)


def _can_run(problem: Problem, placement: Placement) -> bool:
    """Whether the rules on sets can hold among its sites."""
    try:
        for kind in ("actuators", "sensors"):
            if (limits := placement.options.get(kind)) is not None and limits.rules:
                require_feasible(Rules(limits, getattr(problem, kind), placement.steps))
    except InputError:
        return False
    return True
