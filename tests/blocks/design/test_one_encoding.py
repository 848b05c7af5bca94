"""A further rule on sets is one small class, which every policy and search obeys without knowing it."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.bounded import random_matrix
from blocks import POLICIES, Choice, Limits, Problem, Task, place, simulate
from blocks.numerics.mpc.rules import ChangeLimit, Constraint
from blocks.problems.limits import Rules


class OneOfTheFirstThree(Constraint):
    name = "quota"

    def allows(self, rules, schedule):
        return schedule[:, rules.devices < 3].sum(axis=1).max() <= 1


@pytest.fixture
def quota(monkeypatch):
    stated = Rules.constraints.fget
    monkeypatch.setattr(Rules, "constraints", property(lambda rules: (*stated(rules), OneOfTheFirstThree())))


def tempting(**options):
    """The first three devices are by far the most useful."""
    A, weights = random_matrix(np.random.default_rng(0), 6, 0.9), [50, 50, 50, 1, 1, 1]
    return Problem(A, Q=weights, W=np.divide(weights, 50), V=0.01, **options)


@pytest.mark.parametrize("policy", [name for name in POLICIES if name not in ("all", "optimal")])
def test_every_policy_obeys_it(quota, policy):
    run = simulate(tempting(), policy, actuators=3, sensors=3, steps=6)
    for active in (run.actuators, run.sensors):
        assert (active.sum(axis=1) == 3).all() and active[:, :3].sum(axis=1).max() <= 1


@pytest.mark.parametrize(
    ("limits", "options"),
    [(Limits(3, dwell=30), {}), (Limits(1, 3, max_changes=1), {}), (3, {"state_limits": (-0.5, 0.5)})],
)
def test_each_search_of_the_planner_obeys_it_and_takes_what_it_may(quota, limits, options):
    run = simulate(tempting(**options), actuators=limits, steps=40 if limits == Limits(3, dwell=30) else 4)
    assert (run.actuators[:, :3].sum(axis=1) == 1).all()


def test_a_placement_is_the_best_set_that_obeys_it(request):
    problem = tempting()
    sets = [each for each in combinations(range(6), 3) if sum(device < 3 for device in each) <= 1]
    best = min(sets, key=lambda each: place(problem, actuators=Limits(3, required=each)).cost)
    request.getfixturevalue("quota")
    assert tuple(place(problem, actuators=3).actuators) == best


@given(st.integers(0, 10**6))
def test_a_set_under_construction_can_always_be_completed(seed):
    rng = np.random.default_rng(seed)
    least, most = sorted(rng.integers(1, 5, 2).tolist())
    limits = Limits(least, most, max_changes=int(rng.integers(3)), outages={int(rng.integers(6)): (1, None)})
    before = rng.permutation(6)[: rng.integers(least, most + 1)].tolist()
    choice = Choice(Task(tempting().specification(5), limits).actuators, 1, 1, dict.fromkeys(before, 0))
    assert choice.allows(choice.build(lambda _, additions: rng.choice(additions)))
    for size in range(5):
        for chosen in map(set, combinations(range(6), size)):
            on, off = len(chosen - set(choice.kept)), len(set(choice.kept) - chosen)
            expected = least <= size <= most and on <= choice.most_on and off <= choice.most_off
            assert choice.allows(chosen) == (expected and choice.available[list(chosen)].all())
    assert choice.schedule_rules([1], [1]).constraints == (ChangeLimit(limits.max_changes),)
