"""Slips in a regulator that is wired or extended by hand."""

import numpy as np
import pytest

from blocks import BlockError, Cost, InputError, Limits, Policy, Problem, Run, online, regulator, simulate

PROBLEM = Problem(np.diag([1.1, 0.9, 0.8]), x0=[1, 2, 3])
PRICED = {"actuators": Limits(2, running_cost=0.5), "steps": 6}


def test_only_the_priced_devices_must_be_wired_to_the_cost():
    d = regulator(PROBLEM, "greedy", **PRICED)
    d.disconnect("cost.sensors")
    run = Run.from_result(PROBLEM, d.run(7))
    assert run.cost_parts["running"] == 6 and not any("prices" in note.message for note in run.notes)


def test_a_cost_without_the_designers_prices_says_so():
    d = regulator(PROBLEM, "greedy", **PRICED)
    d.replace("cost", Cost(PROBLEM.specification(6)))
    assert any("leaves them out" in note.message for note in d.run(7).notes)


def test_a_run_needs_the_regulators_names():
    with pytest.raises(InputError, match="Name the blocks"):
        Run.from_result(PROBLEM, regulator(PROBLEM, "fixed", actuators=1).run(3, log=["plant"]))


def test_a_bare_gain_and_a_function_for_a_policy_get_their_remedies():
    class Bare(Policy):
        def choose(self, situation):
            return [0, 1]

        def gains(self, situation, actuators):
            return np.zeros((2, 3))

    with pytest.raises(BlockError, match=r"Return \[K\]"):
        simulate(PROBLEM, Bare(), actuators=2)
    with pytest.raises(InputError, match="Subclass Policy"):
        online(PROBLEM, lambda situation: [0], actuators=1)
