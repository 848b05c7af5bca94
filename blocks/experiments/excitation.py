"""An experiment with random inputs, logged for `fit`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.errors import InputError

from ..basic import Sequence as Recorded
from ..engine import Diagram
from ..inner_loop.outside.plant import OutsidePlant
from ..problems import Problem
from ..problems.actuation import Actuation
from ..problems.goals import Box, checked_box, limits_at
from ..regulator.matching import require_problem
from ..regulator.plant_side import add_plant, noisy_readings

_LEVELS = 20  # the fewest that an input takes, by default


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
        The length of the log, in ticks.
    input_limits : (low, high), optional
        The finite limits between which the levels lie, within the plant's own. By default they are the problem's,
        or the action space. The steps between the levels keep to a problem's rate limits.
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
        steps + 1 rows of readings. It is a dict of columns where they have names.
    u : ndarray or dict
        `steps` rows of inputs, likewise.

    Examples
    --------
    >>> from netloop import Problem, excite, fit
    >>> x, u = excite(Problem(0.8, 0.5, V=1e-6, input_limits=(-1, 1)), 200)
    >>> fit(x, u).B.at(0).round(2).tolist()
    [[0.5]]
    """
    steps, rng = whole_number("steps", steps, 1), np.random.default_rng([whole_number("seed", seed), 1])
    names = None if inputs is None or isinstance(inputs, int | np.integer) else list(inputs)
    if isinstance(plant, OutsidePlant):
        with closing(plant._simulator(seed, None)) as simulator:
            own, readings = simulator.input_limits, simulator.readings
        labels = list(readings) if isinstance(readings, Mapping) else plant._names[1]
        names = names or plant._names[0]
        count = inputs if names is None else len(names)
        sizes = [np.size(each) for each in own or input_limits or () if np.ndim(each)]
        if not (count := count or max(sizes, default=0)):
            raise InputError(
                "excite cannot tell how many inputs the plant has. Give inputs=, a number or their names."
            )
    else:
        require_problem(plant, "plant")
        own, count = limits_at(plant.input_limits, 0), plant.actuators.channel_count
        labels, names = _names(plant.sensors), names or _names(plant.actuators)
    count = whole_number("inputs", count, 1)
    limits = _finite_limits(
        None if input_limits is None else checked_box("input_limits", input_limits, count), own
    )
    u = _levels(rng, steps, limits, hold and whole_number("hold", hold, 1), actuators)
    if isinstance(plant, Problem):
        u = _as_applied(replace(plant.actuation, steps=steps), u)

    d = Diagram(plant.sample_time if isinstance(plant, OutsidePlant) else plant.dt)
    if isinstance(plant, OutsidePlant):
        d.add("plant", _Logged(plant, steps))
    else:
        add_plant(d, plant, steps)
        noisy_readings(d, plant)
    d.connect(d.add("inputs", Recorded([*u, 0 * u[0]])).y, "plant.u")
    result = d.run(steps + 1, seed, log=["plant.y", "inputs.y"])
    if result.stopped:
        raise InputError(
            f"The plant ran away after {result.steps} steps without feedback. Log fewer, or log a run of a "
            "loop that holds it: simulate(..., probing=...) gives x and u."
        )
    return _named(result["plant.y"], labels), _named(u, names)


class _Logged(OutsidePlant):
    """Leaves the plant its own tick, and takes no step after the last row."""

    pure = True

    def __init__(self, plant: OutsidePlant, steps: int) -> None:
        self._plant, self._steps = plant, steps

    def _simulator(self, seed: int, dt: float | None) -> Any:
        return self._plant._simulator(seed, None)

    def output(self, ctx: Any, simulator: Any) -> np.ndarray:
        y = super().output(ctx, simulator)
        if len(y) != ctx.cache.setdefault("count", len(y)):
            raise InputError(f"the simulator gave {len(y)} readings, and {ctx.cache['count']} at first.")
        return y

    def update(self, ctx: Any, simulator: Any, u: Any) -> Any:
        return simulator if ctx.tick == self._steps else super().update(ctx, simulator, u)


def _finite_limits(given: Box | None, own: Box | None) -> Box:
    limits = given or own
    if given and own:
        limits = np.clip(given[0], *own), np.clip(given[1], *own)
    if limits is None or not np.isfinite(limits).all():
        raise InputError("excite needs finite input_limits=(low, high), between which it draws the levels.")
    return limits


def _levels(
    rng: np.random.Generator, steps: int, limits: Box, hold: int | None, most: int | None
) -> np.ndarray:
    def held(draws: np.ndarray) -> np.ndarray:
        lengths = hold or np.rint(max(steps / _LEVELS, 1) ** rng.random(steps)).astype(int)
        return np.repeat(draws, lengths, axis=0)[:steps]

    u = np.column_stack([held(rng.uniform(low, high, steps)) for low, high in zip(*limits, strict=True)])
    if most is None:
        return u
    return u * held(rng.random(u.shape).argsort(axis=1) < whole_number("actuators", most, 1))


def _as_applied(actuation: Actuation, levels: np.ndarray) -> np.ndarray:
    """What the plant's actuators make of the levels. One that is to go idle does so as fast as it may."""
    u, last = 0 * levels, 0 * levels[0]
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
