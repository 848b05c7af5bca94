"""Twelve rooms with a set point that drops at night, sun in some, and power for only K heaters at a time.

A room's temperature follows its neighbours' and the weather's. Heaters cannot cool. The forecast and the set
points are known ahead, and `largest` is the rule "heat the coldest". Time is in hours, and x in degrees Celsius.
With `heaters="on-off"` a heater runs at full power or not at all, and up to K are on.
"""

import networkx as nx
import numpy as np

from blocks import Experiment, InputError, Limits, Problem
from scenarios.cli import run_script

DT = 0.25
WALLS, LOSS = 0.15, 0.03  # the share of a difference that passes in an hour: to a neighbour, and outdoors
HEATER, SUN = 3.0, 1.2  # degrees an hour, at full power and at noon
DAY, NIGHT = 21.0, 17.0
KINDS = ("dimmable", "on-off")


def problem(seed: int = 0, on_off: bool = False) -> Problem:
    rooms = nx.grid_2d_graph(3, 4)
    nx.set_node_attributes(rooms, {room: (room[1], room[0]) for room in rooms}, "pos")
    rooms = nx.relabel_nodes(rooms, {room: f"{'SMN'[room[0]]}{room[1] + 1}" for room in rooms})
    sunny = np.array([name.startswith("S") for name in sorted(rooms)])
    brightness = sunny * np.random.default_rng(seed).uniform(0.6, 1.2, len(rooms))

    def rates(snapshot: nx.Graph, nodes: tuple) -> np.ndarray:
        return -WALLS * nx.laplacian_matrix(snapshot, nodes).toarray() - LOSS * np.eye(len(nodes))

    def set_point(tick: int) -> float:
        return DAY if 6 <= tick * DT % 24 < 22 else NIGHT

    def weather(tick: int) -> np.ndarray:
        daylight = -np.cos(2 * np.pi * tick * DT / 24)
        return LOSS * (2 + 4 * daylight) + SUN * max(daylight, 0) * brightness

    return Problem.from_graph(
        rooms,
        rates,
        dt=DT,
        time_unit="h",
        R=0.1,
        W=0.05,
        X0=1,
        x0_mean=NIGHT,
        reference=set_point,
        load=weather,
        input_limits=(HEATER if on_off else 0, HEATER),
    )


def experiment(
    seed: int = 0,
    steps: int = 192,
    policy: str = "best-fixed,largest,one-step,lookahead",
    actuators: int = 3,
    heaters: str = "dimmable",
) -> Experiment:
    if heaters not in KINDS:
        raise InputError(f"heaters cannot be {heaters!r}. Give {' or '.join(map(repr, KINDS))}.")
    on_off = heaters == "on-off"
    most = Limits(0, actuators) if on_off else actuators
    return Experiment(problem(seed, on_off), policy, actuators=most, preview=True, steps=steps, seed=seed)


if __name__ == "__main__":
    run_script(__name__)
