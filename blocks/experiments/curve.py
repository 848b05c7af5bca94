"""Cost against the number of devices, held and self-tuning, and against the number of links."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphs.checks import collection, whole_number
from graphs.errors import InputError

from ..design import Local, Policy
from ..design.catalogue import as_policy
from ..design.choice import for_whole_run
from ..engine.display.markup import html_table, text_table
from ..engine.progress import progress_bar
from ..problems import Limits, Links, Problem
from ..problems.limits import Rules
from ..regulator.matching import require_problem
from ..regulator.wiring import regulator
from .place import as_limits, checked_seeds, place
from .placement import Placement, cost_text, simulated
from .run import run_length


@dataclass(frozen=True, eq=False, repr=False)
class DeviceCurve:
    """The cost against the number of active devices, both held and self-tuning.

    `device_curve` makes one, and it prints as a table. Both costs are means over the same simulated runs.

    Attributes
    ----------
    kind : {"actuators", "sensors"}
        The devices that are counted.
    counts : list of int
        The numbers of active devices, in rising order.
    fixed : list of Placement
        For each count, the best set to hold.
    self_tuning : list of Placement
        For each count, the policy's choice among all permitted sites.
    policy : str
        The name of that policy.
    """

    kind: str
    counts: list[int]
    fixed: list[Placement]
    self_tuning: list[Placement]
    policy: str

    def fixed_needed(self, count: int) -> int | None:
        """The fewest fixed devices that do as well as so many self-tuning ones; None if no count here does."""
        cost = self.self_tuning[self.counts.index(count)].cost
        matching = (
            each for each, held in zip(self.counts, self.fixed, strict=True) if held.cost <= cost * (1 + 1e-9)
        )
        return next(matching, None) if np.isfinite(cost) else None

    def rows(self) -> list[tuple[str, ...]]:
        """The table that it prints, with a header."""
        rows: list[tuple[str, ...]] = [(self.kind, "best fixed", self.policy, "fixed ones that match it")]
        for count, held, tuned in zip(self.counts, self.fixed, self.self_tuning, strict=True):
            needed = self.fixed_needed(count) or (
                f"over {self.counts[-1]}" if np.isfinite(tuned.cost) else "-"
            )
            rows.append((str(count), held.cost_text, tuned.cost_text, str(needed)))
        return rows

    def __repr__(self) -> str:
        return text_table(self.rows(), right=range(4))

    def _repr_html_(self) -> str:
        return html_table(self.rows(), right=range(4))


def device_curve(
    problem: Problem,
    *,
    actuators: int | Limits,
    sensors: int | Limits | None = None,
    steps: int | None = None,
    policy: Policy | str = "lookahead",
    runs: int = 8,
    seed: int = 0,
) -> DeviceCurve:
    """The cost with 1, 2, ... up to `actuators` active actuators: the best ones held, and chosen anew by `policy`.

    Parameters
    ----------
    problem : Problem
        The plant, with all candidate sites.
    actuators : int or Limits
        The largest count, or `Limits` whose `most` is that. The counts start from the number of required devices,
        if there are any. With 0 it is the sensors that are counted.
    sensors : int or Limits, optional
        L, or the sensors' `Limits`; with `actuators=0`, their largest count. By default the state is known.
    steps : int, optional
        The length of each run; by default what the problem's data allow, or else 100.
    policy : Policy or str, default "lookahead"
        What chooses the self-tuning sets.
    runs : int, default 8
        Each cost is the mean of so many runs, at least 2.
    seed : int, default 0
        The seed of the first of those runs. The others count up from it.

    Returns
    -------
    DeviceCurve
        Both costs for each count. It prints as a table.

    Examples
    --------
    >>> from netloop import Problem, device_curve
    >>> curve = device_curve(Problem([[1.1, 0], [0, 1.1]], W=0.1), actuators=2, steps=40, policy="one-step", runs=2)
    >>> curve.fixed_needed(1)  # the held actuators that do as well as one that moves
    2
    """
    require_problem(problem)
    steps, seeds, policy = run_length(problem, steps), checked_seeds(runs, seed), as_policy(policy)
    options: dict[str, Any] = {"actuators": actuators, "sensors": sensors, "steps": steps}
    task = regulator(problem, policy, **options).block("designer").task
    kind = "sensors" if task.estimates_only else "actuators"
    limits = as_limits(options[kind])
    rules = getattr(task, kind)
    counts = list(range(max(1, len(limits.required)), rules.most + 1))
    if rules.set_rules:  # a quota may need more
        counts = [
            k
            for k in counts
            if not for_whole_run(rules.changed(least=min(k, rules.least), most=k), 1)._yielded
        ]
    fixed, tuned = [], []
    for count in progress_bar(counts, desc=f"counting {kind}", unit="count"):
        options[kind] = replace(limits, least=min(count, limits.least), most=count)
        held = place(problem, **options, runs=runs, seed=seed)
        fixed.append(held if held.standard_error is not None else simulated(problem, held, seeds))
        sites = _permitted(task.actuators), task.sensors and _permitted(task.sensors)
        free = Placement(*sites, np.inf, steps, {"policy": policy, **options})
        tuned.append(simulated(problem, free, seeds))
    return DeviceCurve(kind, counts, fixed, tuned, policy.name)


def _permitted(rules: Rules) -> list[Hashable]:
    return [rules.devices.labels[each] for each in np.flatnonzero(rules.permitted) if rules.most]


@dataclass(frozen=True, eq=False, repr=False)
class LinkCurve:
    """The cost against the number of links, beside that of the same policy when it may read every state.

    `link_curve` makes one, and it prints as a table. All costs are means over the same simulated runs, and are
    infinite where one of them diverged.

    Attributes
    ----------
    counts : list of int
        The budgets of links, in rising order.
    costs, standard_errors : list of float
        The mean cost under each budget, and its standard error.
    centralised, centralised_error : float
        The same without `links`.
    policy : str
        The name of the policy.
    """

    counts: list[int]
    costs: list[float]
    standard_errors: list[float]
    centralised: float
    centralised_error: float
    policy: str

    @property
    def ratios(self) -> list[float | None]:
        """Each cost over the centralised one; None if that is zero or infinite."""
        return [cost / self.centralised if 0 < self.centralised < np.inf else None for cost in self.costs]

    def rows(self) -> list[tuple[str, ...]]:
        """The table that it prints, with a header."""
        rows: list[tuple[str, ...]] = [("links", self.policy, "x centralised")]
        for count, cost, error, ratio in zip(
            self.counts, self.costs, self.standard_errors, self.ratios, strict=True
        ):
            rows.append(
                (str(count), cost_text(cost, error), "-" if ratio in (None, np.inf) else f"{ratio:.3f}")
            )
        return [*rows, ("centralised", cost_text(self.centralised, self.centralised_error), "")]

    def __repr__(self) -> str:
        return text_table(self.rows(), right=range(3))

    def _repr_html_(self) -> str:
        return html_table(self.rows(), right=range(3))


def link_curve(
    problem: Problem,
    *,
    actuators: int | Limits,
    links: int | Iterable[int] | Links,
    steps: int | None = None,
    policy: Policy | str = "best-fixed",
    runs: int = 8,
    seed: int = 0,
) -> LinkCurve:
    """The cost under each of several budgets of links, which netloop spends, and the centralised cost.

    Parameters
    ----------
    problem : Problem
        The plant, with at most 400 states.
    actuators : int or Limits
        K, the number of active actuators, or their `Limits`.
    links : int, iterable of int or Links
        The budgets; or the largest, for up to eight that rise by equal factors from one link for each actuator;
        or `Links` whose `most` is the largest, and whose other limits hold for every budget.
    steps : int, optional
        The length of each run; by default what the problem's data allow, or else 100.
    policy : Policy or str, default "best-fixed"
        One that keeps to links. A budget counts the links of a held set, and under "local" those of all candidates.
    runs, seed : int, optional
        As for `device_curve`: each cost is the mean of 8 runs by default, from seed 0 on.

    Returns
    -------
    LinkCurve
        The cost for each budget. It prints as a table.

    Examples
    --------
    >>> from netloop import Problem, link_curve
    >>> curve = link_curve(Problem([[1.1, 0.8], [0.3, 0.5]], W=1), actuators=1, links=2, steps=40, runs=2)
    >>> curve.counts, curve.costs[0] > curve.costs[1]
    ([1, 2], True)
    """
    require_problem(problem)
    steps, seeds, policy = run_length(problem, steps), checked_seeds(runs, seed), as_policy(policy)
    pattern, budgets = (links, links.most) if isinstance(links, Links) else (Links(), links)
    if budgets is None:
        raise InputError("links sets no budget. Give the largest, as in links=40 or Links(hops=2, most=40).")
    options: dict[str, Any] = {"policy": policy, "actuators": actuators, "steps": steps}
    task = regulator(problem, **options, links=replace(pattern, most=1)).block("designer").task
    if isinstance(budgets, Iterable):
        counts = sorted({whole_number("each of links", each) for each in collection("links", budgets)})
        if not counts:
            raise InputError("links lists no budget. Give at least one, as in links=[10, 20, 40].")
    else:
        readers = len(_permitted(task.actuators)) if isinstance(policy, Local) else task.actuators.most
        counts = _ladder(readers, whole_number("links", budgets, 1))

    def mean_cost(links: Links | None) -> tuple[float, float]:
        mean = simulated(problem, Placement([], None, np.inf, steps, {**options, "links": links}), seeds)
        return mean.cost, mean.standard_error or 0.0

    means = [
        mean_cost(replace(pattern, most=count))
        for count in progress_bar(counts, desc="counting links", unit="budget")
    ]
    costs, errors = map(list, zip(*means, strict=True))
    return LinkCurve(counts, costs, errors, *mean_cost(None), policy.name)


def _ladder(readers: int, most: int) -> list[int]:
    first = readers if 0 < readers < most else 1
    return sorted({round(each) for each in np.geomspace(float(first), float(most), 8).tolist()})
