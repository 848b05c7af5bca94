"""The network itself, and the block that tells the designer its true model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from ..problems.actuation import later_past
from ..problems.goals import limits_at, vector_at
from ..problems.nonlinear import NonlinearProblem
from ..problems.problem import Problem

# A run ends once its state has grown this much. Squares of squares still fit a float there.
RUNAWAY = 1e30

_State = tuple[Any, ...]  # x, the size at which it has run away, and under a delay the past inputs


def natural_size(problem: Problem, x0: np.ndarray) -> float:
    """How large the start, the load and the noise make the state, before any growth, in the problem's units."""
    causes = (
        x0,
        vector_at(problem.reference, 0),
        vector_at(problem.forcing, 0),
        np.sqrt(problem.W.diagonal()),
    )
    return float(max(np.abs(each / problem.units).max() for each in causes)) or 1.0


class NetworkPlant(Block):
    """x(t+1) = A(t) x + B(t) u + load + w and y = C x + v, where u has an entry for every candidate column.

    The problem's `delay` applies to u. Output `x` is the true state, and `y` the readings of all candidate sensors.
    The block ends the run if the state runs away, long before it could overflow.

    Parameters
    ----------
    problem : Problem
        It has the matrices, the load and the initial state, which is drawn if there is no `x0`. Noise comes only
        through the inputs `w` and `v`, which are zero if unwired. Its `input_limits` are left to `ActuatorSelector`.

    Examples
    --------
    >>> from netloop import Constant, Diagram, NetworkPlant, Problem
    >>> d = Diagram()
    >>> d.connect(d.add("push", Constant(1.0)).y, d.add("plant", NetworkPlant(Problem(0.5, x0=[8.0]))).u)
    >>> d.run(3)["plant.x"].ravel().tolist()
    [8.0, 5.0, 3.5]
    """

    pure = True
    inputs = ("u", "w", "v")
    outputs = ("x", "y")
    feedthrough = ("v",)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.defaults: dict[str, Any] = {"w": 0.0, "v": 0.0}

    def start(self, ctx: Context) -> _State:
        problem, x0 = self.problem, self.problem.x0
        self._note_unwired_noise(ctx)
        if x0 is None:
            x0 = self._admissible(
                problem.x0_mean + arrays.covariance_root(problem.X0) @ ctx.rng.standard_normal(problem.n)
            )
        past = [] if problem.delay is None else [problem.actuation.first_past()]
        return x0, RUNAWAY * natural_size(problem, x0), *past

    def output(self, ctx: Context, state: _State, v: Any) -> tuple[np.ndarray, np.ndarray]:
        """The true state, and the readings of all candidate sensors."""
        return state[0], self._measure(ctx.tick, state[0], v)

    def initial(self, ctx: Context, state: _State) -> tuple[np.ndarray, np.ndarray]:
        """The initial state, and its readings without noise."""
        return self.output(ctx, state, self.defaults["v"])

    def update(self, ctx: Context, state: _State, u: Any, w: Any, v: Any) -> _State:
        """Advance the state by one step, and end the run if it has run away."""
        x, limit, *past = state
        u = arrays.signal_vector("u", u, self.problem.actuators.channel_count)
        limits = self.problem.input_limits and limits_at(self.problem.input_limits, ctx.tick)
        if limits and u[(u < limits[0]) | (u > limits[1])].any() and self.problem.idle != "hold":
            ctx.note(
                "u exceeds the problem's input_limits, which the plant does not apply. "
                "Pass them on: ActuatorSelector(problem.actuators, problem.input_limits)"
            )
        if past:
            u, past = self.problem.actuation.acting(past[0], u), [later_past(past[0], u)]
        x = self._admissible(self._advance(ctx.tick, x, u, w))
        if not np.abs(x / self.problem.units).max() <= limit:
            ctx.stop("the next state is not a number" if np.isnan(x).any() else "the state diverged")
        return x, limit, *past

    def _note_unwired_noise(self, ctx: Context) -> None:
        problem, place = self.problem, ctx.place
        for port, covariance, matters in (("w", problem.W, True), ("v", problem.V, "y" in place.readers)):
            if matters and port not in place.signals and covariance.diagonal().any():
                ctx.note(
                    f"the problem has noise, but input {port!r} is unwired, so none is added. "
                    f"Drive it with Noise(problem.{port.upper()}), or with a Sequence of recorded noise"
                )

    def _advance(self, tick: int, x: np.ndarray, u: np.ndarray, w: Any) -> np.ndarray:
        problem = self.problem
        return (
            problem.A.at_or_last(tick) @ x
            + problem.B.at_or_last(tick) @ u
            + arrays.signal_vector("w", w, len(x))
            + vector_at(problem.forcing, tick)
        )

    def _measure(self, tick: int, x: np.ndarray, v: Any) -> np.ndarray:
        return self.problem.C @ x + arrays.signal_vector("v", v, self.problem.sensors.channel_count)

    def _admissible(self, x: np.ndarray) -> np.ndarray:
        return x


class NonlinearPlant(NetworkPlant):
    """x(t+1) = f(x, u, w, theta) and y = h(x, v, theta), with the ports of `NetworkPlant`.

    Parameters
    ----------
    problem : NonlinearProblem
        It has f, h, theta and the initial state. The state is clipped to its `state_limits`.

    Examples
    --------
    >>> from netloop import Constant, Diagram, NonlinearPlant, NonlinearProblem
    >>> problem = NonlinearProblem(lambda x, u, w, theta: x**2 + u, states=1, x0=[1.0])
    >>> d = Diagram()
    >>> d.connect(d.add("push", Constant(1.0)).y, d.add("plant", NonlinearPlant(problem)).u)
    >>> d.run(4)["plant.x"].ravel().tolist()
    [1.0, 2.0, 5.0, 26.0]
    """

    pure = True
    problem: NonlinearProblem

    def __init__(self, problem: NonlinearProblem) -> None:
        super().__init__(problem)
        self.defaults = {"w": problem.no_w, "v": problem.no_v}

    def _advance(self, tick: int, x: np.ndarray, u: np.ndarray, w: Any) -> np.ndarray:
        return self.problem.advance(tick, x, u, _shaped_like(w, self.problem.no_w))

    def _measure(self, tick: int, x: np.ndarray, v: Any) -> np.ndarray:
        problem = self.problem
        zero = np.zeros(problem.sensors.channel_count) if problem.measurement_noise is None else problem.no_v
        return problem.measure(tick, x, _shaped_like(v, zero))

    def _admissible(self, x: np.ndarray) -> np.ndarray:
        return self.problem.clipped(x)


def _shaped_like(noise: Any, zero: np.ndarray) -> Any:
    """The user's function gets its noise in the shape of a draw, or else as it is wired."""
    noise = arrays.signal(noise)
    fits = isinstance(noise, np.ndarray) and noise.size == np.size(zero)
    return noise.reshape(np.shape(zero))[()] if fits else noise
