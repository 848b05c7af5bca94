"""Every policy under any mix of rules, for actuators and for sensors.

`python -m tests.blocks.design.rules.test_any_rules FIRST STOP` runs further seeds, and prints those that fail.
"""

import sys

import networkx as nx
import numpy as np
import pytest

from benchmarks.predictive.set_rules import Cooling, obeyed
from blocks import (
    POLICIES,
    Battery,
    DutyCycle,
    InputError,
    Limits,
    Links,
    Local,
    Mobile,
    Problem,
    Quota,
    SetRule,
    simulate,
)


class Together(SetRule):
    """The first two devices share a switch, so filling a set one by one leads nowhere."""

    window = 1

    def allows(self, schedule):
        return schedule[-1, 0] == schedule[-1, 1]


class Seldom(SetRule):
    """The last device is on for at most a third of the run so far."""

    def allows(self, schedule):
        return not schedule[-1, -1] or 3 * schedule[:, -1].sum() <= len(schedule) + 2


def some(rng, offered):
    return {name: value for name, (share, value) in offered.items() if rng.random() < share}


def drawn_rules(rng, count, most, steps):
    order, on, half = rng.permutation(count).tolist(), int(rng.integers(1, 4)), max(count // 2, 1)
    tight = -(-most * steps // count)
    roads = [nx.path_graph, nx.cycle_graph, nx.star_graph][rng.integers(3)](order)
    offered = [
        Quota(order[:half], most=int(rng.integers(1, most + 1))),
        Quota(order[half - 1 :][:2], least=1),
        Battery(tight + int(rng.integers(-1, 4)) if rng.random() < 0.7 else dict.fromkeys(order[:2], 2)),
        DutyCycle(on, on + int(rng.integers(1, 3))),
        Mobile(roads, order[:most] if rng.random() < 0.5 else None),
        [Cooling(), Together(), Seldom()][rng.integers(3)],
    ]
    return [offered[k] for k in rng.choice(len(offered), rng.choice([1, 1, 2, 2, 3]), replace=False)]


def drawn_limits(rng, count, steps):
    most = int(rng.integers(1, 3 + (count > 5)))
    offered = {
        "dwell": (0.2, 2),
        "max_changes": (0.1, 1),
        "switching_cost": (0.1, 0.3),
        "running_cost": (0.1, 0.05),
        "required": (0.07, [count - 2]),
        "forbidden": (0.07, [2]),
    }
    rules = drawn_rules(rng, count, most, steps)
    return Limits(
        most if rng.random() < 0.55 else int(rng.integers(most)), most, rules=rules, **some(rng, offered)
    )


def their_rule(x):
    return -0.5 * x


def check(limits, schedule, exempt):
    assert all(obeyed(rule, schedule[None])[0] for rule in limits.rules), (
        limits.rules,
        [np.flatnonzero(each).tolist() for each in schedule],
    )
    sizes = schedule.sum(axis=1)
    assert exempt or limits.least <= sizes.min() <= sizes.max() <= limits.most
    assert schedule[:, list(limits.required)].all() and not schedule[:, list(limits.forbidden)].any()
    edges = np.diff(schedule.astype(int), axis=0, prepend=0)
    assert limits.dwell == 1 or not ((edges[:-1] > 0) & (edges[1:] < 0)).any()


def goes_through(seed, policy):
    """Whether the options were accepted."""
    rng = np.random.default_rng(seed)
    n, steps = int(rng.integers(4, 8)), int(rng.integers(6, 16))
    A = rng.standard_normal((n, n))
    A *= rng.uniform(0.6, 1.15) / np.abs(np.linalg.eigvals(A)).max()
    features = {
        "W": (0.5, 0.1),
        "input_limits": (0.2, (-1, 1)),
        "load": (0.15, 0.2),
        "state_limits": (0.1, (-2, 2)),
    }
    problem = Problem(0.97 * np.eye(n) + 0.03 * A if rng.random() < 0.15 else A, V=0.1, **some(rng, features))
    is_function = policy is their_rule
    offered = {
        "sensors": (0.3 * (not is_function), drawn_limits(rng, n, steps)),
        "architecture_period": (0.2, int(rng.integers(2, 5))),
        "solver": (0.1 * (not is_function), "sparse"),
        "estimator": (0.05 * (not is_function), "adaptive"),
        "links": (0.3 * (policy in ("local", "best-fixed")), Links(hops=1)),
    }
    options = {"actuators": drawn_limits(rng, n, steps), **some(rng, offered)}
    try:
        run = simulate(problem, policy, steps=steps, seed=seed, **options)
    except InputError as error:
        assert "tick" not in str(error).split(":")[0], error  # before the run
        return False
    if any("yielded" in each.message for each in run.notes):
        # With a rule that has no window, the search before the run may be too long to prove a clash.
        kinds = [options[kind] for kind in ("actuators", "sensors") if kind in options]
        assert any(
            len(each.rules) > 2 and any(isinstance(rule, Seldom) for rule in each.rules) for each in kinds
        )
        return True
    check(options["actuators"], run.actuators, policy == "all" or isinstance(policy, Local))
    if "sensors" in options:
        check(options["sensors"], run.sensors, policy == "all" or isinstance(policy, Local))
    return True


EVERY = [*(name for name in POLICIES if name != "optimal"), their_rule, Local(coordinator=False)]


@pytest.mark.parametrize("policy", EVERY, ids=lambda each: getattr(each, "__name__", str(each)))
@pytest.mark.parametrize("block", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in range(1, 12))])
def test_no_policy_breaks_a_rule(policy, block):
    first = 1000 * block + 50 * EVERY.index(policy)
    assert any(goes_through(seed, policy) for seed in range(first, first + 50))


if __name__ == "__main__":
    accepted = 0
    for seed in range(*map(int, sys.argv[1:3])):
        policy = "lookahead" if seed % 3 == 0 else EVERY[seed // 3 % len(EVERY)]
        try:
            accepted += goes_through(seed, policy)
        except Exception as error:
            print(seed, policy, repr(error)[:200], flush=True)
    print(f"{accepted} runs went through.")
