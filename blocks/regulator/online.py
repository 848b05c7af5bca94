"""The regulator without its plant, to be run against a real one."""

from __future__ import annotations

import copy
from typing import Any

from graphs.errors import InputError

from ..communication import Channel
from ..design import Policy
from ..design.catalogue import as_policy
from ..engine import Block
from ..engine.storage.files import PathLike
from ..inner_loop import Probe
from ..problems import Limits, Links, NonlinearProblem, Problem
from .editing import Edit
from .live.detaching import detached
from .live.loop import OnlineLoop
from .live.series import LiveSeries
from .matching import require_problem
from .options import checked_options, given_options
from .wiring import regulator


def online(
    problem: Problem,
    policy: Policy | str = "lookahead",
    *,
    seed: int = 0,
    resume: PathLike | None = None,
    steps: int | None = None,
    actuators: int | Limits | None = None,
    sensors: int | Limits | None = None,
    estimator: Block | str = "known",
    estimation_period: int = 1,
    architecture_period: int = 1,
    gain_period: int = 1,
    sensor_period: int | None = None,
    preview: bool = False,
    probing: Probe | float = 0.0,
    solver: str = "auto",
    links: Links | None = None,
    sensor_channel: Channel | None = None,
    actuator_channel: Channel | None = None,
    edit: Edit | None = None,
    **options: Any,
) -> OnlineLoop:
    """The regulator without a plant, to be called once a tick against your own.

    On each tick, read `loop.sensors`, pass the readings to `loop.step`, and apply the `u` that it returns.
    See docs/how-to/own-plant.md.

    Parameters
    ----------
    problem : Problem
        The model, the costs and the noise. The loop does not start from its x0, or use its recorded noise.
    policy : Policy or str, default "lookahead"
        What chooses the active devices and their gain: a `Policy`, or a name in `POLICIES`.
    seed : int, default 0
        For a policy or a probe that draws.
    resume : str or path, optional
        A file from `OnlineLoop.save`. The other arguments must be those of the loop that saved it, but the
        problem may have other set points, loads and limits.
    steps : int, optional
        The length of the run. Without it the loop has no end, unless the problem's own data set one.
    actuators : int or Limits
        K, the number of active actuators, or their `Limits`. It is required, unless a `Fixed` policy names them.
    sensors : int or Limits, optional
        L, the number of sensors to read on a tick, or their `Limits`. By default the whole state is read.
    estimator : str or Block, default "known"
        "known" takes the model as exact, and "adaptive" learns how the plant differs. `regulator` lists the others.
    estimation_period, architecture_period, gain_period, sensor_period : int, optional
        As for `regulator`. By default all is done on every tick.
    preview, probing, solver : optional
        As for `regulator`.
    links : Links, optional
        Which nodes' states each actuator may use. By default it may use all. See docs/method/links.md.
    sensor_channel, actuator_channel : Channel, optional
        They describe the real links, for the filter and the designer, and lose nothing themselves. Give `step` the
        readings that arrive, with their `age`, and tell `applied` of a lost command. See docs/method/channels.md.
    edit : callable, optional
        As for `regulator`. It gets the diagram with its plant, which is taken out afterwards, so the same function
        serves here and in `simulate`. `Decision.u` is then what would reach the plant.
    **options
        Any other name is refused, with a hint. That includes `model`, as the problem is the model.

    Returns
    -------
    OnlineLoop
        The loop before tick 0, or where it was saved.

    Examples
    --------
    >>> from netloop import Problem, online
    >>> loop = online(Problem([[1.1, 0.0], [0.0, 0.5]], W=0.01, V=0.01), actuators=1, sensors=1)
    >>> loop.sensors
    [0]
    >>> decision = loop.step({0: 2.0})
    >>> decision.actuators, round(float(decision.u[0]), 1)
    ([0], -1.4)
    """
    if "model" in options:
        raise InputError(
            "online has no plant, so its problem is the model. Pass the model first, without model=."
        )
    options = checked_options("online", policy, given_options(locals()))
    require_problem(problem)
    policy = as_policy(policy)
    if not isinstance(problem, NonlinearProblem):
        problem = copy.copy(problem)  # the loop gives it new set points and disturbances
    if (channels := problem.disturbances) is not None:
        problem.d = LiveSeries("d", problem.d, channels)
    options.pop("edit", None)
    whole = regulator(problem, policy, steps=steps, model=problem, **options)
    return OnlineLoop(problem, detached(whole, problem, edit), seed, resume)
