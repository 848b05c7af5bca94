import json
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from blocks import (
    Affine,
    LeastSquares,
    Limits,
    Lookahead,
    MultipleModel,
    Optimal,
    Outbreak,
    Problem,
    Result,
    Structured,
    regulator,
)

LIGHT_POLICIES = ("one-step", "round-robin", "random", "largest", "gramian", "open-loop")
STORED = Path(__file__).parent / "stored" / "format-1"


def learning_regulator(case="output feedback"):
    rng = np.random.default_rng(0)
    before, after = 0.6 * rng.standard_normal((2, 5, 5)) * (rng.random((2, 5, 5)) < 0.6)
    problem = Problem(lambda tick: before if tick < 14 else after, W=0.1, V=0.01)
    if case in ("goals", "load"):
        goals = {
            "reference": lambda tick: tick // 5,
            "load": 0.3,
            "input_limits": (-1, 2),
            "state_limits": (-2, 3),
        }
        problem = Problem(before, W=0.1, **goals)
    if case == "outbreak":
        problem = Outbreak(nx.star_graph(6))
    limits = Limits(1, 2, switching_cost=0.1, dwell=2, outages={1: (9, 15)})
    options = {
        "output feedback": {"sensors": 2, "estimator": "structured", "estimation_period": 2, "probing": 0.1},
        "limits": {
            "actuators": limits,
            "sensors": limits,
            "estimator": Affine([before, after]),
            "policy": Lookahead(samples=2),
        },
        "swap": {"policy": "swap", "sensors": 2, "sensor_period": 3},
        "structured": {"estimator": Structured(window=9), "estimation_period": 4, "policy": "greedy"},
        "least-squares": {
            "estimator": LeastSquares(forgetting=0.9),
            "architecture_period": 4,
            "gain_period": 3,
        },
        "multiple-model": {"estimator": MultipleModel([before, after]), "policy": "exhaustive"},
        "known": {"gain_period": 2, "architecture_period": 2},
        "best-fixed": {"policy": "best-fixed", "sensors": 2},
        "goals": {"preview": True, "gain_period": 2},
        "load": {"estimator": "load"},
        "outbreak": {"estimator": "rates"},
        "guarantee": {"actuators": Limits(2, switching_cost=0.3, dwell=2), "gain_period": 3},
        **{name: {"policy": name, "actuators": limits, "sensors": 2} for name in LIGHT_POLICIES},
        "optimal": {"policy": Optimal(horizon=3), "actuators": 1},
    }[case]
    return regulator(problem, **{"actuators": 2, "steps": 24, **options})


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "limits",
        "swap",
        "structured",
        "least-squares",
        "multiple-model",
        "known",
        "best-fixed",
        "optimal",
        "guarantee",
        "goals",
        "load",
        "outbreak",
        *LIGHT_POLICIES,
    ],
)
def test_every_regulator_resumes_exactly_after_every_few_ticks(assert_same_numbers, tmp_path, case):
    for end in (1, 6, 11, 17, 25):
        result = learning_regulator(case).run(end, 3, checkpoint=tmp_path / "c")
    assert_same_numbers(result, learning_regulator(case).run(25, 3))


@pytest.mark.slow
def test_the_learning_output_feedback_regulator_resumes_exactly_in_a_new_process(
    assert_same_numbers, tmp_path
):
    simulation = learning_regulator().start(seed=3)
    simulation.run(11)
    simulation.save(tmp_path / "c")
    code = (
        "import runpy, sys; runpy.run_path(sys.argv[1])['learning_regulator']().resume('c').run(14).save('r')"
    )
    subprocess.run([sys.executable, "-c", code, __file__], cwd=tmp_path, check=True)
    resumed, whole = Result.load(tmp_path / "r"), learning_regulator().run(25, 3)
    assert_same_numbers(resumed, whole)
    assert resumed["filter.posterior"][-1].root.tobytes() == whole["filter.posterior"][-1].root.tobytes()


@pytest.mark.parametrize(
    "case",
    [
        "output feedback",
        "structured",
        "least-squares",
        "multiple-model",
        "known",
        "limits",
        "swap",
        "best-fixed",
        "goals",
        "load",
        "outbreak",
        "guarantee",
    ],
)
def test_checkpoints_of_format_1_still_resume(case):
    """The stored files are never written again: a change that breaks them needs a migration."""
    simulation = learning_regulator(case).resume(STORED / f"{case.replace(' ', '-')}-1.checkpoint")
    before, after = simulation.result()["plant.x"], simulation.run(14)
    x, unbroken = after["plant.x"], learning_regulator(case).run(25, after.seed)
    assert len(before) == 11 and np.array_equal(x[:11], before)
    if np.allclose(before, unbroken["plant.x"][:11], rtol=0, atol=1e-12):
        assert np.allclose(x, unbroken["plant.x"])
    # Where 0.1.0 began otherwise, there is no unbroken run to compare with, so the result is on record.
    assert (x**2).sum() == pytest.approx(
        json.loads((STORED.parent / "costs.json").read_text())[f"format-1/{case}"]
    )


def test_results_of_format_1_still_open():
    result = Result.load(STORED / "regulator-1.result")
    for tick, design in enumerate(result["designer.design"]):
        assert np.allclose(
            result["controller.command"][tick], -design.gain(tick) @ result["filter.posterior"][tick].mean
        )
    assert result.steps == 3 and result["estimator.model"][-1].uncertainty.deviations().shape == (5, 5)
