"""Learning the parameters of A from partial, noisy readings."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphs.errors import InputError, TooLargeError

from ...arrays import dense
from ...engine import Block, Context
from ...inner_loop import Estimate, Measurement
from ...models import Model
from ...models.equations import Corrected
from ...problems import NonlinearProblem, Problem
from ...problems.series import stretches
from ..learning.samples import known_of, topology_of
from .kalman import KalmanFilter, predicted

_MOST_UNKNOWNS = 800  # states and parameters


class JointKalmanFilter(KalmanFilter):
    r"""An extended Kalman filter for the state and the parameters of A together, from y and u alone.

    Its inputs are `measurement` and `u`. Beside the outputs of `KalmanFilter` it puts out the `model`. There is no
    window and no change detection. It is limited to 800 states and parameters together.

    Parameters
    ----------
    problem : Problem
        It gives B, C, the noise, the start and the pattern of A.
    unknowns : Block
        An estimator such as `Affine`, `Structured` or `LeastSquares`, without `window` or `noise`. It gives the
        `parameters` and `forgetting`, which here lets their variance grow back towards the prior's.
    steps : int, optional
        The length of the run. `Structured` needs it on a changing topology.

    Notes
    -----
    The filter's state is x followed by the parameters :math:`\theta`. Readings correct both as in `KalmanFilter`. With
    :math:`\Phi` the derivative of the next state in :math:`\theta`, and the load c, the prediction keeps :math:`\theta`
    and has

    .. math:: m = A(\theta) m^+ + B u + c

    .. math:: Z = F Z^+ F^T + \operatorname{diag}(W + D, E)

    where F maps the errors :math:`(e_x, e_\theta)` to :math:`(A e_x + \Phi e_\theta, e_\theta)`. The diagonal D has the
    variance of the product of the two errors, which linearising drops. For a parameter with the variance v and the
    prior deviation p, under the forgetting :math:`\lambda`, the diagonal E has

    .. math:: \min(\max(p^2 - v, 0), v (1 / \lambda - 1) + q)

    where q is 0.002 for the factor on an actuator's effect, and otherwise 0.

    Examples
    --------
    >>> from netloop import Affine, JointKalmanFilter, Problem, regulator
    >>> problem, unknowns = Problem(0.8, x0_mean=[5], X0=1e-6, W=1e-6, V=1e-6), Affine([[[1.0]]])
    >>> diagram = regulator(problem, actuators=1, sensors=1, estimator=unknowns, steps=10)
    >>> _ = diagram.replace("filter", JointKalmanFilter(problem, unknowns))
    >>> diagram.run(11)["filter.model"][-1].uncertainty.theta.round(2).tolist()
    [0.8]
    """

    pure = True
    inputs = ("measurement", "u")
    outputs = ("prior", "posterior", "x", "model")

    def __init__(self, problem: Problem, unknowns: Block, steps: int | None = None) -> None:
        super().__init__(problem.specification(), rank=problem.n)
        if not hasattr(unknowns, "parameters"):
            raise InputError(
                f"{type(unknowns).__name__} needs the whole state. Under output feedback use 'adaptive', "
                "Affine, 'structured' or 'least-squares'."
            )
        source: Any = unknowns
        self.estimator, keeps_f = unknowns, getattr(unknowns, "_keeps_equations", False)
        self._equations = problem if keeps_f and isinstance(problem, NonlinearProblem) else None
        if source.window is not None or source.noise is not None:
            raise InputError(
                "Under output feedback an estimator has no window, and takes its noise from W. Use forgetting."
            )
        topology, self._B, self.forgetting = topology_of(problem.A), problem.B, source.forgetting
        union = sum(dense(topology.at(ticks.start)) for ticks in stretches(steps or 1, topology))
        known = known_of(problem, None if topology.varies and steps is None else union)
        self._parameters = source.parameters(known, topology)
        n, count = problem.n, len(self._parameters.prior)
        if n + count > _MOST_UNKNOWNS:
            raise TooLargeError(
                f"Learning from outputs is limited to {_MOST_UNKNOWNS} states and parameters; these are {n} and "
                f"{count:,}. Read the whole state, or use fewer parameters: 'structured' has one for each edge, "
                "and Affine one for each term."
            )
        self._C = np.pad(self._C, ((0, 0), (0, count)))

    def prior_model(self) -> Model:
        """The model before any reading."""
        parameters = self._parameters
        return parameters.model(0, parameters.prior, np.diag(parameters.deviations), self._B.at(0))

    def start(self, ctx: Context) -> Estimate:
        state, theta = super().start(ctx), self._parameters.prior
        root = np.diag(np.pad(self._parameters.deviations, (self.spec.n, 0)))
        root[: self.spec.n, : self.spec.n] = state.root
        return Estimate(np.concatenate([state.mean, theta]), root)

    def output(self, ctx: Context, joint: Estimate, measurement: Measurement) -> tuple[Any, ...]:
        """The state's prior, its posterior and that one's mean, and the model after this tick's readings."""
        n, posterior = self.spec.n, super().output(ctx, joint, measurement)[1]
        model = self._parameters.model(
            ctx.tick, posterior.mean[n:], posterior.root[n:], self._B.at_or_last(ctx.tick)
        )
        ctx.work = *ctx.work, model
        before, after = (Estimate(each.mean[:n], each.root[:n]) for each in (joint, posterior))
        return before, after, after.mean, model

    def update(
        self, ctx: Context, joint: Estimate, measurement: Measurement, u: np.ndarray, *_: Model
    ) -> Estimate:
        """Predict the next tick's state and parameters from the posterior and u."""
        n, (posterior, record, model) = self.spec.n, ctx.work
        x, state_root, theta_root = posterior.mean[:n], posterior.root[:n], posterior.root[n:]
        variances = (theta_root**2).sum(axis=1)
        u, parameters = self._input(u), self._parameters
        if (equations := self._equations) is not None and equations.linearise_at == "state":
            model = Corrected(equations, ctx.tick, model)
        mean, A = self._advanced(ctx.tick, x, u, model)
        moved = A @ state_root + parameters.regressors(ctx.tick, x, u) @ theta_root
        # Linearising drops the product of the two errors. Adding its variance prevents overconfidence.
        product = parameters.spread(ctx.tick, variances, state_root)
        growth = variances * (1 / self.forgetting - 1) + parameters.drift
        drift = np.clip(parameters.deviations**2 - variances, 0, growth)
        return predicted(
            np.concatenate([mean, posterior.mean[n:]]),
            np.vstack([moved, theta_root]),
            np.pad(self._W_root, ((0, len(variances)), (0, 0))),
            np.diag(np.sqrt(np.concatenate([product, drift]))),
            screening=record,
        )

    def _expected(self, tick: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (problem := self._equations) is None:
            return super()._expected(tick, x)
        state, C = x[: problem.n], np.zeros(self._C.shape)
        C[:, : problem.n] = dense(problem.output_derivative(tick, state))
        return problem.measure(tick, state, problem.no_v), C
