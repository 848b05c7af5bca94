"""Cost against the number of devices, held and self-tuning."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..design import Policy
from ..design.catalogue import as_policy
from ..engine.display.markup import html_table, text_table
from ..engine.progress import progress_bar
from ..problems import Limits, Problem
from ..problems.limits import Rules
from ..regulator.matching import require_problem
from ..regulator.wiring import regulator
from .place import as_limits, checked_seeds, place
from .placement import Placement, simulated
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
    counts = list(range(max(1, len(limits.required)), getattr(task, kind).most + 1))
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
