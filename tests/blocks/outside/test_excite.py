import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import (
    BlockError,
    Constant,
    Diagram,
    InputError,
    OutsidePlant,
    Problem,
    TooLargeError,
    excite,
    fit,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*is NaN or infinite")
ONE_INPUT = {"input_limits": (0, 1), "inputs": 1}


class Replay:
    """Gives these answers in turn, whatever the input."""

    def __init__(self, answers):
        self.answers = iter(answers)

    def reset(self):
        return next(self.answers)

    def step(self, u):
        return next(self.answers)


def replaying(*answers):
    return OutsidePlant(lambda seed: Replay(answers))


class Linear:
    """x+ = A x + B u + 0.3, as `answer` puts it."""

    def __init__(self, A, B, answer=lambda x: x):
        self.A, self.B, self.answer, self.x = np.array(A), np.array(B), answer, np.ones(len(A))

    def reset(self):
        return self.answer(self.x)

    def step(self, u):
        self.x = self.A @ self.x + self.B @ u + 0.3
        return self.reset()


def as_block(plant, ticks):
    d = Diagram()
    d.connect(d.add("u", Constant(0.0)).y, d.add("plant", plant).u)
    return d.run(ticks)["plant.y"]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_excite_a_block_and_simulate_read_the_same_table_however_it_is_put(seed):
    rng, labels = np.random.default_rng(seed), ["a", "v[0]", "v[1]", "room.t", "b"]
    table = rng.normal(size=(7, 5))
    table[1:, :4][rng.random((6, 4)) < 0.3] = np.nan

    def answer(row, order):
        a, v0, v1, t, b = (None if np.isnan(each) and rng.random() < 0.7 else each for each in row)
        parts = [("a", a), ("v", None if v0 is v1 is None else [v0, v1]), ("room", {"t": t}), ("b", [b])]
        return {parts[k][0]: parts[k][1] for k in order if parts[k][1] is not None or rng.random() < 0.5}

    plant = replaying(answer(table[0], range(4)), *(answer(row, rng.permutation(4)) for row in table[1:]))
    x, _ = excite(plant, 6, **ONE_INPUT)
    assert list(x) == labels and np.array_equal(np.transpose(list(x.values())), table, equal_nan=True)
    order = rng.permutation(5)
    model = Problem(np.eye(5), np.ones(5), sensor_rows={labels[k]: [row] for row, k in enumerate(order)})
    read = simulate(plant, lambda y: [0], model=model, actuators=1, steps=6).x
    assert np.array_equal(np.where(np.isnan(table[:, order]), np.nan, read), table[:, order], equal_nan=True)
    plant = replaying(
        *(answer(row, rng.permutation(4) if k else range(4)) for k, row in enumerate(table)), {}
    )
    assert np.array_equal(as_block(plant, 7), table, equal_nan=True)


def test_readings_that_come_late_or_as_a_list_with_none_are_gaps():
    x, _ = excite(replaying({"v": None, "a": 1}, {"a": 2, "v": [3, 4]}, {"b": 5}), 2, **ONE_INPUT)
    assert {label: np.nan_to_num(column).tolist() for label, column in x.items()} == {
        "a": [1, 2, 0],
        "v[0]": [0, 3, 0],
        "v[1]": [0, 4, 0],
        "b": [0, 0, 5],
    }
    x, _ = excite(replaying([None, 1], (2, None), {1: 4, 0: 3}), 2, **ONE_INPUT)
    assert np.array_equal(x, [[np.nan, 1], [2, np.nan], [3, 4]], equal_nan=True)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"v": [1, 2, 3]}, {"v": [1, 2]}, r"\['v'\] has 2 entries, and had 3"),
        ({"v": 1}, {"v": {"w": 1}}, r"\['v'\] has other parts"),
        ([1, 2], [1, 2, 3], "Give 2 numbers"),
        ([1, 2], {"a": 1}, "'a' is no candidate sensor"),
        ({"a": 1}, {"a": "high"}, r"\['a'\] must be"),
    ],
)
def test_an_answer_that_changes_its_form_is_refused(first, second, words):
    with pytest.raises(BlockError, match=words) as failure:
        excite(replaying(first, second), 1, **ONE_INPUT)
    assert len(failure.value.result["plant.y"]) == 1


def test_a_model_that_is_fitted_to_vectors_in_a_dict_controls_that_simulator():
    A, B = np.diag([0.9, 0.8, 0.7]), np.eye(3)
    plant = OutsidePlant(lambda seed: Linear(A, B, lambda x: {"tank": x[2], "pipe": x[:2]}))
    x, u = excite(plant, 100, input_limits=(-1, 1), inputs=3)
    model = fit(x, u, reference={"pipe[0]": 1, "pipe[1]": 2, "tank": 3}, R=1e-6)
    assert np.allclose(simulate(plant, model=model, actuators=3, steps=5).x[-1], [3, 1, 2], atol=0.01)


@pytest.mark.parametrize("options", [{}, {"actuators": 1}, {"hold": 10}, {"input_limits": (-3, 3)}])
def test_on_off_devices_go_on_and_off_so_that_their_effect_shows(options):
    A, B, power = [[0.9, 0.1], [0, 0.8]], [[1, 0.2], [0, 0.5]], np.array([1, -2])
    problem = Problem(A, B, load=0.3, input_limits=(power, power))
    logs = [excite(problem, 200, **options)]
    if "input_limits" not in options:
        logs += [excite(OutsidePlant(lambda seed: Linear(A, B)), 200, input_limits=(power, power), **options)]
    for x, u in logs:
        assert [set(column) for column in u.T] == [{0, 1}, {0, -2}]
        assert np.allclose(fit(x, u).B.at(0), B, atol=1e-3)


def test_a_least_power_goes_off_too_unless_the_given_limits_leave_out_zero():
    problem = Problem(0.5, input_limits=(0.9, 1))
    u = excite(problem, 100)[1]
    assert 0 < (u == 0).mean() < 1 and u[u != 0].min() >= 0.9
    assert excite(problem, 100, input_limits=(0.95, 1))[1].min() >= 0.95
    later = Problem(0.5, input_limits=lambda tick: (0, 0) if tick < 10 else (2, 2))
    assert [set(each.ravel()) for each in np.split(excite(later, 100)[1], [10])] == [{0}, {0, 2}]
    assert all(set(excite(Problem(0.5, input_limits=(1, 1)), 2, seed=k)[1].flat) == {0, 1} for k in range(5))


def test_names_of_inputs_that_would_mislabel_the_log_are_refused():
    problem = Problem(np.eye(2) / 2, actuator_columns={"p": [0], "q": [1]}, input_limits=(0, 1))
    for inputs, words in (["q", "p"], "in the order"), (["r", "r"], "twice"), ("pq", "the plant has 2"):
        with pytest.raises(InputError, match=words):
            excite(problem, 5, inputs=inputs)


def test_a_simulator_that_runs_away_is_refused_and_is_made_only_once():
    made = []
    with pytest.raises(InputError, match="ran away"):
        excite(OutsidePlant(lambda seed: made.append(seed) or Linear([[3]], [[1]])), seed=4, **ONE_INPUT)
    assert made == [4]


def test_an_oversized_log_is_refused():
    for plant, options in [
        (Problem(0.5), {"steps": 10**10}),
        (Problem(np.eye(100)), {"steps": 10**6}),
        (replaying([0]), {"steps": 10**10, "inputs": 1}),
        (replaying([0]), {"inputs": 10**10}),
        (replaying(np.zeros(10**4)), {"steps": 10**5, "inputs": 1}),
    ]:
        with pytest.raises(TooLargeError, match="Log fewer"):
            excite(plant, input_limits=(0, 1), **options)
    assert len(set(excite(Problem(0.5), 9, input_limits=(0, 1), hold=10**30)[1].flat)) == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_a_long_log_runs_in_2_gb():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); import netloop as nl; "
        "print(len(nl.excite(nl.Problem(0.5), 300_000, input_limits=(0, 1))[0]))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "300001\n"


class Unstable:
    def __init__(self, seed):
        self.x = np.array([0.1, -0.1])

    def reset(self):
        return self.x

    def step(self, u):
        self.x = 1.2 * self.x + u
        return self.x


@pytest.mark.parametrize("plant", [OutsidePlant(Unstable), Problem(1.2 * np.eye(2), V=1e-12, X0=0.01)])
def test_a_controller_and_a_dither_log_an_unstable_plant(plant):
    x, u = excite(plant, 100, inputs=2, controller=lambda y: -0.7 * y, dither=[0.2, 0.05])
    dither = np.abs(u + 0.7 * x[:-1]).max(axis=0)
    assert (dither <= [0.2, 0.05]).all() and (dither > [0.15, 0.03]).all() and np.abs(x).max() < 1
    assert np.allclose(x[1:], 1.2 * x[:-1] + u, atol=1e-4)


def test_under_a_controller_the_limits_the_names_and_the_number_of_actuators_hold():
    def controller(y, tick, memory):
        memory[tick] = y
        return {"left": -0.9 * y[0], "right": -0.9 * y[1]}

    options = {"inputs": ["left", "right"], "input_limits": (-0.3, 0.3), "actuators": 1}
    x, u = excite(OutsidePlant(Unstable), 60, controller=controller, **options)
    inputs = np.array([u["left"], u["right"]]).T
    assert (
        np.abs(inputs).max() <= 0.3 and (np.abs(inputs).argmax(axis=1) == np.abs(x[:-1]).argmax(axis=1)).all()
    )
    assert ((inputs != 0).sum(axis=1) == 1).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dither": 1}, "Give controller="),
        ({"controller": "lookahead"}, "probing"),
        ({"controller": np.negative}, "needs dither="),
        ({"controller": np.negative, "dither": 0}, "above 0"),
        ({"controller": np.negative, "dither": [1, 2, 3]}, "Give 2 numbers"),
        ({"controller": lambda y: 9 * y, "dither": 1}, "under the controller"),
    ],
)
def test_a_wrong_controller_or_dither_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        excite(OutsidePlant(Unstable), inputs=2, **options)
