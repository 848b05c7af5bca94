"""`lookahead` under rules on sets: beside brute force on tiny problems, and beside a timetable on a noisy ring."""

from __future__ import annotations

import sys
from itertools import combinations

import networkx as nx
import numpy as np

from blocks import Battery, DutyCycle, InputError, Largest, Limits, Mobile, Problem, Quota, SetRule, simulate

KINDS = "quota", "battery", "duty cycle", "mobile", "own"


class Cooling(SetRule):
    """A device and the next one are never on in consecutive ticks."""

    window = 2

    def allows(self, schedule):
        return len(schedule) < 2 or not (schedule[-2, :-1] & schedule[-1, 1:]).any()


def tiny(kind: str, seed: int) -> tuple[Problem, Limits, int]:
    """A plant without noise, limits with one such rule, and a number of steps that brute force can cover."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n, most = int(rng.integers(3, 6)), int(rng.integers(1, 3))
    count = n + (kind in ("mobile", "quota"))
    A = rng.standard_normal((n, n))
    A *= rng.uniform(0.8, 1.3) / np.abs(np.linalg.eigvals(A)).max()
    B = np.eye(n, count) if count == n and rng.random() < 0.5 else rng.standard_normal((n, count))
    least = most if rng.random() < 0.5 else 0
    steps = int(np.log(1e5) / np.log(len(_sets(count, least, most))))
    order, on = rng.permutation(count).tolist(), int(rng.integers(1, 3))
    roads = [nx.path_graph, nx.cycle_graph][rng.integers(2)](order)
    rules = {
        "quota": [Quota(order[:2], most=most - 1), Quota(order[2:4], least=int(rng.integers(2)))],
        "battery": [Battery(-(-least * steps // count) + int(rng.integers(0 if least else 1, 3)))],
        "duty cycle": [DutyCycle(on, on + int(rng.integers(1, 3)))],
        "mobile": [Mobile(roads, order[:most] if rng.random() < 0.5 else None)],
        "own": [Cooling()],
    }
    problem = Problem(A, B, R=10 ** rng.uniform(-1.5, 0.5), x0=3 * rng.standard_normal(n))
    return problem, Limits(most if kind == "mobile" else least, most, rules=rules[kind]), steps


def _sets(count: int, least: int, most: int) -> list[tuple[int, ...]]:
    return [each for size in range(least, most + 1) for each in combinations(range(count), size)]


def obeyed(rule: SetRule, schedules: np.ndarray) -> np.ndarray:
    """For each of some schedules (x ticks x devices), whether it keeps the rule. It shares no code with the library."""
    if isinstance(rule, Quota):
        counts = schedules[..., list(rule.labels)].sum(axis=2)
        return ((counts >= rule.least) & (counts <= (np.inf if rule.most is None else rule.most))).all(axis=1)
    if isinstance(rule, Battery):
        ticks = (
            rule.ticks
            if isinstance(rule.ticks, dict)
            else dict.fromkeys(range(schedules.shape[2]), rule.ticks)
        )
        return (schedules[..., list(ticks)].sum(axis=1) <= list(ticks.values())).all(axis=1)
    if isinstance(rule, DutyCycle):
        windows = [schedules[:, first : first + rule.per].sum(axis=1) for first in range(schedules.shape[1])]
        return np.max(windows, axis=(0, 2)) <= rule.on
    if isinstance(rule, Mobile):
        known: dict[bytes, bool] = {}
        start = None if rule.start is None else sorted(rule.start)
        return np.array(
            [
                (start is None or np.flatnonzero(each[0]).tolist() == start)
                and all(
                    known[key]
                    if (key := each[k : k + 2].tobytes()) in known
                    else known.setdefault(key, _can_travel(rule.graph, *each[k : k + 2]))
                    for k in range(len(each) - 1)
                )
                for each in schedules
            ]
        )
    return np.array([all(rule.allows(each[:end]) for end in range(1, len(each) + 1)) for each in schedules])


def _can_travel(graph: nx.Graph, before: np.ndarray, after: np.ndarray) -> bool:
    here, there = np.flatnonzero(before).tolist(), np.flatnonzero(after).tolist()
    moves = nx.Graph([(a, ~b) for a in here for b in there if a == b or graph.has_edge(a, b)])
    return len(here) == len(there) == len(nx.max_weight_matching(moves, maxcardinality=True))


def optimum(problem: Problem, limits: Limits, steps: int) -> float:
    """The least cost of any allowed schedule, each with its own Riccati recursion; infinite if there is none."""
    A, B, R, x = problem.A.at(0), problem.B.at(0), problem.R.at(0).diagonal(), problem.x0
    rows = np.array(
        [np.isin(range(B.shape[1]), each) for each in _sets(B.shape[1], limits.least, limits.most)]
    )
    authority, identity = np.array([B * (row / R) @ B.T for row in rows]), np.eye(len(A))
    P = identity[None]
    for _ in range(steps):
        P = (identity + A.T @ P @ np.linalg.solve(identity + authority[:, None] @ P, A)).reshape(-1, *A.shape)
    costs = P @ x @ x
    for batch in np.array_split(np.argsort(costs), max(len(costs) // 500, 1)):
        schedules = rows[np.transpose(np.unravel_index(batch, [len(rows)] * steps))]
        if (allowed := np.all([obeyed(rule, schedules) for rule in limits.rules], axis=0)).any():
            return float(costs[batch[allowed][0]])
    return np.inf


def over_optimum(kind: str, seed: int) -> float | None:
    """None where the rules cannot hold, and are refused."""
    problem, limits, steps = tiny(kind, seed)
    best = optimum(problem, limits, steps)
    try:
        run = simulate(problem, actuators=limits, steps=steps)
    except InputError:
        if best < np.inf:
            raise
        return None
    assert all(obeyed(rule, run.actuators[None])[0] for rule in limits.rules)
    assert run.actuators.sum(axis=1).min() >= limits.least
    return run.cost / best


class EveryThirdTick(Largest):
    """The rule of thumb: 80 ticks of charge, spread evenly over 240."""

    def choose(self, situation):
        return [] if situation.tick % 3 else situation.actuators.by_rank(abs(situation.x))


def on_the_ring(seed: int, policy: str = "lookahead") -> tuple[float, float]:
    """Its cost over that of the rule of thumb with the same batteries, and over that of the rule without any."""
    ring = Problem.from_graph(nx.cycle_graph(8), "epidemic", radius=0.99, W=1)
    rationed = Limits(0, 1, rules=[Battery(10)])
    cases = (policy, rationed), (EveryThirdTick(), rationed), (EveryThirdTick(), Limits(0, 1))
    own, *rules = (
        simulate(ring, each, actuators=limits, steps=240, seed=seed).cost for each, limits in cases
    )
    return own / rules[0], own / rules[1]


def main(first: int = 0, count: int = 60) -> None:
    print("| rule | problems | over brute force: median | worst |\n|---|---|---|---|")
    for kind in KINDS:
        ratios = [each for seed in range(first, first + count) if (each := over_optimum(kind, seed))]
        print(f"| {kind} | {len(ratios)} | {np.median(ratios):.4f} | {max(ratios):.4f} |", flush=True)
    print(
        "\n| on the ring | over the rule with batteries: median, worst | over the rule without |\n|---|---|---|"
    )
    for policy in ("lookahead", "one-step"):
        ratios = np.array([on_the_ring(seed, policy) for seed in range(first, first + 10)]).T
        print(
            f"| {policy} | {' | '.join(f'{np.median(each):.3f}, {each.max():.3f}' for each in ratios)} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
