"""An experiment with random inputs, logged for `fit`."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError, TooLargeError, first_few

from ..engine import Block, Context, Diagram
from ..inner_loop.outside.plant import OutsidePlant
from ..inner_loop.outside.simulator import Simulator
from ..inner_loop.plant import RUNAWAY
from ..problems import Problem
from ..problems.actuation import Actuation
from ..problems.goals import Box, checked_box, limits_over
from ..regulator.matching import require_problem
from ..regulator.plant_side import add_plant, noisy_readings

_LEVELS = 20  # the fewest that an input takes, by default
_MOST_STEPS, _MOST_NUMBERS = 10**7, 5 * 10**7  # of a log, which is held in memory


def excite(
    plant: OutsidePlant | Problem,
    steps: int = 300,
    *,
    input_limits: tuple[Any, Any] | None = None,
    inputs: int | Sequence[Hashable] | None = None,
    actuators: int | None = None,
    hold: int | None = None,
    seed: int = 0,
) -> tuple[Any, Any]:
    """Drive a plant with random levels, without feedback, and give the log (x, u) that `fit` takes.

    If the plant fails, the error's `result` has the signals `plant.y` and `inputs.y` so far. A plant that runs away
    is refused.

    Parameters
    ----------
    plant : OutsidePlant or Problem
        The plant to drive.
    steps : int, default 300
        The length of the log, in ticks: at most 10 million, and 50 million numbers in all.
    input_limits : (low, high), optional
        The finite limits between which the levels lie, within the plant's own. By default they are the problem's,
        the action space or an FMU's ranges. The steps between the levels keep to a problem's rate limits. An on/off
        device, with low equal to high, is off for about half of the time; and so is a problem's actuator with a least
        power, unless these limits leave out 0.
    inputs : int or sequence of labels, optional
        The number of inputs, or their names, where neither the plant nor the limits tell.
    actuators : int, optional
        The most inputs that may be away from 0 at a time. By default, all.
    hold : int, optional
        The ticks for which a level stays. By default both short and long times are drawn.
    seed : int, default 0
        Settles the levels, and the plant's start and noise.

    Returns
    -------
    x : ndarray or dict
        steps + 1 rows of readings. It is a dict of columns where they have names, and NaN where one is missing.
        A vector in a simulator's dict becomes the columns "label[0]", "label[1]" and so on.
    u : ndarray or dict
        `steps` rows of inputs, likewise, as the plant took them.

    Examples
    --------
    >>> from netloop import Problem, excite, fit
    >>> x, u = excite(Problem(0.8, 0.5, V=1e-6, input_limits=(-1, 1)), 200)
    >>> fit(x, u).B.at(0).round(2).tolist()
    [[0.5]]
    """
    steps, rng = whole_number("steps", steps, 1), np.random.default_rng([whole_number("seed", seed), 1])
    hold = hold and min(whole_number("hold", hold, 1), steps)
    most = None if actuators is None else whole_number("actuators", actuators, 1)
    _require_room(steps, 0)
    if not isinstance(plant, OutsidePlant):
        require_problem(plant, "plant")
        count, names = _inputs(inputs, plant.actuators.channel_count, _names(plant.actuators), input_limits)
        _require_room(steps, count + plant.sensors.channel_count)
        own = plant.input_limits and limits_over(plant.input_limits, steps)
        limits, switched = _ranges(input_limits, own, count, can_idle=plant.idle != "hold")
        u = _levels(rng, steps, limits, hold, most, switched, plant.actuators.owners)
        u = _as_applied(replace(plant.actuation, steps=steps), u)
        d = Diagram(plant.dt)
        add_plant(d, plant, steps)
        noisy_readings(d, plant)
        return _named(_readings(d, u, seed), _names(plant.sensors)), _named(u, names)

    with closing(plant._simulator(seed, None, steps, None)) as simulator:
        own = simulator.input_limits
        count, names = _inputs(inputs, own and len(own[0]), plant._names[0], input_limits)
        _require_room(steps, count + len(simulator.y))
        limits, switched = _ranges(
            input_limits, own, count, can_idle=own is None or (own[0] <= 0) & (own[1] >= 0)
        )
        u = simulator.accepted(_levels(rng, steps, limits, hold, most, switched, np.arange(count)))
        d = Diagram(plant.sample_time)
        d.add("plant", _Logged(simulator, steps))
        x, columns = _readings(d, u, seed), simulator.reader.columns
    if columns is None:
        return _named(x, plant._names[1]), _named(u, names)
    return {label: x[:, k] for label, k in columns.items()}, _named(u, names)


class _Logged(Block):
    """A simulator that has been started. It takes no step after the last row."""

    pure = True
    inputs = ("u",)
    feedthrough = ()

    def __init__(self, simulator: Simulator, steps: int) -> None:
        self._simulator, self._steps = simulator, steps
        self._largest = RUNAWAY * np.abs(simulator.y[np.isfinite(simulator.y)]).max(initial=1.0)

    def output(self, ctx: Context, state: None) -> np.ndarray:
        return self._simulator.y

    def update(self, ctx: Context, state: None, u: np.ndarray) -> None:
        if ctx.tick < self._steps:
            self._simulator.step(u, warnings.warn)
            if (np.abs(self._simulator.y) > self._largest).any():
                ctx.stop("the state diverged")


class _Rows(Block):
    """A row of the table on each tick, and then zeros. Unlike `Sequence`, it keeps no object for each row."""

    pure = True

    def __init__(self, table: np.ndarray) -> None:
        self._table = table

    def output(self, ctx: Context, state: None) -> np.ndarray:
        return self._table[ctx.tick] if ctx.tick < len(self._table) else 0 * self._table[0]


def _readings(d: Diagram, u: np.ndarray, seed: int) -> np.ndarray:
    """Those of the diagram's block "plant" under these inputs."""
    d.connect(d.add("inputs", _Rows(u)).y, "plant.u")
    result = d.run(len(u) + 1, seed, log=["plant.y", "inputs.y"])
    if result.stopped:
        raise InputError(
            f"The plant ran away after {result.steps} steps without feedback. Log fewer, or log a run of a "
            "loop that holds it: simulate(..., probing=...) gives x and u."
        )
    rows = result["plant.y"]
    if rows.ndim == 1:  # a label first appeared on a later tick, and its column is at the end
        return np.array([np.pad(row, (0, len(rows[-1]) - len(row)), constant_values=np.nan) for row in rows])
    return rows


def _require_room(steps: int, columns: int) -> None:
    if steps > (most := min(_MOST_STEPS, _MOST_NUMBERS // max(columns, 1))):
        log = f"A log of {columns:,} inputs and readings" if columns else "A log"
        raise TooLargeError(
            f"{log} may have {most:,} steps, not {steps:,}, as it is held in memory. Log fewer."
        )


def _inputs(
    given: Any, own_count: int | None, own_names: Any, limits: Any
) -> tuple[int, list[Hashable] | None]:
    """Their number and any names: as `given`, or as the plant or the limits tell."""
    if isinstance(given, str):
        given = [given]
    names = list(given) if isinstance(given, Iterable) else None
    sizes = [np.size(each) for each in limits if np.ndim(each)] if isinstance(limits, Iterable) else []
    if not (count := (given if names is None else len(names)) or own_count or max(sizes, default=0)):
        raise InputError(
            "excite cannot tell how many inputs the plant has. Give inputs=, a number or their names."
        )
    count = whole_number("inputs", count, 1)
    if own_count not in (None, count):
        raise InputError(
            f"inputs says that there are {count:,}, but the plant has {own_count:,}. Leave it out."
        )
    if names and len(set(names)) < count:
        raise InputError(f"inputs has a name twice: {first_few(names)}. Give each input its own.")
    if names and own_names and names != own_names and set(names) == set(own_names):
        raise InputError(f"The plant's inputs are in the order {first_few(own_names)}. Leave inputs out.")
    return count, names or own_names


def _ranges(input_limits: Any, own: Box | None, count: int, can_idle: Any) -> tuple[Box, np.ndarray]:
    """The limits of the levels, with a row for each tick if the plant's change; and which inputs also go off.

    An input that never left its one value could not be told from a constant load.
    """
    given = None if input_limits is None else checked_box("input_limits", input_limits, count)
    limits = (np.clip(given[0], *own), np.clip(given[1], *own)) if given and own else given or own
    if limits is None or not np.isfinite([np.atleast_2d(each)[0] for each in limits]).all():
        raise InputError("excite needs finite input_limits=(low, high), between which it draws the levels.")
    low, high = (np.where(np.isfinite(each), each, each[0]) for each in map(np.atleast_2d, limits))
    asked_to_stay_on = given is not None and ((given[0] > 0) | (given[1] < 0))
    switched = ((low > 0) | (high < 0)) & ((low == high) | np.logical_not(asked_to_stay_on))
    return (low, high), switched.any(axis=0) & can_idle


def _levels(
    rng: np.random.Generator,
    steps: int,
    limits: Box,
    hold: int | None,
    most: int | None,
    switched: np.ndarray,
    owners: np.ndarray,
) -> np.ndarray:
    """A row for each tick. A device, which `owners` gives for each input, goes off as a whole."""

    def held(draws: np.ndarray) -> np.ndarray:
        if hold:
            return draws[np.arange(steps) // hold]
        ends = np.rint(max(steps / _LEVELS, 1) ** rng.random(steps)).cumsum()
        return draws[
            np.searchsorted(ends[: np.searchsorted(ends, steps) + 1], np.arange(steps), side="right")
        ]

    u = np.empty((steps, len(owners)))
    for column, low, high in zip(u.T, limits[0].T, limits[1].T, strict=True):
        column[:] = low + (high - low) * held(rng.random(steps))
    if most is not None:
        u *= held(rng.random(u.shape).argsort(axis=1) < most)
    for device in np.unique(owners[switched]):
        on = rng.random(steps) < 0.5
        on[1:2] = ~on[0]  # so that even a short log has both
        u[:, owners == device] *= held(on)[:, None]
    return u


def _as_applied(actuation: Actuation, levels: np.ndarray) -> np.ndarray:
    """What the plant's actuators make of the levels, in place. One that is to go idle does so as fast as it may."""
    u, last = levels, 0 * levels[0]
    for tick, level in enumerate(levels):
        active = (level != 0) | (actuation.is_too_fast(tick, level, last) & (not actuation.holds))
        u[tick] = last = actuation.applied(tick, level, active, last)
    return u


def _names(devices: Any) -> list[Hashable] | None:
    return (
        [devices.labels[each] for each in devices.owners]
        if devices.named and len(devices) == devices.channel_count
        else None
    )


def _named(table: np.ndarray, names: list[Hashable] | None) -> Any:
    return table if names is None else dict(zip(names, table.T, strict=True))
