import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.peers import cases, in_control, in_netloop
from blocks import (
    PID,
    Delay,
    Diagram,
    Gain,
    Hold,
    Saturation,
    Sequence,
    Sine,
    StateSpace,
    Sum,
    TransferFunction,
    WiringError,
)


def chained(*blocks, dt=None, **rate):
    d = Diagram(dt)
    last = d.input("u")
    for number, block in enumerate(blocks):
        d.connect(last, d.add(f"b{number}", block, **(rate if number else {})).u)
        last = d[f"b{number}"].y
    d.output("y", last)
    return d


def response(block, inputs, dt=None):
    d = Diagram(dt)
    d.connect(d.add("source", Sequence(inputs)).y, d.add("system", block).u)
    return d.run(len(inputs))["system.y"].reshape(len(inputs), -1)


@given(st.integers(0, 10_000), st.integers(1, 3))
def test_a_random_diagram_with_feedback_and_a_subsystem_runs_as_before(seed, size):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.uniform(-0.5, 0.5, shape)

    kinds = [
        lambda: Gain(rng.normal()),
        lambda: Gain(draw(size, size)),
        lambda: Delay(draw(size) if rng.random() < 0.5 else np.zeros(size), int(rng.integers(1, 4))),
        lambda: StateSpace(draw(2, 2), draw(2, size), draw(size, 2), draw(size, size), draw(2)),
        lambda: PID(*(draw(3) * rng.integers(2, size=3)), filter_time=0.3),
        lambda: TransferFunction(draw(3), [2, *draw(2)]) if size == 1 else Hold(),
    ]
    d = Diagram(0.5)
    error, back = d.add("error", Sum("+-")), d.add("back", Delay(0.0))
    forward = d.add("forward", chained(*(kinds[k]() for k in rng.integers(len(kinds), size=4))))
    for source, target in (
        (d.input("u"), error.u1),
        (back.y, error.u2),
        (error.y, forward.u),
        (forward.y, back.u),
    ):
        d.connect(source, target)
    d.output("y", forward.y)
    inputs = rng.normal(size=(12, size))
    merged = d.merged(sizes={"u": size})
    np.testing.assert_allclose(response(merged, inputs, 0.5), response(d, inputs, 0.5), atol=1e-10)
    assert merged.sample_time == 0.5


def test_the_chain_of_100_blocks_and_a_loop_agree_with_the_unmerged_ones_and_with_python_control():
    loop, chain, _ = cases.make_cases(50, 200).values()
    for merged, others in (
        (in_netloop.merged_chain(chain), (in_netloop.chain(chain), in_control.collapsed_chain(chain))),
        (in_netloop.merged_loop(loop), (in_netloop.loop(loop), in_control.collapsed_loop(loop))),
    ):
        for other in others:
            np.testing.assert_allclose(merged().ravel(), other().ravel(), atol=1e-11)


def test_poles_and_matrices_go_to_python_control():
    d = Diagram(0.1)
    error, law = d.add("error", Sum("+-")), d.add("law", PID(2, 1))
    plant = d.add("plant", TransferFunction([0.1], [1, -0.9]))
    for source, target in ((d.input("r"), error.u1), (plant.y, error.u2), (error.y, law.u), (law.y, plant.u)):
        d.connect(source, target)
    d.output("y", plant.y)
    d.output("u", law.y)
    z = control.tf([1, 0], [1], 0.1)
    expected, merged = control.feedback((2 + 0.1 * z / (z - 1)) * 0.1 / (z - 0.9)), d.merged()
    np.testing.assert_allclose(np.sort_complex(merged.poles), np.sort_complex(expected.poles()))
    np.testing.assert_allclose(merged.to_control().dcgain().ravel(), [1, 1])
    assert merged.to_control().dt == 0.1 and [each.shape for each in merged.matrices] == [
        (2, 2),
        (2, 1),
        (2, 2),
        (2, 1),
    ]


def test_sizes_follow_from_the_blocks_and_a_diagram_needs_no_state():
    merged = chained(Gain(2.0), Gain([[1, 2, 3]])).merged()
    assert merged.D.tolist() == [[2, 4, 6]] and not len(merged.poles) and merged.sample_time is None
    assert response(merged, np.eye(3)).ravel().tolist() == [2, 4, 6]


class Clipped(Gain):
    def output(self, ctx, state, u):
        return min(super().output(ctx, state, u), 1)


def driven():
    d = Diagram()
    d.output("y", d.add("wave", Sine(0.1)).y)
    return d


@pytest.mark.parametrize(
    ("diagram", "message"),
    [
        (chained(Gain(1.0), Saturation(-1, 1)), "'b1', a Saturation, is not linear"),
        (chained(Clipped(1.0)), "'b0', a Clipped, is not linear"),
        (chained(PID(1, limits=(0, 1))), "'b0' cannot be merged: its limits"),
        (chained(Gain(1.0), Gain(2.0), period=2), "'b1' runs every 2 ticks from tick 0, and 'b0' every 1"),
        (chained(Gain(1.0), Gain(2.0), offset=1), "'b1' runs every 1 ticks from tick 1"),
        (chained(Gain(np.ones((2, 1))), Gain(np.ones((1, 3)))), "'b1' cannot be merged: it maps 3 entries"),
        (driven(), "'wave', a Sine, is not linear. Put diagram.input"),
        (Diagram(), "no output"),
    ],
)
def test_what_cannot_be_merged_is_named(diagram, message):
    with pytest.raises(WiringError, match=message):
        diagram.merged()
