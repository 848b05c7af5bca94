"""A platoon of ten cars in gusts, of which two at a time get a command from the roadside.

A car's states are its distance from its slot and its excess speed. Each follows the cars before and behind it:
speed' = sum of (gap error + 2 speed difference) + u + gust. That keeps the gaps, but only the leaders, the cars
with a command, can keep the platoon in its place.
"""

import networkx as nx

from blocks import Experiment, Problem
from graphs import Agents
from scenarios.cli import run_script


def experiment(
    seed: int = 0, steps: int = 100, policy: str = "best-fixed,lookahead", actuators: int = 2, cars: int = 10
) -> Experiment:
    car = Agents(A=[[0, 1], [0, 0]], B=[0, 1], coupling=[[0, 0], [1, 2]])
    problem = Problem.from_graph(nx.path_graph(cars), car, dt=0.2, Q=1, R=0.1, W=[0, 0.05], X0=1)
    return Experiment(problem, policy, actuators=actuators, steps=steps, seed=seed)


if __name__ == "__main__":
    run_script(__name__)
