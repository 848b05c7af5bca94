"""Moves: the runs of ticks over which a plan holds each input and set.

A move of h ticks follows the plant's own time scale, so a plan looks equally far ahead however finely the plant is
sampled. h is the largest power of two for which a typical state changes by less than a quarter:

    |A^h x - x|_P < |x|_P / 4

See R. Cagienard, P. Grieder, E. Kerrigan and M. Morari, Journal of Process Control 17(6), 2007.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import accumulate, cycle

import numpy as np

from ...arrays import Matrix, column_products
from ...numerics.mpc.condensing import AveragedCost, CondensedCost
from ...numerics.mpc.move_blocking import held_for, ramped_for
from ...numerics.mpc.stage import Quadratic, Stage
from ..caches import Cache
from .problem import ControlProblem
from .terminal_cost import cost_over

# Within one move, a typical state changes by about this share, and so does an input under feedback.
_CHANGE = 0.25  # half or twice this changes the benchmark's costs by about 1%
_LONGEST_MOVE = 1024  # ticks
_LONGEST_NONLINEAR_MOVE = 16  # each of its ticks is a call of the user's f
_PROBES = 8  # random states, over which the change is averaged
_MOST_GROWTH = 1e4  # of the open loop over a condensed horizon, whose Hessian squares it

_LENGTHS: Cache[int] = Cache(2)
_GROWTHS: Cache[int] = Cache(8)
_MOVES: Cache[Stage] = Cache(4)
_DRAWS: Cache[list[Matrix]] = Cache(1)


def move_length(problem: ControlProblem) -> int:
    """The ticks of a move: a power of two, and 1 on a plant that is fast."""
    if problem.dynamics is not None and problem.added is not None and problem.added.has_steps:
        return 1  # a tangent knows no ramps
    return problem.caches.get(_LENGTHS, (problem.key, problem.availability), partial(_measured, problem))


def _measured(problem: ControlProblem) -> int:
    spec, A, B = problem.spec, problem.model.A, problem.model.B
    start = np.sqrt(spec.variances)[:, None] * np.random.default_rng(0).standard_normal((spec.n, _PROBES))
    ticks = spec.steps or problem.ticks_left
    # Sizes are measured by their cost-to-go, in which the fast modes of a stiff plant count for little.
    # As it is only a yardstick, the first model's serves for all that are foreseen.
    P = cost_over(
        problem, 1 << ticks.bit_length() - 1, tick=0 if problem.is_as_foreseen() else None, linear=True
    ).P
    allowed = _CHANGE**2 * np.vdot(start, P @ start)
    permitted = problem.choice.rules.permitted[problem.devices.owners]
    feedback = np.mean((column_products(B, P @ B) / spec.R.at(problem.tick).diagonal())[permitted])
    x, length = start, 1
    for elapsed in range(1, min(_LONGEST_NONLINEAR_MOVE if problem.dynamics else _LONGEST_MOVE, ticks) + 1):
        x = A @ x
        if not np.vdot(x - start, P @ (x - start)) < allowed or elapsed * feedback > 2 * _CHANGE:
            break
        length = 1 << elapsed.bit_length() - 1
    return length


def ticks_within_growth(problem: ControlProblem, most: int) -> int:
    """For how many of the next `most` ticks a condensed cost keeps its digits, as a typical state grows.

    It is never cut to fewer than two.
    """
    if most <= 2:
        return most
    changes = problem.future is not None and problem.future[0].varies
    models = (
        [*map(problem.model_at, range(problem.tick, problem.tick + most))] if changes else [problem.model]
    )

    def count() -> int:
        probe = np.random.default_rng(0).standard_normal((problem.spec.n, 2))
        for ticks, model in zip(range(most), cycle(models)):
            probe = model.A @ probe
            if not np.abs(probe).max() < _MOST_GROWTH:
                return max(ticks, 2)
        return most

    return problem.caches.get(_GROWTHS, (most, *[model.key for model in models]), count)


def blocked_stages(
    problem: ControlProblem, first: int, moves: list[int], terminal: Quadratic, error: Matrix | None = None
) -> list[Stage]:
    """A stage for each move from the tick `first` on, on the designer's model with any `error` added to A."""
    stages = firsts = problem.stages_on([*accumulate(moves[:-1], initial=first)])
    if error is not None:
        stages = [
            _blocked(problem, replace(stage, A=stage.A + error), h)
            for stage, h in zip(firsts, moves, strict=True)
        ]
    elif max(moves) > 1:
        stages = [
            stage if h == 1 else problem.caches.get(_MOVES, (stage, h), partial(_blocked, problem, stage, h))
            for stage, h in zip(firsts, moves, strict=True)
        ]
    if moves[-1] > 1:
        terminal = terminal._replace(P=terminal.P + (moves[-1] - 1) * firsts[-1].Q)
    return [*stages[:-1], stages[-1].ending_in(terminal)]


def _blocked(problem: ControlProblem, stage: Stage, ticks: int) -> Stage:
    sizes, added = np.sqrt(problem.spec.variances), problem.added
    if added is None or not added.has_steps:
        return held_for(stage, ticks, sizes)
    return ramped_for(stage, ticks, sizes, np.where(added.steps < 0, -1, added.last))


def condensed_cost(
    problem: ControlProblem, moves: list[int], terminal: Quadratic, samples: int
) -> CondensedCost:
    """Of the next moves: on the designer's model, or averaged over `samples` draws from its uncertainty."""
    nominal, uncertainty = blocked_stages(problem, problem.tick, moves, terminal), problem.model.uncertainty
    if uncertainty is None or not samples:
        return CondensedCost(nominal)
    errors = problem.caches.get(_DRAWS, problem, lambda: uncertainty.draws(problem.rng, samples))
    return AveragedCost(
        nominal,
        [CondensedCost(blocked_stages(problem, problem.tick, moves, terminal, each)) for each in errors],
    )
