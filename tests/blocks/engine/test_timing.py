import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks import Block, Clock, Constant, Delay, Diagram, Function, Gain, Noise, StateSpace, Sum, WiringError


def random_parts(seed):
    """Blocks and wires with feedback through the delays and plants only."""
    draw = random.Random(seed)
    kinds = [draw.choice(["noise", "gain", "sum", "delay", "plant"]) for _ in range(draw.randint(3, 12))]
    kinds[0] = "noise"
    parts, wires = [], []
    for k, kind in enumerate(kinds):
        block = {
            "noise": Noise([1.0]),
            "gain": Gain(draw.uniform(-1, 1)),
            "sum": Sum("+-"),
            "delay": Delay(np.ones(1), draw.randint(1, 3)),
            "plant": StateSpace(0.5, 0.3, x0=[1.0]),
        }[kind]
        parts.append(
            (f"{draw.random():.3f}_{k}".replace(".", ""), block, draw.randint(1, 4), draw.randint(0, 3))
        )
    for k, (name, block, _, _) in enumerate(parts):
        drivers = parts if kinds[k] in ("delay", "plant") else parts[:k]
        wires += [(f"{draw.choice(drivers)[0]}.y", f"{name}.{port}") for port in block.inputs]
    return parts, wires


def build(parts, wires):
    d = Diagram()
    for name, block, period, offset in parts:
        d.add(name, block, period, offset, initial=np.zeros(1))
    for source, target in wires:
        d.connect(source, target)
    return d


def assert_identical(first, second):
    assert list(first) == list(second)
    for name in first:
        assert first[name].tobytes() == second[name].tobytes()
        assert np.array_equal(first.ticks(name), second.ticks(name))


@given(st.integers(0, 10**6), st.randoms(use_true_random=False))
def test_the_order_of_add_and_connect_changes_no_bit(seed, shuffler):
    parts, wires = random_parts(seed)
    expected = build(parts, wires).run(60, seed=3)
    shuffler.shuffle(parts)
    shuffler.shuffle(wires)
    assert_identical(build(parts, wires).run(60, seed=3), expected)


@given(st.integers(0, 10**6), st.integers(0, 50))
def test_steps_equal_a_run_however_it_is_split(seed, split):
    d = build(*random_parts(seed))
    simulation = d.start(seed=1)
    for _ in range(split):
        simulation.step()
    assert_identical(simulation.run(50 - split), d.run(50, seed=1))


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 30))
def test_a_thinned_log_is_a_slice_of_the_whole(seed, every, last):
    d = build(*random_parts(seed))
    whole, thin = d.run(150), d.run(150, log_every=every, log_last=last)
    for name in whole:
        assert np.array_equal(thin[name], whole[name][::every][-last:])
        assert np.array_equal(thin.ticks(name), whole.ticks(name)[::every][-last:])


@given(st.integers(1, 5), st.integers(0, 6), st.integers(1, 4), st.integers(0, 3))
def test_a_two_rate_loop_matches_a_loop_written_by_hand(period, offset, plant_period, plant_offset):
    d = Diagram()
    plant = d.add("plant", StateSpace(1.1, 1.0, x0=2.0), plant_period, plant_offset)
    law = d.add("law", Gain([[-0.4]]), period, offset)
    d.connect(plant.y, law.u)
    d.connect(law.y, plant.u)
    x, y, u, seen = 2.0, 2.0, 0.0, []
    for tick in range(30):
        plant_due = tick in range(plant_offset, 30, plant_period)
        if plant_due:
            y = x
            seen.append(y)
        if tick in range(offset, 30, period):
            u = -0.4 * y
        if plant_due:
            x = 1.1 * x + u
    result = d.run(30)
    assert np.allclose(result["plant.y"][:, 0], seen, rtol=1e-13)
    assert result.ticks("law.y").tolist() == list(range(offset, 30, period))


def test_200_and_60_hertz_coincide_exactly_over_a_million_ticks():
    d = Diagram()
    d.add("fast", Clock(), hz=200)
    d.add("slow", Clock(), seconds=1 / 60)
    result = d.run(1_000_000)
    assert result.dt == Fraction(1, 600)
    together = np.intersect1d(result["fast.y"], result["slow.y"])
    assert together.tolist() == [k / 20 for k in range(33_334)]
    assert np.array_equal(result.times("slow.y"), result["slow.y"])


def test_a_rate_off_the_tick_is_refused():
    d = Diagram(dt=0.01)
    d.add("slow", Clock(), hz=60)
    with pytest.raises(WiringError, match=r"'slow'.*1/60 s.*1/300"):
        d.run(1)


def test_a_subsystem_makes_no_false_loop_and_multiplies_rates():
    inner = Diagram()
    direct, late = inner.add("direct", Gain(2.0)), inner.add("late", Delay(1.0), period=2, offset=0)
    inner.connect(inner.input("a"), direct.u)
    inner.connect(inner.input("b"), late.u)
    inner.output("doubled", direct.y)
    inner.output("delayed", late.y)
    d = Diagram()
    sub = d.add("sub", inner, period=3, offset=1)
    d.connect(sub.delayed, sub.a)
    d.connect(sub.doubled, sub.b)
    result = d.run(14)
    assert result["sub.delayed"].tolist() == result["sub/late.y"].tolist() == [1, 2, 4]
    assert result.ticks("sub.delayed").tolist() == [1, 7, 13]
    assert result.ticks("sub.doubled").tolist() == [1, 4, 7, 10, 13]


def test_outside_inputs_hold_and_equal_a_run():
    d = Diagram()
    total = d.add("total", StateSpace(1, 1))
    d.connect(d.input("r"), total.u)
    d.output("y", total.y)
    simulation = d.start()
    with pytest.raises(WiringError, match="'r'"):
        simulation.step()
    outputs = [simulation.step(r=1.0), simulation.step(), simulation.step({"r": 5.0}), simulation.step()]
    assert [each["y"][0] for each in outputs] == [0, 1, 2, 7]
    assert_identical(simulation.result(), d.run(4, inputs={"r": [1.0, 1.0, 5.0, 5.0]}))


def test_a_stream_depends_on_the_seed_and_the_name_alone():
    alone, crowded = Diagram(), Diagram()
    alone.add("w", Noise(1.0))
    crowded.add("a", Noise(1.0))
    crowded.add("w", Noise(1.0))
    result = crowded.run(9, seed=4)
    assert np.array_equal(alone.run(9, seed=4)["w.y"], result["w.y"])
    assert not np.any(result["a.y"] == result["w.y"])
    assert not np.any(alone.run(9, seed=5)["w.y"] == result["w.y"])


class InPlace(Block):
    inputs = ("u",)
    outputs = ("y", "seen")
    feedthrough = ()

    def __init__(self):
        self.x0 = np.zeros(1)

    def start(self, ctx):
        return self.x0, set()

    def output(self, ctx, state):
        return state

    def update(self, ctx, state, u):
        state[0][:] += u
        u *= 100
        state[1].add(ctx.tick)
        return state


def test_changes_in_place_reach_no_log_no_other_block_and_no_rerun():
    d = Diagram()
    one, counter, late = (
        d.add("one", Constant([1.0])),
        d.add("counter", InPlace()),
        d.add("late", Delay([0.0])),
    )
    d.connect(one.y, counter.u)
    d.connect(counter.y, late.u)
    for _ in range(2):
        result = d.run(4)
        assert result["counter.y"].ravel().tolist() == [0, 1, 2, 3]
        assert result["late.y"].ravel().tolist() == [0, 0, 1, 2]
        assert list(result["counter.seen"]) == [set(), {0}, {0, 1}, {0, 1, 2}]


def test_a_block_is_evaluated_once_for_each_due_tick():
    calls = []
    d = Diagram()
    d.connect(d.add("clock", Clock()).y, d.add("spy", Function(lambda t: calls.append(t) or t), 3, 1).u)
    d.run(9)
    assert calls == [1, 4, 7]


def test_signals_that_change_shape_are_kept_row_by_row():
    d = Diagram()
    d.connect(d.add("clock", Clock()).y, d.add("grow", Function(lambda t: np.ones(1 + int(t) // 16))).u)
    assert [len(row) for row in d.run(70)["grow.y"]] == [1 + t // 16 for t in range(70)]
