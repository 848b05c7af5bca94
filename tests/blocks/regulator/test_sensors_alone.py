"""actuators=0: sensors are scheduled for the best estimate."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from blocks import (
    POLICIES,
    InputError,
    Limits,
    Problem,
    compare,
    lower_bound,
    plot_activity,
    plot_cost,
    plot_snapshot,
    simulate,
)

N = 6


def random_problem(seed, radius=1.02, **options):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(N, N))
    A *= radius / abs(np.linalg.eigvals(A)).max()
    return Problem(A, Q=rng.uniform(0.1, 2, N), W=rng.uniform(0.1, 2, N), V=0.1, **options)


def corrected(problem, error, sensors):
    C = problem.C[list(sensors)]
    return error - error @ C.T @ np.linalg.solve(C @ error @ C.T + C @ problem.V @ C.T, C @ error)


def expected_cost(problem, run):
    """Of the run's schedule, by the textbook filter."""
    A, error, cost = problem.A.at(0), problem.X0, 0.0
    for active in run.sensors:
        error = corrected(problem, error, np.flatnonzero(active))
        cost, error = cost + np.vdot(problem.Q.at(0), error), A @ error @ A.T + problem.W
    return cost


@pytest.mark.parametrize("policy", sorted(set(POLICIES) - {"optimal"}))
def test_the_cost_is_that_of_the_estimates_error(policy):
    problem = random_problem(0, reference=3.0, load=0.5)
    run = simulate(problem, policy, actuators=0, sensors=2, steps=12)
    errors = run.x - run.estimate
    assert run.cost == pytest.approx(np.einsum("ti,ij,tj", errors, problem.Q.at(0), errors))
    assert run.estimates_only and not run.u.any() and not run.actuators.any() and not run.diverged
    assert (run.sensors.sum(axis=1) == (N if policy == "all" else 2)).all()


@pytest.mark.slow
@settings(max_examples=10, phases=[Phase.generate])
@given(st.integers(0, 999))
def test_the_policies_against_the_baselines(seed):
    problem = random_problem(seed)
    runs = compare(
        problem, "fixed,round-robin,random,swap,greedy,lookahead,all", actuators=0, sensors=2, steps=30
    )
    costs = {label: expected_cost(problem, run) for label, run in runs.items()}
    assert costs["all"] < costs["lookahead"] < min(costs["round-robin"], costs["random"])
    assert max(costs["swap"], costs["lookahead"]) < 1.02 * costs["fixed"]


def test_greedy_reads_what_lowers_the_error_most():
    problem = random_problem(1)
    A, error = problem.A.at(0), problem.X0
    for active in simulate(problem, "greedy", actuators=0, sensors=1, steps=15).sensors:
        options = [corrected(problem, error, each) for each in combinations(range(N), 1)]
        assert active.argmax() == np.argmin([np.vdot(problem.Q.at(0), each) for each in options])
        error = A @ options[active.argmax()] @ A.T + problem.W


def test_lookahead_reads_what_will_matter_later():
    """Only the end of a delay line counts, and the sensors further up are better."""
    problem = Problem(np.eye(8, k=1), W=np.arange(8) == 7, Q=np.arange(8) == 0, V=np.linspace(0.5, 0.01, 8))

    def cost(policy):
        A, error, total = problem.A.at(0), problem.X0, 0.0
        for k in simulate(problem, policy, actuators=0, sensors=1, steps=60).sensors.argmax(axis=1):
            error = corrected(problem, error, [k])
            total, error = total + error[0, 0], A @ error @ A.T + problem.W
        return total

    assert cost("lookahead") < 0.8 * cost("greedy")


def test_limits_and_prices_apply():
    limits = Limits(0, 3, running_cost=0.8, forbidden=[0], outages={1: (3, 9)})
    run = simulate(random_problem(2), actuators=Limits(0), sensors=limits, steps=12)
    assert not run.sensors[:, 0].any() and not run.sensors[3:9, 1].any()
    assert run.cost_parts["running"] == pytest.approx(0.8 * run.sensors.sum())


def test_tables_and_plots_say_what_the_cost_is():
    problem = Problem.from_graph(nx.path_graph(4), radius=0.9, W=1)
    runs = compare(problem, "fixed,round-robin", actuators=0, sensors=1, steps=8)
    header, _, row = runs.rows()
    assert header[1] == "estimation error" and row[header.index("sensor switches")] == "7"
    assert plot_cost(runs).ax.get_ylabel() == "estimation error"
    assert plot_activity(runs["fixed"]).ax.get_ylabel() == "sensor"
    assert "state - estimate" in [ax.get_ylabel() for ax in plot_snapshot(runs["fixed"]).figure.axes]


def test_an_unstable_plant_is_judged_by_its_error():
    problem = Problem(np.diag([1.9, 0.5]), W=1, V=1)
    short, long = (simulate(problem, actuators=0, sensors=1, steps=steps) for steps in (30, 70))
    assert not short.diverged and not short.notes and "lost in its rounding" in long.notes[0].message
    assert simulate(
        Problem(np.diag([0.5, 1.9]), W=1, V=1), "fixed", actuators=0, sensors=1, steps=30
    ).diverged


def test_what_makes_no_sense_is_refused():
    with pytest.raises(InputError, match="give sensors=L"):
        simulate(random_problem(0), actuators=0)
    with pytest.raises(InputError, match="'all'"):
        lower_bound(simulate(random_problem(0), actuators=0, sensors=1, steps=3))
