"""The cost of the rest of the run, for a plan to end in.

The future is relaxed: each of M free actuators is on for the share z = K / M of the time, and so costs R / z.
That is what switching achieves on a finely sampled plant. A set that is held has the shares 1 and 0.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix, dense
from ...network import Model, Specification
from ...network.devices import Set
from ...network.limits import Rules
from ...network.series import fingerprint
from ...numerics.cost_to_go import CostToGo, Solution, Span, Stretch
from ...numerics.patches import Patches
from ..situation import Situation
from ..stages import is_small
from .schedule import FOREVER, Schedule, phases

RELAXED: Schedule = ((None, FOREVER),)
_PATCH = 32  # states; a product with P then takes about as long as a few with A
_PATCH_ENTRIES = 2**19  # in all patches together, which makes them smaller on the largest networks
_SEEN_AHEAD = 32  # known changes count for one to two times so many ticks, and the last of them stands
_NEGLIGIBLE = 1e-10


class _Matrices(NamedTuple):
    key: tuple[bytes, ...]
    model: Model
    Q: Matrix
    R: Matrix


def terminal_cost(situation: Situation, schedule: Schedule, tick: int, *, exact: bool = False) -> Solution:
    """P, where x'Px is the least state and input cost from `tick` on under the schedule, without noise.

    Unless `exact`, lengths are rounded to three binary digits, so that most ticks reuse an earlier P.
    """
    stretches, known = [], _known_future(situation)
    for chosen, first, stop in phases(situation, schedule, tick):
        for matrices, until in known:
            if (length := min(stop, until) - first) > 0:
                spare = 0 if exact else max(length.bit_length() - 3, 0)
                stretches.append(_stretch(situation, matrices, chosen, length >> spare << spare))
                first += length
    return _solved(situation, stretches, b"terminal", situation.spec.terminal)


def relaxed_cost_over(situation: Situation, ticks: int) -> Matrix:
    """P for so many relaxed ticks alone, on the present model."""
    stretch = _stretch(situation, _known_future(situation)[0][0], None, ticks)
    return _solved(situation, [stretch], b"nothing", sp.csr_array((situation.spec.n,) * 2)).P


def assumptions(situation: Situation) -> tuple[Any, ...]:
    """Equal on ticks whose terminal costs take the same view of the future."""
    ends = [(matrices.key, until) for matrices, until in _known_future(situation)]
    return _available_key(situation), *ends


def shares(rules: Rules, available: np.ndarray) -> np.ndarray:
    """For each device, its share of the time in the relaxed future."""
    required = rules.devices.mask(rules.required)
    free = available & ~required
    return required + free * min(1.0, (rules.most - required.sum()) / max(free.sum(), 1))


def reach(B: Matrix, R: Matrix, shares: np.ndarray) -> Matrix:
    """B (R / z)^-1 B', for a share z of each column. For a sparse B, only the diagonal of R counts."""
    used = np.flatnonzero(shares)
    B, weights = B[:, used], R.diagonal()[used] / shares[used]
    if sp.issparse(B):
        return B @ sp.diags_array(1 / weights) @ B.T
    R = dense(R)[np.ix_(used, used)]
    np.fill_diagonal(R, weights)
    return B @ np.linalg.solve(R, B.T)


def state_variances(spec: Specification) -> np.ndarray:
    """A positive variance for each state, in its own units: that of the start and the noise."""
    variances = spec.X0.diagonal() + spec.W.diagonal()
    return np.where(variances > 0, variances, variances.max() or 1.0)


def trace_of_weight(Q: Matrix, variances: np.ndarray) -> np.ndarray:
    """A negligible weight for each state, with which an unstable mode is held even if it costs nothing."""
    return _NEGLIGIBLE * np.mean(Q.diagonal() * variances) / variances


def solver_of(situation: Situation) -> CostToGo:
    """It has room for 50 matrices, the doublings of one set, and for more while that is cheap."""
    n, size = situation.spec.n, _patch_size(situation)
    return situation.recall("cost to go", None, lambda: CostToGo(max(2**26, 400 * n * (size or n))))


def _known_future(situation: Situation) -> list[tuple[_Matrices, int]]:
    """The matrices that the designer expects, each with the tick on which it ends."""
    spec, now = situation.spec, situation.tick
    varies = any(series.varies for series in (spec.Q, spec.R, *(situation.task.future or ())))
    first = now - now % _SEEN_AHEAD if varies else 0
    stop = min(first + 2 * _SEEN_AHEAD, spec.steps or FOREVER) if varies else 1

    def scan() -> list[tuple[_Matrices, int]]:
        known: list[tuple[_Matrices, int]] = []
        for tick in reversed(range(now, stop)) if varies else [now]:
            if not known or known[-1][0].key != situation.key(tick):
                matrices = _Matrices(
                    situation.key(tick), situation.model_at(tick), spec.Q.at(tick), spec.R.at(tick)
                )
                known.append((matrices, tick + 1 if known else FOREVER))
        return known[::-1]

    present = situation.key(now)
    known = situation.recall("known future", (first, present), scan, 1)
    return [each for each in known if each[1] > now]


def _available_key(situation: Situation) -> bytes:
    choice = situation.actuators
    return fingerprint(choice.available) if choice.rules.outages else b""


def _stretch(situation: Situation, matrices: _Matrices, chosen: Set | None, ticks: int) -> Stretch:
    key = (matrices.key, _patches(situation)[0], _available_key(situation) if chosen is None else chosen)
    return Stretch(key, partial(_one_tick, situation, matrices, chosen), ticks)


def _one_tick(situation: Situation, matrices: _Matrices, chosen: Set | None) -> Span:
    choice, spec, (_, model, Q, R) = situation.actuators, situation.spec, matrices
    own = shares(choice.rules, choice.available) if chosen is None else spec.actuators.mask(chosen)
    B = dense(model.B) if _patch_size(situation) is None else sp.csc_array(model.B)
    G = reach(B, R, spec.actuators.by_channel(own))
    floor = sp.diags_array(trace_of_weight(Q, state_variances(spec)))
    gather = _patches(situation)[1].gather
    return Span(gather(model.A), gather(G), gather(Q) + gather(floor))


def _patch_size(situation: Situation) -> int | None:
    if is_small(situation) or not sp.issparse(situation.model.A):
        return None
    return min(_PATCH, max(4, _PATCH_ENTRIES // situation.spec.n))


def _patches(situation: Situation) -> tuple[bytes, Patches]:
    size, model = _patch_size(situation), situation.model
    key = b"" if size is None else model.key
    return key, situation.recall("patches", key, lambda: Patches(model.A, size), 1)


def _solved(situation: Situation, stretches: list[Stretch], last_key: bytes, last: Matrix) -> Solution:
    size, (layout, patches) = _patch_size(situation), _patches(situation)
    if not stretches:
        return Solution(last_key, last if size else dense(last), True)

    def solve() -> Solution:
        solved = solver_of(situation).solve(stretches, last_key + layout, lambda: patches.gather(last))
        return solved._replace(
            P=situation.recall("scattered", solved.key, lambda: patches.scatter(solved.P), 1)
        )

    key = (last_key, *((each.key, each.ticks) for each in stretches))
    return situation.recall("terminal costs", key, solve, 2 if size else 8)
