"""An on/off heater with a dwell time under `lookahead`, beside a thermostat that is tuned on the very same run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from blocks import Limits, Problem, simulate

DWELLS, STEPS = range(2, 9), 60


class Room(NamedTuple):
    """x+ = a x + b u + load, with u either 0 or 1 at the cost R u^2. It starts at its set point."""

    a: float
    b: float
    load: float
    set_point: float
    R: float


def room(seed: int) -> Room:
    """Seed 0 is a boiler. The others are drawn, and need the heater for 15 to 85% of the time."""
    if not seed:
        return Room(0.97, 3.0, 0.6, 55.0, 0.04)
    a, b, duty, R = np.random.default_rng(seed).uniform([0.85, 0.5, 0.15, 0.01], [0.99, 3, 0.85, 0.5])
    return Room(a, b, 20 * (1 - a) - duty * b, 20.0, R)


def thermostat_cost(room: Room, dwell: int, steps: int = STEPS) -> float:
    """The least over a grid of thresholds. The heater goes on below one, and after its dwell time off above another."""
    grid = room.set_point + room.b * dwell * np.linspace(-1, 1, 241)
    on_below, off_above = (each[np.tril_indices(len(grid))] for each in np.meshgrid(grid, grid))
    x, time_on, cost = np.full(len(on_below), room.set_point), np.zeros(len(on_below)), 0.0
    for _ in range(steps):
        on = np.where(time_on > 0, (time_on < dwell) | (x <= off_above), x < on_below)
        x, time_on = room.a * x + room.b * on + room.load, (time_on + 1) * on
        cost += room.R * on + (x - room.set_point) ** 2
    return float(np.min(cost))


def planned_cost(room: Room, dwell: int, steps: int = STEPS, policy: str = "lookahead") -> float:
    goals = {"x0": [room.set_point], "reference": room.set_point, "load": room.load}
    problem = Problem(room.a, room.b, R=room.R, input_limits=(1, 1), **goals)
    return simulate(problem, policy, actuators=Limits(0, 1, dwell=dwell), steps=steps).cost


def main(rooms: int = 8) -> None:
    print("| dwell | the boiler, over the tuned thermostat | drawn rooms: median, worst |\n|---|---|---|")
    for dwell in DWELLS:
        boiler, *drawn = (
            planned_cost(each, dwell) / thermostat_cost(each, dwell) for each in map(room, range(rooms + 1))
        )
        print(f"| {dwell} | {boiler:.3f} | {np.median(drawn):.3f}, {max(drawn):.3f} |", flush=True)


if __name__ == "__main__":
    main()
