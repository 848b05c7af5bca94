import numpy as np
import pytest

from benchmarks import standing
from benchmarks.peers.cases import Pendulum, make_cases

CASES = make_cases(loop_steps=40, chain_steps=40, chain_blocks=10)


@pytest.mark.parametrize("name", CASES)
def test_every_library_gives_the_same_trajectory(name):
    for peer in ("control", "pathsim", "bdsim"):
        pytest.importorskip(peer)
    rows, shortcuts = standing.race_diagram(CASES[name], repeats=2)
    assert {row.name.split(",")[0] for row in rows} >= {"netloop", "PathSim", "bdsim"}
    assert max(row.difference for row in rows + shortcuts) < 1e-12


@pytest.mark.slow
def test_every_library_follows_the_pendulum_as_closely_as_asked():
    for peer in ("pathsim", "bdsim"):
        pytest.importorskip(peer)
    rows = standing.race_at_accuracy(Pendulum(20), 1e-6, repeats=1)
    assert [row.name.split(",")[0] for row in rows] == ["netloop", "PathSim", "bdsim"]
    assert all(0 < row.difference <= 1e-6 for row in rows)


def test_the_riccati_solvers_agree():
    pytest.importorskip("slycot")
    rows = standing.race_riccati(20, repeats=2)
    assert len(rows) == 4
    assert max(row.difference for row in rows) < 1e-9


@pytest.mark.parametrize("wrong", [[1, 2.001], [1, np.nan], [1, 2, 3]])
def test_a_wrong_answer_gets_no_ratio(wrong):
    with pytest.raises(SystemExit, match="peer disagrees"):
        standing.race({"netloop": lambda: np.array([1, 2]), "peer": lambda: np.array(wrong)}, repeats=1)
