from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import (
    Designer,
    InputError,
    Optimal,
    Problem,
    Run,
    Task,
    TooLargeError,
    regulator,
    simulate,
    solve_optimal,
)
from scenarios import lqr50, partition

STARTS = [[1, 1], [1, 3.5], [-4, 2]]
seeded = settings(max_examples=25, deadline=None, derandomize=True)


def random_problem(seed, n, steps, W=0.0):
    rng = np.random.default_rng(seed)
    roots, costs = rng.standard_normal((steps, n, max(n - seed % 2, 1))), rng.standard_normal((steps, 4, 4))
    return Problem(
        rng.standard_normal((steps, n, n)),
        rng.standard_normal((steps, n, 4)),
        Q=roots @ roots.swapaxes(1, 2),
        R=costs @ costs.swapaxes(1, 2) + 0.1 * np.eye(4),
        terminal=2,
        W=W,
        x0=rng.standard_normal(n),
        actuator_columns={"a": [2], "b": [3, 0], "c": [1]},
    )


def schedule_cost(problem, schedule, x):
    """Least squares over the stacked inputs, with no Riccati recursion."""
    columns = [problem.actuators.channels(chosen) for chosen in schedule]
    edges = problem.n + np.cumsum([0, *map(len, columns)])
    state, form = np.eye(problem.n, edges[-1]), np.zeros((edges[-1],) * 2)
    for t, active in enumerate(columns):
        u = np.zeros((4, edges[-1]))
        u[active, np.arange(edges[t], edges[t + 1])] = 1
        form += state.T @ problem.Q.at(t) @ state + u.T @ problem.R.at(t) @ u
        state = problem.A.at(t) @ state + problem.B.at(t) @ u
    form += state.T @ problem.terminal @ state
    n = problem.n
    return ((x @ (form[:n, :n] - form[:n, n:] @ np.linalg.solve(form[n:, n:], form[n:, :n]))) * x).sum(
        axis=-1
    )


def test_the_partition_example():
    five, four = (solve_optimal(partition.problem(), actuators=1, steps=steps) for steps in (5, 4))
    assert five.value(STARTS) == pytest.approx([5.910947, 28.499581, 119.823966], abs=1e-6)
    assert four.value(STARTS) == pytest.approx([5.908443, 28.498989, 119.699433], abs=1e-6)
    assert (five.schedule(STARTS)[..., 0] + 1).tolist() == [[1, 1, 2, 1, 1], [2, 1, 2, 1, 2], [1, 1, 1, 2, 1]]
    assert five.actuators([1e-200, 3.5e-200]).tolist() == [1]
    runs = partition.experiment().run()
    assert runs["optimal"].cost == pytest.approx(5.910947, abs=1e-6)
    assert "8.1%" in partition.remarks(runs)


@seeded
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 2), st.integers(1, 3), st.integers(1, 5))
def test_value_and_run_match_brute_force(seed, n, count, period, gain_period):
    problem = random_problem(seed, n, 4)
    x = np.vstack([problem.x0, np.random.default_rng(seed).standard_normal((300, n))])
    plans = product(combinations(range(3), count), repeat=-(-4 // period))
    least = np.min(
        [schedule_cost(problem, [plan[t // period] for t in range(4)], x) for plan in plans], axis=0
    )
    options = {"actuators": count, "architecture_period": period}
    solution = solve_optimal(problem, **options)
    assert solution.value(x) == pytest.approx(least, rel=1e-7)
    assert schedule_cost(problem, solution.schedule(x[0]), x[0]) == pytest.approx(least[0], rel=1e-7)
    run = simulate(problem, "optimal", gain_period=gain_period, **options)
    assert run.cost == pytest.approx(least[0], rel=1e-7)
    for t in range(4):
        assert solution.input(run.x[t], t, held=run.active_actuators(t)) == pytest.approx(run.u[t], abs=1e-6)


@seeded
@given(st.integers(0, 10**6), st.integers(2, 3), st.sampled_from([0, 0.3]), st.sampled_from([0, 0.02, 1.0]))
def test_pruning_keeps_its_guarantee(seed, n, W, tolerance):
    problem, pieces = random_problem(seed, n, 5, W), [(2 * np.eye(n), 0.0)]
    for t in reversed(range(5)):
        A, B, Q, R = (each.at(t) for each in (problem.A, problem.B, problem.Q, problem.R))
        reaches = [B[:, g] @ np.linalg.solve(R[np.ix_(g, g)], B[:, g].T) for g in problem.actuators.groups]
        pieces = [
            (Q + A.T @ P @ np.linalg.solve(np.eye(n) + G @ P, A), q + W * np.trace(P))
            for P, q in pieces
            for G in reaches
        ]
    x = np.random.default_rng(seed).standard_normal((2000, n))
    exact = np.min([((x @ P) * x).sum(axis=1) + q for P, q in pieces], axis=0)
    solution = solve_optimal(problem, actuators=1, tolerance=tolerance)
    ratios = solution.value(x) / exact
    assert 1 - 1e-8 <= ratios.min() <= ratios.max() <= 1 + tolerance + 1e-8
    if not W:
        state, cost = problem.x0, 0.0
        for t in range(5):
            u = solution.input(state, t)
            cost += state @ problem.Q.at(t) @ state + u @ problem.R.at(t) @ u
            state = problem.A.at(t) @ state + problem.B.at(t) @ u
        assert cost + 2 * state @ state <= solution.value(problem.x0) * (1 + 1e-8)


def test_a_long_run_keeps_few_pieces():
    exact, rough = (
        solve_optimal(partition.problem(), actuators=1, steps=300, tolerance=t) for t in (0, 0.01)
    )
    assert rough.piece_count() < exact.piece_count() < 1000
    run = simulate(partition.problem(), Optimal(tolerance=0.01), actuators=1, steps=300)
    assert exact.value([1, 1]) * (1 - 1e-9) <= run.cost <= 1.01 * exact.value([1, 1])


def test_the_receding_form_applies_first_steps():
    problem = Problem(partition.problem().A, Q=[1, 2], W=1)
    result = regulator(problem, Optimal(horizon=3), actuators=1).run(30)
    expected = solve_optimal(problem, actuators=1, steps=3).input(result["plant.x"])
    assert result["actuators.u"] == pytest.approx(expected)


def test_without_the_future_it_plans_for_the_present_model():
    first, second = np.random.default_rng(0).standard_normal((2, 3, 3))
    problem = Problem([first] * 3 + [second] * 3)
    d = regulator(problem, "optimal", actuators=1)
    d.replace(
        "designer", Designer(Optimal(), Task(d.block("designer").task.spec, d.block("designer").task.count))
    )
    run = Run.from_result(problem, d.run(7))
    for t in range(6):
        present = solve_optimal(Problem(problem.A.at(t)), actuators=1, steps=6)
        assert run.u[t] == pytest.approx(present.input(run.x[t], t))


@pytest.mark.parametrize(("count", "size"), [(2, "1,225 pieces"), (1, "pieces on one tick"), (25, "126,410")])
def test_large_programmes_are_refused_before_the_run(count, size):
    with pytest.raises(TooLargeError, match=f"{size}.*lookahead"):
        regulator(lqr50.problem(), "optimal", actuators=count, steps=50)


def test_bad_input():
    solution = solve_optimal(partition.problem(), actuators=1, steps=2)
    for call, message in [
        (lambda: solution.value([1, 2, 3]), "last axis"),
        (lambda: solution.value([1, np.nan]), "NaN"),
        (lambda: solution.input([1, 2], 2), "tick must be"),
        (lambda: solution.input([1, 2], held=[0, 1]), "held"),
        (lambda: Optimal(tolerance=-1), "tolerance"),
        (lambda: solve_optimal(partition.problem(), actuators=1), "Give steps"),
        (lambda: regulator(partition.problem(), "optimal", actuators=1), "horizon"),
        (
            lambda: regulator(partition.problem(), Optimal(horizon=2), actuators=1, gain_period=3),
            "gain_period",
        ),
        (lambda: solve_optimal(Problem([[1e9]], [[0]]), actuators=1, steps=40), "overflows"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
