"""The policies by name."""

from __future__ import annotations

from graphs.errors import InputError, suggest

from .policies.all_active import AllActive
from .policies.at_random import Random
from .policies.best_fixed import BestFixed
from .policies.exhaustive import Exhaustive
from .policies.fixed import Fixed
from .policies.gramian import Gramian
from .policies.greedy import Greedy
from .policies.largest import Largest
from .policies.local import Local
from .policies.lookahead import Lookahead
from .policies.one_step import OneStep
from .policies.open_loop import OpenLoop
from .policies.optimal import Optimal
from .policies.round_robin import RoundRobin
from .policies.swap import Swap
from .policy import Policy

POLICIES: dict[str, type[Policy]] = {
    kind.name: kind
    for kind in (
        Fixed,
        BestFixed,
        AllActive,
        Greedy,
        Lookahead,
        Swap,
        Exhaustive,
        Optimal,
        OneStep,
        RoundRobin,
        Random,
        Largest,
        Gramian,
        OpenLoop,
        Local,
    )
}


def as_policy(policy: object) -> Policy:
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, type) and issubclass(policy, Policy):
        return policy()
    if isinstance(policy, list | tuple | dict) or (isinstance(policy, str) and "," in policy):
        raise InputError("This takes one policy. Use compare(problem, policies) for several.")
    if callable(policy):
        raise InputError(
            "This takes no function. Subclass Policy, and put that code in its choose(situation)."
        )
    if not isinstance(policy, str) or policy not in POLICIES:
        raise InputError(f"There is no policy {policy!r}. {suggest(policy, POLICIES)}")
    return POLICIES[policy]()
