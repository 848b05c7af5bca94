"""`lookahead` on finely sampled plants, where a plan of a few ticks sees almost nothing."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import plants
from benchmarks.policies import VARIANTS, Cell, measure
from blocks import Limits, Lookahead, Problem, compare, regulator, simulate
from scenarios import lqr50, quickstart
from scenarios.learning import small_world

NO_LIMITS = [
    Limits(2, running_cost=1e-12),
    Limits(2, switching_cost=1e-12),
    Limits(2, max_changes=2),
    Limits(0, 2),
]


def noise_free(make, states, dt):
    return make(dt, W=0, x0=np.random.default_rng(0).standard_normal(states))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "states", "fixed", "planned", "one_step"),
    [(plants.pendula, 12, 28.8, 10.9, 11.4), (plants.masses, 20, 101, 36.6, 39.8)],
)
def test_the_costs_of_an_independent_prototype_are_met_at_any_sampling(
    make, states, fixed, planned, one_step
):
    runs = compare(noise_free(make, states, 0.02), "best-fixed,lookahead,one-step", actuators=2, steps=500)
    assert runs["best-fixed"].cost == pytest.approx(fixed, rel=0.005)
    assert runs["one-step"].cost == pytest.approx(one_step, rel=0.02)
    assert runs["lookahead"].cost < planned and not runs["lookahead"].notes
    finer = simulate(noise_free(make, states, 0.002), actuators=2, steps=5000)
    assert finer.cost < 1.05 * runs["lookahead"].cost


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "steps"), [(plants.pendula(0.02), 200), (lqr50.problem(), 25)])
def test_a_limit_that_changes_nothing_changes_nothing(problem, steps):
    plain = simulate(problem, actuators=2, steps=steps).cost
    for limits in NO_LIMITS:
        assert simulate(problem, actuators=limits, steps=steps).cost == pytest.approx(plain, rel=1e-6), limits


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("plant", "finer"), [("pendula", 10), ("masses", 1), ("heat", 1)])
def test_it_beats_the_best_fixed_set_and_settles_under_every_restriction(plant, finer, variant):
    fixed, planned = measure(Cell(plant, finer, variant), 0, ["best-fixed", "lookahead"]).values()
    assert planned.cost < 1.02 * fixed.cost and planned.settled


def test_a_learner_that_has_not_settled_says_why():
    run = simulate(lqr50.problem(), actuators=2, estimator="least-squares", steps=30)
    assert "has not settled" in run.notes[-1].message and "prior" in run.notes[-1].message


@pytest.mark.slow
@given(
    st.integers(0, 10**6),
    st.sampled_from([0.05, 1.0]),
    st.fixed_dictionaries(
        {
            "running_cost": st.sampled_from([0, 0.05, [0.3, 0, 0.1, 0.02]]),
            "switching_cost": st.sampled_from([0, 0.02, 1, 50]),
            "dwell": st.sampled_from([1, 3, 25]),
            "max_changes": st.sampled_from([None, 0, 1]),
            "required": st.sampled_from([(), [0]]),
            "forbidden": st.sampled_from([(), [3]]),
        }
    ),
    st.integers(1, 2),
    st.sampled_from([1, 4, 30]),
    st.sampled_from([1, 1, 3]),
    st.sampled_from([1, 2, None]),
)
def test_it_is_never_worse_than_best_fixed_under_limits(
    seed, dt, limits, least, period, gain_period, horizon
):
    rng = np.random.default_rng(seed)
    A, B, x0 = 0.5 * rng.standard_normal((5, 5)), rng.standard_normal((5, 4)), rng.standard_normal(5)
    options = {"architecture_period": period, "gain_period": gain_period, "steps": 45}
    problem = Problem.from_continuous(A, B, dt=dt, x0=x0)
    runs = compare(
        problem, ["best-fixed", Lookahead(horizon)], actuators=Limits(least, 2, **limits), **options
    )
    assert runs["lookahead"].cost <= runs["best-fixed"].cost * (1 + 1e-6)


def test_an_unstable_mode_is_held_even_if_it_costs_nothing():
    result = regulator(Problem(np.diag([0.5, 1.5]), Q=[1, 0], x0=[1, 1]), actuators=1).run(80)
    assert np.abs(result["plant.x"][-1]).max() < 1e-3


@pytest.mark.slow
def test_on_a_large_finely_sampled_plant_it_beats_the_rules_of_thumb():
    problem = plants.masses(0.02, count=1000)
    runs = compare(problem, "lookahead,largest,round-robin", actuators=8, steps=64)
    assert problem.A.at(0).nnz < 20 * problem.n
    assert runs["lookahead"].cost < min(runs["largest"].cost, runs["round-robin"].cost)


@pytest.mark.slow
def test_the_main_job_has_no_notes():
    assert not any(run.notes for run in quickstart.experiment().run().values())


@pytest.mark.parametrize("price", [1, 3, 10])
def test_it_switches_soon_enough_where_standing_still_is_dear(price):
    A = np.array([[0.9, 0.05, 0], [0.05, 0.85, 0.05], [0, 0.05, 0.9]])
    problem = Problem(A, load=[0.3, -0.2, 0.1], reference=20, x0=[18] * 3, R=0.001)
    planned, *others = compare(
        problem,
        "lookahead,largest,round-robin,best-fixed",
        actuators=Limits(2, switching_cost=price),
        steps=40,
    ).values()
    assert planned.cost < min(run.cost for run in others)


@pytest.mark.slow
def test_under_noise_a_dear_switch_does_not_lose_to_the_fixed_set(on_most_seeds):
    def keeps_up(seed):
        problem = Problem(small_world(seed)[0], W=1, X0=1)
        runs = compare(problem, "best-fixed,lookahead", actuators=Limits(3, switching_cost=100), seed=seed)
        return runs["lookahead"].cost < 1.02 * runs["best-fixed"].cost

    assert on_most_seeds(5, keeps_up)


@pytest.mark.parametrize("steps", [130, 200])
@pytest.mark.slow
def test_a_fallback_whose_cost_has_no_digits_is_not_returned_to(steps):
    families = Problem.from_graph(
        nx.florentine_families_graph(), "epidemic", radius=1.6, W=0.01, X0=0.05, R=0.1
    )
    run = simulate(families, actuators=2, steps=steps)
    assert run.cost < 3 * steps and "no never-worse guarantee" in str(run.notes)


@pytest.mark.slow
def test_on_a_large_plate_late_ticks_still_get_a_full_search():
    """Only touching up the last plan would leave almost nothing of the gain on `one-step`."""
    runs = compare(plants.heat(0.02, side=22), "lookahead,one-step", actuators=6, steps=300)
    assert runs["lookahead"].cost < 0.995 * runs["one-step"].cost
