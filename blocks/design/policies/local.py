"""Policy `local`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError

from ...numerics.mpc.stage import Law
from ...numerics.set_rules.usage import UsageLimit
from ...problems.actuation import Actuation
from ...problems.devices import Set
from ..caches import Cache
from ..choice import Choice
from ..memory import StructuredGain
from ..planning_policy import PlanningPolicy
from ..situation import Situation, Task
from ..structured.gains import gain_within_links
from ..structured.laws import feedforward

_RIVALS: Cache[Any] = Cache(1)


class Local(PlanningPolicy):
    r"""Each actuator works out an input and a bid from the states that its links carry, and the highest bids act.

    The outer loop designs one gain for all candidates, within the `links`, and again when the model or the graph
    changes. Without `links`, every actuator reads every state. Inputs are clipped to their limits. It has no guarantee
    of stability. See docs/method/links.md.

    Parameters
    ----------
    coordinator : bool, default True
        Whether someone collects the bids, and lets the K highest act. Otherwise an actuator acts if its bid is among
        the highest of those that share a node with it, and K holds only on average. That refuses `max_changes`,
        and the rules on sets other than batteries and duty cycles.

    Notes
    -----
    Let each of M actuators be on for the share z = K / M of the time, at the cost R / z. Let F be the best gain for
    that problem within the links, and P its cost matrix. Actuator i proposes

    .. math:: u_i = -(F x)_i \, (R / z + B^T P B)_{ii} / h_i, \quad h_i = (R + B^T P B)_{ii}

    and bids what that saves, :math:`h_i u_i^2`, less any prices.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Links, Local, Problem, simulate
    >>> chain = Problem.from_graph(nx.path_graph(6), radius=1.1, x0=[0, 0, 0, 0, 9, 0])
    >>> run = simulate(chain, Local(), actuators=2, links=Links(hops=1), steps=10)
    >>> run.active_actuators(0)
    [3, 5]
    """

    name = "local"
    _reads_all_states = False
    _switches = True

    def __init__(self, coordinator: bool = True) -> None:
        if not isinstance(coordinator, bool | np.bool_):
            raise InputError(f"coordinator must be True or False, not {coordinator!r}.")
        self.coordinator = bool(coordinator)

    @property
    def unlimited(self) -> bool:  # type: ignore[override]
        """Without a coordinator, nobody counts the active actuators."""
        return not self.coordinator

    def check(self, task: Task) -> None:
        super().check(task)
        shared = [each.name for each in task.actuators.constraints if not isinstance(each, UsageLimit)]
        if shared and not self.coordinator:
            raise InputError(
                f"Without a coordinator, nobody can keep to {shared[0]}. Use Local(), or drop that limit."
            )

    def choose(self, situation: Situation) -> np.ndarray:
        design, choice = gain_within_links(situation, None), situation.actuators
        bids = _bids(situation, design)
        if self.coordinator:
            return _highest(choice, bids)
        # An actuator's rank among its N rivals is spread evenly, so with a dither it acts for the share z of the time.
        rivals = situation._caches.for_object(_RIVALS, design.pattern, lambda: _rivals(design))
        counts = np.diff(rivals.indptr)
        beaten = np.add.reduceat(
            bids.take(rivals.indices) > bids.repeat(counts), rivals.indptr[:-1], dtype=np.int32
        )
        required = len(choice.rules.required)
        share = (situation.task.count - required) / max(int(np.count_nonzero(choice.available)) - required, 1)
        acts = (beaten + situation.ctx.rng.random(len(bids)) < share * counts) & (bids > 0)
        acts[list(choice.locked)] = True
        return np.flatnonzero(acts)

    def laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        """The rows of the one gain that belong to those actuators."""
        design = gain_within_links(situation, None)
        places = np.zeros(situation.spec.actuators.channel_count, dtype=int)
        places[design.columns] = np.arange(len(design.columns))
        rows = places[situation.spec.actuators.channels(actuators)]
        return [Law(design.gain[rows], feedforward(situation, design)[rows])]


def _bids(situation: Situation, design: StructuredGain) -> np.ndarray:
    """What each actuator's clipped input would save, less its price, over the largest. It is -inf if it cannot act."""
    spec, choice, columns, past = situation.spec, situation.actuators, design.columns, situation.past
    known = [
        situation.x,
        *([] if past is None else [past.ravel()]),
        *([] if situation.late is None else [situation.late]),
    ]
    wanted = feedforward(situation, design) - design.gain @ (
        np.concatenate(known) if known[1:] else situation.x
    )
    actuation, u = spec.actuation or Actuation(spec.actuators, spec.input_limits), wanted
    if actuation.is_limited or actuation.holds:
        last = np.zeros(spec.actuators.channel_count) if past is None else past[0]
        limits = (
            np.broadcast_to(each, len(last))[columns] for each in actuation.allowed(situation.tick, last)
        )
        idle = actuation.holds * last[columns]
        wanted, u = wanted - idle, np.clip(wanted, *limits) - idle
    # A decayed input's square would underflow.
    size = max(wanted.max(initial=0.0), -wanted.min(initial=0.0), 1e-100)
    savings = np.zeros(spec.actuators.channel_count)
    savings[columns] = design.curvatures * (u / size) * ((2 * wanted - u) / size)
    bids, hold = spec.actuators.totals(savings), max(choice.hold, choice.rules.dwell)
    if choice.rules.priced:
        bids -= choice.prices(hold) / (hold * size**2)
    # In single precision, so that rounding does not decide between devices in mirror-image places.
    bids = (bids / (max(bids.max(), -bids.min()) or 1.0)).astype(np.float32)
    bids[~choice.available] = -np.inf
    return bids


def _highest(choice: Choice, bids: np.ndarray) -> np.ndarray:
    """The locked devices and the highest bids. A bid below 0 acts only if the set would be too small."""
    rules = choice.rules
    bids[list(choice.locked)] = np.inf
    count = min(max(int(np.count_nonzero(bids >= 0)), rules.least), rules.most)
    if not count:
        chosen = np.zeros(0, dtype=int)
    else:
        lowest = np.partition(bids, -count)[-count]
        acts = bids > lowest
        acts[np.flatnonzero(bids == lowest)[: count - np.count_nonzero(acts)]] = True
        chosen = np.flatnonzero(acts)
    if not rules.constraints or choice.allows(chosen):
        return chosen
    return np.array(
        choice.nearest(each for each in choice.by_rank(bids.astype(float).clip(-2, 2)) if bids[each] >= 0),
        dtype=int,
    )


def _rivals(design: StructuredGain) -> Any:
    """A sparse mask of the pairs of actuators that read a common node. Each is its own rival too."""
    pattern = design.pattern.matrix
    return sp.csr_array(pattern @ pattern.T + sp.eye_array(pattern.shape[0], dtype=bool))
