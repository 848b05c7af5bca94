"""An outbreak in Zachary's karate club, whose ties fail and return.

x is the infected share at each node, and K sites can each cure up to 0.3 a tick. `lookahead` and `one-step`
learn the rates of infection and recovery as they go; the others are told them. `largest` treats the sickest.
"""

import networkx as nx

from blocks import Experiment, Outbreak
from graphs import failing_edges
from scenarios.cli import run_script

LEARNERS = ("lookahead", "one-step")


def experiment(
    seed: int = 0,
    steps: int = 40,
    policy: str = "fixed,best-fixed,greedy,largest,lookahead",
    actuators: int = 3,
) -> Experiment:
    graph = failing_edges(nx.karate_club_graph(), steps, fail=0.15, repair=0.4, hold=5, seed=seed)
    problem = Outbreak(graph, radius=1.4)
    names = Experiment(problem, policy, actuators=actuators).cases  # the policies' names, checked
    cases = {name: {"policy": name, "estimator": "rates" if name in LEARNERS else "known"} for name in names}
    return Experiment(problem, cases, actuators=actuators, steps=steps, seed=seed)


if __name__ == "__main__":
    run_script(__name__)
