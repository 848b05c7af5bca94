"""What a regulator's diagram will run, in words."""

from __future__ import annotations

from typing import Any

from ..design import Lookahead
from ..engine import Diagram
from ..problems import NonlinearProblem, Problem
from ..problems.goals import binding


def described(problem: Problem, diagram: Diagram) -> dict[str, str]:
    """The policy, horizon, filter and estimator for this model, and whether the never-worse guarantee applies."""
    designer = diagram.block("designer")
    policy, task = designer.policy, designer.task
    found: Any = diagram.block("filter") if "filter" in diagram else None
    learner = getattr(found, "estimator", None) or ("estimator" in diagram and diagram.block("estimator"))
    filtered = "none, as every state is read"
    if "history" in diagram:
        filtered = f"the readings, and {problem.n - problem.shown} past readings and inputs"
    if found is not None:
        rank = getattr(found, "rank", problem.n)
        approximate = f" of rank {rank}" * (rank < problem.n)
        filtered = (
            f"{type(found).__name__}{approximate}, on {task.sensors.most} of {len(problem.sensors)} sensors"
        )
    obstacles = {
        "only lookahead has one": not isinstance(policy, Lookahead),
        "the model is learnt": bool(learner),
        "the state is estimated": found is not None,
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
    }
    reasons = [reason for reason, holds in obstacles.items() if holds]
    return {
        "policy": f"{policy!r}, with {task.count} of {len(problem.actuators)} actuators",
        "horizon": policy._horizon_in_words(task),
        "filter": filtered,
        "estimator": repr(learner) if learner else "none, so the model is taken as exact",
        "guarantee": f"does not apply: {', '.join(reasons)}"
        if reasons
        else "never worse than a good fixed set, without noise, if the plant is the model and such a set stabilizes it",
    }
