"""Routing, sources, nonlinearities, continuous dynamics and conditional blocks."""

import copy
import pickle

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from blocks import (
    ODE,
    Block,
    BlockError,
    Clock,
    Constant,
    DeadZone,
    Delay,
    Demux,
    Diagram,
    Enabled,
    Function,
    Gain,
    InputError,
    Integrator,
    Lookup,
    Mux,
    Pulse,
    Quantizer,
    Ramp,
    RateLimiter,
    Relay,
    Sequence,
    StateSpace,
    Step,
    Sum,
    Triggered,
    WiringError,
)  # fmt: skip

DT = 0.1


def recursion(step, first):
    """The reference for a block whose output is its new state."""

    def run(u, dt):
        outputs = [first]
        for each in u:
            outputs.append(np.vectorize(step)(outputs[-1], each, dt))
        return outputs[1:]

    return run


def lag(u, dt):
    (a,), (b,), *_ = signal.cont2discrete((*np.array([[[-2.0]], [[1.0]], [[1.0]], [[0.0]]]),), dt)
    return signal.lfilter([0, b[0]], [1, -a[0]], u, axis=0)


BLOCKS = {
    "Integrator": (lambda u: Integrator(1.0), lambda u, dt: 1 + dt * (np.cumsum(u, axis=0) - u)),
    "limited Integrator": (
        lambda u: Integrator(limits=(-0.2, 0.3)),
        lambda u, dt: [
            0 * u[0],
            *recursion(lambda x, u, dt: min(max(x + dt * u, -0.2), 0.3), 0.0)(u, dt)[:-1],
        ],
    ),
    "RateLimiter": (
        lambda u: RateLimiter(2, 5),
        recursion(lambda y, u, dt: y + min(max(u - y, -5 * dt), 2 * dt), 0.0),
    ),
    "DeadZone": (lambda u: DeadZone(-0.5, 1), lambda u, dt: np.maximum(u - 1, 0) + np.minimum(u + 0.5, 0)),
    "Relay": (
        lambda u: Relay(1, -0.5),
        recursion(lambda y, u, dt: 1.0 if u > 1 else 0.0 if u < -0.5 else y, 0.0),
    ),
    "Quantizer": (lambda u: Quantizer(0.4), lambda u, dt: 0.4 * np.round(u / 0.4)),
    "Lookup": (
        lambda u: Lookup([-1, 0, 2], [3, 1, 5]),
        lambda u, dt: make_interp_spline([-1, 0, 2], [3, 1, 5], k=1)(np.clip(u, -1, 2)),
    ),
    "ODE": (lambda u: ODE(lambda t, x, u: u - 2 * x, 0 * u), lag),
}


def driven(block, dt=None, period=1, **inputs):
    d = Diagram(dt)
    d.add("block", block, period)
    for port, values in inputs.items():
        d.connect(d.add(port, Sequence(values)).y, f"block.{port}")
    return d


def across_a_checkpoint(d, steps, folder):
    begun = d.start()
    begun.run(steps // 2)
    begun.save(folder / "half")
    resumed, whole = d.resume(folder / "half").run(steps - steps // 2), d.run(steps)
    assert all(np.array_equal(resumed[name], whole[name]) for name in whole)
    return whole


@pytest.mark.parametrize(("period", "shape"), [(1, ()), (3, (2,)), (2, (3, 1))])
@pytest.mark.parametrize("name", BLOCKS)
def test_each_block_has_its_closed_form_at_any_rate_and_across_a_checkpoint(name, period, shape, tmp_path):
    u, (make, reference) = 1.5 * np.random.default_rng(0).standard_normal((40, *shape)), BLOCKS[name]
    result = across_a_checkpoint(driven(make(u[0]), DT, period, u=u), 40, tmp_path)
    assert result["block.y"].shape == u[::period].shape
    assert np.allclose(result["block.y"], reference(u[::period], period * DT), atol=1e-7)


@pytest.mark.parametrize("period", [1, 3])
def test_the_sources_follow_the_time(period, tmp_path):
    d = Diagram(DT)
    d.add("ramp", Ramp([1, -2], at=0.5, start=3), period)
    d.add("pulse", Pulse(0.7, 0.2, at=0.3, low=-1), period)
    result, ticks = across_a_checkpoint(d, 700, tmp_path), np.arange(0, 700, period)
    assert np.allclose(result["ramp.y"], 3 + np.outer(np.maximum(ticks - 5, 0) * DT, [1, -2]))
    assert np.array_equal(
        result["pulse.y"], np.where(ticks < 3, -1, signal.square(2 * np.pi * (ticks - 2.5) / 7, 2 / 7))
    )


def test_settings_for_each_entry_fit_a_column_and_others_are_refused():
    column = np.full((2, 2, 1), 3.0)
    assert driven(DeadZone([-1, -2], [1, 2]), u=column).run(1)["block.y"].tolist() == [[[2], [1]]]
    assert driven(RateLimiter([1, 2]), u=column).run(2)["block.y"].ravel().tolist() == [1, 2, 2, 3]
    for block in (Quantizer([1, 2, 3]), Relay([1, 2, 3], 0), RateLimiter([1, 2, 3]), Integrator([1, 2, 3])):
        with pytest.raises(BlockError, match="3 entries"):
            driven(block, u=column).run(2)


def test_a_relay_hides_no_nan():
    with pytest.warns(RuntimeWarning, match="block.y is NaN"):
        y = driven(Relay(1, 0), u=[2, np.nan, 0.5]).run(3, log=["block"])["block.y"]
    assert np.array_equal(y, [1, np.nan, 1], equal_nan=True)


def test_an_integrator_is_reset():
    d = driven(Integrator(5.0), u=np.ones(5), reset=[0, 0, 1, 0, 0])
    assert d.run(5)["block.y"].tolist() == [5, 6, 7, 5, 6]


@pytest.mark.parametrize("period", [1, 2])
def test_vectors_are_joined_split_and_picked_from(period, tmp_path):
    x, d = np.random.default_rng(0).standard_normal((6, 5)), Diagram()
    source, parts, joined = (
        d.add("x", Sequence(x)).y,
        d.add("parts", Demux([2, 1, 2]), period),
        d.add("joined", Mux(5), period),
    )
    d.connect(source, parts.u, d.add("halves", Demux(5)).u)
    for number, port in enumerate([parts.y3, source[-1], "x.y[1:3]", source[[4, 0]], parts.y1[0]], 1):
        d.connect(port, f"joined.u{number}")
    d.output("every other", source[::2])
    result = across_a_checkpoint(d, 6, tmp_path)
    assert np.array_equal(result[joined.y], x[::period, [3, 4, 4, 1, 2, 4, 0, 0]])
    assert np.array_equal(result["halves.y2"], x[:, 1]) and np.array_equal(result["every other"], x[:, ::2])
    assert np.array_equal(d.run(6, log=[source[3]])[source[3]], x[:, 3]) and np.array_equal(
        result["joined.u2"], x[::period, 4]
    )
    run = copy.deepcopy(d).start()
    assert np.array_equal(run.step()["every other"], x[0, ::2]) and run[source[1]] == x[0, 1]


def test_a_pick_reads_as_its_reader_would_and_follows_edits():
    inner, d = Diagram(), Diagram()
    inner.connect(inner.input("u")[1], inner.add("same", Gain(1.0), offset=2).u)
    inner.output("y", "same.y")
    d.connect(
        d.add("late", Function(lambda: np.array([1.0, 2.0, 3.0]), inputs=()), offset=2).y[1:],
        d.add("inner", inner).u,
    )
    assert d.run(3)["inner.y"].tolist() == [3]
    d.insert("twice", Gain(2.0), offset=2, after="late.y")
    assert d.run(3)["inner.y"].tolist() == [6] and "[1:]" in str(d)
    d.remove("inner")
    assert list(d.run(3)) == ["late.y", "twice.y"]


def test_bad_routing_is_named():
    d = driven(Gain(1.0))
    pair = d.add("pair", Constant([1, 2])).y
    for index, words in ((1.5, "an integer"), ([True, False], "an integer"), ((0, 1), "an integer")):
        with pytest.raises(InputError, match=words):
            pair[index]
    with pytest.raises(WiringError, match="Mux"):
        d.connect(pair, d["block"].u[0])
    d.connect(pair[2], "block.u")
    with pytest.raises(BlockError, match=r"pair.y has 2 entries, and none at \[2\]"):
        d.run(1)
    for block, words in ((Demux(3), "no 3 equal parts"), (Demux([1, 2]), "must have 3 entries")):
        with pytest.raises(BlockError, match=words):
            driven(block, u=np.ones((1, 4))).run(1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Relay(0, 1), "off <= on"),
        (lambda: DeadZone(1, 0), "low <= high"),
        (lambda: RateLimiter(1, -1), "positive"),
        (lambda: Quantizer(0), "above 0"),
        (lambda: Lookup([0, 0], [1, 2]), "must rise"),
        (lambda: Lookup([0, 1], [1]), "2 entries"),
        (lambda: Integrator(2, limits=(0, 1)), "x0 between"),
        (lambda: Integrator(limits=1), "x0 between"),
        (lambda: Integrator(limits=()), "x0 between"),
        (lambda: Integrator(limits=(None, 1)), "inf for an open end"),
        (lambda: Integrator([0, 0, 0], limits=([0, 0], 1)), "x0 between"),
        (lambda: ODE(lambda x, u: -x, 0), r"f\(t, x, u\)"),
        (lambda: driven(Clock())["block"].y[True], "cannot be indexed"),
        (lambda: driven(Clock())["block"].y[::0], "cannot be indexed"),
        (lambda: driven(Clock()).linear_model(sizes=[2]), "must name"),
        (lambda: Pulse(1, 50), "in seconds"),
        (lambda: Mux(0), "1 or more"),
        (lambda: ODE(None, 0), "a function"),
        (lambda: Triggered(Clock(), edge="up"), "rising"),
        (lambda: Enabled(Enabled(Clock())), "of its own"),
        (lambda: Enabled(Clock), "a class"),
        (lambda: Triggered(driven(Gain(1), period=2)), "a rate of its own"),
    ],
)
def test_bad_settings_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("dt", [pytest.param(0.5, marks=pytest.mark.slow), 25])
def test_a_stiff_van_der_pol_oscillator_needs_no_options(dt):
    def f(t, x, u=0):
        return [x[1], 300 * (1 - x[0] ** 2) * x[1] - x[0]]

    result = driven(ODE(f, [2, 0]), dt).run(seconds=1000 if dt < 1 else 400)
    times = result.times("block.y")
    exact = solve_ivp(
        f, (0, times[-1]), [2, 0], "Radau" if dt < 1 else "LSODA", times, rtol=1e-11, atol=1e-13
    ).y.T
    assert np.abs(result["block.y"] - exact).max() < 1e-3 and exact[:, 0].min() < -1.5


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
def test_an_ode_is_as_accurate_in_any_unit_and_knows_the_time(unit):
    result = driven(ODE(lambda t, x, u: [x[1], unit * np.cos(3 * t)], [0, 0]), 0.7).run(9)
    assert np.allclose(
        result["block.y"][:, 0] / unit, (1 - np.cos(3 * result.times("block.y"))) / 9, atol=1e-7
    )


@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")
@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda t, x, u: x**2, r"(escapes to infinity|gave up) at t = (1|0.99)"),
        (lambda t, x, u: np.sqrt(0.9 - t), r"f gave NaN at t = (0.9|1)"),
        (lambda t, x, u: 1 / int(t < 0.9), r"f raised ZeroDivisionError at t = (0.9|1)"),
        (lambda t, x, u: None, "f gave None"),
        (lambda t, x, u: [1, 2], "f gave 2 numbers at t = 0"),
        (lambda t, x, u: -2 * np.sign(x), r"gave up at t = 0.5.*switch back and forth"),
    ],
)
def test_a_failure_names_the_block_the_time_and_the_cause(f, words, monkeypatch):
    monkeypatch.setattr("blocks.numerics.integration._MOST_STEPS", 3000)
    with pytest.raises(BlockError, match=f"'block'.*{words}"):
        driven(ODE(f, 1.0), 0.4).run(5)


class Counter(Block):
    """It changes its state in place, and puts out that very list."""

    inputs = ("u",)

    def start(self, ctx):
        return [0.0]

    def output(self, ctx, total, u):
        return np.array(total) + u

    def update(self, ctx, total, u):
        total[0] += u
        return total


@pytest.mark.parametrize("as_subsystem", [False, True])
@pytest.mark.parametrize("period", [1, 2])
@pytest.mark.parametrize("kind", ["enabled", "reset", "rising", "falling", "either"])
def test_a_conditional_block_is_the_loop_written_by_hand(kind, period, as_subsystem, tmp_path):
    rng, block = np.random.default_rng(1), Counter()
    u, gate = rng.standard_normal(40), rng.choice([-1.0, 0.0, 1.0, 2.0], 40)
    if as_subsystem:
        block, deeper = Diagram(), Diagram()
        deeper.connect(deeper.input("u"), deeper.add("gate", Counter()).u)
        deeper.output("y", "gate.y")
        block.connect(block.input("u"), block.add("deeper", deeper).u)
        block.output("y", "deeper.y")
        block.output("same", "u")
    is_enabled = kind in ("enabled", "reset")
    wrapped = Enabled(block, reset=kind == "reset") if is_enabled else Triggered(block, edge=kind)
    result = across_a_checkpoint(
        driven(wrapped, period=period, u=u, **{"enable" if is_enabled else "trigger": gate}), 40, tmp_path
    )
    total, shown, was, expected = 0.0, (0.0, 0.0), False, []
    for value, now in zip(u[::period], gate[::period] > 0, strict=True):
        if {"rising": now > was, "falling": now < was, "either": now != was}.get(kind, now):
            total = value + (0.0 if kind == "reset" and not was else total)
            shown = total, value
        was = now
        expected.append(shown)
    assert np.allclose(np.ravel(result["block.y"]), np.array(expected)[:, 0])
    assert not as_subsystem or (
        np.allclose(result["block.same"], np.array(expected)[:, 1]) and block.inputs == ("u",)
    )


def test_a_slow_block_is_reset_by_a_pause_between_its_ticks():
    inner = Diagram()
    inner.connect(inner.add("one", Step()).y, inner.add("timer", Integrator(), 3).u)
    inner.output("y", "timer.y")
    d = driven(Enabled(inner, reset=True), enable=[1, 1, 1, 1, 0, 1, 1, 1, 1, 1])
    assert d.run(10)["block.y"].tolist() == [0, 3, 0, 3]


def test_a_wrapped_block_makes_no_algebraic_loop():
    d = driven(Enabled(StateSpace(1, 1, x0=[8])), enable=[1, 0, 1, 1])
    d.connect("block.y", d.add("law", Gain(-0.5)).u)
    d.connect("law.y", "block.u")
    assert d.run(4)["block.y"].ravel().tolist() == [8, 8, 4, 2]


def test_a_vector_loop_may_start_from_a_plain_zero():
    d = driven(Sum("++"), u1=np.ones((3, 2)))
    d.connect("block.y", d.add("last", Delay(0.0)).u)
    d.connect("last.y", "block.u2")
    d.connect("last.y[1]", d.add("both", Mux([1, 2])).u1)
    d.connect("last.y", "both.u2")
    assert d.run(3)["last.y"].tolist() == [[0, 0], [1, 1], [2, 2]] and d.run(3)["both.y"].shape == (3, 3)


@pytest.mark.parametrize("wrap", [Enabled, Triggered])
@pytest.mark.parametrize("block", [Gain(2.0), driven(Gain(2.0), u=[1, 2, 3])])
def test_a_conditional_block_can_be_copied_and_pickled(wrap, block):
    gated = wrap(block)
    d = driven(gated, **dict.fromkeys(gated.inputs, (1, 0, 1)))
    result = d.run(3)
    for twin in (copy.deepcopy(d), pickle.loads(pickle.dumps(d))):
        assert all(np.array_equal(values, result[name]) for name, values in twin.run(3).items())


def test_an_ode_may_list_numbers_beside_the_vector_of_a_matrix_gain():
    def loop(f):
        d = Diagram(DT)
        d.connect(d.add("plant", ODE(f, [1, 0])).y, d.add("law", Gain([[-1, -2]])).u)
        d.connect("law.y", "plant.u")
        return [*d.run(5)["plant.y"].ravel(), *d.linear_model().poles]

    assert loop(lambda t, x, u: [x[1], u]) == loop(lambda t, x, u: [x[1], u[0]])


def test_one_port_needs_no_list_to_be_logged_or_written(tmp_path):
    d = driven(Gain(2.0), u=[[1, 2]])
    d.run(1, log=d["block"].y).to_csv(tmp_path / "one.csv", d["block"].y[1])
    assert np.loadtxt(tmp_path / "one.csv", delimiter=",", skiprows=1).tolist() == [0, 0, 4]
