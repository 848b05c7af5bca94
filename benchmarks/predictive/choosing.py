"""The time of a tick with K of M actuators on a constant model, beside another checkout's.

    python -m benchmarks.predictive.choosing OTHER_CHECKOUT

Each side runs in a process of its own, and they take turns. A figure is the least of several repeats.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

REPEATS = 5
_WORKER = """
import json, sys
import networkx as nx, numpy as np
from benchmarks import plants
from benchmarks.online import drive
from blocks import Problem, online
from scenarios import lqr50

CASES = {
    "pendula": (plants.pendula(0.05), 2),
    "masses": (plants.masses(0.2), 2),
    "heat": (plants.heat(0.2), 2),
    "karate club": (Problem.from_graph(nx.karate_club_graph(), "epidemic", radius=1.2), 3),
    "lqr50": (lqr50.problem(0), 2),
}
print(json.dumps(list(CASES)), flush=True)
for name in sys.stdin:
    (problem, count), rng, seconds = CASES[name.strip()], np.random.default_rng(0), np.zeros(400)
    drive(online(problem, actuators=count), rng.standard_normal(problem.n), rng, seconds)
    print(json.dumps(seconds.tolist()), flush=True)
"""


def worker(root: Path) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(root), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", _WORKER], cwd=root, env=environment, **pipes)


def answer(process: subprocess.Popen, case: str | None = None) -> list:
    if case is not None:
        print(case, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def main(other: str) -> None:
    with worker(Path(__file__).parents[2]) as ours, worker(Path(other).resolve()) as theirs:
        print(
            "| plant | median tick, ms | over the other's | mean tick, ms | over the other's |\n|---|---|---|---|---|"
        )
        for case in answer(theirs) and answer(ours):
            own, others = 1e3 * np.min(
                [[answer(each, case) for each in (ours, theirs)] for _ in range(REPEATS)], axis=0
            )
            cells = (f"{mean(own):.2f} | {mean(own) / mean(others):.2f}" for mean in (np.median, np.mean))
            print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
