from itertools import combinations

import control
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from benchmarks.plain_greedy import plain_greedy
from blocks import (
    POLICIES,
    BlockError,
    Exhaustive,
    Fixed,
    InputError,
    Policy,
    Problem,
    TooLargeError,
    compare,
    regulator,
    simulate,
    solve_riccati,
)
from scenarios import lqr50


def random_A(rng, n, radius=1.2):
    A = rng.standard_normal((n, n))
    return A * radius / np.abs(np.linalg.eigvals(A)).max()


def sets_of(run):
    return [run.active_actuators(tick) for tick in range(run.steps)]


def proved_solution(A, B, Q, R):
    """Only one P solves the equation and stabilizes. At 50 states, proving that is quicker than SciPy's solve."""
    P = solve_riccati(A, B, Q, R).P
    closed = A - B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    assert np.abs(Q + A.T @ P @ closed - P).max() < 1e-11 * np.abs(P).max()
    assert np.abs(np.linalg.eigvals(closed)).max() < 1
    return P


def assert_greedy_is_plain(A, seed, steps, count, riccati=solve_discrete_are):
    rng, n = np.random.default_rng([seed, 1]), A.shape[-1]
    x0, w = 5 * rng.standard_normal(n), 0.01 * rng.standard_normal((steps, n))
    problem = Problem(A, x0=x0, w=w)
    sets, cost = plain_greedy(problem.A.at, x0, w, count, remember=A.ndim == 2, riccati=riccati)
    run = simulate(problem, "greedy", actuators=count)
    assert sets_of(run) == sets
    assert run.cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_greedy_is_algorithm_1_on_the_papers_example(seed):
    riccati = proved_solution if seed else solve_discrete_are
    assert_greedy_is_plain(lqr50.problem(seed).A.at(0), seed, steps=6, count=2, riccati=riccati)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_greedy_is_algorithm_1_while_the_model_changes(seed, count):
    rng = np.random.default_rng(seed)
    assert_greedy_is_plain(np.array([random_A(rng, 5) for _ in range(4)]), seed, 4, count)


@pytest.mark.parametrize("policy", ["greedy", "exhaustive", "best-fixed"])
def test_a_repeated_unstable_mode_gets_both_its_nodes(policy):
    run = simulate(Problem(np.diag([0.5, 0.5, 0.5, 1.1, 1.1]), W=1e-4), policy, actuators=2, steps=20)
    assert sets_of(run) == [[3, 4]] * 20 and not run.notes


@given(st.integers(0, 10**6))
def test_exhaustive_matches_brute_force_with_wide_actuators_and_varying_costs(seed):
    rng = np.random.default_rng(seed)
    A, B, groups = random_A(rng, 4), rng.standard_normal((4, 6)), [[0, 5], [1], [2, 3], [4]]
    Q, R = [np.diag(rng.uniform(1, 3, 4)) for _ in range(3)], [np.eye(6) * (1 + t) + 0.3 for t in range(3)]
    run = simulate(Problem(A, B, Q=Q, R=R, actuator_columns=groups), "exhaustive", actuators=2, seed=seed)
    for x, u, Qt, Rt, chosen, stage in zip(run.x, run.u, Q, R, sets_of(run), run.stage_cost, strict=False):
        columns = {s: groups[s[0]] + groups[s[1]] for s in combinations(range(4), 2)}
        designs = {s: control.dlqr(A, B[:, c], Qt, Rt[np.ix_(c, c)]) for s, c in columns.items()}
        best = min(designs, key=lambda s, x=x, designs=designs: x @ designs[s][1] @ x)
        assert tuple(chosen) == best
        assert np.allclose(u[columns[best]], -designs[best][0] @ x)
        assert stage == pytest.approx(x @ Qt @ x + u @ Rt @ u)
    assert run.stage_cost[-1] == pytest.approx(run.x[-1] @ Q[-1] @ run.x[-1])


@pytest.mark.parametrize("seed", range(5))
def test_best_fixed_has_the_least_expected_cost(seed):
    A, identity = random_A(np.random.default_rng(seed), 7), np.eye(7)
    costs = {
        s: solve_discrete_are(A, identity[:, s], identity, np.eye(2)).trace()
        for s in combinations(range(7), 2)
    }
    run = simulate(Problem(A), "best-fixed", actuators=2, steps=150)
    assert sets_of(run) == [list(min(costs, key=costs.get))] * 150


def test_best_fixed_weighs_every_snapshot():
    A = [np.diag([0.9, 0.1, 0.1])] * 5 + [np.diag([0.1, 0.1, 1.5])] * 20
    assert sets_of(simulate(Problem(A, W=1), "best-fixed", actuators=1))[0] == [2]


def changing_problem(seed, steps=8):
    rng = np.random.default_rng(seed)
    return Problem(
        [random_A(rng, 5, 1.4) * (rng.random((5, 5)) < 0.5) for _ in range(steps)], R=30, W=0.1, X0=2
    )


def expected_cost(problem, columns):
    P, B, noise = np.eye(5), np.eye(5)[:, columns], 0.0
    for A in map(problem.A.at, reversed(range(problem.steps))):
        noise += 0.1 * P.trace()
        P = np.eye(5) + A.T @ np.linalg.inv(np.linalg.inv(P) + B @ B.T / 30) @ A
    return 2 * P.trace() + noise, P


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_on_a_changing_model_the_baselines_are_optimal_for_the_run(seed, gain_period):
    problem = changing_problem(seed)
    best = min(combinations(range(5), 2), key=lambda columns: expected_cost(problem, columns)[0])
    quiet = Problem(problem.A, R=30, W=0.1, X0=2, w=np.zeros((8, 5)))
    for policy, columns in (("best-fixed", best), ("all", range(5))):
        run = simulate(quiet, policy, actuators=2, gain_period=gain_period, seed=seed)
        assert run.cost == pytest.approx(run.x[0] @ expected_cost(problem, columns)[1] @ run.x[0])


def test_all_is_a_bound_even_on_a_short_run():
    runs = compare(Problem(1.02 * np.eye(2), R=1000, x0=[1, 1]), "all,optimal", actuators=1, steps=10)
    assert runs["all"].cost < runs["optimal"].cost


def test_fixed_and_all_reach_their_lqr_cost():
    A, x0, identity = random_A(np.random.default_rng(1), 4), np.ones(4), np.eye(4)
    for policy, columns in (("fixed", [0, 1]), (Fixed([3, 1]), [1, 3]), ("all", [0, 1, 2, 3])):
        P = solve_discrete_are(A, identity[:, columns], identity, np.eye(len(columns)))
        assert simulate(Problem(A, x0=x0), policy, actuators=2).cost == pytest.approx(x0 @ P @ x0)


def test_the_set_and_the_gain_keep_their_own_periods_and_arrive_together():
    rng = np.random.default_rng(0)
    problem = Problem([random_A(rng, 5) for _ in range(30)], W=1)
    result = regulator(problem, "greedy", actuators=2, architecture_period=6, gain_period=4).run(30)
    assert result.ticks("designer.design").tolist() == list(range(0, 30, 2))
    previous = None
    for tick, design in zip(range(0, 30, 2), result["designer.design"], strict=True):
        changed = design.actuators != previous
        assert tick % 6 == 0 or not changed
        assert (design.tick == tick) == (changed or tick % 4 == 0)
        gain = control.dlqr(problem.A.at(design.tick), np.eye(5)[:, design.actuators], np.eye(5), np.eye(2))[
            0
        ]
        assert np.allclose(design.gain(tick), gain)
        previous = design.actuators


def test_impossible_requests_are_refused_before_the_run():
    problem = lqr50.problem()
    with pytest.raises(InputError, match="actuators must be a whole number from 1 to the 50 candidates"):
        regulator(problem, actuators=51)
    with pytest.raises(TooLargeError, match="10,272,278,170 sets"):
        regulator(problem, Exhaustive(), actuators=10)
    with pytest.raises(InputError, match="Did you mean 'greedy'"):
        regulator(problem, "gready", actuators=1)
    with pytest.raises(InputError, match="77 is no candidate actuator"):
        regulator(problem, Fixed([77]), actuators=1)


@pytest.mark.parametrize(
    "policy",
    sorted(
        set(POLICIES) - {"lookahead", "one-step", "largest", "round-robin", "random", "best-fixed", "local"}
    ),
)
def test_a_dense_policy_on_a_large_network_names_the_one_that_serves(policy):
    with pytest.raises(TooLargeError, match="'lookahead'"):
        regulator(Problem(scipy.sparse.eye_array(3000)), policy, actuators=2, steps=10)


def test_a_users_policy_is_checked():
    class Twice(Policy):
        def choose(self, situation):
            return [0, 0]

    with pytest.raises(BlockError, match=r"'designer' failed at tick 0.*distinct"):
        simulate(Problem(np.eye(2)), Twice(), actuators=2)
