"""What cannot keep to a communication pattern, and is refused before the run."""

from __future__ import annotations

import numpy as np

from graphs.errors import InputError, TooLargeError

from ...arrays import DENSE_UP_TO
from ...problems.goals import limits_at
from ..situation import Task


def require_links_hold(task: Task, policy: str, reads_all_states: bool, switches: bool) -> None:
    """`switches` says that the policy chooses anew on every tick, and so needs no set that can be held for ever."""
    links, rules = task.links, task.actuators
    if links is None:
        return
    if reads_all_states:
        raise InputError(
            f"Policy {policy!r} cannot keep to links, as it chooses and designs centrally. Use the policy 'local', "
            "or one that holds a set, such as 'best-fixed'. To compare the two kinds, give links in a case of its own."
        )
    if task.sensors is not None:
        raise InputError(
            "links need state feedback, as the filter is centralised. Leave out sensors or links."
        )
    size = (task.spec.n if task.added is None else task.added.size) + links.delay * task.spec.n
    if links.most is not None and (not task.dense or size > DENSE_UP_TO):
        raise TooLargeError(
            f"A budget of links needs the dense solver and at most {DENSE_UP_TO} states, with any late ones; "
            f"this design has {size:,}. Give Links(hops=...) instead."
        )
    if not switches and task.added is not None and task.added.holds:
        raise InputError(
            f"Under idle='hold', policy {policy!r} has no gain within links. Use the policy 'local'."
        )
    low, high = limits_at(task.spec.input_limits, 0)
    if policy == "best-fixed" and rules.least < rules.most and np.any((low > 0) | (high < 0)):
        raise InputError(
            "Policy 'best-fixed' switches devices that cannot be active at 0 centrally, which breaks the links. "
            "Use the policy 'local'."
        )
