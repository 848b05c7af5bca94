"""What `adaptive` learns, what it leaves alone, and what it says."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.stats import multivariate_normal

from benchmarks.wrong_models import cases, cold_start
from blocks import (
    Adaptive,
    InputError,
    NonlinearProblem,
    Outbreak,
    Problem,
    TooLargeError,
    online,
    perturbed,
    regulator,
    simulate,
)
from blocks.estimation.adaptive import hypotheses
from graphs import failing_edges

A = np.array([[0.9, 0.2, 0], [0, 0.8, 0.3], [0.1, 0, 1.02]])
LABELS = {"pump": [0], "fan": [1], "valve": [2]}
BOTH = pytest.mark.parametrize("sensors", [None, 3])


def problem(A=A, B=None, **options):
    return Problem(A, B, **{"W": 0.01, "V": 1e-3, "R": 0.05, "actuator_columns": LABELS, **options})


def learning(plant, model=None, estimator="adaptive", steps=200, **options):
    options = {"actuators": 2, "steps": steps, "model": model or problem(), "estimator": estimator, **options}
    return simulate(plant, "one-step", **options)


def told(plant, steps=200, **options):
    return learning(plant, plant, "known", steps, **options)


def messages(run):
    return [note.message for note in run.notes]


def models(plant, estimator, steps=150, **options):
    d = regulator(
        plant, "one-step", actuators=3, model=problem(), estimator=estimator, probing=0.5, **options
    )
    return d.run(steps, log=["estimator.model"])["estimator.model"]


def test_a_banks_update_has_the_moments_of_bayes_rule():
    """One unknown, and a child of each kind. Without outliers, the exact posterior is a mixture of Gaussians."""
    variances, hazards, z, y, noise = (
        np.arange(8.0),
        np.array([0, *np.geomspace(0.3, 0.01, 7)]),
        0.7,
        1.9,
        0.5,
    )
    bank = hypotheses.Hypotheses.at_first(np.zeros((1, 1)), np.full((1, 1), noise), np.ones(1, bool), 8)
    bank.tails[:] = 0.0
    own = np.array([0 * variances, variances])[:, None, :, None]
    deviations = np.sqrt(own * z**2 + noise)
    cross, shares = (own * z / deviations)[..., None], (noise / deviations**2)[..., None]
    seen = hypotheses.Predictions(0 * own, 0 * own + noise, y / deviations, deviations, cross, shares)

    def widen(covariance, shares):
        covariance[0, :, 0, 0] += shares[0] * variances

    mean, variance = bank.observed(seen, hazards[None], widen).moments()
    weights = np.append(1, hazards[1:]) * [multivariate_normal.pdf(y, 0, v * z**2 + noise) for v in variances]
    means, spreads = (variances * each / (variances * z**2 + noise) for each in (z * y, noise))
    expected = np.average(means, weights=weights)
    assert mean.item() == pytest.approx(expected)
    assert variance.item() == pytest.approx(np.average(spreads + (means - expected) ** 2, weights=weights))


@BOTH
def test_a_right_model_costs_nothing_and_gives_no_note(sensors):
    runs = [learning(problem(), sensors=sensors, seed=seed) for seed in range(3)]
    known = sum(told(problem(), sensors=sensors, seed=seed).cost for seed in range(3))
    assert sum(run.cost for run in runs) < 1.03 * known and not any(run.notes for run in runs)


@BOTH
def test_excited_it_finds_the_true_coefficients(sensors):
    B, load = np.diag([0.6, 1.5, 1.0]), np.array([0.2, 0, -0.1])
    last = models(problem(A * [1, 0.7, 0.9], B, load=load), "adaptive", 400, sensors=sensors)[-1]
    assert abs(last.A - A * [1, 0.7, 0.9]).max() < 0.06 and abs(last.B - B).max() < 0.06
    assert abs(last.load - load).max() < 0.04
    assert (abs(last.A - A * [1, 0.7, 0.9]) <= 5 * last.uncertainty.deviations() + 0.01).all()


@BOTH
@pytest.mark.parametrize(("effect", "words"), [(0, "has lost most of its effect"), (-1, "acts in reverse")])
def test_a_failed_actuator_is_named_by_its_label(sensors, effect, words):
    plant = problem(B=lambda tick: np.diag([1, 1, effect if tick >= 80 else 1]))
    run = learning(plant, sensors=sensors)
    (note,) = [each for each in run.notes if each.message == f"actuator valve {words}"]
    assert 80 < note.first < 150 and not any("pump" in each or "fan" in each for each in messages(run))
    assert run.cost < 0.5 * learning(plant, estimator="known", sensors=sensors).cost


@BOTH
def test_an_unknown_load_leaves_no_offset(sensors):
    plant = problem(load=lambda tick: [0.5 * (tick >= 50), 0, 0], R=1e-3)
    run = learning(plant, problem(R=1e-3), sensors=sensors, actuators=3)
    assert abs(run.x[100:].mean(axis=0)).max() < 0.04
    assert "the load on state 0 is not the model's, and is being learnt" in messages(run)


@pytest.mark.slow
def test_a_heater_does_not_lock_on_after_a_jump_of_the_load():
    """The input is steady, so the data cannot tell its effect from the load. A wrong sign would hold it at a limit."""
    goals = {"reference": 40, "input_limits": (0, 100), "R": 1e-5, "W": 0.01, "x0": [20]}
    for seed in range(4):
        plant = Problem(0.95, 0.03, load=lambda tick: [1 - 0.6 * (150 <= tick < 300)], **goals)
        model = Problem(0.95, 0.03, load=1, **goals)
        run = learning(plant, model, actuators=1, steps=400, seed=seed)
        assert abs(run.x[200:300].mean() - 40) < 0.1 and abs(run.x[340:].mean() - 40) < 0.1


@pytest.mark.parametrize("sensors", [None, 1])
@pytest.mark.slow
def test_a_heater_that_was_dead_is_used_again_once_it_is_mended(sensors):
    goals = {
        "reference": 40,
        "input_limits": (0, 100),
        "R": 1e-5,
        "W": 0.01,
        "V": 0.01,
        "x0_mean": 40,
        "load": 8,
    }
    plant, model = (
        Problem(0.6, lambda tick: [[0.2 * (not 50 <= tick < 150)]], **goals),
        Problem(0.6, 0.2, **goals),
    )
    for seed in range(4):
        run = learning(plant, model, actuators=1, sensors=sensors, steps=220, seed=seed)
        assert abs(run.x[180:].mean() - 40) < 0.2


@pytest.mark.parametrize("noise", ["heavy tails", "shocks", "understated", "not stated"])
def test_noise_that_is_not_as_stated_does_no_harm(noise):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(3):
        w = 0.1 * (rng.standard_t(2.5, (200, 3)) if noise == "heavy tails" else rng.standard_normal((200, 3)))
        w += 3 * (rng.random((200, 3)) < 0.01) * (noise == "shocks")
        model = problem(W={"understated": 1e-4, "not stated": 0}.get(noise, 0.01))
        ratios.append(learning(problem(w=w), model).cost / told(problem(w=w)).cost)
    assert np.median(ratios) < 1.05 and max(ratios) < 1.15


@pytest.mark.slow
def test_at_rest_without_noise_it_neither_drifts_nor_bursts():
    quiet = {"W": 0, "reference": [1, 2, 3], "x0": [0, 0, 0]}
    run = learning(problem(0.9 * A, load=0.1, **quiet), problem(**quiet), actuators=3, steps=1000)
    # At rest, errors in B and in the load cannot be told apart. Moving one to the other shifts the offset that R buys.
    assert np.ptp(run.x[200:-20], axis=0).max() < 1.5e-3


@pytest.mark.parametrize("seed", range(3))
def test_units_change_nothing(seed):
    costs = [
        cases.cost("actuators", "network", seed, "adaptive", "one-step", "exact", 1, each)
        for each in (1, 1e6)
    ]
    assert costs[1] == pytest.approx(costs[0], rel=1e-3)


def test_only_what_is_said_to_be_uncertain_moves():
    plant, one = problem(A * 0.8, 0.7 * np.eye(3), load=0.1), np.diag([0.3, 0, 0])
    last = models(plant, Adaptive("B,load"))[-1]
    assert np.array_equal(last.A, A) and not np.array_equal(last.B, np.eye(3))
    last = models(plant, Adaptive("A", A_deviation=one))[-1]
    assert np.array_equal(last.A != A, one > 0) and np.array_equal(last.B, np.eye(3)) and last.load is None


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Adaptive("A,lod"), "cannot learn 'lod'"),
        (lambda: Adaptive(problem()), "the model goes to model="),
        (lambda: Adaptive("A", B_deviation=1), "B is not learnt"),
        (lambda: Adaptive(A_deviation=-1), "negative"),
        (lambda: Adaptive(share=0), "share"),
        (
            lambda: learning(problem(), estimator=Adaptive(A_deviation=np.eye(2))),
            r"A_deviation must have shape \(3, 3\)",
        ),
    ],
)
def test_bad_options_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_too_large_a_filter_is_refused_with_a_remedy():
    with pytest.raises(TooLargeError, match="Read the whole state"):
        regulator(Problem(0.5 * sp.eye_array(390)), actuators=1, sensors=1, estimator="adaptive")


def test_without_a_model_it_is_told_the_plant_of_tick_0():
    plant = problem(lambda tick: A if tick < 20 else 0.5 * A)
    run = simulate(plant, "one-step", actuators=2, steps=60, estimator="adaptive")
    assert run.estimation_error[0] == 0 and run.estimation_error[20] > 0.9
    assert run.cost == learning(plant, steps=60).cost


@BOTH
def test_it_works_under_limits_and_slow_rates(sensors):
    limits = {"input_limits": (-0.6, 0.6), "X0": 0.1}
    options = {
        "sensors": sensors,
        "estimation_period": 4,
        "architecture_period": 4,
        "gain_period": 2,
        "steps": 100,
    }
    plant, model = problem(load=[0.2, 0, 0.2], **limits), problem(**limits)
    run = learning(plant, model, **options)
    options.pop("estimation_period")
    assert abs(run.u).max() <= 0.6 and run.cost < 0.6 * learning(plant, model, "known", **options).cost


def test_on_a_changing_graph_it_keeps_to_the_edges_of_each_tick():
    graph = failing_edges(nx.cycle_graph(70), steps=60, hold=5, seed=0)
    model, plant = (Problem.from_graph(graph, "epidemic", radius=each, W=0.01, X0=1) for each in (0.7, 1.0))
    d = regulator(plant, "one-step", actuators=5, model=model, estimator="adaptive", steps=59)
    result = d.run(60, log=["estimator.model", "error"])
    assert result["error.error"][-1] < 0.6 * result["error.error"][0]
    for tick, learnt in enumerate(result["estimator.model"]):
        assert (sp.csr_array(learnt.A) != 0).sum() == (sp.csr_array(model.A.at(tick)) != 0).sum()


@pytest.mark.slow
def test_a_large_network_stays_sparse():
    model = Problem.from_graph(nx.cycle_graph(2000), "epidemic", radius=0.8, W=0.01, X0=1)
    d = regulator(perturbed(model, 0.2), "one-step", actuators=3, model=model, estimator="adaptive")
    result = d.run(20, log=["estimator.model", "error"])
    assert (
        result["estimator.model"][-1].A.nnz == 6000
        and result["error.error"][-1] < 0.8 * result["error.error"][0]
    )


def pendulum(gravity=2.0, motor=1.0, **options):
    def f(x, u, w, theta):
        return np.array([x[0] + 0.1 * x[1], x[1] + 0.1 * (gravity * np.sin(x[0]) + motor * u[0])]) + w

    return NonlinearProblem(f, states=2, inputs=1, x0=[2.5, 0], W=1e-4, V=1e-4, R=0.1, **options)


@pytest.mark.parametrize("sensors", [None, 2])
@pytest.mark.slow
def test_on_a_nonlinear_problem_f_is_kept(sensors):
    options = {"actuators": 1, "steps": 40, "sensors": sensors}
    known = simulate(pendulum(), **options).cost
    for estimator in ("adaptive", "load", "actuators"):
        run = simulate(pendulum(), estimator=estimator, **options)
        assert run.cost < 1.03 * known and not run.notes
    plant = pendulum(2.4, 0.6, load=[0, 0.1])
    run = simulate(plant, model=pendulum(), estimator="adaptive", **options)
    assert (
        run.cost < 1.2 * simulate(plant, **options).cost < simulate(plant, model=pendulum(), **options).cost
    )


@pytest.mark.parametrize("estimator", ["actuators", "adaptive"])
def test_an_outbreaks_sound_actuators_are_not_blamed(estimator):
    run = simulate(Outbreak(nx.florentine_families_graph()), actuators=2, estimator=estimator, steps=60)
    assert not any("actuator" in each for each in messages(run))


@BOTH
def test_an_online_loop_resumes_bit_for_bit(sensors, tmp_path):
    def drive(loop, x, ticks):
        for tick in range(loop.tick, ticks):
            x = (
                A @ x
                + [1, -1, 1] * loop.step(x).u
                + 0.2
                + 0.1 * np.random.default_rng(tick).standard_normal(3)
            )
        return x

    options = {"actuators": 2, "sensors": sensors, "estimator": "adaptive"}
    loop = online(problem(), "one-step", **options)
    x = drive(loop, np.ones(3), 45)
    loop.save(tmp_path / "loop")
    resumed = online(problem(), "one-step", resume=tmp_path / "loop", **options)
    assert np.array_equal(drive(loop, x, 80), drive(resumed, x, 80)) and loop.notes == resumed.notes != ()


@pytest.mark.slow
@pytest.mark.parametrize(("readings", "right", "wrong"), [("exact", 1.03, 1.2), ("quarter", 1.05, 1.4)])
def test_a_row_of_the_benchmark(readings, right, wrong):
    for case in cases.CASES:
        costs = [
            [
                cases.cost(case, "reactor", seed, each, "one-step", readings)
                for each in ("true model", "adaptive")
            ]
            for seed in range(10)
        ]
        assert np.median(np.divide(*np.transpose(costs)[::-1])) <= (right if case == "right" else wrong), case


@pytest.mark.slow
def test_from_no_knowledge_it_does_no_worse_than_least_squares():
    adaptive, least_squares, _ = np.transpose(
        [cold_start.ratios("network", True, seed) for seed in range(30)]
    )
    assert np.median(adaptive) <= np.median(least_squares) and adaptive.max() <= least_squares.max()
