"""Bounded inputs, state limits and nonlinear dynamics in the plan."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize

from benchmarks import bounded, plants
from blocks import (
    InputError,
    Limits,
    NonlinearProblem,
    Outbreak,
    Problem,
    Run,
    Saturation,
    compare,
    regulator,
    simulate,
)
from scenarios import heating, quickstart


@pytest.mark.slow
@pytest.mark.parametrize("limits", bounded.LIMITS.values())
def test_it_is_near_brute_force(limits):
    ratios = np.array([bounded.ratio_to_brute_force(seed, limits) for seed in range(6)])
    assert ratios.min() > 1 - 1e-9 and np.median(ratios) < 1.01 and ratios.max() < 1.1


@pytest.mark.slow
def test_planning_for_one_sided_inputs_beats_clipping(on_most_seeds):
    assert on_most_seeds(20, lambda seed: bounded.clipped_over_planned(seed) >= 1.4)


@pytest.mark.parametrize("policy", ["lookahead", "one-step", "largest", "best-fixed"])
@pytest.mark.parametrize("options", [{}, {"architecture_period": 25}, {"gain_period": 3}, {"sensors": 3}])
def test_heaters_go_where_it_is_cold(policy, options):
    problem = Problem(
        0.9 * np.eye(3), load=[3, 1.5, 2.6], reference=20, x0_mean=[30, 15, 26], V=0.01, input_limits=(0, 2)
    )
    run = simulate(problem, policy, actuators=1, steps=30, **options)
    assert run.actuators[:, 1].all() and run.x[20, 1] == pytest.approx(20, abs=0.5)


def test_one_sided_limits_decide_the_choice_on_a_large_sparse_network():
    x0 = np.where(np.arange(900) % 100, 5.0, -1.0)
    problem = Problem(0.9 * sp.eye_array(900), x0=x0, input_limits=(0, 0.1))
    for run in compare(problem, "lookahead,one-step", actuators=4, steps=3).values():
        assert not run.actuators[:, x0 > 0].any() and np.allclose(run.u.sum(axis=1), 0.4)


@pytest.mark.slow
def test_limits_that_are_never_met_change_little():
    free, limited = (
        simulate(plants.masses(0.05, **options), actuators=2, steps=120)
        for options in ({}, {"input_limits": (-1e3, 1e3), "state_limits": (-1e3, 1e3)})
    )
    assert limited.cost == pytest.approx(free.cost, rel=0.01) and not limited.notes


def test_a_program_may_still_read_the_gain_and_edit_the_command():
    problem = Problem([[1.05, 0.2], [0, 0.9]], x0=[4, -3], input_limits=(-1, 1))
    d = regulator(problem, actuators=1, steps=30)
    d.disconnect("actuators.command")
    d.connect("controller.command", d.add("limit", Saturation(-0.6, 0.6)).u)
    d.connect("limit.y", "actuators.command")
    result = d.run(31)
    assert all(design.gain(tick).shape == (1, 2) for tick, design in enumerate(result["designer.design"]))
    run = Run.from_result(problem, result)
    assert np.abs(run.u).max() == 0.6 and np.abs(run.x[-1]).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["lookahead", "best-fixed", "one-step"])
@pytest.mark.parametrize("dt", [0.2, 0.02])
def test_a_speed_limit_is_kept_and_its_excess_reported(policy, dt):
    def run_with(policy, **options):
        problem = Problem.from_continuous(
            [[0, 1], [0, 0]], [0, 1], dt=dt, Q=[1, 0], R=0.01, x0=[0, 0], reference=[5, 0], **options
        )
        return simulate(problem, policy, actuators=1, steps=round(8 / dt))

    limits = {"state_limits": ([-np.inf, -1], [np.inf, 1])}
    run, unaware = run_with(policy, **limits), run_with("fixed", **limits)
    assert run.x[:, 1].max() < 1.02 and run.x[-1, 0] == pytest.approx(5, abs=0.05)
    assert (
        np.array_equal(unaware.violations[:, 1], np.maximum(unaware.x[:, 1] - 1, 0))
        and unaware.violations.max() > 4
    )
    (note,), ticks = unaware.notes, np.flatnonzero(unaware.x[:, 1] > 1)
    assert (note.first, note.last) == (
        ticks[0],
        ticks[-1],
    ) and f"{unaware.violations.max():.3g}" in note.message


def test_a_state_limit_draws_the_actuator_to_a_state_that_costs_little():
    problem = Problem(0.9 * np.eye(2), Q=[1, 1e-3], load=0.5, x0=[0, 0], state_limits=(-np.inf, [np.inf, 2]))
    run = simulate(problem, actuators=1, steps=60)
    assert run.x[:, 1].max() < 2.05 and run.actuators[:, 0].mean() > 0.5


@pytest.mark.parametrize("linearise_at", ["state", "origin"])
@pytest.mark.parametrize("policy", ["lookahead", "one-step", "best-fixed", "fixed", "greedy"])
def test_the_constant_term_of_f_is_kept(policy, linearise_at):
    problem = NonlinearProblem(
        lambda x, u, w, theta: 0.9 * x + 1 + u, states=1, x0=[0], linearise_at=linearise_at
    )
    # The least x^2 + u^2 with 0.1 x = 1 + u.
    assert simulate(problem, policy, actuators=1, steps=60).x[30, 0] == pytest.approx(0.1 / 1.01, rel=1e-4)


def test_a_nonlinear_plan_is_the_optimum_that_scipy_finds():
    def f(x, u, w=0, theta=None):
        return np.array([x[0] + 0.5 * x[1], x[1] + 0.8 * np.sin(x[0]) + u[0]])

    def cost(inputs):
        x, total = np.array([2.0, 0.0]), 0.0
        for u in inputs:
            total, x = total + x @ x + u * u, f(x, [u])
        return total + x @ x

    run = simulate(
        NonlinearProblem(f, states=2, inputs=1, x0=[2, 0], input_limits=(-1.2, 1.2)), actuators=1, steps=7
    )
    assert run.cost == pytest.approx(minimize(cost, np.zeros(7), bounds=[(-1.2, 1.2)] * 7).fun, rel=1e-4)


def test_the_outbreaks_jacobian_is_sparse_and_right():
    problem = Outbreak(nx.gnp_random_graph(12, 0.3, seed=0, directed=True), radius=1.3)
    x, (A, _) = np.linspace(0.1, 0.9, 12), problem.derivatives(0, np.linspace(0.1, 0.9, 12))
    differences = [
        problem.predict(0, x + step, 0 * x) - problem.predict(0, x - step, 0 * x)
        for step in 1e-6 * np.eye(12)
    ]
    assert sp.issparse(A) and np.allclose(A.toarray(), np.transpose(differences) / 2e-6)
    assert np.abs(np.linalg.eigvals(problem.A.at(0).toarray())).max() == pytest.approx(1.3)


def test_a_large_outbreak_is_treated_at_its_hubs():
    graph = nx.barabasi_albert_graph(1500, 1, seed=0)
    run = simulate(Outbreak(graph), actuators=Limits(5), steps=4)
    assert np.mean([graph.degree[node] for node in run.active_actuators(0)]) > 10 and run.x.min() >= 0


@pytest.mark.slow
def test_it_beats_the_rules_of_thumb(on_most_seeds):
    assert on_most_seeds(5, lambda seed: bounded.on_hubs("karate club", seed) < 0.98)
    assert bounded.in_scenario(heating.experiment, "lookahead", 0) < 0.95


def test_the_main_job_is_a_true_outbreak_whose_rates_are_learnt():
    experiment = quickstart.experiment()
    result, problem = experiment.diagram("lookahead").run(41), experiment.problem
    assert result["plant.x"].min() >= 0 and result["plant.x"].max() <= 1
    assert result["actuators.u"].min() == -0.3 and result["actuators.u"].max() == 0
    assert result["estimator.model"][-1].rates == pytest.approx(
        (problem.infection, problem.recovery), rel=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"x0": [18, 100]}, {"x0": [15, 60], "Q": [0.01, 1]}])
def test_an_unstable_mode_is_caught_while_the_inputs_can_still_hold_it(options):
    problem = Problem(np.diag([1.05, 0.95]), input_limits=(-1, 1), **options)
    fixed, *others = compare(problem, "best-fixed,lookahead,one-step", actuators=1, steps=150).values()
    assert all(run.cost < fixed.cost and not run.diverged for run in others)


@pytest.mark.parametrize("policy", ["lookahead", "one-step", "best-fixed", "greedy"])
@pytest.mark.parametrize("linearise_at", ["state", "origin"])
def test_a_linear_f_with_a_reference_and_a_load_runs_as_its_matrices_do(policy, linearise_at):
    A, goals = (
        np.array([[0.5, 0.2], [0.1, 0.7]]),
        {"reference": [10, -4], "load": [1, 2], "x0": [3, 3], "W": 0.01},
    )
    written = NonlinearProblem(
        lambda x, u, w, theta: A @ x + u + w, states=2, linearise_at=linearise_at, **goals
    )
    first, second = (simulate(each, policy, actuators=2, steps=12) for each in (written, Problem(A, **goals)))
    assert np.allclose(first.x, second.x, atol=1e-5)


def test_an_outbreak_starts_from_shares():
    with pytest.raises(InputError, match="x0 must hold infected shares"):
        Outbreak(nx.cycle_graph(4), x0=[5, 0, 0, 0])
