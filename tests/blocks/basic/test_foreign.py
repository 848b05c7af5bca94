import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from blocks import Diagram, Gain, Sequence, from_system
from graphs.errors import InputError, NetloopError

ct = pytest.importorskip("control")
U = np.random.default_rng(0).standard_normal((60, 3))


def response(block, u, **rate):
    d = Diagram()
    d.connect(d.add("u", Sequence(u, then="hold"), **rate).y, d.add("system", block, **rate).u)
    return d.run(len(u))["system.y"]


def driven(block, u):
    return response(block, u, seconds=block.sample_time)


def closed(block, K, steps):
    d = Diagram()
    plant, law = d.add("plant", block), d.add("law", Gain(K))
    d.connect(plant.y, law.u)
    d.connect(law.y, plant.u)
    return d.run(steps)["plant.y"]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 3), st.integers(1, 3))
def test_state_space_matches_both_libraries(seed, n, m, p):
    rng = np.random.default_rng(seed)
    matrices = [0.4 * rng.standard_normal(shape) for shape in [(n, n), (n, m), (p, n), (p, m)]]
    x0, u = rng.standard_normal(n), U[:, :m]
    expected = ct.forced_response(ct.ss(*matrices, 0.1), None, u.T, x0, squeeze=False).outputs.T
    for system in ct.ss(*matrices, 0.1), signal.dlti(*matrices, dt=0.1):
        np.testing.assert_allclose(driven(from_system(system, x0=x0), u), expected, atol=1e-10)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3))
def test_a_transfer_matrix_is_the_sum_of_its_entries(seed, m, p):
    rng = np.random.default_rng(seed)
    poles = [[rng.choice([0, 0.5, -0.8, 1, 1.05], rng.integers(3)) for _ in range(m)] for _ in range(p)]
    den = [[2 * np.atleast_1d(np.poly(each)) for each in row] for row in poles]
    num = [[rng.standard_normal(rng.integers(len(each)) + 1) for each in row] for row in den]
    expected = np.zeros((len(U), p))
    for i, j in np.ndindex(p, m):
        top = np.pad(num[i][j], (len(den[i][j]) - len(num[i][j]), 0))
        expected[:, i] += signal.lfilter(top, den[i][j], U[:, j])
    np.testing.assert_allclose(driven(from_system(ct.tf(num, den, 0.5)), U[:, :m]), expected, atol=1e-7)


def test_entries_that_share_an_unstable_pole_can_be_stabilized():
    plant = ct.tf([[[1], [2]], [[3], [6]]], [[[1, -1.5]] * 2] * 2, True)
    block = from_system(plant)
    assert block.A.shape == (1, 1)
    block.x0 = np.ones(1)
    assert abs(closed(block, [[-1.0, 0], [0, 0]], 300)[-1]).max() < 1e-12


@pytest.mark.parametrize(
    "form",
    [
        ([1, 0.3], [2, -1, 0.4]),
        ([[1, 0.3], [2, 1]], [1, -0.5]),
        ([], [0.5], 2),
        ([0.2 + 0.5j, 0.2 - 0.5j, 0.1], [0.5, -0.3, 0.6j, -0.6j, 0.9], 2),
        ([0.2 + 0.5j, 0.2 - 0.5j], [0.5, -0.3], -1),
    ],
)
def test_scipy_forms_match_dlsim(form):
    system = signal.dlti(*form, dt=0.25)
    expected = signal.dlsim(system, U[:, 0])[1]
    np.testing.assert_allclose(driven(from_system(system), U[:, 0]), expected, atol=1e-12)


def test_clustered_poles_keep_their_accuracy():
    roots, u = signal.butter(12, 0.02, output="zpk"), np.ones(600)
    expected = signal.sosfilt(signal.zpk2sos(*roots), u)
    np.testing.assert_allclose(driven(from_system(signal.dlti(*roots)), u)[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize("method", ["zoh", "euler", "foh", "bilinear", "tustin", "backward_diff", "impulse"])
def test_discretisation_matches_python_control(method):
    system = ct.tf([1, 2], [1, 1, 4])
    expected = ct.forced_response(ct.ss(system).sample(0.1, method), None, U[:, 0]).outputs
    for each in system, ct.ss(system), signal.lti([1, 2], [1, 1, 4]), signal.lti([1, 2], [1, 1, 4]).to_zpk():
        block = from_system(each, sample_time=0.1, method=method)
        np.testing.assert_allclose(driven(block, U[:, 0])[:, 0], expected, atol=1e-12)


def test_each_system_keeps_its_own_rate():
    fast, slow = ct.tf([1], [1, -0.9], 0.02), signal.dlti([1, 0], [1, -0.5], dt=0.05)
    d = Diagram()
    d.connect(d.add("u", Sequence(U[:, 0]), seconds=0.02).y, d.add("fast", from_system(fast)).u)
    d.connect("fast.y", d.add("slow", from_system(slow)).u)
    result = d.run(120)
    held = np.repeat(ct.forced_response(fast, None, U[:, 0]).outputs, 2)
    np.testing.assert_allclose(result["slow.y"], signal.dlsim(slow, held[::5])[1], atol=1e-12)
    np.testing.assert_allclose(result.times("slow.y"), 0.05 * np.arange(24))


@pytest.mark.parametrize("system", [ct.tf(1, [1, 0], True), ct.tf(1, [1, 0], None), signal.dlti(1, [1, 0])])
def test_an_unspecified_sample_time_fits_any_rate(system):
    np.testing.assert_array_equal(response(from_system(system), U[:, 0], hz=7)[1:, 0], U[:-1, 0])
    assert from_system(system, sample_time=0.3).sample_time == 0.3


def test_static_systems():
    function = ct.nlsys(None, lambda t, x, u, p: 3 * u, inputs=1, dt=True)
    for system in ct.ss([], [], [], [[3.0]]), ct.tf(3, 1), function:
        np.testing.assert_array_equal(driven(from_system(system), U[:, :1]), 3 * U[:, :1])


def pendulum(dt, output=lambda t, x, u, p: x[:1]):
    def f(t, x, u, p):
        return [0.5 * x[1], -p["g"] * np.sin(x[0]) + u[0] + np.cos(t)]

    return ct.nlsys(f, output, inputs=1, states=2, params={"g": 0.7}, dt=dt)


def test_a_nonlinear_system_matches_python_control_and_is_copied():
    system = pendulum(0.1, lambda t, x, u, p: x[:1] * u + t)
    expected = ct.input_output_response(system, 0.1 * np.arange(60), U[:, 0], [1, 0], squeeze=False)
    block = from_system(system, x0=[1, 0])
    system.params["g"] = 5
    np.testing.assert_allclose(driven(block, U[:, 0]), expected.outputs.T, atol=1e-10)


def test_a_nonlinear_system_closes_a_loop_on_a_checked_promise():
    system = pendulum(1)
    system.set_outputs(1)
    loop = ct.feedback(system, ct.ss([], [], [], 0.3))
    expected = ct.input_output_response(loop, np.arange(30), 0, [1, 0]).outputs
    block = from_system(system, x0=[1, 0], feedthrough=False)
    np.testing.assert_allclose(closed(block, -0.3, 30)[:, 0], expected, atol=1e-12)
    whole = from_system(loop, x0=[1, 0])
    np.testing.assert_allclose(driven(whole, np.zeros(30))[:, 0], expected, atol=1e-12)
    np.testing.assert_allclose(
        closed(from_system(pendulum(1, None), x0=[1, 0]), [-0.3, 0], 30)[:, 0], expected
    )
    with pytest.raises(NetloopError, match="depends on its input"):
        closed(from_system(pendulum(1, lambda t, x, u, p: x[:1] + u), x0=[1, 0], feedthrough=False), 1, 3)


@pytest.mark.parametrize(
    ("method", "expected"), [("zoh", 1 / (1 + 0.5 * np.arange(3))), ("euler", [1, 0.5, 0.375])]
)
def test_a_continuous_nonlinear_system_matches_the_closed_form(method, expected):
    d = Diagram()
    system = ct.nlsys(lambda t, x, u, p: -(x**2), inputs=0, states=1)
    d.add("decay", from_system(system, x0=1, sample_time=0.5, method=method))
    np.testing.assert_allclose(d.run(3)["decay.y"][:, 0], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("f", "message"), [(lambda t, x, u, p: [1, 2], "1 real numbers"), (lambda t, x, u, p: x * np.nan, "NaN")]
)
def test_a_faulty_function_is_reported(f, message):
    with pytest.raises(NetloopError, match=message):
        driven(from_system(ct.nlsys(f, inputs=1, states=1), sample_time=1), U[:, 0])


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (ct.tf(1, [1, 1]), {}, "sample_time=SECONDS"),
        (signal.lti(1, [1, 1]), {}, "sample_time=SECONDS"),
        (pendulum(0), {}, "sample_time=SECONDS"),
        (ct.tf(1, [1, 1]), {"sample_time": 0}, "positive"),
        (ct.tf(1, [1, 1]), {"sample_time": 1, "method": "zho"}, "zoh"),
        (ct.tf(1, [1, -1]), {"sample_time": 1e4}, "overflows"),
        (ct.tf(1, [1, 1], 0.1), {"sample_time": 0.2}, "dt = 0.1"),
        (ct.tf(1, [1, 1], 0.1), {"method": "foh"}, "not continuous"),
        (ct.tf(1, [1, 1], 0.1), {"x0": [1]}, "state of its own"),
        (ct.tf([1, 0], [1, 1], 0.1), {"feedthrough": False}, "contradicts"),
        (ct.tf([1, 0, 0], [1, 1], 0.1), {}, "not causal"),
        (signal.dlti([1, 2], [0.5], 1), {}, "not causal"),
        (signal.dlti([], [0.5j], 1), {}, "conjugate"),
        (ct.ss(-1, 1, 1, 0), {"sample_time": 1, "method": "tustin", "x0": 1}, "state means"),
        (ct.ss(0.5, 1, 1, 0, 1), {"x0": [1, 2]}, "x0"),
        (ct.nlsys(lambda t, x, u, p: x, states=1, dt=1), {}, "inputs=COUNT"),
        (ct.frd([1, 2], [1, 2]), {}, "cannot run a FrequencyResponseData"),
        (([1], [1, 1]), {}, "cannot run a tuple"),
    ],
)
def test_refusals(system, options, message):
    with pytest.raises(InputError, match=message):
        from_system(system, **options)


@pytest.mark.parametrize("system", [ct.tf(1, [1, 1]), pendulum(1), signal.dlti(1, [1, 0])])
def test_adding_a_bare_system_names_the_remedy(system):
    with pytest.raises(InputError, match="from_system"):
        Diagram().add("plant", system)


@pytest.mark.slow
def test_python_control_is_not_imported():
    code = (
        "import sys, blocks; assert 'scipy.signal' not in sys.modules; from scipy.signal import lti;"
        "blocks.from_system(lti(1, [1, 1]), sample_time=1); assert 'control' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("form", [signal.lti, ct.tf, lambda *ratio: signal.lti(*ratio).to_ss()])
@pytest.mark.parametrize("hertz", [1e-3, 1e3])
def test_a_filter_of_high_order_matches_its_partial_fractions(form, hertz):
    zeros, poles, gain = signal.butter(12, 2 * np.pi * hertz, analog=True, output="zpk")
    residues = [gain / np.prod(pole - poles[poles != pole]) / pole for pole in poles]
    exact = 1 + (np.exp(np.outer(np.arange(100) / (10 * hertz), poles)) @ residues).real
    block = from_system(form(*signal.zpk2tf(zeros, poles, gain)), sample_time=0.1 / hertz)
    assert abs(driven(block, np.ones(100))[:, 0] - exact).max() < 1e-11


def test_an_integrator_beside_a_large_gain_is_kept():
    block = from_system(ct.tf([[[1], [1e9]]], [[[1, 0], np.poly([-1000] * 3)]]), sample_time=1e-3)
    assert driven(block, np.tile([1.0, 0.0], (1001, 1)))[-1] == pytest.approx(1)


@given(st.integers(0, 9999))
def test_each_entry_of_a_transfer_matrix_keeps_its_response_in_any_units(seed):
    rng = np.random.default_rng(seed)
    second, gains = 10 ** rng.uniform(-4, 4), np.outer(*10 ** rng.uniform(-6, 6, (2, 2)))
    poles = [[rng.choice([0, 0, 0.3, -1, -50], rng.integers(1, 4)) / second for _ in "ab"] for _ in "ab"]
    tops = [[[gains[i, j] / second ** len(poles[i][j])] for j in (0, 1)] for i in (0, 1)]
    system = ct.tf(tops, [[np.poly(each) for each in row] for row in poles])
    for j in (0, 1):
        y = driven(from_system(system, sample_time=0.05 * second), np.tile(np.eye(2)[j], (40, 1)))
        for i in (0, 1):
            plain = signal.lti([1], np.poly(poles[i][j] * second))
            expected = signal.step(plain, T=0.05 * np.arange(40))[1]
            assert np.allclose(y[:, i] / gains[i, j], expected, rtol=0, atol=1e-7 * abs(expected).max())


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
def test_integration_is_as_accurate_in_any_unit(unit):
    spring = ct.nlsys(lambda t, x, u, params: [x[1] / unit, unit * (u[0] - 25 * x[0])], states=2, inputs=1)
    y = driven(from_system(spring, sample_time=0.5), np.ones(6))
    times = 0.5 * np.arange(6)
    assert np.allclose(
        y / [1, unit], np.c_[(1 - np.cos(5 * times)) / 25, np.sin(5 * times) / 5], rtol=0, atol=1e-8
    )
    small = ct.nlsys(lambda t, x, u, params: [x[1], unit * u[0] - 25 * x[0]], states=2, inputs=1)
    assert np.allclose(
        driven(from_system(small, sample_time=0.5), np.ones(6)) / unit, y / [1, unit], rtol=0, atol=1e-8
    )


def test_a_nonlinear_system_without_a_timebase_is_integrated():
    system = ct.nlsys(lambda t, x, u, params: u - x, states=1, inputs=1, dt=None)
    times = 0.1 * np.arange(10)
    theirs = ct.input_output_response(system, times, np.ones(10)).outputs
    assert np.allclose(driven(from_system(system, sample_time=0.1), np.ones(10))[:, 0], theirs, atol=1e-3)
    with pytest.raises(InputError, match=r"sample_time.*dt=True"):
        from_system(system)


@pytest.mark.parametrize("connected", [False, True])
def test_an_unnamed_system_resumes_when_it_is_built_again(connected, tmp_path):
    def diagram(pole=0.5):
        system = ct.nlsys(lambda t, x, u, params: pole * x + u, states=1, inputs=1, outputs=1, dt=True)
        d = Diagram()
        block = from_system(ct.series(system, ct.tf([1], [1, 0.2], True)) if connected else system)
        d.connect(d.add("u", Sequence(U[:, 0])).y, d.add("system", block).u)
        return d

    diagram().run(3, checkpoint=tmp_path / "run")
    assert np.array_equal(diagram().resume(tmp_path / "run").run(3)["system.y"], diagram().run(6)["system.y"])
    with pytest.raises(InputError, match="other parameters"):
        diagram(0.6).resume(tmp_path / "run")
