"""Laws from a gain within the links, and the check that a policy's own laws keep to them.

Under a reference or a load, the feedforward leads to the cheapest steady state (e, u):

    minimise e'Qe + u'Ru  subject to  e = Ae + Bu + c,    and then  f = u + F e.

The outer loop works that out from the model alone, so it tells an actuator nothing about any state.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from graphs.errors import InputError

from ...inner_loop.signals import Pattern
from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ...problems.series import fingerprint
from ..caches import Cache
from ..memory import StructuredGain
from ..mpc.problem import ControlProblem, problem_of
from ..mpc.terminal_cost import actuator_shares, regularisation
from ..rescaling import units_of
from ..situation import Situation
from .gains import gain_within_links, priced_in_links, without_stuck_inputs

_STEADY_STATES: Cache[Callable[[np.ndarray], np.ndarray]] = Cache(1)
_FEEDFORWARDS: Cache[tuple[np.ndarray, StructuredGain]] = Cache(1)


def held_law(situation: Situation, actuators: Set) -> Law:
    """The best law within the links, for a set that is held for ever."""
    design = gain_within_links(situation, actuators)
    return Law(design.gain, feedforward(situation, design))


def feedforward(situation: Situation, design: StructuredGain) -> np.ndarray:
    """For each of the design's columns, in the user's units."""
    added, links = situation.task.added, situation.task.links
    holds = added is not None and added.holds
    if situation.spec.reference is None and situation.load is None and not holds:
        return np.zeros(len(design.columns))
    own = priced_in_links(situation, design.held)
    problem, units = problem_of(own), units_of(own)
    c = np.zeros(problem.spec.n) if problem.drift is None else problem.drift
    if holds:
        c = c + without_stuck_inputs(problem, design.columns)[1]

    def compute() -> tuple[np.ndarray, StructuredGain]:
        key = problem.key, design.held, design.availability
        solution = problem.caches.get(_STEADY_STATES, key, partial(_steady_states, problem, design))(c)
        e, u = np.split(solution, [problem.spec.n])
        late = np.tile(e[: situation.spec.n], links.delay if links else 0)
        f = design.boost * (u + design.own @ np.append(e, late))
        return f if units is None else f * units.u[design.columns], design  # which keeps its id in use

    key = problem.key, fingerprint(c) if holds else problem.drift_key, id(design)
    return problem.caches.get(_FEEDFORWARDS, key, compute)[0]


def _steady_states(problem: ControlProblem, design: StructuredGain) -> Callable[[np.ndarray], np.ndarray]:
    """The map from c to [e; u]. Where a mode is out of reach and has no steady state, the constraint gives way."""
    spec, columns, n = problem.spec, design.columns, problem.spec.n
    Q, R = sp.csr_array(spec.Q.at(problem.tick)), sp.csr_array(spec.R.at(problem.tick))[columns][:, columns]
    if design.held is None:
        R = R + sp.diags_array(
            R.diagonal() * (1 / problem.devices.by_channel(actuator_shares(problem))[columns] - 1)
        )
    weights = sp.block_diag([Q + sp.diags_array(regularisation(Q, spec.variances)), R])
    steady = sp.hstack(
        [
            sp.eye_array(n) - without_stuck_inputs(problem, columns)[0],
            -sp.csr_array(problem.model.B)[:, columns],
        ]
    )
    give = 1e-12 / max(weights.diagonal().max(), 1e-100) * sp.eye_array(n)
    factors = splu(sp.csc_matrix(sp.block_array([[weights, steady.T], [steady, -give]])))
    return lambda c: factors.solve(np.append(np.zeros(n + len(columns)), c))[:-n]


def pattern_used(situation: Situation, actuators: Set, gains: Sequence[Any], name: str) -> Pattern:
    """The links that a user's own gains use. One that breaks the task's is refused."""
    links, spec, tick = situation.task.links, situation.spec, situation.tick
    assert links is not None
    entries = sp.coo_array(sum(abs(sp.csr_array(each)) for each in gains))
    rows, states = entries.row[entries.data != 0], entries.col[entries.data != 0]
    devices, late = (
        spec.actuators.owners[spec.actuators.channels(actuators)][rows],
        states - spec.n - situation.task.remembered,
    )
    shape, is_past = (len(spec.actuators), len(links.labels)), (states >= spec.n) & (late < 0)

    def pattern_of(own: np.ndarray) -> Any:
        nodes = links.nodes[np.where(late >= 0, late, states)[own]]
        return sp.csr_array((np.ones(len(nodes), dtype=bool), (devices[own], nodes)), shape)

    pattern, past_owners = (
        pattern_of(~is_past),
        spec.actuators.owners[(states - spec.n) % spec.actuators.channel_count],
    )
    too_early = links.delay and (pattern_of(states < spec.n) > links.homes(tick)).nnz
    if too_early or (past_owners != devices)[is_past].any() or not links.permits(pattern, tick):
        raise InputError(
            f"The gain from {name} uses what its actuators' links do not carry. "
            "Set those entries to 0, or define only choose(), which gets the best gain within the links."
        )
    return Pattern(pattern)
