"""The gain within the task's links, for one set that is held or for all candidates at once.

All candidates share the K places, as in the relaxed future of the planner, so each costs R / z. Where other nodes'
states arrive d ticks late, the design is for the state [x(t); x(t-1); ...; x(t-d)], of which an actuator reads its own
nodes' x(t) and x(t-d), and the others' x(t-d). It always knows its own past inputs.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import column_products, dense
from ...inner_loop.signals import Pattern
from ...numerics.linalg.units import scaled
from ...numerics.mpc.stage import Law
from ...numerics.structured.budget import Layout, best_pattern
from ...numerics.structured.gain import Plant, structured_gain
from ...numerics.structured.neighbourhoods import local_gain
from ...problems.devices import Set
from ...problems.rules.links import LinkRules
from ...problems.series import fingerprint
from ..lossy.pricing import as_commands, priced_for_laws
from ..memory import StructuredGain
from ..mpc.problem import ControlProblem, problem_of
from ..mpc.terminal_cost import actuator_shares, regularisation
from ..rescaling import in_given_units, own_units, units_of
from ..situation import Situation

_MOST_DENSE_STATES = 400  # with the late ones
_GROWTH_TICKS = 400  # over which a large loop is watched for growth
NONE_FOUND = (
    "no gain within the links was found that stabilizes the model, though one may exist. "
    "Allow more links or more actuators"
)


def gain_within_links(situation: Situation, held: Set | None) -> StructuredGain:
    """For the `held` set, or else for all candidates. The last one serves until a new one is due or a link is lost."""
    last, links, tick = situation._memory.structured, situation.task.links, situation.tick
    availability = problem_of(situation).availability if held is None else b""
    if last is not None and (last.held != held or last.availability != availability):
        last = None
    usable = last is not None and (
        links is None or not links.varies or links.permits(last.pattern.matrix, tick)
    )
    if last is None or not usable or situation.next_due(situation.task.gain_period, tick) == tick:
        allowed = links.pattern(tick) if links is not None and links.varies else None
        key = b"".join(situation.key(tick)) + (b"" if allowed is None else fingerprint(allowed))
        if last is None or last.key != key:
            last = _designed(situation, held, availability, key, last)
        situation._memory.structured = last
    if not last.stabilizing:
        situation.ctx.note(NONE_FOUND)
    return last


def priced_in_links(situation: Situation, held: Set | None) -> Situation:
    """In its own units. The surcharges for lost commands are those of the centralised design."""
    own = own_units(situation)
    return own if held is None else priced_for_laws(own, held, holds=True)


class _Design(NamedTuple):
    """In the problem's own units. `pattern` has a row for each of the devices."""

    F: Any
    curvatures: np.ndarray
    pattern: Any
    stabilizing: bool


def _designed(
    situation: Situation, held: Set | None, availability: bytes, key: bytes, last: StructuredGain | None
) -> StructuredGain:
    own, links = priced_in_links(situation, held), situation.task.links
    problem, n = problem_of(own), situation.spec.n
    on = actuator_shares(problem) if held is None else 1.0 * problem.devices.mask(held)
    devices = np.flatnonzero(on)
    columns, delay = problem.devices.channels(devices), 0 if links is None else links.delay
    weights = problem.spec.R.at(problem.tick).diagonal()[columns]
    relaxed = weights / problem.devices.by_channel(on)[columns]
    plant = _with_late_states(problem, columns, relaxed, n, delay)
    solve = _dense if problem.dense and plant.A.shape[0] <= _MOST_DENSE_STATES else _sparse
    F, curvatures, pattern, stabilizing = solve(problem, plant, _Reading(problem, links, devices, n), last)

    # A device that acts for the share z of the time makes up for it: it takes the best input for its own tick.
    boost = (relaxed + curvatures) / (weights + curvatures)
    boosted, units = scaled(sp.csr_array(F), boost, 1.0), units_of(own)
    gain = boosted[:, : problem.spec.n]
    if own is not situation:
        gain = in_given_units(own, tuple(devices.tolist()), [Law(gain, np.zeros(len(columns)))])[0].K
    x, u = (1.0, 1.0) if units is None else (units.x[:n], units.u[columns])
    gain = sp.hstack([gain, scaled(boosted[:, -n:], u, 1 / x)], format="csr") if delay else sp.csr_array(gain)
    curvatures = (weights + curvatures) / u**2
    if own._pricing is not None:  # the design is for the mean input
        chances = own._pricing.chances[columns]
        gain = as_commands(own, tuple(devices.tolist()), [Law(gain)])[0].K
        boost, curvatures = boost / chances, curvatures * chances**2
    whole = sp.csr_array(sp.eye_array(len(on), format="csc", dtype=bool)[:, devices] @ pattern)
    return StructuredGain(
        held,
        availability,
        key,
        columns,
        F,
        boost,
        gain,
        curvatures,
        Pattern(whole),
        stabilizing,
    )


def without_stuck_inputs(problem: ControlProblem, columns: np.ndarray) -> tuple[Any, np.ndarray]:
    """A, and the constant that takes the place of the held inputs beside those columns.

    As states they would never decay, and no gain would have a finite cost.
    """
    A, stuck = sp.csr_array(problem.model.A), np.zeros(problem.spec.n, dtype=bool)
    if problem.added is None or not problem.holds_idle:
        return A, np.zeros(len(stuck))
    stuck[np.delete(problem.added.last, columns)] = True
    return scaled(A, 1.0, 1.0 * ~stuck), A @ (stuck * problem.x)


def _with_late_states(
    problem: ControlProblem, columns: np.ndarray, weights: np.ndarray, n: int, delay: int
) -> Plant:
    """Its matrices are sparse. The start counts as noise that is spread over the run."""
    spec, tick = problem.spec, problem.tick
    W = sp.csr_array(spec.W)
    if spec.steps is not None or not W.diagonal().any():
        W = W + sp.csr_array(spec.X0) / (spec.steps or 1)
    A, B, Q = (
        without_stuck_inputs(problem, columns)[0],
        sp.csr_array(problem.model.B),
        sp.csr_array(spec.Q.at(tick)),
    )
    R = sp.csr_array(spec.R.at(tick))[columns][:, columns]
    R = R + sp.diags_array(weights - R.diagonal())
    # Regularise Q and W on every state, so that an unstable mode is stabilised even if nothing excites it.
    Q = Q + sp.diags_array(regularisation(Q, spec.variances) + 1e-300)
    # Past inputs get more, as clipping and switching move them where the linear loop never would.
    floors = np.where(np.arange(spec.n) < n, 1e-9, 1e-3) * spec.variances
    W = W + sp.diags_array((np.mean(W.diagonal() / spec.variances) or 1.0) * floors)
    if not delay:
        return Plant(A, B[:, columns], Q, R, W)
    late, line = n * delay, sp.vstack([sp.eye_array(n, spec.n), sp.csr_array((n * (delay - 1), spec.n))])
    return Plant(
        sp.block_array(
            [[A, None], [line, sp.eye_array(late, k=-n) if delay > 1 else sp.csr_array((n, n))]], format="csr"
        ),
        sp.vstack([B[:, columns], sp.csr_array((late, len(columns)))], format="csr"),
        sp.block_diag([Q, sp.csr_array((late, late))], format="csr"),
        R,
        sp.block_diag([W, 1e-9 * sp.diags_array(np.tile(W.diagonal()[:n], delay))], format="csr"),
    )


class _Reading:
    """What each input may read of the design's state, given a pattern for the `devices`."""

    def __init__(self, problem: ControlProblem, links: LinkRules | None, devices: np.ndarray, n: int) -> None:
        self.links, self.devices, self._problem, self._n = links, devices, problem, n
        self.owners = np.repeat(np.arange(len(devices)), problem.devices.widths[devices])
        delay, own = (0, np.arange(n)) if links is None else (links.delay, links.nodes)
        self.nodes = np.concatenate([own, np.full(problem.spec.n - n, -1), np.tile(own, delay)])
        self.node_count = int(own[-1]) + 1
        allowed = None if links is None else links.pattern(problem.tick)
        self.allowed = None if allowed is None else allowed[devices]

    def states(self, pattern: Any) -> Any:
        """A sparse mask of inputs x states."""
        problem, links, n = self._problem, self.links, self._n
        of_nodes = sp.csr_array((np.ones(n, dtype=bool), (self.nodes[:n], np.arange(n))))
        parts, added = [pattern @ of_nodes], problem.spec.n - n
        if problem.added is not None:
            owners = problem.devices.owners[problem.added.input_of]
            own_past = np.zeros((len(self.devices), added), dtype=bool)
            own_past[:, : len(owners)] = self.devices[:, None] == owners
            parts.append(sp.csr_array(own_past))
        if links is not None and links.delay:
            between = sp.csr_array((len(self.devices), n * (links.delay - 1)), dtype=bool)
            parts = [
                pattern.multiply(links.homes(problem.tick)[self.devices]) @ of_nodes,
                *parts[1:],
                between,
                parts[0],
            ]
        return sp.hstack(parts, format="csr")[self.owners]

    def pattern_of(self, F: Any) -> Any:
        """The links that a gain uses."""
        entries = sp.coo_array(F)
        real = self.nodes[entries.col] >= 0
        places = self.owners[entries.row[real]], self.nodes[entries.col[real]]
        return sp.csr_array((np.ones(real.sum(), dtype=bool), places), (len(self.devices), self.node_count))


def _dense(problem: ControlProblem, plant: Plant, reading: _Reading, last: StructuredGain | None) -> _Design:
    """The optimum. A budget is spent once, and its links stay for as long as they exist and stabilise."""
    links, plant, shape = reading.links, Plant(*map(dense, plant)), (len(reading.devices), reading.node_count)
    pattern = np.ones(shape, dtype=bool) if reading.allowed is None else dense(reading.allowed)
    readable = dense(reading.states(sp.csr_array(np.ones(shape, dtype=bool))))
    layout = Layout(reading.owners, reading.nodes, readable if links is not None else np.ones_like(readable))
    start, loop = None if last is None or sp.issparse(last.own) else last.own, None
    if links is None or links.most is None or links.most >= pattern.sum():
        loop = structured_gain(plant, layout.mask(pattern), start)
    else:
        if last is not None and links.permits(last.pattern.matrix, problem.tick):
            kept = dense(last.pattern.matrix[reading.devices])
            loop = structured_gain(plant, layout.mask(kept), start)
        if loop is not None and loop.cost < np.inf:
            pattern = kept
        else:
            pattern, loop = best_pattern(plant, layout, _starts(reading, pattern, problem.tick), links.most)
    return _Design(
        loop.F, column_products(plant.B, loop.P @ plant.B), sp.csr_array(pattern), bool(loop.cost < np.inf)
    )


def _starts(reading: _Reading, allowed: np.ndarray, tick: int) -> list[np.ndarray]:
    """All the allowed links, and those within the fewest hops that hold the budget: either way, and downstream."""
    assert reading.links is not None and reading.links.most is not None
    starts = {allowed.tobytes(): allowed}
    for downstream in (False, True):
        count = -1
        for hops in range(reading.node_count):
            near = dense(reading.links.within(hops, tick, downstream)[reading.devices]) & allowed
            if near.sum() >= reading.links.most:
                starts.setdefault(near.tobytes(), near)
            if near.sum() >= reading.links.most or count == (count := near.sum()):
                break
    return list(starts.values())


def _sparse(problem: ControlProblem, plant: Plant, reading: _Reading, last: StructuredGain | None) -> _Design:
    """Design each input's gain on its own neighbourhood. `last` is there to match the signature of `_dense`."""
    allowed, links = reading.allowed, reading.links
    if allowed is None and links is not None:
        # All the links exist, and a neighbourhood has a use for the near ones.
        allowed = links.within(3, problem.tick)[reading.devices]
    A, B, Q, R, W = plant
    F, curvatures = local_gain(A, B, Q, R.diagonal(), W, None if allowed is None else reading.states(allowed))
    return _Design(F, curvatures, reading.pattern_of(F), not _grows(A, B, F))


def _grows(A: Any, B: Any, F: Any) -> bool:
    """Whether a typical state is still growing after a while."""
    x, growth = np.random.default_rng(0).standard_normal(A.shape[0]), []
    for _ in range(_GROWTH_TICKS):
        x = A @ x - B @ (F @ x)
        if not (size := np.linalg.norm(x)):
            return False
        x /= size
        growth.append(np.log(size))
        if sum(growth[1:]) < -15:
            return False
    return sum(growth[_GROWTH_TICKS // 2 :]) > 0
