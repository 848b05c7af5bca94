"""Policy `greedy` against the plain Algorithm 1 on the 50-node example: agreement, and speed."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks.plain_greedy import plain_greedy
from benchmarks.timing import side_by_side
from blocks import Problem, simulate
from scenarios import lqr50

STEPS, COUNT = 50, 2


def measure(seed: int, *, changing: bool, remember: bool) -> str:
    rng = np.random.default_rng([seed, 1])
    x0, w = 5 * rng.standard_normal(50), 0.01 * rng.standard_normal((STEPS, 50))
    A = lqr50.problem(seed).A.at(0)
    problem = Problem(A + 0.005 * rng.standard_normal((STEPS, 50, 50)) if changing else A, x0=x0, w=w)
    (plain, ours), ((sets, cost), run) = side_by_side(
        partial(plain_greedy, problem.A.at, x0, w, COUNT, remember=remember),
        partial(simulate, problem, "greedy", actuators=COUNT),
        repeats=1,
    )
    same = sets == [run.active_actuators(tick) for tick in range(STEPS)]
    speed = "" if remember else f"; {plain:.1f} s against {ours:.2f} s, {plain / ours:.0f}x"
    return f"same sets: {same}, cost differs by {abs(run.cost / cost - 1):.1e}{speed}"


if __name__ == "__main__":
    print("A stands:", measure(0, changing=False, remember=False))
    print("A changes on every tick:", measure(0, changing=True, remember=False))
    for seed in range(10):
        print(f"draw {seed}:", measure(seed, changing=False, remember=True))
