"""The forms of the options for real actuators, their mistakes, and their way through files, loops and figures."""

import networkx as nx
import numpy as np
import pytest

from blocks import (
    InputError,
    NonlinearProblem,
    OutsidePlant,
    Problem,
    as_env,
    compare,
    excite,
    fit,
    online,
    plot_inputs,
    plot_outputs,
    read_problem,
    simulate,
    write_problem,
)
from scenarios import heating, power_grid
from scenarios.cli import main

A = [[0.9, 0.2], [0.0, 1.05]]
RISING = np.linspace(0.2, 1, 12)[:, None] * [1, 2]
OPTIONS = {
    "rates": {"rate_limits": 0.2, "rate_cost": [1, 2], "delay": [2, 0]},
    "hold": {"idle": "hold", "input_limits": (-1, 1), "delay": 1},
    "rows": {
        "input_limits": (-RISING, 1),
        "output_limits": (-np.inf, 4 * RISING),
        "rate_limits": (-1, RISING),
    },
}


def problem(**options):
    return Problem(A, **{"x0": [0.5, 1], "W": 0.01, **options})


@pytest.mark.parametrize(
    "limits",
    [
        lambda tick: (-RISING[min(tick, 11)], 1),
        (lambda tick: -RISING[min(tick, 11)], [1, 1]),
        (-RISING, np.ones((12, 2))),
    ],
)
def test_the_forms_of_a_limit_in_time_are_one(limits):
    first, second = (
        simulate(problem(input_limits=each), actuators=1, steps=12) for each in (limits, (-RISING, 1))
    )
    assert np.array_equal(first.u, second.u) and first.u.min(axis=0)[1] <= -0.4


def test_infinite_limits_are_kept_as_they_were_given_and_change_nothing():
    free = problem(
        **dict.fromkeys(("input_limits", "state_limits", "rate_limits", "output_limits"), (-np.inf, np.inf))
    )
    assert free.input_limits[1].tolist() == free.state_limits[1].tolist() == [np.inf, np.inf]
    assert np.array_equal(*(simulate(each, actuators=1, steps=8).u for each in (free, problem())))


def test_a_delay_goes_by_label_and_holds_for_all_of_a_devices_columns():
    devices = {"pair": [0, 2], "single": [1]}
    run = simulate(
        Problem(np.eye(3), x0=[1, 1, 1], actuator_columns=devices, delay={"pair": 2}), actuators=2, steps=5
    )
    assert (run.x[:4] == 1).sum(axis=0).tolist() == [3, 1, 3]
    assert Problem.from_graph(nx.path_graph("abc"), dt=0.1, delay={"b": 4}).delay.tolist() == [0, 4, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_limits": (0.1, 1)}, "rate_limits leave out 0"),
        ({"rate_limits": -1}, "rate_limits must be one number"),
        (
            {"rate_limits": 0.5, "input_limits": ([0, 1], 2)},
            "input_limits and rate_limits contradict.*actuator 1",
        ),
        ({"idle": "hold", "input_limits": (1, 1)}, "input_limits and idle='hold' contradict"),
        (
            {"state_limits": (0, 1), "C": [[1, -1]], "output_limits": (2, 3)},
            "state_limits and output_limits.*-1 to 1",
        ),
        (
            {"state_limits": (0, 1), "output_limits": lambda tick: (tick / 4, 9)},
            "contradict each other on tick 5",
        ),
        ({"input_limits": lambda tick: (tick, 3)}, "input_limits at tick 4 must be.*low <= high"),
        ({"input_limits": (-RISING[:4], 1)}, "input_limits has 4 .* too few for 8 steps"),
        ({"output_limits": (0, [1, 2, 3])}, "output_limits must be .* 2 of them"),
        ({"rate_cost": -1}, "rate_cost must be positive"),
        ({"delay": 0.5}, "whole numbers of ticks"),
        ({"delay": [1, 2, 3]}, "delay must be a vector of 2"),
        ({"delay": {"pump": 1}}, "'pump' is no candidate"),
        ({"idle": "held"}, "'hold'"),
    ],
)
def test_mistakes_and_contradictions_are_named_before_the_run(options, message):
    with pytest.raises(InputError, match=message):
        problem(**options).specification(8)


def test_what_a_nonlinear_problem_or_a_fit_cannot_take_is_refused():
    with pytest.raises(InputError, match="give output_limits"):
        NonlinearProblem(lambda x, u, w, _: x + u, states=1, state_limits=lambda tick: (0, 1))
    with pytest.raises(InputError, match="h may not be linear"):
        NonlinearProblem(lambda x, u, w, _: x + u, lambda x, v, _: x**2, states=1, output_limits=(0, 1))
    with pytest.raises(InputError, match="order='auto'"):
        fit(np.ones(50), np.ones(50), delay=2)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("name", OPTIONS)
def test_a_problem_file_keeps_them(tmp_path, name, suffix):
    write_problem(given := problem(**OPTIONS[name]), path := tmp_path / f"plant{suffix}")
    first, second = (simulate(each, actuators=1, steps=12) for each in (given, read_problem(path)))
    assert np.array_equal(first.u, second.u) and first.cost == second.cost


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("options", [{}, {"sensors": 2, "estimator": "adaptive"}], ids=str)
def test_an_online_loop_decides_as_a_simulation_does_also_after_resuming(tmp_path, name, options):
    plant, options = problem(**OPTIONS[name]), {"actuators": 1, "steps": 12, **options}
    run, loop = simulate(plant, model=plant, **options), online(plant, **options)
    for tick in range(12):
        if tick == 5:
            loop.save(tmp_path / "loop")
            loop = online(plant, resume=tmp_path / "loop", **options)
        assert loop.step(run.x[tick]).u == pytest.approx(run.u[tick], abs=1e-9)


def test_a_corrected_input_is_what_the_next_step_starts_from_and_what_arrives():
    loop = online(Problem(0.5, V=1e9, X0=1e-9, reference=99, rate_limits=1, delay=1), actuators=1, sensors=1)
    assert loop.step([0]).u == pytest.approx([1], abs=1e-5)
    loop.applied([7])
    assert loop.step([0]).u == pytest.approx([8], abs=1e-5) and loop.step([0]).x == pytest.approx([7])


def test_a_limit_that_the_caller_changes_does_not_go_stale():
    most = [1.0]
    loop = online(Problem(0.5, reference=99, state_limits=(0, lambda tick: most[0])), actuators=1)
    assert loop.step([0]).u == pytest.approx([1], abs=0.02)
    most[0] = 3.0
    assert loop.step([0]).u == pytest.approx([3], abs=0.02)


def test_rules_environments_and_experiments_keep_to_them():
    plant = Problem(np.eye(2), x0=[0, 0], rate_limits=1, input_limits=(-3, 3), rate_cost=1)
    run = simulate(plant, lambda x, tick: [9, 0] if tick < 3 else [0, 9], actuators=1, steps=7)
    assert run.u.T.tolist() == [[1, 2, 3, 2, 1, 0, 0], [0, 0, 0, 0, 0, 1, 2]]
    env = as_env(plant, actuators=1, steps=7)
    env.reset(seed=0)
    assert -sum(env.step([9, 0] if tick < 3 else [0, 9])[1] for tick in range(7)) == pytest.approx(run.cost)
    u = excite(plant, 60)[1]
    assert np.abs(np.diff(u, axis=0)).max() == pytest.approx(1) and np.abs(u).max() > 2
    held = simulate(Problem(np.eye(2), idle="hold"), lambda x: [1, 2], actuators=1, steps=3)
    assert held.u.tolist() == [[0, 2], [1, 2], [1, 2]]


def test_an_outside_plant_is_driven_within_its_models_rates():
    model = problem(rate_limits=0.2, rate_cost=1, delay=1, output_limits=(-9, 9))
    outside = OutsidePlant(lambda seed: as_env(problem(delay=1), actuators=2, steps=99))
    run = simulate(outside, model=model, actuators=1, steps=20)
    steps = np.diff(run.u, axis=0, prepend=0)
    assert 0.19 < np.abs(steps).max() <= 0.2 + 1e-12 and abs(run.x[-1]).max() < 0.7
    assert run.cost_parts["input"] == pytest.approx(np.sum(run.u**2 + steps**2))


def test_a_fitted_model_with_lags_takes_them():
    x, u = excite(Problem(0.8, 0.5, V=1e-6, input_limits=(-1, 1), delay=2), 200)
    model = fit(x, u, order="auto", reference=1, R=1e-3, rate_limits=0.1, state_limits=(-9, lambda tick: 0.9))
    run = simulate(Problem(0.8, 0.5, x0=[0], delay=2), model=model, actuators=1, steps=40)
    assert run.x[-1, 0] == pytest.approx(0.9, abs=0.02) and np.abs(np.diff(run.u[:, 0])).max() <= 0.1 + 1e-12


def test_an_exceeded_output_limit_is_reported_and_drawn():
    plant = problem(
        C=[[1, 1], [1, 0]],
        output_limits=(-np.inf, lambda tick: [1 + tick, np.inf]),
        input_limits=(-RISING, 1),
    )
    runs = compare(plant, "lookahead", actuators=1, steps=12)
    run = runs["lookahead"]
    assert run.output_violations[0].tolist() == [0.5, 0] and "0.5: output 0 on tick 0" in str(run.notes)
    assert runs.summary()["policies"]["lookahead"]["largest_output_violation"] == 0.5
    drawn = plot_outputs(run).artists
    assert [each.get_ydata().tolist() for each in drawn["limit"]] == [list(range(1, 14))]
    assert drawn["outputs"][0].get_ydata() == pytest.approx(run.x.sum(axis=1)) and len(drawn["outputs"]) == 1
    assert any(
        np.allclose(each.get_ydata()[:12], -RISING[:, 1]) for each in plot_inputs(run).artists["limit"]
    )


def test_the_command_has_flags_for_them(tmp_path):
    write_problem(problem(), tmp_path / "plant.npz")
    flags = "--actuators 1 --steps 8 --policy lookahead --figures none --rate-limits 0.2 --rate-cost 1,2 --delay 2,0"
    main(["simulate", str(tmp_path / "plant.npz"), *flags.split(), "--out", str(tmp_path / "out")])
    expected = simulate(problem(**OPTIONS["rates"]), actuators=1, steps=8)
    assert np.load(tmp_path / "out" / "lookahead.npz")["u"] == pytest.approx(expected.u)


def test_the_scenarios_have_on_off_heaters_and_ramp_limits():
    runs = heating.experiment(steps=10, policy="largest,lookahead", heaters="on-off").run()
    assert (
        set(runs["lookahead"].u.ravel()) == {0, heating.HEATER}
        and runs["lookahead"].cost < runs["largest"].cost
    )
    run = power_grid.experiment(steps=12, buses=39, ramp=0.5).simulate("lookahead")
    assert np.abs(np.diff(run.u, axis=0)).max() == pytest.approx(0.1, rel=1e-4)
