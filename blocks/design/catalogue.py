"""The policies by name."""

from __future__ import annotations

from graphs.errors import InputError, suggest

from .all_active import AllActive
from .best_fixed import BestFixed
from .exhaustive import Exhaustive
from .fixed import Fixed
from .greedy import Greedy
from .lookahead import Lookahead
from .optimal import Optimal
from .policy import Policy
from .swap import Swap

POLICIES: dict[str, type[Policy]] = {
    kind.name: kind for kind in (Fixed, BestFixed, AllActive, Greedy, Lookahead, Swap, Exhaustive, Optimal)
}


def as_policy(policy: Policy | str) -> Policy:
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, type) and issubclass(policy, Policy):
        return policy()
    if isinstance(policy, list | tuple | dict) or (isinstance(policy, str) and "," in policy):
        raise InputError("This takes one policy. Use compare(problem, policies) for several.")
    if not isinstance(policy, str) or policy not in POLICIES:
        raise InputError(f"There is no policy {policy!r}. {suggest(policy, POLICIES)}")
    return POLICIES[policy]()
