"""What a finished run's trajectory says: whether it diverged, settled and kept to its limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import column_products
from ..engine import Note
from ..inner_loop.plant import natural_size
from ..problems import Problem
from ..problems.goals import vector_at
from ..regulator.health import OFF_SET_POINT

_SHORTEST_TREND = 15  # steps, below which a trend cannot be told from a transient


def got_away(problem: Problem, x: np.ndarray, reference: np.ndarray, costs: np.ndarray) -> bool:
    """See `Run.diverged`. `costs` are the state's, for each step."""
    units, unit = problem.units, natural_size(problem, x[0])
    if problem.reference is not None:
        x, unit = x - reference, max(unit, np.abs(reference / units).max())
    # A late load is no growth, up to what it can pile up.
    if problem.forcing is not None and problem.forcing.varies:
        piled_up = np.abs([vector_at(problem.forcing, tick) / units for tick in range(len(costs))]).sum(
            axis=0
        )
        unit = max(unit, piled_up.max(initial=0))
    parts = np.array_split(x, min(len(x), 1 + x.size // 2**22))  # a large log is not copied whole
    sizes = np.concatenate([np.abs(part / units).max(axis=1) for part in parts]) / unit
    growing = sizes[-1] > max(100, 10 * sizes[: len(sizes) // 2 + 1].max(), sizes.max() / 3)
    wandering = np.sqrt(len(costs) * (problem.W.diagonal() / units**2).max()) / unit
    # One state can rise for long while the others fall, so the cost must grow too.
    steady = _grows_steadily(sizes, wandering) and (
        not costs.any() or _grows_steadily(np.sqrt(np.abs(costs)), 0.0)
    )
    # Under a load or a reference that moves, a stable loop follows with an error that may rise as they do.
    driven = any(each is not None and each.varies for each in (problem.reference, problem.forcing))
    return bool(sizes[-1] > 1e6 or growing or (steady and not (driven and sizes[-1] < 10)))


def exceeded_limits(problem: Problem, violations: np.ndarray, of_outputs: bool = False) -> list[Note]:
    excess = np.abs(violations)
    ticks = np.flatnonzero(excess.any(axis=1)).tolist()
    if not ticks:
        return []
    units = abs(problem.C) @ problem.units + 1e-300 if of_outputs else problem.units[: problem.shown]
    tick, place = map(int, np.unravel_index((excess / units).argmax(), excess.shape))
    kind, name = (
        ("output", problem._output_name(place)) if of_outputs else ("state", problem._state_name(place))
    )
    message = (
        f"the {kind} limits were exceeded, by at most {excess[tick, place]:.3g}: {kind} {name} on tick {tick}"
    )
    return [Note("plant", message, ticks[0], ticks[-1], len(ticks))]


def drowned_error(problem: Problem, x: np.ndarray, costs: np.ndarray) -> list[Note]:
    """A note if an uncontrolled state grew so large that its rounding shows in the `costs` of the estimate's error."""
    rounding = 1e-28 * np.einsum("ij,ij,j->i", x, x, problem.Q.at(0).diagonal())
    if not (
        ticks := np.flatnonzero(
            (rounding > np.median(costs)) & (np.median(costs) > 1e6 * rounding[0])
        ).tolist()
    ):
        return []
    message = "the state grew so large that the estimate's error is lost in its rounding. Run fewer steps"
    return [Note("plant", message, ticks[0], ticks[-1], len(ticks))]


def missed_goal(problem: Problem, errors: np.ndarray, diverged: bool) -> list[Note]:
    """A note if the state got away under input limits, or came to rest away from its reference.

    `errors` are the states less the reference. Their mean over the last fifth counts if it is a tenth of the
    largest one, and is neither a passing swing nor the noise's doing.
    """
    steps = len(errors) - 1
    if diverged and problem.actuation.is_limited:
        kind = "input" if problem.actuation.rates is None else "input and rate"
        message = (
            f"the state got away, and the {kind} limits may be too tight to recover from this start. "
            "If it settles without them, widen them or allow more actuators"
        )
        return [Note("plant", message, steps, steps, 1)]
    if diverged or problem.reference is None or steps < _SHORTEST_TREND:
        return []
    Q, tail = problem.Q.at_or_last(steps - 1), errors[-steps // 5 :]

    def costs(rows: np.ndarray) -> np.ndarray:
        return column_products(rows.T, Q @ rows.T)

    offset = tail.mean(axis=0)
    random_walk = len(tail) * Q.diagonal() @ problem.W.diagonal()
    if offset @ (Q @ offset) <= max(costs(errors).max() / 100, 25 * costs(tail - offset).mean(), random_walk):
        return []
    state = int((Q.diagonal() * offset**2).argmax())
    message = (
        f"the reference is not held: state {problem._state_name(state)} ends {abs(offset[state]):.3g} from it. "
        "Widen any input limits, add actuators that reach that state, or lower R"
    )
    return [Note("plant", message, steps + 1 - len(tail), steps, len(tail))]


def joined(running: list[Note], missed: list[Note]) -> list[Note]:
    """A missed goal's note has the figure, so it replaces those made on the way, and takes their first tick."""
    earlier = [note for note in running if OFF_SET_POINT + ". Widen" in note.message]
    if not (missed and earlier):
        return running + missed
    first, (note,) = min(each.first for each in earlier + missed), missed
    return [each for each in running if each not in earlier] + [
        replace(note, first=first, count=note.last + 1 - first)
    ]


def unfinished_learning(
    problem: Problem, costs: np.ndarray, errors: np.ndarray, diverged: bool
) -> list[Note]:
    """A note if the state's cost in the last fifth is over a quarter of its first, and more than noise explains."""
    steps = len(costs)
    if steps < _SHORTEST_TREND:
        return []
    random_walk = steps * problem.Q.at(0).diagonal() @ problem.W.diagonal()
    rests = problem.reference is None and problem.forcing is None  # otherwise some cost stays for good
    if not (diverged or (rests and costs[-steps // 5 :].mean() > max(costs[0] / 4, random_walk))):
        return []
    message = (
        f"the state has not settled. Half-way through the run, the estimate of A was still {errors[steps // 2]:.1%} "
        "off. If it settles with the model known, run longer, or give the estimator a prior or fewer unknowns"
    )
    return [Note("estimator", message, steps, steps, 1)]


def _grows_steadily(sizes: np.ndarray, wandering: float) -> bool:
    """Whether each eighth of the second half peaks above the last, without levelling off, and ends above the start.

    Peaks see through oscillations. The rise must dwarf the `wandering` of a random walk under the same noise.
    """
    if len(sizes) <= _SHORTEST_TREND:
        return False
    peaks = np.array([part.max() for part in np.array_split(sizes, 8)])
    rises = np.diff(peaks[3:])
    steady = (rises > 1e-9 * peaks[-1]).all() and rises[2:].sum() >= 0.8 * rises[:2].sum()
    return bool(steady and peaks[-1] > peaks[:4].max() and rises.sum() > 5 * wandering)
