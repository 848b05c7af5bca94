"""The self-tuning regulator, wired and ready to run or to edit."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from graphs.errors import InputError

from ..communication import Channel
from ..design import Designer, Policy
from ..design.catalogue import as_policy
from ..design.lossy.critical import excessive_losses
from ..engine import Block, Diagram
from ..inner_loop import Probe
from ..inner_loop.outside.plant import OutsidePlant
from ..inner_loop.outside.problem import OutsideProblem
from ..problems import Limits, Links, Problem
from .assembly import policy_diagram, rule_diagram
from .channels import Channels
from .editing import Edit, edited
from .knowledge import Knowledge
from .matching import as_problem, require_usable_outside
from .rule import is_rule


def regulator(
    problem: Problem | OutsidePlant,
    policy: Policy | str | Callable[..., Any] = "lookahead",
    *,
    actuators: int | Limits,
    sensors: int | Limits | None = None,
    steps: int | None = None,
    estimator: Block | str = "known",
    estimation_period: int = 1,
    architecture_period: int = 1,
    gain_period: int = 1,
    sensor_period: int | None = None,
    preview: bool = False,
    probing: Probe | float = 0.0,
    model: Problem | None = None,
    solver: str = "auto",
    links: Links | None = None,
    sensor_channel: Channel | None = None,
    actuator_channel: Channel | None = None,
    edit: Edit | None = None,
) -> Diagram:
    """Both loops as an ordinary `Diagram`, to run or to edit.

    `simulate`, `compare` and `online` build this diagram, and take the same options.
    See docs/reference/regulator.md.

    Parameters
    ----------
    problem : Problem or OutsidePlant
        The plant, by whose costs the run is charged. An `OutsidePlant` needs a `model`.
    policy : Policy, str or callable, default "lookahead"
        What chooses the active devices and their gain: a `Policy`, or a name in `POLICIES`, such as "lookahead",
        "one-step", "greedy" or "best-fixed". See docs/reference/policies.md.

        A rule of thumb is a function from every sensor's reading to the inputs, of which the K largest act.
        It may also name the arguments `tick`, and `memory`: a dict for the run. It takes the place of the
        designer, the filter and the estimator, so their options do nothing, except for `architecture_period`.
        `probing` is added to the inputs that act.
    actuators : int or Limits
        K, the number of active actuators, at most that of the candidates; or their `Limits`. With 0, the
        `sensors` are scheduled for the best estimate, and the cost is e'Qe for its error e after each tick's
        readings.
    sensors : int or Limits, optional
        L, the number of active sensors, or their `Limits`, for output feedback through a filter.
        The default, None, is state feedback.
    steps : int, optional
        The length T of the run. Run the diagram for T + 1 ticks: the last one logs x(T) and its terminal cost.
        None leaves the end open, unless the problem's own data set it.
    estimator : str or Block, default "known"
        How the model is learnt. It is an estimator block, or one of these names. See docs/reference/learning.md.

        - "known" takes the model as exact.
        - "adaptive" learns how the plant differs from it, by `Adaptive`.
        - "least-squares" and "structured" are `LeastSquares` and `Structured`.
        - "load", "actuators" and "rates" are `UnknownLoad`, `UnknownEffect` and `OutbreakRates`.
    estimation_period : int, default 1
        The ticks between two estimates of the model. Any other than 1 needs an estimator.
    architecture_period : int, default 1
        The ticks between two choices of the active set.
    gain_period : int, default 1
        The ticks between two choices of the gain. A new set always comes with a new gain.
    sensor_period : int, optional
        The ticks between two choices of the sensors; by default the architecture period.
    preview : bool, default False
        Whether the designer knows the future of A, B, the reference and the load. Otherwise it takes the present
        ones to stay. With an estimator it is never shown the future of A and B.
    probing : Probe or float, default 0.0
        A `Probe`, or the standard deviation of noise to add to the active inputs, in the units of u.
    model : Problem, optional
        All that the filter, the estimator and the designer are told: dynamics, costs, noise, goals and limits.
        By default it is the plant itself, which "adaptive" is told only as it is on tick 0. It has the plant's
        devices, and with `sensors` may have other states.
    solver : {"auto", "dense", "sparse"}, default "auto"
        "dense" works with n x n matrices. "sparse" forms none, and has a low-rank filter, an approximate
        `best-fixed` and no never-worse guarantee. "auto" is dense up to 400 states of the model, and 800
        with those that a plan adds for past inputs and limited outputs.
    links : Links, optional
        Which nodes' states each actuator may use. By default it may use all. See docs/method/links.md.
    sensor_channel, actuator_channel : Channel, optional
        A link that loses, delays or rounds the readings, or the commands. The filter and the designer allow for it.
        See docs/method/channels.md.
    edit : callable, optional
        A function that gets the wired `Diagram` and changes it in place, as in
        `lambda d: d.insert("clip", Saturation(-1, 1), after="actuators.u")`.
        See docs/how-to/diagrams/edit-the-regulator.md.

    Returns
    -------
    Diagram
        The wired blocks, which have not run yet. `Run.from_result` reads the log of their run.
        See docs/reference/blocks.md for their names.

    Examples
    --------
    >>> from netloop import Problem, regulator
    >>> d = regulator(Problem([[1.1, 0.3], [0, 0.9]]), actuators=1, architecture_period=2, gain_period=2, steps=6)
    >>> d.run(7).ticks("designer.design").tolist()
    [0, 2, 4, 6]
    """
    plant = as_problem(problem, model, sensors)
    if is_rule(policy):
        if links is not None:
            raise InputError(
                "A function gets every reading, so it cannot be held to links. Use the policy 'local'."
            )
        steps = plant.steps if steps is None else steps
        channels = Channels.of(plant, sensor_channel, actuator_channel, filtered=True)
        d = rule_diagram(plant, policy, steps, actuators, sensors, architecture_period, probing, channels)
        return edited(d, edit)
    if isinstance(plant, OutsideProblem):
        require_usable_outside(model, actuators)
    policy = as_policy(policy)
    knowledge = Knowledge.of(plant, model, estimator, estimation_period, actuators, sensors)
    channels = Channels.of(knowledge.model, sensor_channel, actuator_channel, filtered=sensors is not None)
    holds_its_set = policy._holds_its_set or _all_on(actuators, knowledge.model)
    channels = channels if holds_its_set else channels.for_a_changing_set()
    task = knowledge.task(
        steps,
        actuators,
        sensors,
        told=partial(channels.told, holds_its_set=holds_its_set),
        offline=policy.offline,
        preview=preview,
        architecture_period=architecture_period,
        gain_period=gain_period,
        sensor_period=sensor_period,
        solver=solver,
    )
    if links is not None:
        task.links = knowledge.link_rules(links)
    channels.tell(task)
    designer = Designer(policy, task)
    if sensor_channel is not None or actuator_channel is not None:
        usable = (
            policy._usable(task.actuators),
            None if task.sensors is None else policy._usable(task.sensors),
        )
        for message in excessive_losses(knowledge.model, task, *usable, unlimited=policy.unlimited):
            warnings.warn(message, stacklevel=2)
    return edited(policy_diagram(knowledge, designer, probing, channels), edit)


def _all_on(actuators: int | Limits, model: Problem) -> bool:
    return getattr(actuators, "least", actuators) == len(model.actuators)
