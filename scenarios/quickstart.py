"""An outbreak in Zachary's karate club, whose ties fail and return."""

import networkx as nx

from blocks import Experiment, Problem
from graphs import failing_edges
from scenarios.cli import run_script


def experiment(
    seed: int = 0, steps: int = 40, policy: str = "fixed,best-fixed,greedy,lookahead", actuators: int = 3
) -> Experiment:
    graph = failing_edges(nx.karate_club_graph(), steps, fail=0.15, repair=0.4, hold=5, seed=seed)
    problem = Problem.from_graph(graph, "epidemic", radius=1.5)
    return Experiment(problem, policy, actuators=actuators, steps=steps, seed=seed)


if __name__ == "__main__":
    run_script(__name__)
