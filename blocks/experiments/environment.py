"""`as_env`, which needs Gymnasium only once it is called."""

from __future__ import annotations

from typing import Any

from graphs.errors import InputError

from ..problems import Limits, Problem
from ..regulator.matching import require_problem
from .run import DEFAULT_STEPS


def as_env(problem: Problem, *, actuators: int | Limits, steps: int | None = None) -> Any:
    """The problem as a Gymnasium environment.

    It needs the extra `gym`. The observation has every sensor's reading, and the action an input for every column
    of B. It is clipped to the input limits, and the K largest actuators act. The reward is minus the stage cost, and
    the last one includes the terminal cost. After `reset(seed=s)` the start and the noise are those of
    `simulate(..., seed=s)`, so an agent that is given to `compare`, as a function of the readings, costs minus its
    return.

    Parameters
    ----------
    problem : Problem
        The plant and its costs.
    actuators : int or Limits
        K, the number of actuators that may act on a tick, or their `Limits`.
    steps : int, optional
        The length of an episode; by default what the problem's data allow, or else 100.

    Returns
    -------
    gymnasium.Env
        An episode is truncated after `steps`, and terminates if the state runs away. `info` has the true `state`,
        and after a step the inputs `u` that acted and the mask `active`.

    Examples
    --------
    >>> from netloop import Problem, as_env
    >>> env = as_env(Problem([[1.1, 0], [0, 0.5]], x0=[1, 2]), actuators=1, steps=10)
    >>> env.reset(seed=0)[0].tolist()
    [1.0, 2.0]
    >>> readings, reward, *_ = env.step([-1.0, -0.5])
    >>> readings.round(2).tolist(), reward
    ([0.1, 1.0], -6.0)
    """
    try:
        import gymnasium  # noqa: F401
    except ImportError:
        raise InputError("as_env needs Gymnasium. Install netloop's extra: pip install '.[gym]'.") from None
    from .problem_env import ProblemEnv

    require_problem(problem)
    return ProblemEnv(problem, actuators, (problem.steps or DEFAULT_STEPS) if steps is None else steps)
