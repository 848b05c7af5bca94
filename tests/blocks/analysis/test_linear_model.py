"""Lifted models against the simulation, closed forms and python-control."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.signal import cont2discrete

from blocks import (
    ODE,
    PID,
    Block,
    Channel,
    Constant,
    DeadZone,
    Delay,
    Demux,
    Diagram,
    Enabled,
    Function,
    Gain,
    Hold,
    InputError,
    Integrator,
    Lookup,
    Mux,
    Noise,
    Problem,
    Quantizer,
    RateLimiter,
    Relay,
    Saturation,
    StateSpace,
    Step,
    Sum,
    TooLargeError,
    TransferFunction,
    Triggered,
    WiringError,
    from_system,
    regulator,
)  # fmt: skip


def random_diagram(rng, depth=0):
    """Linear blocks on signals of two entries, at several rates, with a feedback path through a plant."""
    d, normal = Diagram(), rng.standard_normal

    def add(block):
        period = int(rng.choice([1, 1, 2, 3]))
        initial = (
            {}
            if isinstance(block, Diagram) or rng.random() < 0.5 or len(block.outputs) > 1
            else {"initial": normal(2)}
        )
        return d.add(
            f"b{len(list(d))}", block, period, int(rng.integers(period + 2) * (rng.random() < 0.5)), **initial
        )

    plant = add(StateSpace(0.4 * normal((3, 3)), 0.4 * normal((3, 2)), normal((2, 3)), x0=normal(3)))
    signals = [d.input("u"), plant.y]
    for kind in rng.integers(9 if depth else 10, size=rng.integers(2, 6)):
        first, second = (signals[each] for each in rng.integers(len(signals), size=2))
        if kind == 0:
            d.connect(first, (new := add(Sum("+-"))).u1)
            d.connect(second, new.u2)
        elif kind == 1:
            d.connect(first, (parts := add(Demux(2))).u)
            d.connect(parts.y2, (new := add(Mux(2))).u1)
            d.connect(second[0], new.u2)
        else:
            blocks = [
                Gain(0.5 * normal((2, 2))),
                Delay(normal(2), 2),
                Delay(0.0),
                Integrator(),
                Hold(),
                PID(0.2, 0.1, 0.1),
            ]
            blocks += [Channel(delay=1), random_diagram(rng, 1) if kind == 9 else None]
            d.connect(first, (new := add(blocks[kind - 2])).u)
        signals.append(new.y)
    total = add(Sum("++"))
    d.connect(signals[-1], total.u1)
    d.connect(signals[0], total.u2)
    d.connect(total.y, plant.u)
    d.output("y", signals[-1])
    if not depth:
        d.output("first", plant.y[0])
    return d


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_lifted_model_reproduces_the_simulation(seed):
    rng = np.random.default_rng(seed)
    d = random_diagram(rng)
    model = d.linear_model(sizes={"u": 2})
    (A, B, C, D), x, run = model.matrices, model.x0, d.start(log=[])
    for _ in range(model.ticks.start):
        run.step(u=np.zeros(2))
    for _ in range(3):
        u, y = rng.standard_normal((len(model.ticks), 2)), []
        for tick in range(model.period):
            outputs = run.step(u=u[tick // model.ticks.step])
            y += [np.append(outputs["y"] + np.zeros(2), outputs["first"])] * (tick % model.ticks.step == 0)
        assert np.allclose(np.ravel(y), C @ x + D @ u.ravel(), rtol=1e-9, atol=1e-9 * (1 + np.abs(y).max()))
        x = A @ x + B @ u.ravel()
    assert not model.linearised


def loop(plant, *chain, dt=None, period=1):
    """The plant, and the blocks from its output back to its input."""
    d = Diagram(dt)
    last = d.add("plant", plant).y
    for number, block in enumerate(chain):
        d.connect(last, d.add(f"b{number}", block, period).u)
        last = f"b{number}.y"
    d.connect(last, "plant.u")
    return d


def test_at_one_rate_it_is_the_merged_system():
    d = Diagram(0.1)
    d.connect(d.input("u"), d.add("pid", PID(1, 2, 0.1), 2).u)
    d.connect("pid.y", d.add("lag", TransferFunction([1], [1, -0.5]), 2).u)
    d.output("y", "lag.y")
    model, merged = d.linear_model(), d.merged()
    assert (
        all(map(np.array_equal, model.matrices, merged.matrices)) and model.sample_time == merged.sample_time
    )
    assert model.to_control().dt == 0.2 and model.states == ["pid", "pid", "lag"] and not model.is_stable


def pendulum(t, x, u):
    return [x[1], np.sin(x[0]) - 0.2 * x[1] + np.ravel(u)[0]]


@pytest.mark.parametrize("kind", ["ODE", "python-control", "enabled"])
def test_a_sampled_data_loop_round_an_ode_has_the_poles_of_its_discretisation(kind):
    K, system = (
        np.array([[-3.0, -1.5]]),
        control.nlsys(lambda t, x, u, _: pendulum(t, x, u), inputs=1, states=2),
    )
    plant = from_system(system, sample_time=0.05) if kind == "python-control" else ODE(pendulum, [0, 0])
    d = loop(Enabled(plant) if kind == "enabled" else plant, Gain(K), Saturation(-1, 1), dt=0.05, period=4)
    if kind == "enabled":
        d.connect(d.add("on", Constant(1.0)).y, "plant.enable")
    A, B, *_ = cont2discrete(
        (np.array([[0, 1], [1, -0.2]]), np.array([[0], [1]]), np.eye(2), np.zeros((2, 1))), 0.2
    )
    model = d.linear_model()
    assert np.allclose(np.poly(model.poles), np.poly(A + B @ K), atol=1e-8) and model.sample_time * 5 == 1
    assert model.linearised == ["plant", "b1"] and "linearised: plant, b1" in repr(model).replace("'", "")
    assert model.to_control().poles() == pytest.approx(np.linalg.eigvals(model.A))


@pytest.mark.parametrize("as_subsystem", [False, True])
def test_a_triggered_block_is_not_silently_taken_to_run_on_every_tick(as_subsystem):
    inner = Diagram()
    inner.connect(inner.input("u"), inner.add("gain", Gain(-1.0)).u)
    inner.output("y", "gain.y")
    d = loop(StateSpace(1.5, 1, 1), Triggered(inner if as_subsystem else Gain(-1.0)))
    d.connect(d.add("once", Constant(1.0)).y, "b0.trigger")
    with pytest.warns(UserWarning, match="a triggered block to run on every tick.*b0"):
        d.linear_model()


def test_at_a_runs_state_it_is_the_derivative_there_and_the_run_is_left_alone():
    d = Diagram(0.5)
    d.connect(
        d.add("push", Step(after=0.6)).y,
        d.add("plant", ODE(lambda t, x, u: [x[1], u - np.sin(x[0]) - x[1]], [0, 0])).u,
    )
    run = d.start()
    run.run(100)
    model = d.linear_model(run)
    assert np.allclose(model.A, expm(0.5 * np.array([[0, 1], [-0.8, -1]])), atol=1e-7)
    assert run.tick == 100 and model.sources == ["push"] and not model.x0.any()
    with pytest.raises(InputError, match="a run of this diagram"):
        d.linear_model(loop(StateSpace(1, 1), Gain(1)).start())


def test_off_an_equilibrium_an_ode_has_the_derivative_of_its_flow():
    d = Diagram(0.3)
    d.add("logistic", ODE(lambda t, x, u: x * (1 - x), 0.2))
    assert d.linear_model().poles == pytest.approx(np.exp(0.3) / (0.8 + 0.2 * np.exp(0.3)) ** 2, rel=1e-5)


class Filter(Block):
    """Its state starts as a whole number, in a dict that it changes in place."""

    inputs, feedthrough = ("u",), ()

    def start(self, ctx):
        return {"level": 0, "calls": 0}

    def output(self, ctx, state):
        return state["level"]

    def update(self, ctx, state, u):
        state.update(level=0.5 * state["level"] + np.tanh(u), calls=state["calls"] + 1)
        return state


@pytest.mark.parametrize(
    ("block", "twin"),
    [
        (Saturation(-1e-9, 1e-9), Gain(1)),
        (RateLimiter(1), Gain(1)),
        (Lookup([-1, 1], [-3, 3]), Gain(3)),
        (Function(lambda u: 2 * u + u * abs(u) + u**2), Gain(2)),
        (PID(1, 0.5, 0.2, filter_time=0.3, limits=(-1, 1)), PID(1, 0.5, 0.2, filter_time=0.3)),
        (PID(1, limits=(-1, 1)), PID(1)),
        (Integrator(limits=(-1, 1)), Integrator()),
        (Filter(), StateSpace(0.5 * np.eye(2), np.eye(2))),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_block_by_differences_equals_its_linear_twin(block, twin):
    plant = StateSpace([[0.9, 0.2], [0, 0.7]], 0.1 * np.eye(2))
    found, exact = (
        loop(plant, Delay(0.0, 2), Gain(-1), each, dt=0.1, period=2).linear_model() for each in (block, twin)
    )
    sizes = [np.sort(np.abs(each.poles))[::-1] for each in (found, exact)]
    assert np.allclose(*(each[each > 1e-3] for each in sizes), atol=1e-7) and found.linearised == ["b2"]


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (Saturation(0, 1), "corner or a jump"),
        (DeadZone(0, 1), "corner or a jump"),
        (Relay(0, 0), "corner or a jump"),
        (Function(np.sign), "corner or a jump"),
        (Function(np.abs), "corner or a jump"),
        (Function(np.cbrt), "corner or a jump"),
        (Function(lambda u: np.abs(u + 300 - 300) + 300), "corner or a jump"),
        (ODE(lambda t, x, u: abs(u) - x, 0.0), "corner or a jump"),
        (Channel(loss=0.1), "random numbers"),
    ],
)
def test_a_block_without_a_derivative_is_refused_by_name(block, words):
    with pytest.raises(WiringError, match=f"'b0', a {type(block).__name__}.*{words}"):
        loop(StateSpace(0.5, 1), block).linear_model()


@pytest.mark.parametrize("block", [Quantizer(1), Relay(1, -1), DeadZone(-1, 1), Saturation(1, 2)])
def test_a_flat_block_opens_the_loop_with_a_warning(block):
    with pytest.warns(UserWarning, match="'b0' is flat"):
        assert loop(StateSpace(0.5, 1), block).linear_model().poles.tolist() == [0.5]


def test_sources_and_what_only_they_drive_are_left_out():
    d = loop(StateSpace(1, 1), Gain(-0.5))
    d.insert("sum", Sum("+"), before="plant.u")
    d.replace("sum", Sum("+++"))
    d.connect(d.add("noise", Noise(1.0), 7).y, "sum.u2")
    d.connect(d.add("step", Step()).y, d.add("slow", RateLimiter(0.1)).u)
    d.connect("slow.y", "sum.u3")
    model = d.linear_model()
    assert model.poles.tolist() == [0.5] and model.sources == ["noise", "step", "slow"] and model.period == 1


def test_what_has_no_linear_model_is_refused():
    with pytest.raises(WiringError, match=r"'designer'.*a Design, and not real numbers"):
        regulator(Problem(0.5), actuators=1).linear_model()
    d = loop(StateSpace(1, 1), Gain(1), Gain(1), period=997)
    d.set_rate("b0", 991)
    with pytest.raises(TooLargeError, match="988,027 ticks"):
        d.linear_model()
    with pytest.raises(WiringError, match=r"'b0' does not fit its wires"):
        loop(StateSpace(np.eye(2), np.ones((2, 1))), Gain([[1, 2, 3]])).linear_model()
