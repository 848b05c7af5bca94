"""An approximate placement for a large sparse network, without any n x n matrix.

Devices are added one at a time. A few draws of the start and the noise are run under the set so far, with the
block-diagonal terminal cost for a law. The next device is the one that would have saved most on the way.
Sensors are the actuators of the transposed network.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix, column_products, dense
from ...engine.progress import progress_bar
from ...models import Model
from ...numerics.linalg.arrays import submatrix
from ...numerics.riccati.block_diagonal import BlockDiagonal, block_size
from ...numerics.riccati.cost_to_go import CostToGo, RiccatiMap, Stretch
from ...problems.devices import Set
from ...problems.limits import Rules
from ..choice import for_whole_run
from ..mpc.problem import drift
from ..selection import forward_selection
from ..situation import Situation
from .best_set import representatives
from .held_cost import Pair, steps_left

_PROBES, _PROBE_ENTRIES = 32, 2**23  # fewer probes on the largest networks
_MODELS = 3  # that stand for a changing run; the search's time is in proportion
_LONGEST_RUN = 256  # ticks
_LARGE = 1e60  # at which a run has shown enough


class _Model(NamedTuple):
    """x+ = A x + B u + load, for so many ticks, at the cost x'Qx + u'Ru. `start` is the mean of the first state."""

    A: Matrix
    B: Matrix
    Q: Matrix
    R: Matrix
    variances: np.ndarray  # of the first state, with all the noise of the run added
    start: np.ndarray | float
    load: np.ndarray | float
    ticks: int


def pair_by_probes(situation: Situation) -> Pair:
    spec, task, steps = situation.spec, situation.task, steps_left(situation)
    noise, actuated, sensed = spec.X0 / steps + spec.W, [], []
    for tick, length in representatives(situation, _MODELS):
        model, Q, ticks = situation.model_at(tick), spec.Q.at(tick), min(length, _LONGEST_RUN)
        if (
            dynamics := situation.dynamics
        ) is not None:  # a held set must serve at the goal, wherever the run starts
            model = Model(
                *dynamics.derivatives(
                    situation.known_tick(tick), np.zeros(spec.n) + situation.reference_at(0)
                )
            )
        start, load = spec.x0_mean - situation.reference_at(0), drift(situation, situation.reference_at(0))
        actuated.append(
            _Model(model.A, model.B, Q, spec.R.at(tick), length * noise.diagonal(), start, load, ticks)
        )
        V = sp.diags_array(
            spec.V.diagonal() + 1e-9 * ((spec.C * spec.C) @ spec.variances) + 1e-300, format="csr"
        )
        sensed.append(_Model(model.A.T, spec.C.T, noise, V, length * Q.diagonal(), 0.0, 0.0, ticks))
    return _greedy(actuated, task.actuators, steps), None if task.sensors is None else _greedy(
        sensed, task.sensors, steps
    )


def _greedy(models: Sequence[_Model], rules: Rules, steps: int) -> Set:
    savers, devices = [_saver(each) for each in models if rules.most], rules.devices

    def worth(chosen: Set, additions: list[int]) -> np.ndarray:
        bar.update()
        savings = np.sum([each(devices.channels(chosen)) for each in savers], axis=0)
        return (devices.totals(savings) - steps * rules.running)[additions]

    with progress_bar(total=rules.most, desc=f"choosing {devices.kind}s", unit="device") as bar:
        return forward_selection(for_whole_run(rules, steps), worth)


def _saver(model: _Model) -> Callable[[np.ndarray], np.ndarray]:
    """The function from the columns in use to what each column would save."""
    A, B, n = sp.csr_array(model.A), sp.csc_array(model.B), model.A.shape[0]
    blocks, weights = BlockDiagonal(A, block_size(n)), model.R.diagonal()
    own_A, own_Q = blocks.gather(A), blocks.gather(model.Q)
    count = int(np.clip(_PROBE_ENTRIES // n, 4, _PROBES))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n, count))
    starts = np.column_stack([signs * np.sqrt(model.variances / count)[:, None], np.zeros(n) + model.start])

    def savings(columns: np.ndarray) -> np.ndarray:
        own = B[:, columns]
        riccati = RiccatiMap(own_A, blocks.gather(own @ sp.diags_array(1 / weights[columns]) @ own.T), own_Q)
        stretch = Stretch(None, lambda: riccati, 1 << model.ticks.bit_length() - 1)
        P = blocks.scatter(CostToGo(0).solve([stretch], b"", lambda: 0 * own_Q).P)
        weighted = sp.csr_array(B.T @ P)
        inverse = np.linalg.inv(submatrix(model.R, columns) + dense(weighted[columns] @ own))
        x, squares, first = starts, np.zeros(B.shape[1]), np.abs(starts).max()
        for _ in range(model.ticks):
            x = A @ x
            x[:, -1] += model.load
            x -= own @ (inverse @ (weighted[columns] @ x))
            slopes = weighted @ x
            squares += np.einsum("ij,ij->i", slopes, slopes)
            if not 1e-3 * first < np.abs(x).max() < _LARGE * first:
                break
        return squares / (weights + column_products(B, weighted.T))

    return savings
