"""Rate limits and costs, dead time, on/off devices, inputs that hold, and limits on outputs or in time."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.predictive.actuators import FEATURES, random_case, ratio_with_all_on, ratios_with_a_choice
from benchmarks.predictive.whole_run import WholeRun
from blocks import (
    POLICIES,
    InputError,
    Limits,
    NonlinearProblem,
    Policy,
    Problem,
    lower_bound,
    place,
    simulate,
    solve_optimal,
)

ROUNDING = 1e-11
REFUSING = {"hold": {"greedy", "exhaustive", "optimal"}, "together": {"optimal"}}


@pytest.mark.parametrize("feature", FEATURES)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_with_every_actuator_on_it_has_the_whole_runs_optimum(feature, seed):
    ratio, excess = ratio_with_all_on(feature, seed)
    # Limits on states and outputs are soft, so the plan may be a little cheaper than the optimum under hard ones.
    assert 0.99 < ratio < 1.002 and excess < ROUNDING


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_with_a_choice_it_is_close_to_brute_force_and_best_fixed_is_the_best_fixed_set(feature):
    ours, fixed, excess = np.array([ratios_with_a_choice(feature, seed) for seed in range(4)]).T
    assert np.nanmin(ours) > 0.995 and np.nanmedian(ours) < 1.01 and np.nanmax(ours) < 1.1
    assert np.nanmax(fixed) < 1.03 and excess.max() < ROUNDING


@pytest.mark.parametrize("feature", ["together", "hold", "on/off", "limits in time"])
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_the_hard_limits_and_is_charged_in_full_or_refuses(feature, policy):
    whole = WholeRun(case := random_case(feature, 1, 3, 6), 6)
    if policy in REFUSING.get(feature, ()):
        with pytest.raises(InputError, match=r"idle='hold'|rate_limits|load"):
            simulate(Problem(**case), policy, actuators=1, steps=6)
    elif (feature, policy) != ("on/off", "optimal"):  # which has a load
        run = simulate(Problem(**case), policy, actuators=1, steps=6)
        assert whole.excess(run.u, run.actuators) < ROUNDING
        assert run.x == pytest.approx(whole.free + whole.forced @ run.u.ravel())
        assert run.cost == pytest.approx(np.sum((whole.weighted @ run.u.ravel() + whole.offset) ** 2))


@pytest.mark.parametrize("feature", ["together", "hold"])
@pytest.mark.parametrize(
    "options",
    [
        {"sensors": 3},
        {"sensors": 3, "estimator": "adaptive"},
        {"sensors": 3, "solver": "sparse"},
        {"estimator": "adaptive"},
        {"estimator": "load"},
        {"estimator": "actuators", "probing": 0.01},
        {"solver": "sparse"},
        {"architecture_period": 2, "gain_period": 2},
    ],
    ids=str,
)
@pytest.mark.slow
def test_filters_estimators_and_solvers_come_near_the_known_state_and_model(feature, options):
    case = random_case(feature, 3, 3, 20)
    problem = Problem(**case, x0_mean=case["x0"], X0=1e-3, W=1e-4, V=1e-4)
    run, known = (simulate(problem, actuators=2, steps=20, **each) for each in (options, {}))
    assert WholeRun(case, 20).excess(run.u, run.actuators) < ROUNDING
    learns_the_load = options.get("estimator") == "load" and feature == "hold"
    assert run.cost < (1.6 if learns_the_load else 1.15) * known.cost
    assert not [note for note in run.notes if "not its model" in note.message]


@pytest.mark.parametrize("feature", ["together", "hold", "output limits"])
def test_nonlinear_equations_that_are_linear_give_the_same_run(feature):
    case = random_case(feature, 1, 2, 12)
    A, B, C = case.pop("A"), case.pop("B"), case.pop("C", None)
    if C is not None:
        case["output_limits"] = -np.array([0.5, 0.5, np.inf, np.inf]), np.array([0.5, 0.5, np.inf, np.inf])
    same = NonlinearProblem(lambda x, u, w, _: A @ x + B @ u + w, states=4, inputs=2, **case)
    linear, run = (simulate(each, actuators=2, steps=12) for each in (Problem(A, B, **case), same))
    assert run.cost == pytest.approx(linear.cost, rel=0.02)


def test_units_change_nothing():
    case, x, u = random_case("together", 0, 3, 12), np.array([1e3, 1, 1e-3, 50]), np.array([1e-2, 1, 1e4])
    other = {
        "A": case["A"] * x[:, None] / x,
        "B": case["B"] * x[:, None] / u,
        "x0": case["x0"] * x,
        "Q": x**-2.0,
        "R": case["R"] / u**2,
        "rate_cost": case["rate_cost"] / u**2,
        **{name: [each * u for each in case[name]] for name in ("rate_limits", "input_limits")},
    }
    first, second = (simulate(Problem(**each), actuators=1, steps=12) for each in (case, case | other))
    assert second.u / u == pytest.approx(first.u, abs=1e-5)


def test_a_limit_behind_a_dead_time_is_kept():
    problem = Problem(
        0.9, 0.1, x0=[0], R=1e-3, reference=1, delay=10, input_limits=(0, 3), state_limits=(-9, 0.8)
    )
    run = simulate(problem, actuators=1, steps=60)
    assert run.x.shape == (61, 1) and not run.x[:11].any() and run.x.max() == pytest.approx(0.8, abs=1e-3)


def test_a_finely_sampled_plant_ramps_as_the_optimum_does():
    case = {
        "A": np.array([[1, 0.02], [0, 1]]),
        "B": np.array([[0.0], [0.02]]),
        "x0": np.array([1.0, 0]),
        "R": 0.1,
    }
    case |= {"rate_limits": (-0.02, 0.02), "input_limits": lambda tick: (-1, 1 if tick < 90 else 0.2)}
    whole, run = WholeRun(case, 150), simulate(Problem(**case), actuators=1, steps=150)
    assert run.cost == pytest.approx(whole.cost([(0,)] * 150), rel=0.01)
    assert whole.excess(run.u, run.actuators) < ROUNDING


@pytest.mark.parametrize("policy", ["fixed", "lookahead"])
def test_an_actuator_ramps_down_in_time_for_a_limit_that_drops(policy):
    problem = Problem(
        0.9, x0=[0], reference=50, rate_limits=0.5, input_limits=(0, lambda t: 9 if t < 8 else 1)
    )
    run = simulate(problem, policy, actuators=1, steps=10)
    assert run.u[:, 0] == pytest.approx([0.5, 1, 1.5, 2, 2.5, 2.5, 2, 1.5, 1, 1], abs=1e-4)
    assert "jump" not in str(run.notes)


def test_a_limit_that_no_ramp_can_meet_wins_with_a_note():
    run = simulate(
        Problem(0.9, rate_limits=0.5, input_limits=(lambda t: 5 * (t > 1), 9)), actuators=1, steps=4
    )
    assert run.u[2, 0] == 5 and "forced it to jump" in str(run.notes)


def test_a_weak_heater_starts_long_before_the_room_must_be_warm():
    case = {
        "A": np.array([[0.999]]),
        "B": np.array([[1.0]]),
        "x0": np.zeros(1),
        "R": 0.01,
        "input_limits": (0, 0.02),
    }
    case["state_limits"] = lambda tick: (1 if tick >= 70 else -np.inf, np.inf)
    run = simulate(Problem(**case), actuators=1, steps=80)
    assert run.x[70, 0] > 0.99 and run.cost == pytest.approx(WholeRun(case, 80).cost(), rel=0.02)


def test_valves_that_hold_are_moved_in_time_for_a_limit_that_drops():
    case = {
        "A": 0.5 * np.eye(2),
        "B": np.eye(2),
        "x0": np.zeros(2),
        "R": 0.01,
        "reference": 4,
        "idle": "hold",
    }
    case["input_limits"] = lambda tick: (0.5, 3 if tick < 6 else 1)
    whole, run = WholeRun(case, 9), simulate(Problem(**case), actuators=1, steps=9)
    assert (
        run.cost == pytest.approx(whole.least_cost(1, 1), rel=1e-3)
        and whole.excess(run.u, run.actuators) < ROUNDING
    )


def test_an_actuator_that_fails_drops_out_at_once_and_the_others_keep_their_rates():
    problem = Problem(0.9, [[1, 1]], x0=[0], R=1e-3, reference=30, rate_limits=0.5)
    run = simulate(problem, actuators=Limits(1, 2, outages={0: (6, None)}), steps=14)
    assert run.u[5, 0] > 1 and not run.u[6:, 0].any() and np.abs(np.diff(run.u[:, 1])).max() <= 0.5 + ROUNDING
    assert run.x[-1, 0] > 29


def test_one_valve_at_a_time_holds_three_set_points():
    problem = Problem(0.8 * np.eye(3), x0=[0, 0, 0], R=1e-4, reference=[1, 2, 3], idle="hold")
    run = simulate(problem, actuators=1, steps=40)
    assert (
        run.x[-1] == pytest.approx([1, 2, 3], abs=0.01)
        and (np.diff(run.u, axis=0) != 0).sum(axis=1).max() == 1
    )


@pytest.mark.parametrize("policy", ["best-fixed", "largest", "one-step", "lookahead"])
def test_on_off_heaters_go_off_where_it_is_warm_enough(policy):
    problem = Problem(0.9 * np.eye(2), x0=[5, 5], x0_mean=5, R=1e-3, reference=5, input_limits=(1.5, 1.5))
    run = simulate(problem, policy, actuators=Limits(0, 2), steps=30)
    assert set(run.u.ravel()) == {0, 1.5} and np.abs(run.x - 5).max() < 1.1


def test_a_users_policy_sees_its_own_states_and_the_past_inputs():
    class Watching(Policy):
        def choose(self, situation):
            assert situation.x.shape == (2,)
            seen.append(situation.past[0].copy())
            return [0]

        def gains(self, situation, actuators):
            return [np.array([[1.0, 0.0]])]

    seen = []
    run = simulate(
        Problem(np.eye(2), x0=[5, 1], rate_limits=1, delay=[0, 3]), Watching(), actuators=1, steps=4
    )
    assert run.u[:, 0].tolist() == [-1, -2, -2, -1] and np.array_equal(seen[1:], run.u[:-1])


def test_the_plant_applies_limits_and_a_delay_that_the_model_lacks():
    run = simulate(
        Problem(0.5, x0=[40], rate_limits=1, delay=2), actuators=1, steps=4, model=Problem(0.5, R=0.1)
    )
    assert run.u[:, 0] == pytest.approx([-1, -2, -3, -2], abs=0.2) and run.x[:4, 0].tolist() == [
        40,
        20,
        10,
        4,
    ]
    with pytest.raises(InputError, match="idle='zero', and the plant 'hold'"):
        simulate(Problem(0.5, idle="hold"), actuators=1, model=Problem(0.5))


@pytest.mark.parametrize("feature", ["rate cost", "delay", "together"])
def test_the_bound_counts_a_delay_and_a_rate_cost(feature):
    case = random_case(feature, 0, 2, 8)
    bound = lower_bound(simulate(Problem(**case), "fixed", actuators=2, steps=8))
    unlimited = {name: each for name, each in case.items() if not name.endswith("limits")}
    assert bound == pytest.approx(WholeRun(unlimited, 8).cost(), rel=1e-3)
    assert ("the rate limits" in bound.ignored) == (feature == "together")


def test_what_cannot_allow_for_past_inputs_refuses():
    with pytest.raises(InputError, match="idle='hold' has no lower bound"):
        lower_bound(simulate(Problem(0.5, idle="hold"), actuators=1, steps=3))
    with pytest.raises(InputError, match="without delay"):
        solve_optimal(Problem(0.5, delay=1), actuators=1, steps=3)


@pytest.mark.parametrize("feature", ["rate cost", "delay", "hold", "rate limits"])
def test_a_placement_has_the_best_set_and_its_cost(feature):
    whole = WholeRun(case := random_case(feature, 2, 3, 20), 20)
    costs = {each: whole.cost([each] * 20) for each in combinations(range(3), 2)}
    best = place(Problem(**case, x0_mean=case["x0"], X0=0), actuators=2, steps=20, runs=2)
    assert tuple(best.actuators) == min(costs, key=costs.get)
    assert best.cost == pytest.approx(min(costs.values()), rel=2e-3)
