"""A certificate that no policy could have done better than so much."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.linalg

from graphs.errors import InputError, TooLargeError

from ..arrays import dense
from ..inner_loop.outside.problem import OutsideProblem
from ..inner_loop.plant import natural_size
from ..models.enlargement import Enlargement
from ..numerics.mpc.relaxation import Relaxation, Relaxed
from ..numerics.mpc.stage import Stage
from ..problems import NonlinearProblem, Problem, Specification
from ..problems.actuation import later_past
from ..problems.goals import binding
from ..problems.limits import Rules
from ..problems.series import Series
from ..threads import one_blas_thread
from .run import Run

_MOST_WORK = 1e10  # steps x size^3, which is a few minutes
_MOST_ENTRIES = 5e7  # steps x size^2: a cost matrix and a gain for each tick, in under 1 GB
_MOST_GROWTH = 1e8  # of a state from whose steps the noise can still be told

NO_CONTROL = "The lower bound is on the cost of control. With actuators=0, compare with the policy 'all'."
NO_BOUND_IF_EDITED = (
    "An edited regulator has no lower bound, as the edit may change what acts and what is charged. "
    "Add a case without the edit."
)


class Bound(float):
    """The float that `lower_bound` gives, and what it holds for.

    Attributes
    ----------
    actuators : int
        The K that it allows.
    ignored : tuple of str
        What the run was subject to and the bound is not, which leaves it valid but looser.
    gap : float
        The share by which more work could still raise it.
    """

    actuators: int
    ignored: tuple[str, ...]
    gap: float

    def remark(self) -> str:
        """What the number means, as a sentence."""
        ignoring = f" It ignores {', '.join(self.ignored)}: it is still valid, but looser." * bool(
            self.ignored
        )
        return (
            f"No policy with K = {self.actuators} costs less from this start and under this noise.{ignoring}"
        )

    def __repr__(self) -> str:
        return f"<Bound {float(self):.6g}: {self.remark()}>"


def lower_bound(run: Run) -> Bound:
    """A cost that no policy with as many actuators could beat, from the run's start and under its noise.

    The bound holds even for a policy that knows the noise and the models in advance. It respects required
    and forbidden actuators and outages. See docs/method/bound.md.

    Parameters
    ----------
    run : Run
        A run of a linear problem, whose state did not run away.

    Returns
    -------
    Bound
        A float that also says what it `ignored`, such as input limits and prices.

    Raises
    ------
    InputError
        For a nonlinear problem, an outside plant, an edited regulator, `idle="hold"`, `actuators=0`,
        or a state that ran away.
    TooLargeError
        If steps x size^3 exceeds 1e10, or steps x size^2 exceeds 5e7. The size is the number of states or of
        inputs, whichever is larger.

    Examples
    --------
    >>> from netloop import Problem, lower_bound, simulate
    >>> run = simulate(Problem([[1.1, 0.3], [0.0, 0.9]], x0=[1, 1]), actuators=1, steps=20)
    >>> 0.9 * run.cost < lower_bound(run) <= run.cost
    True
    """
    if not isinstance(run, Run):
        raise InputError(f"run is a {type(run).__name__}. Give one Run, such as runs['lookahead'].")
    return bounds_of({"": run})[""]


def bounds_of(runs: Mapping[str, Run]) -> dict[str, Bound]:
    """The bound of each whole run. All have one problem, start and noise, so most share their solution."""
    if any(run.estimates_only for run in runs.values()):
        raise InputError(NO_CONTROL)
    if any(run.options.get("edit") for run in runs.values()):
        raise InputError(NO_BOUND_IF_EDITED)
    whole = {label: run for label, run in runs.items() if not run.result.stopped}
    steps = max(run.steps for run in (whole or runs).values())
    whole = {label: run for label, run in whole.items() if run.steps == steps}
    calmest = min((whole or runs).values(), key=lambda run: np.abs(run._whole_x / run.problem.units).max())
    problem, x, u = calmest.problem, calmest._whole_x - calmest._whole_reference, calmest.u
    require_boundable(problem, steps)
    if not whole or np.abs(x / problem.units).max() > _MOST_GROWTH * natural_size(
        problem, calmest._whole_x[0]
    ):
        raise InputError(
            "The state ran away, so the noise cannot be told from its steps, and there is no bound. "
            "Take the bound of a policy that holds the state, on the same seed."
        )
    # Measured from the reference, its changes and the load are part of this noise.
    spec, A, B, x = _plain(problem, x, u)
    w = np.array([x[t + 1] - (A.at(t) @ x[t] + B.at(t) @ u[t]) for t in range(steps)])
    first = float(x[0] @ (spec.Q.at(0) @ x[0])) * (1 - 1e-12)
    stages, shrinkage = _whitened_stages(spec, A, B, steps)
    solved: dict[tuple[Any, ...], Relaxed] = {}
    bounds = {}
    for label, run in whole.items():
        # Of a diagram that was run by hand only the largest set is known, and policy `all` is exempt from K.
        largest = max(1, int(run.actuators.sum(axis=1).max()))
        rules = Rules(run.options.get("actuators") or largest, problem.actuators, steps)
        count, available = (
            max(rules.most, largest),
            np.array([rules.available(tick) for tick in range(steps)]),
        )
        if run.actuator_packets is not None:
            # Late commands may act during an outage and, where the delays differ, more than K at a time.
            acted = np.array([problem.actuators.totals(row != 0) > 0 for row in run.u])
            available |= acted
            count = max(count, int((acted | problem.actuators.mask(rules.required)).sum(axis=1).max()))
        if (key := (count, rules.required, available.tobytes())) not in solved:
            relaxation = Relaxation(
                stages,
                x[0],
                w,
                problem.actuators.owners,
                problem.actuators.mask(rules.required),
                available,
                count,
            )
            with one_blas_thread():
                solved[key] = relaxation.solve()
        least, cost = solved[key]
        if not np.isfinite(cost):
            raise InputError(
                "No bound can be certified: the state outgrows the digits of a float even if all actuators "
                "take turns. Run fewer steps, or add candidates that reach the unstable modes."
            )
        bound = bounds[label] = Bound(first + least)
        bound.actuators, bound.gap = count, (cost - least) / (bound or 1.0)
        bound.ignored = _ignored(run, rules) + ("R's coupling between actuators",) * bool(shrinkage < 1)
    return bounds


def _plain(
    problem: Problem, x: np.ndarray, u: np.ndarray
) -> tuple[Specification, Series, Series, np.ndarray]:
    """The specification, A, B and a run's states, with the further states of a delay or a rate cost."""
    spec = problem.specification(len(u))
    if (added := _added_states(spec)) is None:
        return spec, problem.A, problem.B, x
    pasts = accumulate(u, later_past, initial=added.actuation.first_past())
    return (
        added.specification(spec),
        *added.future(problem.A, problem.B),
        np.array([*map(added.state, x, pasts)]),
    )


def _added_states(spec: Specification) -> Enlargement | None:
    actuation = spec.actuation and replace(spec.actuation, rates=None)
    if actuation is None or not actuation.remembers:
        return None
    return Enlargement(replace(spec, actuation=actuation, output_limits=None))


def require_boundable(problem: Problem, steps: int) -> None:
    """Refuse a problem that has no bound, before any work is done."""
    if isinstance(problem, OutsideProblem):
        raise InputError(
            "An outside plant has no lower bound, as that needs its equations and its noise. "
            "Compare with a rule of thumb, or bound a run on the model."
        )
    if isinstance(problem, NonlinearProblem):
        raise InputError(
            "A nonlinear problem has no lower bound, as the relaxation is convex only for linear dynamics. "
            "Bound its linearisation, Problem(problem.A, problem.B, ...), or compare with the baselines."
        )
    if problem.idle == "hold":
        raise InputError(
            "A problem with idle='hold' has no lower bound, as the relaxation needs an idle input to be 0. "
            "Compare with the policy 'all'."
        )
    added = _added_states(problem.specification())
    size = max(problem.n if added is None else added.size, problem.actuators.channel_count)
    if steps * size**3 > _MOST_WORK or steps * size**2 > _MOST_ENTRIES:
        most = int(min(_MOST_WORK / size**3, _MOST_ENTRIES / size**2))
        remedy = f"Run at most {most:,} steps" if most >= 10 else "Bound a smaller network"
        raise TooLargeError(
            f"The lower bound works with dense matrices: {steps:,} steps of {size:,} states or inputs exceed its "
            f"limits, steps x size^3 = {_MOST_WORK:.0e} and steps x size^2 = {_MOST_ENTRIES:.0e}. {remedy}."
        )


def _ignored(run: Run, rules: Rules) -> tuple[str, ...]:
    options, parts = run.options, run.cost_parts
    subjects: Mapping[str, Any] = {
        "the prices of devices": rules.priced or parts["running"] or parts["switching"],
        "the dwell time": rules.dwell > 1,
        "max_changes": rules.max_changes is not None,
        "the rules on sets": rules.set_rules,
        "the architecture period": options.get("architecture_period", 1) > 1,
        "the gain period": options.get("gain_period", 1) > 1,
        "the input limits": binding(run.problem.input_limits),
        "the rate limits": binding(run.problem.rate_limits),
        "the state limits": binding(run.problem.state_limits),
        "the output limits": binding(run.problem.output_limits),
        "that only some sensors are read": run.estimate is not None,
        **{f"the {kind} channel": True for kind in run._channels},
        "that the model is learnt": options.get("estimator", "known") != "known"
        or run.estimation_error is not None,
        "that the model is not the plant": options.get("model") not in (None, run.problem),
    }
    return tuple(subject for subject, applies in subjects.items() if applies)


def _whitened_stages(spec: Specification, A: Series, B: Series, steps: int) -> tuple[list[Stage], float]:
    """Stages whose inputs cost their squares, and the factor that puts the actuators' own blocks of R below R."""
    stages, shrinkages = [], [1.0]
    owners = spec.actuators.owners
    made: dict[tuple[Any, ...], Stage] = {}
    for tick in range(steps):
        last = tick + 1 == steps
        key = (A.key(tick), B.key(tick), spec.R.key(tick), last or spec.Q.key(tick + 1))
        if key not in made:
            R = dense(spec.R.at(tick))
            blocks = R * (owners[:, None] == owners)
            shrinkages.append(1.0 if np.array_equal(blocks, R) else scipy.linalg.eigvalsh(R, blocks)[0])
            whitened = np.linalg.solve(np.linalg.cholesky(shrinkages[-1] * blocks), dense(B.at(tick)).T).T
            Q = spec.terminal if last else spec.Q.at(tick + 1)
            made[key] = Stage(dense(A.at(tick)), whitened, dense(Q), None)
        stages.append(made[key])
    return stages, min(shrinkages)
