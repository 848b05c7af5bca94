import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from blocks import InputError, Problem, read_problem, simulate
from graphs import GraphDynamics


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"A": [[1, np.inf], [0, 1]]}, r"A has a NaN or infinite entry at \[0, 1\]"),
        ({"A": [np.eye(2), np.eye(3)]}, r"A has shape \(3, 3\) at tick 1"),
        ({"B": np.ones((3, 1))}, r"B must have shape \(2, any\)"),
        ({"C": np.ones((1, 3))}, r"C must have shape \(any, 2\)"),
        ({"Q": np.diag([1, -1])}, "Q must be positive semidefinite"),
        ({"Q": [[1, 1], [0, 1]]}, "Q must be symmetric"),
        ({"R": 0}, "R must be positive definite"),
        ({"W": np.eye(3)}, r"W must have shape \(2, 2\)"),
        ({"x0": [1, 2, 3]}, "x0 must be a vector of 2"),
        ({"w": np.zeros((5, 3))}, "w must have shape"),
        ({"actuator_columns": [[0], [0]]}, "exactly one actuator"),
    ],
)
def test_bad_matrices_are_named(options, words):
    with pytest.raises(InputError, match=words):
        Problem(**{"A": np.eye(2), **options})


def test_a_run_longer_than_its_data_is_refused():
    with pytest.raises(InputError, match="A has 3 matrices, too few for 4 steps"):
        simulate(Problem(np.ones((3, 2, 2))), "all", actuators=1, steps=4)
    with pytest.raises(InputError, match="w has 3 rows"):
        simulate(Problem(np.eye(2), w=np.ones((3, 2))), "all", actuators=1, steps=4)


def test_devices_follow_nodes_with_states_of_different_sizes():
    dynamics = GraphDynamics(nx.path_graph("abc"), state_sizes={"a": 2, "c": 3})
    problem = Problem.from_graph(dynamics, actuator_nodes=["c", "a"])
    assert problem.actuators.labels == ("a", "c")
    assert np.array_equal(problem.B.at(0), np.eye(6)[:, [0, 1, 3, 4, 5]])
    assert problem.actuators.channels([1]).tolist() == [2, 3, 4]


@pytest.mark.parametrize("name", ["p.npz", "p.mat"])
def test_problem_files(tmp_path, name):
    stored = {"A": np.arange(12.0).reshape(3, 2, 2), "Q": 2.0, "x0": [1.0, 2.0], "B": [[1.0], [0.0]]}
    scipy.io.savemat(tmp_path / name, stored) if name.endswith("mat") else np.savez(tmp_path / name, **stored)
    problem = read_problem(tmp_path / name)
    assert np.array_equal(problem.A.at(2), stored["A"][2]) and problem.steps == 3
    assert np.array_equal(problem.Q.at(0), 2 * np.eye(2)) and problem.x0.tolist() == [1, 2]


@pytest.mark.parametrize("steps", [3, 5])
@pytest.mark.parametrize("habit", ["time last", "cells", "struct"])
def test_matlab_habits_give_the_same_problem(tmp_path, habit, steps):
    rng = np.random.default_rng(0)
    A, b, c, w = rng.standard_normal((steps, 3, 3)), rng.random(3), rng.random(3), rng.random((7, 3))
    stored = {"A": np.moveaxis(A, 0, 2), "B": b[None], "C": c[:, None], "x0": b[:, None], "w": w.T, "V": []}
    stored |= {
        "Q": scipy.sparse.csc_array(np.diag(c)),
        "W": b[None],
        "R": np.arange(1.0, steps + 1).reshape(1, 1, -1),
    }
    if habit == "cells":
        stored["A"] = np.empty(steps, dtype=object)
        stored["A"][:] = [scipy.sparse.csc_array(each) for each in A]
    scipy.io.savemat(tmp_path / "p.mat", {"plant": stored} if habit == "struct" else stored)
    clean = Problem(A, b, c, x0=b, w=w, Q=c, W=b, R=lambda tick: tick + 1.0)
    runs = [simulate(each, actuators=1, sensors=1) for each in (clean, read_problem(tmp_path / "p.mat"))]
    assert (
        runs[1].steps == steps
        and np.allclose(runs[0].x, runs[1].x)
        and runs[0].cost == pytest.approx(runs[1].cost)
    )


def test_a_problem_file_with_objects_or_a_misspelt_name_is_refused(tmp_path):
    np.savez(tmp_path / "objects.npz", A=np.array([{}], dtype=object))
    np.savez(tmp_path / "typo.npz", A=np.eye(2), xO=[1, 2])
    with pytest.raises(InputError, match=r"objects\.npz cannot be read"):
        read_problem(tmp_path / "objects.npz")
    with pytest.raises(InputError, match="Did you mean 'x0'"):
        read_problem(tmp_path / "typo.npz")
