"""Margins against python-control at one rate, and against the simulation at several."""

import control
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from blocks import (
    ODE,
    PID,
    Delay,
    Diagram,
    Function,
    Gain,
    InputError,
    Relay,
    StateSpace,
    Sum,
    WiringError,
    from_system,
)


def closed(plant, law, dt=None, **rate):
    d = Diagram(dt)
    d.connect(d.add("plant", plant).y, d.add("law", law, **rate).u)
    d.connect("law.y", "plant.u")
    return d


def drawn_plant(rng):
    A = rng.standard_normal((3, 3))
    A *= rng.uniform(0.6, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    return A, rng.standard_normal((3, 1))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_at_one_rate_they_are_python_controls(seed):
    A, B = drawn_plant(np.random.default_rng(seed))
    K = control.dlqr(A, B, np.eye(3), 0.3)[0]
    system = control.ss(A, B, K, 0, 1)
    gains, phases, _, _, crossovers, _ = control.stability_margins(
        control.tf(system), returnall=True, method="poly"
    )
    # It leaves out the two ends of the frequency range.
    gains = np.array([*gains, *(-1 / each for each in (system(1).real, system(-1).real) if each < 0)])
    found = closed(StateSpace(A, B), Gain(-K)).margins("law.y")
    assert found.gain == pytest.approx(
        (gains[gains < 1].max(initial=0), gains[gains > 1].min(initial=np.inf)), rel=1e-6
    )
    assert found.phase == pytest.approx(min(phases, key=abs, default=np.inf), rel=1e-6)
    assert found.delay == pytest.approx((np.radians(phases % 360) / crossovers).min(initial=np.inf), rel=1e-6)


def test_a_finely_sampled_loop_has_the_margins_of_the_continuous_one():
    plant = control.tf([1], [1, 3, 2, 0])
    gain, phase, _, crossover = control.margin(2 * plant)
    found = closed(from_system(plant, sample_time=0.001), Gain(-2.0)).margins("plant.u")
    assert found.gain == pytest.approx((0, gain), rel=2e-3) and found.phase == pytest.approx(phase, rel=2e-3)
    assert found.delay * 0.001 == pytest.approx(np.radians(phase) / crossover, rel=2e-3)


def growth(d, block, **where):
    """Over the second half of a run, with that block in the wire."""
    d.insert("changed", block, **where)
    sizes = np.linalg.norm(d.run(6000, log=["plant.y"])["plant.y"], axis=1)
    d._reroute(d["changed"].y, d._source("changed.u"))
    d.remove("changed")
    return sizes[-60:].max() / max(sizes[2940:3000].max(), 1e-300)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(["law.y", "plant.y", "filter.y"]))
def test_at_several_rates_the_loop_turns_unstable_at_the_stated_gain_and_delay(seed, port):
    rng = np.random.default_rng(seed)
    A, B = np.eye(2) + 0.05 * rng.standard_normal((2, 2)), 0.1 * rng.standard_normal((2, 1))
    d = closed(
        StateSpace(A, B, x0=[1, 1]),
        Gain(-control.dlqr(A, B, np.eye(2), 1)[0]),
        period=3,
        offset=int(rng.integers(3)),
    )
    d.insert("filter", StateSpace(0.3, 0.7), 2, int(rng.integers(2)), after="law.y")
    assume(np.abs(d.linear_model().poles).max() < 0.97)
    found = d.margins(port)
    for factor, outward in zip(found.gain, (0.99, 1.01), strict=True):
        if factor:
            assert (
                growth(d, Gain(factor / outward), after=port)
                < 1
                < growth(d, Gain(factor * outward), after=port)
            )
    if 1 <= found.delay < 60:
        assert (
            growth(d, Delay(0.0, int(found.delay)), after=port)
            < 1
            < growth(d, Delay(0.0, int(found.delay) + 1), after=port)
        )


def test_a_held_input_at_two_rates_has_the_margins_of_the_slow_discretisation():
    d = closed(ODE(lambda t, x, u: [x[1], u[0] - x[1]], [0, 0]), Gain([-4.0, -1.0]), 0.05, period=4)
    slow = control.c2d(control.ss([[0, 1], [0, -1]], [[0], [1]], [[4, 1]], 0), 0.2)
    found, phase = d.margins("law.y"), control.margin(slow)[1]
    assert found.phase == pytest.approx(phase, rel=1e-4) and found.gain == pytest.approx(
        (0, -1 / slow(-1).real)
    )
    assert found.linearised == ("plant",) and "plant" in str(found)


def test_an_input_an_output_and_an_entry_name_different_wires():
    inner, d = Diagram(), Diagram()
    inner.connect(inner.input("u"), inner.add("gain", Gain(-0.25)).u)
    inner.output("y", "gain.y")
    plant, total = d.add("plant", StateSpace(np.eye(2), np.diag([1.0, 0.5]))), d.add("sum", Sum("++"))
    d.connect(plant.y, d.add("first", inner).u, d.add("second", Gain(-0.25)).u)
    d.connect("first.y", total.u1)
    d.connect("second.y", total.u2)
    d.connect(total.y, plant.u)
    d.connect(plant.y, d.add("alarm", Relay(0, 0), 7).u, d.add("area", PID(0, 1)).u)  # neither is in the loop
    ports = plant.y, plant.y[1], "second.u", "first.u", "first/gain.y", "first.y"
    assert [d.margins(each).gain[1] for each in ports] == pytest.approx([4, 8, 7, 7, 7, 7])


def test_a_loop_of_low_gain_bears_any_lag():
    for period in (1, 2):
        found = closed(StateSpace(0.5, 1), Gain(-0.1), period=period).margins("law.y")
        assert found.gain[0] == 0 and found.phase == found.delay == np.inf


def test_an_unstable_loop_and_a_wire_without_one_are_refused():
    d = closed(StateSpace(2, 1), Gain(-0.5))
    with pytest.raises(InputError, match=r"not stable.*1\.5"):
        d.margins("law.y")
    d.connect("plant.y", d.add("shown", Function(abs)).u)
    for port, words in (("shown.u", "No loop"), ("shown.y", "No loop"), ("law.out", "no output 'out'")):
        with pytest.raises(WiringError, match=words):
            d.margins(port)
