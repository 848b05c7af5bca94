"""The fixed set against which `lookahead`'s never-worse guarantee is measured."""

from __future__ import annotations

from collections.abc import Callable

from ...problems.devices import Set
from ..mpc.dwell import best_to_hold
from ..mpc.problem import problem_of
from ..mpc.safeguard import NO_GUARANTEE, is_too_dear
from ..mpc.schedule import FOREVER
from ..policy import note_modes_out_of_reach
from ..situation import Situation
from .best_set import best_fixed_set

_BEST_FIXED_UP_TO = 100  # states; beyond them its search would take longer than the run


def find_fallback(situation: Situation, first_guess: Callable[[], Set]) -> Set:
    """The set of `best-fixed` where that is affordable, or else the best that a local search makes of the guess.

    A note says if it is too poor to guarantee anything.
    """
    problem = problem_of(situation)
    exact = situation.task.sensors is None  # an estimated state leaves a safeguard, but no guarantee
    if exact and not problem.is_affine and problem.spec.n <= _BEST_FIXED_UP_TO:
        chosen = best_fixed_set(situation)
    else:
        chosen = best_to_hold(problem, [first_guess()], FOREVER, None)
    if exact and not problem.model_changes and not situation.scorer().solve(chosen).stabilizing:
        problem.note(
            f"{NO_GUARANTEE}no fixed set was found that stabilizes the model. "
            "Check that the run settles, or allow more actuators"
        )
        note_modes_out_of_reach(situation)
    elif is_too_dear(problem, chosen) and situation.scorer().solve(chosen).stabilizing:
        problem.note(
            f"{NO_GUARANTEE}the best fixed set holds the model so barely that its cost cannot be "
            "computed. Check that the run settles, or allow more actuators"
        )
    return chosen
