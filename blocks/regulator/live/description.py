"""What a regulator's diagram will run, in words."""

from __future__ import annotations

from typing import Any

from ...communication.statistics import LinkStatistics
from ...described import Described
from ...design import Lookahead, Task
from ...engine.storage.fingerprint import Digests
from ...inner_loop import Probe
from ...problems import NonlinearProblem, Problem
from ...problems.goals import binding
from ...problems.rules.links import LinkRules
from .detaching import Detached


def described(problem: Problem, wired: Detached) -> dict[str, str]:
    """The policy, horizon, filter and estimator for this model, and whether the never-worse guarantee applies."""
    diagram, own = wired.diagram, wired.own
    designer = diagram.block("designer")
    policy, task = designer.policy, designer.task
    found: Any = diagram.block("filter") if "filter" in own else None
    found = getattr(found, "inner", found)
    joint = diagram.block("learner").inner if "learner" in own else found
    learner = getattr(joint, "estimator", None) or ("estimator" in own and diagram.block("estimator"))
    filtered = "none, as every state is read"
    if "history" in own:
        filtered = f"the readings, and {problem.n - problem.shown} past readings and inputs"
    if "predictor" in own:
        filtered = "each state as it arrives, or else as the model predicts it"
    if found is not None:
        rank = getattr(found, "rank", problem.n)
        approximate = f" of rank {rank}" * (rank < problem.n)
        filtered = (
            f"{type(found).__name__}{approximate}, on {task.sensors.most} of {len(problem.sensors)} sensors"
        )
    obstacles = {
        "only lookahead has one": not isinstance(policy, Lookahead),
        "the model is learnt": bool(learner),
        "the state is estimated": found is not None or "predictor" in own,
        "commands may be lost": task.actuator_link is not None and task.actuator_link.has_gaps,
        "the model is nonlinear": isinstance(problem, NonlinearProblem),
        "the model changes": any(each.varies for each in (problem.A, problem.B, problem.Q, problem.R)),
        "inputs or states have limits": any(
            map(
                binding,
                (problem.input_limits, problem.rate_limits, problem.state_limits, problem.output_limits),
            )
        ),
        "idle actuators hold their value": problem.idle == "hold",
        "the solver is sparse": not task.dense,
        "the diagram is edited": bool(wired.added),
    }
    reasons = [reason for reason, holds in obstacles.items() if holds]
    return {
        "policy": f"{policy!r}, with {task.count} of {len(problem.actuators)} actuators",
        "horizon": policy._horizon_in_words(task),
        "filter": filtered,
        "estimator": repr(learner) if learner else "none, so the model is taken as exact",
        **({} if task.links is None else {"links": _links_in_words(task.links)}),
        **{name: _channel_in_words(link) for name, link in _channels(task).items()},
        **({"edit": ", ".join(wired.added)} if wired.added else {}),
        "guarantee": f"does not apply: {', '.join(reasons)}"
        if reasons
        else "never worse than a good fixed set, without noise, if the plant is the model and such a set stabilizes it",
    }


def _links_in_words(links: LinkRules) -> str:
    limits = {
        f"within {links.hops} hops": links.hops is not None,
        f"at most {links.most}": links.most is not None,
        "those that are allowed": links._allowed is not None,
        f"{links.delay} ticks late": links.delay > 0,
    }
    return ", ".join(words for words, holds in limits.items() if holds) or "all"


def _channels(task: Task) -> dict[str, LinkStatistics]:
    links = {"readings": task.sensor_link, "commands": task.actuator_link}
    return {name: link for name, link in links.items() if link is not None}


def _channel_in_words(link: LinkStatistics) -> str:
    properties = {
        f"up to {100 * link.loss.max():.3g}% lost": link.loss.any(),
        f"up to {link.longest_delay} ticks late": link.longest_delay,
        "rounded": link.step is not None,
        "sent on change": link.threshold is not None,
        f"{link.buffer} moves a packet": link.buffer > 1,
        "not acknowledged": not link.acknowledged,
    }
    return ", ".join(words for words, holds in properties.items() if holds) or "over a perfect link"


def identity_of(problem: Problem, wired: Detached) -> dict[str, str]:
    """Return digests of everything that a loop's state depends on, to check that a checkpoint fits the loop.

    Set points, limits and the values of functions of the tick are left out, as they may change on resuming.
    """
    diagram = wired.diagram
    designer, digests = diagram.block("designer"), Digests()
    task, learners = (
        designer.task,
        [diagram.block(name) for name in ("filter", "learner", "estimator", "probe") if name in wired.own],
    )
    series = [
        problem.Q,
        problem.R,
        problem.Bd,
        *([] if isinstance(problem, NonlinearProblem) else [problem.A, problem.B]),
    ]
    model: list[Any] = [each and (each.shape if each.functions() else each.key(0)) for each in series]
    model += [problem.W, problem.V, problem.delay, problem.idle, problem.actuators, problem.sensors]
    model += [problem.f, problem.h] if isinstance(problem, NonlinearProblem) else [problem.C]
    periods = task.architecture_period, task.gain_period, task.sensor_period
    own = [getattr(each, "estimator", each) for each in (getattr(each, "inner", each) for each in learners)]
    identity = {
        "model": digests.of(model),
        "designer": digests.of(
            [designer.policy, task.actuators, task.sensors, periods, task.spec.steps, task.dense]
            + (
                []
                if task.links is None
                else [task.links.hops, task.links.most, task.links.delay, task.links._allowed]
            )
        ),
        "estimator": digests.of(
            [each if isinstance(each, Described | Probe) else type(each) for each in own]
        ),
    }
    identity |= {f"channel for {name}": digests.of(link) for name, link in _channels(task).items()}
    return identity | {name: digests.of([identity.get(name), diagram.block(name)]) for name in wired.added}
