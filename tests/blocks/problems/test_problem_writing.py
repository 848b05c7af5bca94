from pathlib import Path

import numpy as np
import pytest

from blocks import InputError, Problem, read_problem, simulate, write_problem

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)


def labelled():
    return Problem.from_continuous(
        [[0, 1, 0], [-1, 0, 0], [0, 1, -2]],
        dt=0.1,
        W=0.1,
        V=0.2,
        reference=[1, 0, 2],
        load=[0, 1, 0],
        input_limits=(-1, [1, 2, np.inf]),
        actuator_columns={"Győr, north": [0, 1], "7": [2]},
        sensor_rows={5: [0], -3: [1], 9: [2]},
    )


def assert_same(one, other):
    assert (one.actuators.labels, one.sensors.labels) == (other.actuators.labels, other.sensors.labels)
    assert one.dt == other.dt
    first, second = (simulate(each, actuators=1, sensors=1, steps=3) for each in (one, other))
    np.testing.assert_allclose(first.x, second.x, rtol=1e-9)
    assert first.cost == pytest.approx(second.cost, rel=1e-9)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    "problem",
    [
        labelled(),
        Problem(0.5, load=1, actuator_columns={"a": [0]}),
        Problem(RNG.normal(size=(3, 3, 3)), reference=RNG.normal(size=(3, 3)), x0=[1, 2, 3], w=np.eye(3)),
        Problem(np.eye(2), [1, 2], [3, 4], state_limits=([-1, -2], [3, 4])),
    ],
)
def test_a_problem_comes_back_as_it_was(tmp_path, problem, suffix):
    write_problem(problem, tmp_path / f"plant{suffix}")
    assert_same(read_problem(tmp_path / f"plant{suffix}"), problem)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_stored_files_open(suffix):
    assert_same(read_problem(Path(__file__).parent / "stored" / f"problem-1{suffix}"), labelled())


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_stored_files_of_format_2_open(suffix):
    problem = read_problem(Path(__file__).parent / "stored" / f"problem-2{suffix}")
    assert (problem.n, problem.shown, problem.disturbances.labels) == (2, 1, ("wind",))
    assert problem.forcing.at(1).ravel().tolist() == [6, 0] and np.array_equal(
        problem.uncertainty, [np.eye(4)]
    )


def test_what_would_not_come_back_is_refused(tmp_path):
    path = tmp_path / "plant.npz"
    for problem, message in (
        (Problem(lambda tick: 0.5), "function of the tick"),
        (Problem(np.eye(2), actuator_columns={1: [0], "a": [1]}), "labels"),
        (Problem(np.eye(2), sensor_rows={"a": [1], "b": [0]}), "order"),
        (Problem(1.0, terminal=2), "terminal"),
    ):
        with pytest.raises(InputError, match=message):
            write_problem(problem, path)
    assert not path.exists()
    write_problem(Problem(1.0), path)
    with pytest.raises(InputError, match="discrete time already"):
        read_problem(path, dt=0.1)
    np.savez(path, A=1.0, format=5)
    with pytest.raises(InputError, match="Upgrade netloop"):
        read_problem(path)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("unit", ["s", "min", ""])
def test_the_unit_of_time_comes_back(tmp_path, suffix, unit):
    write_problem(
        Problem.from_continuous(-np.eye(2), dt=0.5, time_unit=unit), path := tmp_path / f"p.{suffix}"
    )
    assert (read_problem(path).dt, read_problem(path).time_unit) == (0.5, unit)
