"""Learning the parameters of A from partial, noisy readings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError, TooLargeError

from ...arrays import Matrix, dense
from ...engine import Block, Context
from ...inner_loop import Estimate, Measurement
from ...models import Model, Uncertainty
from ...problems import Problem
from ...problems.series import Series, stretches
from ..learning.affine import Affine, Family, with_effects
from ..learning.least_squares import LeastSquares
from ..learning.recursive import EFFECT_DEVIATION
from ..learning.samples import topology_of, typical_sizes
from ..learning.structured import Structured
from ..learning.tailored import OutbreakRates
from .kalman import KalmanFilter, predicted

_MOST_UNKNOWNS = 800  # states and parameters
_EFFECT_DRIFT = 2e-3  # the variance on each tick of an effect that is lost once in 500 ticks


@dataclass(frozen=True, eq=False)
class EntryUncertainty(Uncertainty):
    """The errors of the entries at (`rows`, `columns`) have the covariance root root'."""

    rows: np.ndarray
    columns: np.ndarray
    root: np.ndarray
    n: int

    def deviations(self) -> Matrix:
        return self.matrix(np.linalg.norm(self.root, axis=1))

    def draw(self, rng: np.random.Generator) -> Matrix:
        return self.matrix(self.root @ rng.standard_normal(self.root.shape[1]))

    def matrix(self, entries: np.ndarray) -> Matrix:
        return sp.csr_array((entries, (self.rows, self.columns)), (self.n, self.n))


class Entries:
    """The family of matrices whose parameters are the entries on a topology, which may vary."""

    def __init__(self, topology: Series, steps: int | None, prior: Any) -> None:
        if topology.varies and steps is None:
            raise InputError(
                "Learning a changing topology from outputs needs the length of the run. Give steps."
            )
        self._topology, self._n = topology, topology.shape[0]
        union: Any = sum(dense(topology.at(ticks.start)) for ticks in stretches(steps or 1, topology))
        self._rows, self._columns = np.nonzero(union)
        self.prior = np.broadcast_to(dense(prior), topology.shape)[self._rows, self._columns]

    def ratios(self, units: np.ndarray) -> np.ndarray:
        """The unit of each parameter."""
        return units[self._rows] / units[self._columns]

    def regressors(self, tick: int, x: np.ndarray) -> np.ndarray:
        regressors = np.zeros((self._n, len(self.prior)))
        regressors[self._rows, np.arange(len(self.prior))] = x[self._columns] * self._present(tick)
        return regressors

    def spread(self, tick: int, variances: np.ndarray, root: np.ndarray) -> np.ndarray:
        return np.bincount(
            self._rows, variances * (root**2).sum(axis=1)[self._columns] * self._present(tick), self._n
        )

    def model(self, tick: int, theta: np.ndarray, root: np.ndarray, B: Matrix) -> Model:
        present = self._present(tick)
        uncertainty = EntryUncertainty(self._rows, self._columns, root * present[:, None], self._n)
        return Model(uncertainty.matrix(theta * present), B, uncertainty)

    def _present(self, tick: int) -> np.ndarray:
        return dense(self._topology.at(tick))[self._rows, self._columns]


class JointKalmanFilter(KalmanFilter):
    """An extended Kalman filter for the state and the parameters of A together, from y and u alone.

    `unknowns` is an `Affine`, `Structured` or `LeastSquares` block, and gives the parameters, their prior
    and `forgetting`, which here lets their variance grow back towards the prior's. There is no window
    and no change detection. Beside the outputs of `KalmanFilter` it puts out the `model`.
    """

    pure = True
    inputs = ("measurement", "u")
    outputs = ("prior", "posterior", "x", "model")

    def __init__(self, problem: Problem, unknowns: Block, steps: int | None = None) -> None:
        super().__init__(problem.specification())
        if not isinstance(unknowns, Affine | Structured | LeastSquares) or isinstance(
            unknowns, OutbreakRates
        ):
            raise InputError(
                f"{type(unknowns).__name__} needs the whole state. Under output feedback use Affine, "
                "'structured' or 'least-squares'."
            )
        if unknowns.window is not None or unknowns.noise is not None:
            raise InputError(
                "Under output feedback an estimator has no window, and takes its noise from W. Use forgetting."
            )
        n, self._B, self.forgetting = problem.n, problem.B, unknowns.forgetting
        self._family: Family | Entries
        sizes, load_sizes = typical_sizes(problem)
        if isinstance(unknowns, Affine):
            load_scale = float(np.sqrt(np.mean(load_sizes**2)))
            self._family = unknowns.family(load_scale / unknowns.deviation(n))
            self._deviations = unknowns.prior_deviations(load_sizes / load_scale, n)
        elif unknowns.constant:
            raise InputError(
                "Under output feedback only Affine and UnknownLoad learn a constant term. Use one."
            )
        else:
            pattern = (
                problem.A
                if isinstance(unknowns, Structured)
                else Series("A", np.ones((n, n)), lambda _, A: A)
            )
            self._family = Entries(
                topology_of(pattern), steps, 0.0 if unknowns.prior is None else unknowns.prior
            )
            self._deviations = unknowns.deviation(n) * self._family.ratios(unknowns.entry_units(sizes, n))
        # After the family's parameters come the changes in the actuators' effects, if they are learnt.
        changes = np.zeros(problem.B.shape[1] * unknowns.learn_actuators)
        self._theta = np.append(self._family.prior, changes)
        self._deviations, count = np.append(self._deviations, changes + EFFECT_DEVIATION), len(self._theta)
        if n + count > _MOST_UNKNOWNS:
            raise TooLargeError(
                f"Learning from outputs is limited to {_MOST_UNKNOWNS} states and parameters; these are {n} and "
                f"{count:,}. Read the whole state, or use fewer parameters: 'structured' has one for each edge, "
                "and Affine one for each term."
            )
        self._C = np.pad(self._C, ((0, 0), (0, count)))

    def prior_model(self) -> Model:
        """The model before any reading."""
        return self._model(0, self._theta, np.diag(self._deviations))

    def _model(self, tick: int, theta: np.ndarray, root: np.ndarray) -> Model:
        own, changes = np.split(theta, [len(self._family.prior)])
        B = with_effects(self._B.at_or_last(0 if len(changes) else tick), changes)
        return self._family.model(tick, own, root[: len(own)], B)

    def start(self, ctx: Context) -> Estimate:
        state, theta = super().start(ctx), self._theta
        root = np.diag(np.pad(self._deviations, (self.spec.n, 0)))
        root[: self.spec.n, : self.spec.n] = state.root
        return Estimate(np.concatenate([state.mean, theta]), root)

    def output(self, ctx: Context, joint: Estimate, measurement: Measurement) -> tuple[Any, ...]:
        n, posterior = self.spec.n, super().output(ctx, joint, measurement)[1]
        model = self._model(ctx.tick, posterior.mean[n:], posterior.root[n:])
        ctx.work = posterior, model
        before, after = (Estimate(each.mean[:n], each.root[:n]) for each in (joint, posterior))
        return before, after, after.mean, model

    def update(
        self, ctx: Context, joint: Estimate, measurement: Measurement, u: np.ndarray, *_: Model
    ) -> Estimate:
        n, (posterior, model) = self.spec.n, ctx.work
        x, state_root, theta_root = posterior.mean[:n], posterior.root[:n], posterior.root[n:]
        variances = (theta_root**2).sum(axis=1)
        u, own = self._input(u), len(self._family.prior)
        moved = model.A @ state_root + self._family.regressors(ctx.tick, x) @ theta_root[:own]
        if len(theta_root) > own:
            moved += self._B.at(0) @ (u[:, None] * theta_root[own:])
        # Linearising drops the product of the two errors. Without it the filter grows sure too early.
        product = self._family.spread(ctx.tick, variances[:own], state_root)
        growth = variances * (1 / self.forgetting - 1) + _EFFECT_DRIFT * (np.arange(len(variances)) >= own)
        drift = np.clip(self._deviations**2 - variances, 0, growth)
        return predicted(
            np.concatenate([self._advanced(ctx.tick, x, u, model)[0], posterior.mean[n:]]),
            np.vstack([moved, theta_root]),
            np.pad(self._W_root, ((0, len(variances)), (0, 0))),
            np.diag(np.sqrt(np.concatenate([product, drift]))),
        )
