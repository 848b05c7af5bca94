"""State estimators for output feedback."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError

from ... import arrays
from ...arrays import DENSE_UP_TO, dense
from ...engine import Block, Context
from ...inner_loop import Estimate, LowRankEstimate, Measurement
from ...inner_loop.timing import require_every_tick
from ...models import Model
from ...numerics.linalg.arrays import submatrix
from ...numerics.linalg.low_rank import from_matrix
from ...problems import NonlinearProblem, Specification
from ...problems.goals import vector_at
from .screening import note_implausible, screened

_ROUNDING = 1e-7  # of a reading
USUAL_RANK = 100  # at 60 the settled error is as good, but at first it can be twice the exact filter's


def least_noise(seen: np.ndarray, noise_root: np.ndarray) -> np.ndarray:
    """Return the root of a tiny extra noise, far below any V, that regularises the measurement update.

    Without it, exact and redundant sensors would make the innovation covariance singular. `seen` is C times the root of
    the prior covariance.
    """
    spread, stated = np.linalg.norm(seen, axis=1), np.linalg.norm(noise_root, axis=1)
    return np.diag(
        np.clip(np.where(stated > 0, 1e-3 * stated, np.inf), 1e-15 * spread, 1e-10 * spread) + 1e-150
    )


def corrected(prior: Estimate, C: np.ndarray, noise_root: np.ndarray, innovation: np.ndarray) -> Estimate:
    """The measurement update, as one QR factorisation of square roots."""
    rows, size = C.shape
    if not rows:
        return prior
    seen = C @ prior.root
    noise = np.vstack([noise_root.T, least_noise(seen, noise_root)])
    stacked = np.block([[noise, np.zeros((len(noise), size))], [seen.T, prior.root.T]])
    factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    factor *= np.copysign(1.0, factor.diagonal())[:, None]  # rounding must not flip a draw from the root
    whitened = np.linalg.solve(factor[:rows, :rows].T, innovation)
    return Estimate(prior.mean + whitened @ factor[:rows, rows:], factor[rows:, rows:].T.copy())


def _corrected_low_rank(
    prior: LowRankEstimate, C: Any, noise_root: np.ndarray, innovation: np.ndarray
) -> Estimate:
    """Make the measurement update of a low-rank estimate, in the coordinates of its root's columns."""
    if not len(innovation):
        return prior
    split = prior.covariance.split_for(C)
    size = split.root.shape[1]
    reduced = corrected(Estimate(np.zeros(size), np.eye(size)), C @ split.root, noise_root, innovation)
    return LowRankEstimate(
        prior.mean + split.root @ reduced.mean, split.root @ reduced.root, split.independent
    )


def predicted(mean: np.ndarray, *roots: np.ndarray, screening: np.ndarray | None = None) -> Estimate:
    """The estimate whose covariance is the sum of those with the given square roots."""
    return Estimate(
        mean, np.asarray(np.linalg.qr(np.hstack(roots).T, mode="r")).T.copy(), screening=screening
    )


def widened(estimate: Estimate, root: np.ndarray) -> Estimate:
    """Add root root' to the covariance of the estimate's first entries. A low-rank estimate gets only the diagonal."""
    if isinstance(estimate, LowRankEstimate):
        return replace(estimate, independent=estimate.independent + (root**2).sum(axis=1))
    root = np.pad(root, ((0, len(estimate.mean) - len(root)), (0, 0)))
    return predicted(estimate.mean, estimate.root, root, screening=estimate.screening)


def reading_variances(estimate: Estimate, C: Any) -> np.ndarray:
    """The diagonal of C Z C'."""
    variances = ((C @ estimate.root) ** 2).sum(axis=1)
    return variances + (C * C) @ estimate.independent if isinstance(estimate, LowRankEstimate) else variances


def with_more_noise(noise_root: Any, variances: np.ndarray) -> Any:
    """Return a root of the noise covariance with `variances` added to its diagonal."""
    return np.hstack([dense(noise_root), np.diag(np.sqrt(variances))]) if variances.any() else noise_root


def usable_readings(ctx: Context, measurement: Measurement) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows of C, the values and the extra noise variances of the readings that are new and not missing."""
    rows = np.ravel(measurement.rows).astype(
        int, casting="same_kind" if np.size(measurement.rows) else "unsafe"
    )
    values = arrays.signal_vector("measurement", measurement.values, len(rows))
    if not ctx.is_fresh("measurement"):  # a slower sensor's held reading has been counted already
        return rows[:0], values[:0], values[:0]
    if not (present := np.isfinite(values)).all():
        ctx.note("a reading was missing, and was skipped")
    noise = np.zeros(len(rows)) if measurement.variances is None else np.asarray(measurement.variances)
    return rows[present], values[present], noise[present]


class KalmanFilter(Block):
    r"""The Kalman filter in square-root form, for sensors and a model that may change on every tick.

    Its inputs are a `measurement`, the applied input `u` and the `model`. It must run on every tick.
    `prior` is the `Estimate` of x(t) before tick t's readings, `posterior` the one after them, and `x`
    the posterior's mean. It starts from mean x0_mean and covariance X0. A reading that is NaN or masked is skipped,
    and one that a slower block holds counts once. An outlier is left out, unless the sensor's next confirms it.

    Parameters
    ----------
    spec : Specification
        It gives C, W, V, the load and the start. It comes from `problem.specification()`.
    rank : int, optional
        The covariance is kept as a diagonal plus so many directions, which must cover the modes that grow or fade
        slowly. A rank of n or more is the exact filter. That is the default up to 400 states, and 100 beyond.

    Notes
    -----
    With C and V cut to the readings y that are used, the prior's mean m and covariance Z become the posterior's:

    .. math:: L = Z C^T (C Z C^T + V)^{-1}

    .. math:: m^+ = m + L (y - C m), \quad Z^+ = Z - L C Z

    With the load c, the next tick's prior is

    .. math:: m = A m^+ + B u + c, \quad Z = A Z^+ A^T + W

    The exact filter makes both steps by QR factorisations of square roots.

    Examples
    --------
    >>> from netloop import KalmanFilter, Problem, regulator
    >>> problem = Problem(0.9, X0=1.0, W=0.1, V=1.0)
    >>> diagram = regulator(problem, actuators=1, sensors=1, steps=5)
    >>> _ = diagram.replace("filter", KalmanFilter(problem.specification(5)))
    >>> diagram.run(6, log=["filter.posterior"])["filter.posterior"][0].covariance.round(3).tolist()
    [[0.5]]
    """

    pure = True
    inputs: tuple[str, ...] = ("measurement", "u", "model")
    outputs: tuple[str, ...] = ("prior", "posterior", "x")
    feedthrough = ("measurement",)

    def __init__(self, spec: Specification, *, rank: int | None = None) -> None:
        usual = USUAL_RANK if spec.n > DENSE_UP_TO else spec.n
        self.spec, self.rank = spec, usual if rank is None else whole_number("rank", rank, 1)
        self._sizes, self._C = np.sqrt(spec.variances), spec.C
        self._reading_sizes, self._noise = abs(spec.C) @ self._sizes, spec.V.diagonal()
        if self.rank >= spec.n:
            self._C = dense(spec.C)
            self._W_root, self._V_root = (dense(arrays.covariance_root(each)) for each in (spec.W, spec.V))

    def start(self, ctx: Context) -> Estimate:
        require_every_tick(
            ctx, "measurement", "a filter must run on every tick, as its model advances the state by one"
        )
        if self.rank >= self.spec.n:
            return Estimate(self.spec.x0_mean, dense(arrays.covariance_root(self.spec.X0)))
        ctx.note(f"the filter is approximate: its covariance is a diagonal plus a part of rank {self.rank}")
        first = from_matrix(self.spec.X0, self.rank, self._sizes)
        return LowRankEstimate(self.spec.x0_mean, first.root, first.independent)

    def output(self, ctx: Context, prior: Estimate, measurement: Measurement) -> tuple[Any, ...]:
        """The prior, the posterior after this tick's readings, and the posterior's mean."""
        if not isinstance(measurement, Measurement):
            raise InputError("input 'measurement' must be a Measurement, as a SensorSelector gives.")
        expected, C = self._expected(ctx.tick, prior.mean)
        rows, values, more = usable_readings(ctx, measurement)
        scores = self._scores(prior, C[rows], rows, values, expected[rows], more)
        accepted, record = screened(ctx, self.spec.sensors, prior.screening, rows, scores)
        note_implausible(ctx, self.spec.sensors, record)
        rows, values, more = rows[accepted], values[accepted], more[accepted]
        if isinstance(prior, LowRankEstimate):
            noise_root = with_more_noise(arrays.covariance_root(submatrix(self.spec.V, rows)), more)
            posterior = _corrected_low_rank(prior, C[rows], noise_root, values - expected[rows])
        else:
            noise_root = with_more_noise(self._V_root[rows], more)
            posterior = corrected(prior, dense(C[rows]), noise_root, values - expected[rows])
        ctx.work = posterior, record
        if not np.abs(posterior.root[: self.spec.n] / self._sizes[:, None]).max(initial=0.0) < 1e60:
            ctx.stop("the estimate's covariance diverged")
        return prior, posterior, posterior.mean

    def update(
        self, ctx: Context, prior: Estimate, measurement: Measurement, u: np.ndarray, *model: Model
    ) -> Estimate:
        """Predict the next tick's prior from the posterior and u."""
        posterior, record = ctx.work
        mean, A = self._advanced(ctx.tick, posterior.mean, self._input(u), *model)
        if not isinstance(posterior, LowRankEstimate):
            return predicted(mean, A @ posterior.root, self._W_root, screening=record)
        later = posterior.covariance.after(A, self.spec.W, self.rank, self._sizes)
        return LowRankEstimate(mean, later.root, later.independent, screening=record)

    def _scores(
        self,
        prior: Estimate,
        C: Any,
        rows: np.ndarray,
        values: np.ndarray,
        expected: np.ndarray,
        more: np.ndarray,
    ) -> np.ndarray:
        """Return the normalised innovations: each one's absolute value over its standard deviation."""
        variances = reading_variances(prior, C) + self._noise[rows] + more
        rounding = _ROUNDING * (np.abs(expected) + self._reading_sizes[rows]) + 1e-300
        return np.abs(values - expected) / (np.sqrt(variances) + rounding)

    _widened = staticmethod(widened)

    def _input(self, u: Any) -> np.ndarray:
        return arrays.vector("input 'u'", arrays.signal_vector("u", u, self.spec.actuators.channel_count))

    def _expected(self, tick: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the predicted readings at x, and their Jacobian."""
        return self._C @ x, self._C

    def _advanced(self, tick: int, x: np.ndarray, u: np.ndarray, *models: Any) -> tuple[np.ndarray, Any]:
        """Return the predicted next state, and its Jacobian with respect to x."""
        (model,) = models
        if hasattr(model, "predict"):  # learnt nonlinear equations
            return np.clip(
                model.predict(tick, x, u), *model.state_limits or (None, np.inf)
            ), model.derivatives(tick, x, u)[0]
        load = vector_at(self.spec.load, tick) if model.load is None else model.load
        return model.A @ x + model.B @ u + load, model.A


class ExtendedKalmanFilter(KalmanFilter):
    r"""The Kalman filter for a `NonlinearProblem`, with f and h linearised at the estimate.

    It takes the noise as additive, with mean 0 and the problem's covariances W and V. Its ports are those of
    `KalmanFilter`, without `model`.

    Parameters
    ----------
    problem : NonlinearProblem
        It gives f, h, the noise and the start.
    rank : int, optional
        As for `KalmanFilter`.

    Notes
    -----
    With C the derivative of h at the prior's mean m, and the gain L of `KalmanFilter`,

    .. math:: m^+ = m + L (y - h(m)), \quad Z^+ = Z - L C Z

    With A the derivative of f in x at :math:`m^+` and u, the next tick's prior is

    .. math:: m = f(m^+, u), \quad Z = A Z^+ A^T + W

    Both functions are taken without noise. Where the plant clips its state, that mean is clipped too.

    Examples
    --------
    >>> from netloop import ExtendedKalmanFilter, NonlinearProblem, regulator
    >>> problem = NonlinearProblem(lambda x, u, w, theta: x / (1 + x**2) + u + w, states=1, X0=1.0, W=0.1, V=1.0)
    >>> diagram = regulator(problem, "fixed", actuators=1, sensors=1, steps=5)
    >>> _ = diagram.replace("filter", ExtendedKalmanFilter(problem))
    >>> diagram.run(6, log=["filter.posterior"])["filter.posterior"][0].covariance.round(3).tolist()
    [[0.5]]
    """

    pure = True
    inputs = ("measurement", "u")

    def __init__(self, problem: NonlinearProblem, *, rank: int | None = None) -> None:
        super().__init__(problem.specification(), rank=rank)
        self.problem = problem

    def _expected(self, tick: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.problem.measure(tick, x, self.problem.no_v), self.problem.output_derivative(tick, x)

    def _advanced(self, tick: int, x: np.ndarray, u: np.ndarray, *models: Model) -> tuple[np.ndarray, Any]:
        problem = self.problem
        return problem.clipped(problem.advance(tick, x, u, problem.no_w)), problem.derivatives(tick, x, u)[0]
