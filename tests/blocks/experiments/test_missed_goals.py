import numpy as np
import pytest

from blocks import Problem, simulate


def ending(A, **options):
    run = simulate(Problem(A, **options), actuators=1, steps=30)
    return run.x[-1], " ".join(note.message for note in run.notes)


def test_a_reference_beyond_the_inputs_gets_their_best_and_a_note():
    x, notes = ending([[0.5]], reference=10, input_limits=(-1, 1), x0=[0])
    assert x == pytest.approx([1 / (1 - 0.5)]) and "state 0 ends 8 from it" in notes


def test_a_reference_out_of_reach_gets_a_note_unless_that_state_costs_nothing():
    options = {"B": [[1], [0]], "reference": [1, 5], "x0": [0, 0], "R": 1e-3}
    assert "state 1 ends 5 from it" in ending(0.5 * np.eye(2), **options)[1]
    assert ending(0.5 * np.eye(2), Q=np.diag([1.0, 0.0]), **options)[1] == ""


@pytest.mark.parametrize("W", [0, 0.1])
def test_a_reference_that_is_held_gets_no_note(W):
    assert ending([[0.5]], reference=10, input_limits=(-6, 6), x0=[0], R=1e-3, W=W)[1] == ""


@pytest.mark.parametrize(("start", "recovers"), [(1.9, True), (2.1, False)])
def test_a_start_beyond_recovery_gets_a_note(start, recovers):
    _, notes = ending([[1.5]], x0=[start], input_limits=(-1, 1))  # u = -1 holds x = 2
    assert ("too tight to recover" in notes) != recovers
