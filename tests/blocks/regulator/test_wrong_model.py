"""A controller whose model is not the plant."""

import inspect

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import (
    POLICIES,
    Block,
    InputError,
    Model,
    NonlinearProblem,
    Problem,
    compare,
    lower_bound,
    online,
    perturbed,
    regulator,
    simulate,
    write_report,
)

STEPS = 12


def pair(seed, hidden=0):
    """A plant with recorded noise, and a model that differs from it in everything but its devices."""
    rng, n = np.random.default_rng(seed), 4 + hidden
    A, B, C = 0.4 * rng.normal(size=(n, n)), rng.normal(size=(n, 3)), np.eye(4, n)
    noise = {
        "x0": rng.normal(size=n),
        "w": 0.1 * rng.normal(size=(STEPS, n)),
        "v": 0.1 * rng.normal(size=(STEPS, 4)),
    }
    plant = Problem(
        A, B, C, Q=rng.uniform(1, 9, n), R=3, load=0.3, reference=-0.2, state_limits=(-1, 1), **noise
    )
    goals = {"W": 0.02, "V": 0.03, "X0": 2, "x0_mean": 0.1, "reference": 0.5, "input_limits": (-1, 1)}
    return plant, Problem(A[:4, :4] + 0.1 * rng.normal(size=(4, 4)), 1.2 * B[:4], **goals)


@pytest.mark.parametrize("estimator", ["known", "structured", "actuators"])
@pytest.mark.parametrize(("sensors", "hidden"), [(None, 0), (2, 0), (3, 2)])
@settings(max_examples=3)
@given(st.integers(0, 999), st.sampled_from(sorted(set(POLICIES) - {"optimal"})))
def test_simulate_gives_exactly_the_inputs_of_online(estimator, sensors, hidden, seed, policy):
    plant, model = pair(seed, hidden)
    options = {"actuators": 2, "sensors": sensors, "estimator": estimator, "steps": STEPS, "seed": seed}
    run, loop, x = simulate(plant, policy, model=model, **options), online(model, policy, **options), plant.x0
    cost = 0.0
    for tick in range(STEPS):
        u = loop.step(x if sensors is None else plant.C @ x + plant.v[tick]).u
        assert np.array_equal(u, run.u[tick])
        cost += (x + 0.2) @ plant.Q.at(0) @ (x + 0.2) + 3 * u @ u
        x = plant.A.at(0) @ x + plant.B.at(0) @ u + plant.w[tick] + 0.3
    assert run.cost == pytest.approx(cost + (x + 0.2) @ plant.Q.at(0) @ (x + 0.2))


def held_by(value, seen):
    """Every object that can be reached from a value, through containers, attributes and closures."""
    if id(value) not in seen and not isinstance(value, type) and not inspect.ismodule(value):
        seen[id(value)] = value
        parts = [*getattr(value, "__dict__", {}).values(), getattr(value, "__self__", None)]
        parts += [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
        parts += [getattr(value, name, None) for name in ("func", "args")]
        parts += (
            value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
        )
        for part in parts:
            held_by(part, seen)
    return seen


@pytest.mark.parametrize(
    "options",
    [{"preview": True}, {"estimator": "load"}, {"sensors": 2}, {"sensors": 2, "estimator": "structured"}],
)
def test_nothing_of_the_plant_reaches_the_controller_but_its_readings(options):
    plant, model = pair(0)
    d = regulator(plant, actuators=2, model=model, **options)
    numbers = {key for key, each in held_by(plant, {}).items() if getattr(each, "dtype", None) == float}  # noqa: E721
    assert numbers & set(held_by(d.block("plant"), {}))
    outside = {"plant", "disturbance", "noise", "cost", "error"}
    for name in set(d) - outside:
        assert not (numbers | {id(plant)}) & set(held_by(d.block(name), {})), name
    wires = d.start()._netlist.structure()
    crossing = {
        (name, signal)
        for name in set(d) - outside
        for signal in wires[name][3].values()
        if signal.split(".")[0] in outside
    }
    assert crossing == {("sensors", "plant.y" if "sensors" in options else "plant.x")}


def test_the_plant_applies_limits_that_the_model_does_not_know():
    run = simulate(Problem(0.9, x0=[9], input_limits=(-1, 1)), actuators=1, steps=9, model=Problem(0.9))
    assert run.u.min() == -1 and np.allclose(run.x[1:], 0.9 * run.x[:-1] + run.u)
    assert run.result["actuators.u"].min() < -4


def test_the_table_the_bound_and_the_report_are_about_the_plant(tmp_path):
    plant, model = pair(1, hidden=2)
    cases = {"true": {}, "wrong": {"model": model}, "learning": {"model": model, "estimator": "load"}}
    runs = compare(plant, cases, actuators=2, sensors=3).with_bounds()
    assert {run.x.shape for run in runs.values()} == {(STEPS + 1, 6)} and runs["wrong"].estimate.shape[1] == 4
    assert runs.bounds["wrong"] == pytest.approx(lower_bound(runs["true"])) and "not the plant" in str(runs)
    assert "4 states" in runs.summary()["policies"]["wrong"]["options"]["model"]
    write_report(runs, tmp_path / "report.html")


NAMED = {"actuator_columns": {"pump": [0], "valve": [1]}, "sensor_rows": {"top": [0], "bottom": [1]}}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"actuator_columns": {"pump": [0], "fan": [1]}}, {}, "model lacks the plant's actuator 'valve'"),
        (
            {"actuator_columns": {"valve": [0], "pump": [1]}},
            {},
            "actuator 'valve' where the plant has 'pump'",
        ),
        (
            {"B": np.ones((2, 3)), "actuator_columns": {"pump": [0], "valve": [1, 2]}},
            {},
            r"'valve' has the columns of B \[1\]",
        ),
        (
            {"C": np.ones((3, 2)), "sensor_rows": {"top": [0], "bottom": [1], "side": [2]}},
            {"sensors": 1},
            "plant lacks the model's sensor 'side'",
        ),
        ({"sensor_rows": {"bottom": [0], "top": [1]}}, {}, "state 'bottom' where the plant has 'top'"),
        (
            {"A": np.eye(3), "B": np.eye(3, 2), "C": np.eye(2, 3)},
            {},
            "3 states, and the plant has 2. Give sensors",
        ),
        (
            {"A": np.eye(3), "B": np.eye(3, 2), "C": np.eye(2, 3)},
            {"sensors": 1, "actuators": 0},
            "With actuators=0",
        ),
        ({"A": [np.eye(2)] * 3}, {}, "In the model, A has 3 matrices"),
    ],
)
def test_a_model_that_does_not_match_is_refused_by_name(changes, options, message):
    with pytest.raises(InputError, match=message):
        simulate(
            Problem(np.eye(2), **NAMED),
            model=Problem(**{"A": np.eye(2), **NAMED, **changes}),
            **{"actuators": 1, **options},
        )


def test_other_refusals():
    coarse, fine = (Problem.from_continuous(-1.0, dt=dt) for dt in (1, 0.1))
    for call, message in (
        (lambda: simulate(coarse, actuators=1, model=fine), r"dt = 0\.1"),
        (lambda: simulate(coarse, actuators=1, model=np.eye(1)), "model is a ndarray"),
        (lambda: online(coarse, actuators=1, model=coarse), "its problem is the model"),
        (lambda: perturbed(NonlinearProblem(lambda x, u, w, theta: x, states=1), 0.1), "nonlinear"),
        (lambda: perturbed(coarse, -0.1), "share"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_perturbed_draws_a_log_normal_factor_for_each_coefficient():
    problem = Problem.from_graph(nx.gnm_random_graph(300, 2000, seed=0))
    A = problem.A.at(0).toarray()
    first, again, other = (perturbed(problem, 0.3, seed=seed).A.at(0).toarray() for seed in (1, 1, 2))
    logs = [np.log(each[A != 0] / A[A != 0]) for each in (first, other)]
    assert np.array_equal(first, again) and np.array_equal(first != 0, A != 0)
    assert abs(logs[0].mean()) < 0.02 and logs[0].std() == pytest.approx(0.3, rel=0.05)
    assert abs(np.corrcoef(logs)[0, 1]) < 0.06 and np.mean(abs(logs[0]) > 0.588) == pytest.approx(
        0.05, abs=0.015
    )
    assert np.array_equal(perturbed(problem, 0).A.at(0).toarray(), A) and np.array_equal(
        problem.A.at(0).toarray(), A
    )


def test_perturbed_changes_the_continuous_model_and_keeps_its_factors_over_time():
    coarse, fine = (
        perturbed(Problem.from_continuous([[0, 1], [-2, -1]], [0, 1], dt=dt), 0.4, seed=3) for dt in (1, 0.5)
    )
    assert np.allclose(coarse.A.at(0), fine.A.at(0) @ fine.A.at(0))
    changing = perturbed(Problem(lambda tick: [[1 + tick, tick], [0, 1]]), 0.4).A
    assert changing.at(3)[0, 0] == pytest.approx(4 * changing.at(0)[0, 0]) != 4


@pytest.mark.parametrize("function", [simulate, compare, online])
def test_the_options_are_spelt_out_with_the_defaults_of_regulator(function):
    own = inspect.signature(function).parameters
    for name, each in list(inspect.signature(regulator).parameters.items())[3:]:
        assert (function, name) == (online, "model") or own[name].default == each.default


@pytest.mark.parametrize("Q", [1, [1, 1e6]])
def test_an_estimator_may_state_its_uncertainty_in_a_form_of_its_own(Q):
    class Own(Block):
        inputs, outputs = ("samples",), ("model",)

        def output(self, ctx, state, samples):
            return Model(0.9 * np.eye(2), samples.B, np.ones((2, 2)))

    problem = Problem(0.9 * np.eye(2), Q=Q)
    own, known = (simulate(problem, actuators=1, steps=5, estimator=each) for each in (Own(), "known"))
    assert own.cost == pytest.approx(known.cost)
