"""The objective of the search where input limits or nonlinear dynamics leave the expected cost without a formula."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp

from ...arrays import SPARSE_FROM, covariance_root, dense
from ...numerics.linalg.bounded import Box
from ...numerics.mpc.stage import Stage
from ...numerics.set_scoring.held_laws import HeldLaws
from ...problems.actuation import with_zero
from ...problems.devices import Set
from ...problems.limits import as_set
from ..mpc.constraints import may_rest
from ..mpc.problem import problem_of
from ..selection import shortlisted
from ..situation import Situation
from ..whole_run import first_mean, lifted_stages

_DRAWS, _NONLINEAR_DRAWS = 32, 4  # of the start and the noise; each of the second is a call of f on each tick
_FLOPS_FOR_A_ROUND = 1e10  # about a second
_FLOPS_OF_A_TICK = 2e6  # what the interpreter's own time on a simulated tick is worth


class SimulatedCost:
    """The mean cost of holding a set, over fixed draws of the start and the noise.

    The law is the set's optimal linear one, clipped. That is only a guide to what a constrained plan achieves,
    but it sees what the linear cost cannot: an actuator that would have to push the wrong way, or too hard.
    """

    def __init__(self, situation: Situation, steps: int) -> None:
        spec, mean, rng = situation.spec, first_mean(situation), np.random.default_rng(0)
        self._situation, self._stages, n = situation, lifted_stages(situation, steps), len(mean)
        self._boxes = [
            problem_of(situation).input_box(situation.tick + tick).take(np.s_[:, None])
            for tick in range(steps)
        ]
        if may_rest(problem_of(situation)):
            self._boxes = [Box(*with_zero(each)) for each in self._boxes]
        count = (_NONLINEAR_DRAWS if situation.dynamics else _DRAWS) // 2

        def draws(covariance: np.ndarray, ticks: int) -> np.ndarray:
            half = dense(covariance_root(covariance)) @ rng.standard_normal((ticks, spec.n, count))
            return np.pad(np.concatenate([half, -half], axis=2), ((0, 0), (0, n - spec.n), (0, 0)))

        self._starts, self._noise = mean[:, None] + draws(spec.X0, 1)[0], draws(spec.W, steps)
        with np.errstate(all="ignore"):
            self._laws = HeldLaws(self._stages, low_rank=n >= SPARSE_FROM)
        self._cost = cache(lambda chosen: self._simulate(chosen)[0])
        self._weights = {
            stage: sp.csr_array(stage.Q) if np.count_nonzero(stage.Q) < stage.Q.size / 50 else stage.Q
            for stage in set(self._stages)
        }
        self._inputs = {stage: stage.B.T.copy() for stage in set(self._stages)}
        self.affordable = max(3, int(_FLOPS_FOR_A_ROUND / (steps * (5 * n**3 + _FLOPS_OF_A_TICK))))

    def rank(self, sets: Sequence[Set]) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(sets), dtype=int), np.array([self._cost(as_set(each)) for each in sets])

    def additions(self, base: Set, others: list[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
        totals = self._situation.spec.actuators.totals
        others = shortlisted(others, self.affordable, lambda: totals(self._simulate(base, valuing=True)[1]))
        return others, *self.rank([(*base, other) for other in others])

    def _simulate(self, chosen: Set, valuing: bool = False) -> tuple[float, np.ndarray]:
        """The cost, and if `valuing`, what each input would save on single ticks along the way."""
        columns, x, cost = self._situation.spec.actuators.channels(chosen), self._starts, 0.0
        benefits = np.zeros(self._situation.spec.actuators.channel_count)
        with np.errstate(all="ignore"):  # a set that overflows ranks last
            try:
                laws = self._laws.of(columns, valuing)
            except np.linalg.LinAlgError:
                return np.inf, benefits
            for tick, (stage, (gain, weighted)) in enumerate(zip(self._stages, laws, strict=True)):
                u = self._boxes[tick].take(columns).clip(-gain @ x)
                x = self._advanced(tick, stage, x, columns, u)
                if valuing:
                    slopes = weighted @ x
                    curvatures = (stage.R.diagonal() + np.einsum("ij,ij->i", weighted, self._inputs[stage]))[
                        :, None
                    ]
                    extra = self._boxes[tick].clip(-slopes / curvatures)
                    benefits -= (extra * (2 * slopes + curvatures * extra)).sum(axis=1)
                x = x + self._noise[tick]
                cost += np.vdot(x, self._weights[stage] @ x) + np.vdot(u, stage.R[columns][:, columns] @ u)
        return cost / x.shape[1] if cost >= 0 else np.inf, np.nan_to_num(benefits)

    def _advanced(
        self, tick: int, stage: Stage, x: np.ndarray, columns: np.ndarray, u: np.ndarray
    ) -> np.ndarray:
        situation, dynamics = self._situation, self._situation.dynamics
        if dynamics is None:
            return stage.A @ x + stage.B[:, columns] @ u
        inputs = np.zeros((x.shape[1], stage.B.shape[1]))
        inputs[:, columns] = u.T
        states = x[:-1].T + situation.reference_at(tick)
        later = np.array(
            [dynamics.predict(situation.known_tick(tick), *each) for each in zip(states, inputs, strict=True)]
        )
        return np.vstack([(later - situation.reference_at(tick + 1)).T, x[-1]])
