"""`Adaptive` under output feedback: one bank of extended Kalman filters for the state and the deviations together.

Each filter estimates the augmented state (x, theta) of

    x(t+1) = (A + dA(theta)) x(t) + (B + dB(theta)) u(t) + c + dc(theta) + w(t),    y(t) = C x(t) + v(t),

where c is the load, and theta is constant between jumps. The module `hypotheses` weighs and merges the filters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from graphs.errors import InputError, TooLargeError

from ... import arrays
from ...arrays import dense
from ...engine import Block, Context, Immutable
from ...inner_loop import Estimate, Measurement
from ...inner_loop.timing import require_every_tick
from ...models import Model
from ...models.equations import noise_free_readings
from ...problems import NonlinearProblem, Problem
from ...problems.goals import vector_at
from ..filters.kalman import usable_readings
from ..filters.screening import STRAY, note_strays
from ..filters.stuck import stuck_readings, with_repeats
from .deviations import Deviations
from .findings import Findings
from .hypotheses import Hypotheses, Predictions, diagonals
from .jumps import ACTUATORS, EXPLAINED, HAZARDS, LOAD, NODE, NOISE, OUTLYING, sized

_MOST_UNKNOWNS = 800  # states and entries
_USUAL_ENTRIES = 300  # of A, beside its diagonal, as the work grows with their square
_ROUNDING = 1e-6
_UNDETECTABLE = 0.01  # of the variance of a state's estimate: a step that no reading would show
# One bank serves all the rows, so a change of one node gets a larger variance and hazard than in a row's own bank.
_NODE_VARIANCE_FACTOR, _NODE_HAZARD_FACTOR = 2.0, 20.0
_OWN_ACTUATORS = 0.1  # of an actuator's jump in variance, which a change of its node includes
_FORGETTING, _REPEATED = 0.7, 0.2  # so an outlier is repeated if another came in the last five ticks
_SHRINKAGE = 2.0  # factor on the variances that shrink the planner's coefficients, when no state is read
# Two more kinds of jump: in the state itself, and in the noise of the sensors.
_AT_FIRST, _HAZARDS = np.array([0.02, 0.02]), np.array([3e-3, 1e-3])
_STATE, _SENSORS = len(HAZARDS), len(HAZARDS) + 1


@dataclass(frozen=True, eq=False)
class AdaptiveBelief(Immutable):
    """The state of `AdaptiveFilter`: the bank before a tick's readings, and running statistics of the innovations.

    The bank's two noise levels are factors on W and V. `signals` are the regressors of the last step, and `levels`
    their moving averages. `recent` has the mean square of the last few corrections to each state, and `misfit` that of
    the normalised innovations. `outlier` says whether the last readings had an outlier, and `outliers` counts such
    ticks with exponential forgetting. `repeats` is the record that detects stuck sensors.
    """

    bank: Hypotheses
    findings: Findings
    signals: np.ndarray
    recent: np.ndarray
    misfit: float = 1.0
    outlier: bool = False
    outliers: float = 0.0
    repeats: np.ndarray | None = None
    levels: Any = 0.0


class _Estimator(Protocol):
    """What the filter needs of `Adaptive`."""

    def parameters_of(self, problem: Problem, steps: int | None, widest: int) -> Deviations: ...


class AdaptiveFilter(Block):
    """Each hypothesis is an extended Kalman filter. It has the ports of `JointKalmanFilter`, and `reopened`."""

    pure = True
    inputs = ("measurement", "u")
    outputs = ("prior", "posterior", "x", "model", "reopened")
    feedthrough = ("measurement",)

    def __init__(self, problem: Problem, estimator: _Estimator, steps: int | None = None) -> None:
        self.problem, self.estimator, n = problem, estimator, problem.n
        # A model without an A has only zeros to learn.
        widest = min(n, max(_USUAL_ENTRIES // problem.shown, 1)) if abs(problem.A.at(0)).sum() else n + 1
        widest += problem.shown < widest == n  # a lag with a small fitted coefficient may still be uncertain
        unknowns = estimator.parameters_of(problem, steps, widest)
        if n + len(unknowns.prior) > _MOST_UNKNOWNS and widest < n:
            unknowns = estimator.parameters_of(problem, steps, 1)
        self._unknowns = unknowns
        if n + len(unknowns.prior) > _MOST_UNKNOWNS:
            raise TooLargeError(
                f"Learning from outputs is limited to {_MOST_UNKNOWNS} states and entries; these are {n} and "
                f"{len(unknowns.prior):,}. Read the whole state, or learn less, as with Adaptive('B,load')."
            )
        self._C, sizes = dense(problem.C), _ROUNDING**2 * problem.variances
        self._W, self._V = (
            _regularised(problem.W, sizes),
            _regularised(problem.V, self._C**2 @ sizes + 1e-200),
        )
        self._stated_noise = np.sqrt(problem.V.diagonal())
        self._sums = (unknowns.rows == np.arange(n)[:, None]) * 1.0  # over the entries of each row

    def prior_model(self) -> Model:
        return Model(self.problem.A.at(0), self.problem.B.at(0))

    def start(self, ctx: Context) -> AdaptiveBelief:
        require_every_tick(
            ctx, "measurement", "a filter must run on every tick, as its model advances the state by one"
        )
        problem, unknowns, n = self.problem, self._unknowns, self.problem.n
        mean, stated = (
            np.append(problem.x0_mean, unknowns.prior)[None],
            np.array([problem.W.diagonal().any()]),
        )
        bank = Hypotheses.at_first(mean, np.ones((1, 2)), stated, _SENSORS + 1)
        bank.covariance[..., :n, :n] = dense(problem.X0)
        for row in range(problem.shown * (problem.uncertainty is not None)):
            own = slice(*n + unknowns.pattern.indptr[row : row + 2])
            bank.covariance[..., own, own] = unknowns.fitted_covariance(row)
        return AdaptiveBelief(bank, Findings(*[unknowns.prior] * 4), unknowns.prior, np.zeros(n))

    def output(self, ctx: Context, belief: AdaptiveBelief, measurement: Measurement) -> tuple[Any, ...]:
        if not isinstance(measurement, Measurement):
            raise InputError("input 'measurement' must be a Measurement, as a SensorSelector gives.")
        n, unknowns, (rows, values, more) = self.problem.n, self._unknowns, usable_readings(ctx, measurement)
        prior, sensors = self._estimate(belief.bank), self.problem.sensors
        repeats = with_repeats(belief.repeats, self._stated_noise, rows, values)
        errors = values - noise_free_readings(self.problem, ctx.tick, prior.mean)[rows]
        moving = ~stuck_readings(
            ctx, repeats, rows, errors, lambda row: f"sensor {sensors.labels[sensors.owners[row]]}"
        )
        rows, values, more = rows[moving], values[moving], more[moving]
        later = (
            self._corrected(ctx.tick, belief, rows, values, more)
            if len(rows)
            else replace(belief, outlier=False)
        )
        bank = later.bank
        (mean,), (variances,) = bank.moments()

        def covariance_of(row: int) -> np.ndarray:
            return bank.spread(0, slice(*n + unknowns.pattern.indptr[row : row + 2]))

        noise = np.sqrt(bank.noise[0, 0, 0] * self._W.diagonal() + _UNDETECTABLE * variances[:n])[
            unknowns.rows
        ]
        # Linearising about an estimated state makes the filter overconfident, especially when few states are read.
        unread, deviations = max(1 - len(rows) / self.problem.shown, 0), np.sqrt(variances[n:])
        planned = unknowns.cautious(mean[n:], _SHRINKAGE * unread * variances[n:], belief.levels)
        planned = unknowns.optimistic(ctx.tick, planned, deviations)
        findings, changed = belief.findings.revised(
            ctx, unknowns, (mean[n:], deviations), planned, belief.signals, noise, covariance_of
        )
        ctx.work, posterior = replace(later, findings=findings, repeats=repeats), self._estimate(bank)
        if not np.abs(posterior.root / np.sqrt(self.problem.variances)[:, None]).max() < 1e60:
            ctx.stop("the estimate's covariance diverged")
        if later.outlier and not belief.outlier:
            note_strays(ctx, sensors, rows[self._were_rejected(prior, posterior, rows, errors[moving])])
        return prior, posterior, posterior.mean, findings.model(ctx, unknowns), changed

    def _were_rejected(
        self, prior: Estimate, posterior: Estimate, rows: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """Return whether each reading was treated as an outlier: a large innovation with a small correction."""
        C = self._C[rows]
        spread = np.sqrt(((C @ prior.root) ** 2).sum(axis=1) + self._V.diagonal()[rows])
        return (np.abs(errors) > STRAY * spread) & (np.abs(C @ (posterior.mean - prior.mean)) < spread)

    def update(
        self, ctx: Context, belief: AdaptiveBelief, measurement: Measurement, u: Any
    ) -> AdaptiveBelief:
        """Make the time update of every hypothesis's extended Kalman filter."""
        belief, problem, unknowns, tick = ctx.work, self.problem, self._unknowns, ctx.tick
        u = arrays.vector("input 'u'", arrays.signal_vector("u", u, problem.actuators.channel_count))
        n, bank = (
            problem.n,
            replace(belief.bank, mean=belief.bank.mean.copy(), covariance=belief.bank.covariance.copy()),
        )
        x, theta, covariance = bank.mean[0, :, :n], bank.mean[0, :, n:], bank.covariance[0]
        z, (nominal, A) = unknowns.signals(tick, x, u), self._nominal(tick, x, u)
        of_A = unknowns.parts == 0
        rows, columns = unknowns.rows[of_A], unknowns.columns[of_A]
        derivative = np.concatenate([np.broadcast_to(A, (len(x), n, n)), self._sums * z[:, None]], axis=2)
        derivative[:, rows, columns] += (theta * unknowns.present(tick))[:, of_A]
        if unknowns.ties is not None:
            derivative[..., :n] += self._sums * theta[:, None] @ unknowns.ties
        moved = derivative @ covariance
        own = moved @ derivative.swapaxes(1, 2) + bank.noise[0, :, :1, None] * self._W
        # Linearising drops the product of the two errors. Adding its variance prevents overconfidence.
        variances = diagonals(covariance)
        diagonals(own)[...] += (variances[:, n:][:, of_A] * variances[:, columns]) @ self._sums[:, of_A].T
        covariance[:, :n], covariance[:, :, :n] = moved, moved.swapaxes(1, 2)
        covariance[:, :n, :n] = (own + own.swapaxes(1, 2)) / 2
        x[:] = nominal + (theta * z) @ self._sums.T
        # Copy z: a strided view would round differently from the contiguous array that a checkpoint restores.
        return replace(
            belief,
            bank=bank,
            signals=z[0].copy(),
            levels=unknowns.levels_after(tick, belief.levels, z[0]),
            recent=np.maximum(belief.recent, (A * A) @ belief.recent / 2),
        )

    def _widened(self, belief: AdaptiveBelief, root: np.ndarray) -> AdaptiveBelief:
        """Return the belief with root root' added to the covariance of the state."""
        covariance = belief.bank.covariance.copy()
        covariance[..., : len(root), : len(root)] += root @ root.T
        return replace(belief, bank=replace(belief.bank, covariance=covariance))

    def _children(self, tick: int, belief: AdaptiveBelief) -> tuple[np.ndarray, ...]:
        """Branch the likeliest hypothesis into one child for each kind of jump.

        Returns the children's means, noise levels and hazards, and the variances of their jumps in theta and in x. A
        jump is taken to have come before the last step. An outlier may be just a bad reading, so the children are made
        wide enough to explain it only on the next tick.
        """
        unknowns, n, z = self._unknowns, self.problem.n, belief.signals
        parent, noise = belief.bank.mean[0, 0], belief.bank.noise[0, 0]
        usual, jumps = noise[0] * self._W.diagonal(), np.pad(unknowns.variances, ((0, 2), (0, 0)))
        jumps[LOAD] += unknowns.pace * unknowns.follows_noise * usual[unknowns.rows]
        first = tick and not belief.bank.weights[0, 1:_STATE].max() > 1e-200
        hazards = (
            np.append(unknowns.at_first, _AT_FIRST)
            if first
            else np.append(HAZARDS, _HAZARDS) * (tick > 0) * unknowns.pace
        )
        excess = (belief.recent - OUTLYING / 2 * usual)[:, None]
        growth, each_row = sized(self._sums @ (jumps[:_STATE] * z * z).T, excess, hazards[:_STATE])
        jumps[:_STATE] *= growth[unknowns.rows].T
        hazards[:_STATE], shocks = each_row.min(axis=0), np.zeros((len(jumps), n))
        if not first:  # one node's change is sought where the corrections have been largest
            activity = belief.recent / usual
            jumps[NODE] += _OWN_ACTUATORS * jumps[ACTUATORS]
            jumps[NODE] *= _NODE_VARIANCE_FACTOR * (activity / (activity.max() + 1e-300))[unknowns.rows] ** 2
            hazards[NODE] *= _NODE_HAZARD_FACTOR
        # The cause of an isolated outlier has moved the state too. Repeated outliers are unlikely to be shocks.
        lone = belief.outlier and belief.outliers < 1 + _FORGETTING / 2
        shocks[slice(1, None) if lone else _STATE] = np.maximum(4 * belief.recent, OUTLYING * usual)
        if belief.outlier:
            hazards = np.minimum(EXPLAINED * hazards, 1)
            hazards[_STATE] = 1.0 if lone else _HAZARDS[0]
            # Large changes that were estimated earlier did not stop the outliers, so let the children undo them.
            jumps[1:] += (parent[n:] - np.clip(parent[n:], -unknowns.usual, unknowns.usual)) ** 2
        mean, levels = np.tile(parent, (len(jumps), 1)), np.tile(noise, (len(jumps), 1))
        # An actuator's jump may be a repair, so it starts from the model.
        undone = parent[n:] * (unknowns.parts == 1)
        mean[ACTUATORS] -= np.append(self._sums @ (undone * z), undone)
        levels[NOISE, 0] *= belief.misfit
        levels[_SENSORS, 1] *= belief.misfit
        shocks[NOISE] += np.maximum(belief.misfit - 1, 0) * usual
        return mean, np.maximum(levels, _ROUNDING**2), hazards, jumps, shocks

    def _corrected(
        self, tick: int, belief: AdaptiveBelief, rows: np.ndarray, values: np.ndarray, more: np.ndarray
    ) -> AdaptiveBelief:
        """Make the measurement update of the hypotheses and their children. `more` has extra noise variances."""
        bank, problem, n = belief.bank, self.problem, self.problem.n
        mean, levels, hazards, jumps, shocks = self._children(tick, belief)
        mean, levels = np.array([bank.mean[0], mean]), np.array([bank.noise[0], levels])
        # The cross-covariance of x and theta that a jump adds.
        moved = self._sums * (jumps * belief.signals)[:, None]
        added = np.concatenate([((moved @ belief.signals + shocks)[..., None] * np.eye(n)), moved], axis=2)
        x, C, V = mean[..., :n], self._C[rows], self._V[rows][:, rows]
        expected = x @ C.T
        if isinstance(problem, NonlinearProblem):
            C = dense(problem.output_derivative(tick, x[0, 0]))[rows]
            expected = noise_free_readings(problem, tick, x[0, 0])[rows] + (x - x[0, 0]) @ C.T
        own = C @ bank.covariance[0, :, :n]
        cross = np.array([own, own[:1] + C @ added])
        total = cross[..., :n] @ C.T + levels[..., 1:, None] * V + np.diag(more)
        diagonals(total)[...] += _ROUNDING**2 * (expected**2 + diagonals(total) / _ROUNDING**0.5)
        inverse = np.linalg.inv(root := _cholesky(total))
        errors, cross = (inverse @ (values - expected)[..., None])[..., 0], inverse @ cross
        shares = np.stack(
            [((inverse @ each) * inverse).sum(axis=3) for each in (C @ self._W @ C.T, V)], axis=3
        )
        parts = mean, levels, errors, diagonals(root), cross, np.minimum(shares * levels[:, :, None], 1)

        def widen(covariance: np.ndarray, shares: np.ndarray) -> None:
            share = shares[0, :, None, None]
            covariance[0, :, :n] += share * added
            covariance[0, :, n:, :n] += share * moved.swapaxes(1, 2)
            diagonals(covariance)[0, :, n:] += share[:, 0] * jumps

        later = bank.observed(Predictions(*(each[:, None] for each in parts)), hazards[None], widen)
        outlier = bool((errors[0, 0] ** 2).max() > 2 * OUTLYING)
        if outlier and belief.outliers > _REPEATED:
            _pull_towards_readings(
                later.mean[0, :, :n], x[0, 0], values - expected[0, 0], C, own[0, :, :n], V
            )
        return replace(
            belief,
            bank=later,
            recent=(belief.recent + (errors[0, 0] @ cross[0, 0, :, :n]) ** 2) / 2,
            misfit=(belief.misfit + float(np.mean(errors[0, 0] ** 2))) / 2,
            outlier=outlier,
            outliers=_FORGETTING * belief.outliers + outlier,
        )

    def _nominal(self, tick: int, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's next state for each row of x, and its derivative. f is linearised at the first row."""
        problem = self.problem
        if isinstance(problem, NonlinearProblem) and problem.linearise_at == "state":
            A = dense(problem.derivatives(tick, x[0], u)[0])
            return problem.clipped(problem.predict(tick, x[0], u) + (x - x[0]) @ A.T), A
        A = dense(problem.A.at_or_last(tick))
        return x @ A.T + problem.B.at_or_last(tick) @ u + vector_at(problem.forcing, tick), A

    def _estimate(self, bank: Hypotheses) -> Estimate:
        state = slice(self.problem.n)
        return Estimate(bank.weights[0] @ bank.mean[0, :, state], _cholesky(bank.spread(0, state)))


def _pull_towards_readings(
    states: np.ndarray, before: np.ndarray, errors: np.ndarray, C: np.ndarray, CP: np.ndarray, V: np.ndarray
) -> None:
    """Move each hypothesis's state estimate onto the readings that it rejected as outliers, in place.

    Repeated outliers mean that the estimate is wrong, and not the readings. If it were not corrected, its error would
    be blamed on healthy actuators. `errors` are the innovations of the estimate `before` the readings, and `CP` is C
    times that estimate's covariance.
    """
    left = errors - (states - before) @ C.T
    states += left * (left**2 > OUTLYING * V.diagonal()) @ np.linalg.solve(CP @ C.T + 1e-4 * V, CP)


def _regularised(covariance: Any, least: np.ndarray) -> np.ndarray:
    """Add `least` to the diagonal of a covariance, but at most a thousandth of any variance that is positive."""
    stated = covariance.diagonal()
    return dense(covariance) + np.diag(np.where(stated > 0, np.minimum(least, 1e-3 * stated), least))


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of a matrix or a stack, with more diagonal jitter each time that factoring fails."""
    diagonal = np.abs(covariance * np.eye(covariance.shape[-1])) + 1e-300 * np.eye(covariance.shape[-1])
    for share in (1e-14, 1e-9, 1e-4, 1.0):
        try:
            return np.linalg.cholesky(covariance + share * diagonal)
        except np.linalg.LinAlgError:
            continue
    return np.sqrt(diagonal)
