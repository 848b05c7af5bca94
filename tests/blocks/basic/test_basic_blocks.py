import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from blocks import (
    PID,
    BlockError,
    Delay,
    Diagram,
    Function,
    Gain,
    Hold,
    InputError,
    Noise,
    Product,
    Saturation,
    Sequence,
    Sine,
    StateSpace,
    Step,
    Sum,
    Switch,
    TransferFunction,
)


def response(block, *inputs, steps=None, dt=1.0):
    d = Diagram(dt)
    handle = d.add("block", block)
    for port, values in zip(block.inputs, inputs, strict=False):
        d.connect(d.add(f"to_{port}", Sequence(values)).y, handle[port])
    return d.run(steps or len(inputs[0]))["block.y"]


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_state_space_matches_scipy(seed, direct, sparse):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 5, 3)
    A, B, C, D = (0.5 * rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n), (p, m)))
    u, x0 = rng.standard_normal((20, m)), rng.standard_normal(n)
    expected = scipy.signal.dlsim((A, B, C, D * direct, 1), u, x0=x0)[1]
    block = StateSpace(scipy.sparse.csr_array(A) if sparse else A, B, C, D * direct, x0)
    assert np.allclose(response(block, u), expected)
    assert bool(block.feedthrough) == direct


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 2))
def test_transfer_function_matches_lfilter(seed, length, lag):
    rng = np.random.default_rng(seed)
    top, bottom, u = (
        rng.standard_normal(length),
        np.r_[2, 0.4 * rng.standard_normal(length + lag - 1)],
        rng.random(25),
    )
    expected = scipy.signal.lfilter(np.r_[np.zeros(lag), top], bottom, u)
    assert np.allclose(response(TransferFunction(top, bottom), u), expected)


def test_pid_matches_its_transfer_function():
    e, h = np.random.default_rng(0).standard_normal(30), 0.1
    integral = scipy.signal.lfilter([0.7 * h], [1, -1], e)
    derivative = scipy.signal.lfilter([0.3, -0.3], [0.2 + h, -0.2], e)
    assert np.allclose(response(PID(2, 0.7, 0.3, filter_time=0.2), e, dt=h), 2 * e + integral + derivative)


def test_pid_does_not_wind_up():
    assert response(PID(0, 1, limits=(-2, 2)), [1.0] * 9 + [-1.0]).tolist() == [1] + [2] * 8 + [1]


def test_sources():
    assert response(Step(0.1 + 0.2, after=[1, 2]), steps=5, dt=0.1).tolist() == [[0, 0]] * 3 + [[1, 2]] * 2
    assert np.allclose(response(Sine(0.25, amplitude=2, bias=1), steps=4), [1, 3, 1, -1])
    assert response(Sequence([1, 2], then="repeat"), steps=5).tolist() == [1, 2, 1, 2, 1]
    assert response(Sequence([1, 2], then="hold"), steps=4).tolist() == [1, 2, 2, 2]
    with pytest.raises(BlockError, match="run out"):
        response(Sequence([1, 2]), steps=3)


@pytest.mark.parametrize("covariance", [[[2, 1], [1, 3]], [[1, 1], [1, 1]], [[4, 0], [0, 0]]])
def test_noise_has_its_covariance(covariance):
    assert np.allclose(np.cov(response(Noise(covariance), steps=20_000).T), covariance, atol=0.15)


def test_arithmetic_and_memory():
    a, b = [1.0, 2.0, 3.0], [5.0, -1.0, 2.0]
    assert response(Sum("-+"), a, b).tolist() == [4, -3, -1]
    assert response(Product(), a, b).tolist() == [5, -2, 6]
    assert response(Product(matrix=True), [np.array([[0, 1], [2, 0]])], [[3, 4]]).tolist() == [[4, 6]]
    assert response(Saturation(0, 3), b).tolist() == [3, 0, 2]
    assert response(Switch(), b, a, b).tolist() == [1, -1, 3]
    assert response(Delay(9.0, steps=2), a).tolist() == [9, 9, 1]
    assert response(Hold(), a, [True, False, True]).tolist() == [1, 1, 3]
    assert response(Function(divmod, ["a", "b"], ["y", "rest"]), b, a).tolist() == [5, -1, 0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: StateSpace(np.eye(2), np.ones((3, 1))), r"B must have shape \(2, any\)"),
        (lambda: StateSpace([[np.nan]], 1), "A has a NaN"),
        (lambda: Noise([[1, 2], [2, 1]]), "covariance must be positive semidefinite"),
        (lambda: TransferFunction([1, 0, 0], [1, 0]), "not causal"),
        (lambda: Saturation(1, 0), "low <= high"),
    ],
)
def test_bad_parameters_are_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_signals_of_the_wrong_shape_are_not_broadcast():
    with pytest.raises(BlockError, match="'u' must have 2 entries"):
        response(Gain(np.eye(2)), [1.0])
    with pytest.raises(BlockError, match="shapes"):
        response(Sum(), [np.ones(2)], [np.ones((2, 1))])
