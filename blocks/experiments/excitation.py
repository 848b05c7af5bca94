"""An experiment with random inputs, logged for `fit`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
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
from ..problems.devices import Devices
from ..problems.goals import Box, checked_box, limits_over
from ..regulator.matching import require_problem
from ..regulator.plant_side import add_plant, noisy_readings
from ..regulator.rule import Rule, is_rule
from .dither import Applied, Dithered, dither_sizes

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
    controller: Callable[..., Any] | None = None,
    dither: Any = None,
) -> tuple[Any, Any]:
    """Drive a plant with random levels, and give the log (x, u) that `fit` takes.

    The levels span the inputs' range, without feedback. With a `controller`, they are a dither on top of its inputs.
    Use that for a plant that is unstable or nonlinear, or must stay near its working point.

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
    controller : callable, optional
        u = controller(readings), as `simulate` takes it in place of a policy. It may also name the arguments `tick`
        and `memory`. Under `actuators`, the inputs of which it asks most act.
    dither : float, array_like or dict, optional
        The most that is added to a controller's input, or taken from it. By default, a tenth of the input's range.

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
    if controller is None and dither is not None:
        raise InputError("dither is added to a controller's inputs. Give controller=, or leave dither out.")
    if not (controller is None or is_rule(controller)):
        raise InputError(
            f"controller is a {type(controller).__name__}. Give a function from the readings to the inputs. To log "
            "one of netloop's policies, use simulate(..., probing=...)."
        )

    def drive(d: Diagram, devices: Devices, own: Box | None, can_idle: Any, applied: Applied) -> None:
        """Add the block "inputs"."""
        count = devices.channel_count
        given = None if input_limits is None else checked_box("input_limits", input_limits, count)
        limits = (np.clip(given[0], *own), np.clip(given[1], *own)) if given and own else given or own
        if controller is None:
            u = _levels(rng, steps, *_ranges(given, limits, can_idle), hold, most, devices.owners)
            for tick, level in enumerate(u):
                u[tick] = applied(tick, level, u[tick - 1] if tick else 0 * level)
            d.add("inputs", _Rows(u))
            return
        sizes = dither_sizes(dither, limits, devices)[None]
        levels = _levels(rng, steps, (-sizes, sizes), np.zeros(count, bool), hold, None, devices.owners)
        d.connect("plant.y", d.add("controller", Rule(controller, devices, [])).readings)
        d.connect(
            "controller.wanted", d.add("inputs", Dithered(levels, limits, most, devices, applied)).wanted
        )

    if not isinstance(plant, OutsidePlant):
        require_problem(plant, "plant")
        count, names = _inputs(inputs, plant.actuators.channel_count, _names(plant.actuators), input_limits)
        _require_room(steps, count + plant.sensors.channel_count)
        own = plant.input_limits and limits_over(plant.input_limits, steps)
        d = Diagram(plant.dt)
        add_plant(d, plant, steps)
        noisy_readings(d, plant)
        applied = partial(_as_applied, replace(plant.actuation, steps=steps))
        drive(d, plant.actuators, own, plant.idle != "hold", applied)
        x, u = _logged(d, steps, seed)
        return _named(x, _names(plant.sensors)), _named(u, names)

    with closing(plant._simulator(seed, None, steps, None)) as simulator:
        own = simulator.input_limits
        count, names = _inputs(inputs, own and len(own[0]), plant._names[0], input_limits)
        _require_room(steps, count + len(simulator.y))
        d = Diagram(plant.sample_time)
        d.add("plant", _Logged(simulator, steps))
        devices = Devices("actuator", count, names and {name: [k] for k, name in enumerate(names)})
        can_idle = own is None or (own[0] <= 0) & (own[1] >= 0)
        drive(d, devices, own, can_idle, lambda tick, u, last: simulator.accepted(u))
        (x, u), columns = _logged(d, steps, seed), simulator.reader.columns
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


def _logged(d: Diagram, steps: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The readings of the diagram's block "plant" under its block "inputs", and those inputs."""
    d.connect("inputs.y", "plant.u")
    result = d.run(steps + 1, seed, log=["plant.y", "inputs.y"])
    if result.stopped and "controller" in d:
        raise InputError(
            f"The plant ran away after {result.steps} steps under the controller. Check its signs and the input "
            "limits, or lower the dither."
        )
    if result.stopped:
        raise InputError(
            f"The plant ran away after {result.steps} steps without feedback. Log fewer, or give a "
            "controller= that holds it. simulate(..., probing=...) also gives x and u."
        )
    rows = result["plant.y"]
    if rows.ndim == 1:  # a label first appeared on a later tick, and its column is at the end
        rows = np.array([np.pad(row, (0, len(rows[-1]) - len(row)), constant_values=np.nan) for row in rows])
    return rows, np.array(result["inputs.y"][:steps])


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


def _ranges(given: Box | None, limits: Box | None, can_idle: Any) -> tuple[Box, np.ndarray]:
    """The limits of the levels, with a row for each tick if the plant's change; and which inputs also go off.

    An input that never left its one value could not be told from a constant load.
    """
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
    switched: np.ndarray,
    hold: int | None,
    most: int | None,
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


def _as_applied(actuation: Actuation, tick: int, level: np.ndarray, last: np.ndarray) -> np.ndarray:
    """What the plant's actuators make of a level. One that is to go idle does so as fast as it may."""
    active = (level != 0) | (actuation.is_too_fast(tick, level, last) & (not actuation.holds))
    return actuation.applied(tick, level, active, last)


def _names(devices: Any) -> list[Hashable] | None:
    return (
        [devices.labels[each] for each in devices.owners]
        if devices.named and len(devices) == devices.channel_count
        else None
    )


def _named(table: np.ndarray, names: list[Hashable] | None) -> Any:
    return table if names is None else dict(zip(names, table.T, strict=True))
