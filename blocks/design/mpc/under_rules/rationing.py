"""Batteries that must last beyond the horizon.

A price λ_i on each active tick stands for the limit on their number (Lagrangian relaxation). Device i then acts when
that saves more than its price:

    (b_i'P (A e + c))² / (R_ii + b_i'P b_i) > λ_i.

The price is the one at which that rule, simulated from the present state to the end of the run, just uses up the charge
that is left. It is worked out again as the run goes on. These are the bid prices of K. Talluri and G. van Ryzin,
The Theory and Practice of Revenue Management, 2004, chapter 3.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ....arrays import column_products, dense
from ....numerics.mpc.stage import Quadratic
from ...caches import Cache
from ...choice import Choice
from ...memory import Ration
from ..problem import ControlProblem
from ..schedule import RELAXED, Schedule, phases
from ..terminal_cost import is_steady, share_of_largest, shares, terminal_cost

_REVIEWS = 16  # a ration stands for this part of the ticks that are left
_ITERATIONS = 4  # between the shares and the terminal cost, which depend on each other
# The prices that are tried, over the last guess.
_COARSE, _FINE = 4.0 ** np.arange(-12, 3), 1.5 ** np.arange(-4, 5)
_TIE = 1 - 1e-9
_DRAWS, _SHORT, _LONGEST = 12, 16, 2048  # simulated runs for each price, and their ticks
_MOST_ENTRIES = 2**26  # of the states in all those runs; a large network has fewer and shorter ones

_RATIONED: Cache[ControlProblem] = Cache(1)


def rationed(problem: ControlProblem, covered: int) -> ControlProblem:
    """The problem with a relaxed future that the batteries can afford. A plan sees to `covered` ticks itself."""
    rules = problem.choice.rules
    if not rules.set_rules or np.isinf(rules.charge).all():
        return problem
    if problem.spec.steps is None:
        problem.note("batteries are not rationed, as the run has no set end. Give steps")
        return problem
    last = problem.memory.ration
    if last is None or problem.tick >= last.until or last.availability != problem.availability:
        own = _effective_shares(problem)
        prices = _bid_prices(problem.with_shares(own), covered)
        until = problem.tick + max(problem.ticks_left // _REVIEWS, 1)
        problem.memory.ration = last = Ration(until, problem.availability, own, prices)
    return problem.caches.for_object(_RATIONED, problem, partial(problem.with_shares, last.shares))


def at_bid_prices(problem: ControlProblem, covered: int = 1) -> Choice:
    """The choice in which the batteries' prices count as running costs, for a plan over `covered` ticks.

    A plan expects no disturbance that would prompt another use within those ticks, and so overrates each use. The
    prices rise by the same factor.
    """
    ration = problem.memory.ration
    if ration is None or problem.shares is None or not ration.prices.any():
        return problem.choice
    usual_rest = problem.ticks_left / problem.choice.rules.charge[ration.prices > 0].mean()
    if (rest := min(covered, int(usual_rest))) <= 1:
        return problem.choice._at_prices(ration.prices)
    R = problem.spec.R.at(problem.tick).diagonal()
    soon, late = (_effects(problem, each) for each in (1, rest))
    planned, usual = (problem.devices.totals(h * h / (R + h)) for h in (late, soon))
    return problem.choice._at_prices(
        ration.prices * np.divide(planned, usual, np.ones_like(usual), where=usual > 0)
    )


def _effects(problem: ControlProblem, rest: int) -> np.ndarray:
    """b'Pb for each column of B, if the relaxed future starts in so many ticks, and none acts until then."""
    schedule = [((), problem.tick + rest), *RELAXED]
    P = terminal_cost(problem, schedule, problem.tick + 1, linear=True).cost.P
    return column_products(problem.model.B, P @ problem.model.B)


def once_spent(problem: ControlProblem, schedule: Schedule) -> ControlProblem:
    """The problem whose relaxed future does without the devices that this schedule empties."""
    if problem.shares is None:
        return problem
    left = problem.choice.rules.charge
    for chosen, first, stop in phases(problem, schedule, problem.tick):
        left[list(chosen or ())] -= stop - first
    return problem.with_shares(problem.shares * (left > 0)) if problem.shares[left <= 0].any() else problem


def _effective_shares(problem: ControlProblem) -> np.ndarray:
    """The shares z for which the cost R / z saves what a device saves by acting on its best ticks.

    Those carry the part c of all it could save. With h = b'Pb, that needs R / z + h = (R + h) / c.
    """
    even, devices = shares(problem.choice), problem.devices
    rates = np.minimum(problem.choice.rules.charge / problem.ticks_left, 1.0)
    part, own = share_of_largest(rates), np.minimum(even, rates)
    R = problem.spec.R.at(problem.tick).diagonal()
    for _ in range(_ITERATIONS if (rates < even).any() else 0):
        effect = devices.totals(_effects(problem.with_shares(own), 1) / R) / devices.widths
        own = np.where(rates < even, np.minimum(even, part / (1 + (1 - part) * effect)), even)
    return own


def _bid_prices(problem: ControlProblem, covered: int) -> np.ndarray:
    charge, dwell = problem.choice.rules.charge, problem.choice.rules.dwell
    prices = np.zeros(len(problem.devices))
    binding = (charge < problem.ticks_left) & problem.choice.available
    if problem.ticks_left <= covered or not binding.any():
        return prices
    # The slope that a forecast adds holds for this tick alone.
    linear = problem.preview and not is_steady(problem)
    cost = terminal_cost(problem, RELAXED, problem.tick + 1, linear=linear).cost
    with np.errstate(all="ignore"):
        prices = binding * _first_guess(problem, cost)
        for factors in (_COARSE, _FINE):
            uses, best_later = _simulated(problem, cost, tried := prices[:, None] * factors, covered)
            # Without noise a whole range of prices gives the same uses, and its middle is the safest.
            low, high = (_crossing(tried, uses, charge // dwell + half) for half in (0.5, -0.5))
            prices = np.sqrt(low * high)
    # A use lasts for the dwell time. It is worth no more than the best one beyond the plan, which counts its own.
    level = (tried < prices[:, None]).sum(axis=1).clip(max=len(_FINE) - 1)
    return np.nan_to_num(np.minimum(prices, best_later[np.arange(len(prices)), level]), posinf=0.0) / dwell


def _first_guess(problem: ControlProblem, cost: Quadratic) -> np.ndarray:
    """The most that each device could save while none is used, which is above any useful price.

    An unstable plant would run away, so that is simulated for a short while, and the rest only at a high price.
    """
    never = np.full((len(problem.devices), 1), np.inf)
    soon = _simulated(problem, cost, never, 0, _SHORT)[1]
    return np.fmax(soon, _simulated(problem, cost, np.full_like(never, soon.max()), 0)[1])[:, 0]


def _crossing(tried: np.ndarray, uses: np.ndarray, charge: np.ndarray) -> np.ndarray:
    """For each device, the price above which it is used no more than its charge allows, within those tried."""
    rows, last = np.arange(len(tried)), tried.shape[1] - 1
    too_often = uses > charge[:, None]
    below = np.where(too_often.any(axis=1), last - too_often[:, ::-1].argmax(axis=1), 0)
    above = np.minimum(below + 1, last)
    part = np.nan_to_num((uses[rows, below] - charge) / (uses[rows, below] - uses[rows, above])).clip(0, 1)
    return np.where(
        too_often.any(axis=1), tried[rows, below] ** (1 - part) * tried[rows, above] ** part, tried[:, 0]
    )


def _simulated(
    problem: ControlProblem, cost: Quadratic, prices: np.ndarray, covered: int, longest: int = _LONGEST
) -> tuple[np.ndarray, np.ndarray]:
    """For each device and column of prices: its expected uses, and the most it could save after `covered` ticks."""
    spec, devices, choice, (count, levels) = problem.spec, problem.devices, problem.choice, prices.shape
    A, B, spread = problem.model.A, problem.model.B, np.sqrt(spec.W.diagonal())[:, None, None]
    affordable = _MOST_ENTRIES // (max(spec.n, B.shape[1]) * levels)
    draws = int(np.clip(affordable // _LONGEST, 1, _DRAWS)) if spread.any() else 1
    ticks = min(problem.ticks_left, longest, max(affordable // draws, 2 * covered + 2))
    weighted = B.T @ cost.P
    coupling = abs(weighted @ B)
    own = coupling.diagonal()[:, None]
    curvatures = spec.R.at(problem.tick).diagonal()[:, None] + own
    constant = 0.0 if cost.p is None else (B.T @ cost.p)[:, None]
    low, high = (each[:, None] for each in problem.input_box(problem.tick))
    hurdles = np.where(choice.available[:, None], prices + choice.rules.running[:, None], np.inf).repeat(
        draws, axis=1
    )

    x, rng = np.tile(problem.x[:, None], levels * draws), np.random.default_rng(0)
    uses, best = np.zeros((2, count, levels * draws))
    for ahead in range(ticks):
        drift = problem.drift_at(problem.tick + ahead)[1]
        x = A @ x + (0.0 if drift is None else drift[:, None])
        slopes = dense(weighted @ x) + constant
        u = np.clip(-slopes / curvatures, low, high)
        savings = devices.totals(-u * (2 * slopes + curvatures * u))
        acts = (gains := savings - hurdles) > 0
        if (most := choice.rules.most) < count:
            acts &= (
                gains
                >= (gains.max(axis=0) if most == 1 else np.partition(gains, -most, axis=0)[-most]) * _TIE
            )
        on = acts[devices.owners]
        # Devices that overlap share the work.
        u *= on * curvatures / (curvatures + (coupling @ on - own).clip(0))
        noise = spread * rng.standard_normal((spec.n, 1, draws))
        x = (x + B @ u + np.broadcast_to(noise, (spec.n, levels, draws)).reshape(x.shape)).clip(-1e100, 1e100)
        # The second half of a shortened run stands for all the ticks that are left out too.
        uses += acts * (1 if ahead < ticks // 2 else (problem.ticks_left - ticks // 2) / (ticks - ticks // 2))
        if ahead >= covered:
            best = np.fmax(best, savings)
    return uses.reshape(count, levels, draws).mean(axis=2), best.reshape(count, levels, draws).mean(axis=2)
