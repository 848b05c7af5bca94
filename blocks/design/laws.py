"""From a policy's laws to the `Design` that the inner loop runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError

from .. import arrays
from ..inner_loop import Design
from ..numerics.mpc.stage import Law
from ..problems.devices import Devices, Set
from .feedforward import steady_feedforward
from .policy import Policy
from .situation import Situation, Task
from .structured.laws import pattern_used

_DENSE_GAIN_UP_TO = 2_000_000  # entries; a larger gain stays sparse if the policy's is


def design_for(policy: Policy, situation: Situation, chosen: Set) -> Design:
    """The policy's laws, which are for the deviation from the reference, as laws for the state itself."""
    spec, tick, columns = situation.spec, situation.tick, situation.spec.actuators.channels(chosen)
    name, driven = (
        f"policy {policy.name!r}",
        spec.reference is not None or situation.load is not None,
    )
    gains, feedforward, width = [], [], gain_width(situation.task)
    is_own = situation.task.links is not None and _has_library_laws(policy)
    has_late = width > spec.n + situation.task.remembered
    for ahead, (K, f) in enumerate(_laws(policy, situation, chosen, len(columns))):
        whole = width > spec.n and np.shape(K)[-1:] == (width,)  # or else it is for x alone
        if not is_own:
            K = arrays.matrix(f"The gain from {name}", K, len(columns), width if whole else spec.n)
        if len(columns) * width <= _DENSE_GAIN_UP_TO:
            K = np.ascontiguousarray(arrays.dense(K))
        gains.append(K if K.shape[1] == width else K @ sp.eye_array(spec.n, width, format="csr"))
        own = K[:, : spec.n] if whole else K
        if whole and has_late:
            own = own + K[:, -spec.n :]
        if f is not None:
            f = arrays.vector(f"The f from {name}", f, len(columns))
            reference = situation.reference_at(tick + ahead)
        else:
            f = steady_feedforward(situation, columns, own) if driven else np.zeros(len(columns))
            reference = situation.reference_at(tick)
        feedforward.append(f if spec.reference is None else f + own @ reference)
    needed = any(each.any() for each in feedforward)
    links = None
    if situation.task.links is not None:
        made = situation._memory.structured
        links = made.pattern if made and is_own else pattern_used(situation, chosen, gains, name)
    return Design(tick, chosen, tuple(gains), None, tuple(feedforward) if needed else None, links)


def _laws(policy: Policy, situation: Situation, chosen: Set, rows: int) -> Sequence[Law]:
    """Those of `Policy.laws`, or of `Policy.gains` where a subclass has its own."""
    n = situation.spec.n
    if not policy._overrides(Policy.gains):
        laws = policy.laws(situation, chosen)
        if not laws or not all(isinstance(each, Law) for each in laws):
            raise InputError(f"The laws from policy {policy.name!r} must be a list. Return [Law(K, f)].")
        return laws
    gains, name = policy.gains(situation, chosen), f"The gain from policy {policy.name!r}"
    if getattr(gains, "ndim", 3) < 3 and rows > 1:
        raise InputError(f"{name} must come in a list, with one for each coming tick. Return [K].")

    def law(K: Any) -> Law:
        if np.shape(K) not in ((rows, n + 1), (rows, gain_width(situation.task) + 1)):
            return Law(K)
        K = arrays.matrix(name, K)
        return Law(K[:, :-1], -arrays.dense(K[:, [-1]])[:, 0])

    return list(map(law, gains))


def gain_width(task: Task) -> int:
    """A gain multiplies x, then any past inputs that matter, and then the late states where links have a delay."""
    return task.spec.n * (2 if task.links is not None and task.links.delay else 1) + task.remembered


def _has_library_laws(policy: Policy) -> bool:
    """Those keep to the links by construction."""
    return all(each.__module__.startswith(f"{__package__}.") for each in (policy.laws, policy.gains))


def ramping_down(design: Design, leaving: Set, devices: Devices) -> Design:
    """With the command 0 for those devices, which their rate limits turn into a ramp."""
    stays = ~np.isin(devices.owners[devices.channels(design.actuators)], leaving)
    return replace(
        design,
        gains=tuple(sp.diags_array(1.0 * stays) @ K for K in design.gains),
        feedforward=design.feedforward and tuple(stays * f for f in design.feedforward),
    )
