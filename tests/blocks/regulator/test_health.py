"""What a running loop says of itself."""

import numpy as np
import pytest

from blocks import NonlinearProblem, Problem, fit, online, regulator, simulate
from blocks.regulator import symptoms

HEATER = {"reference": 25, "load": 2, "W": 0.0025, "V": 1e-3, "R": 0.01}


def drive(loop, plant, x, ticks, noise=0.05):
    """The states under x+ = plant(tick, x, u) + w."""
    rng, states = np.random.default_rng(0), [np.atleast_1d(x) * 1.0]
    while len(states) <= ticks and abs(states[-1]).max() < 4e5:
        x = states[-1]
        states.append(plant(loop.tick, x, loop.step(x).u) + noise * rng.standard_normal(len(x)))
    return np.array(states)


def first(words, notes):
    return min((note for note in notes if words in note.message), key=lambda note: note.first)


@pytest.mark.parametrize("sensors", [None, 1])
@pytest.mark.parametrize("noise", [0, 0.05, 1])
def test_a_plant_that_settles_10_below_its_set_point(noise, sensors):
    loop = online(Problem(0.9, **HEATER), "one-step", actuators=1, sensors=sensors)
    x = drive(loop, lambda tick, x, u: 0.9 * x + u - 8, 25, 130, noise)
    assert x[-30:].mean() < 16
    for words in ("settled off its set point", "not its model"):
        assert first(words, loop.notes).first <= 96 and "'adaptive'" in first(words, loop.notes).message


@pytest.mark.parametrize("sensors", [None, 1])
@pytest.mark.parametrize("pole", [1.95, 2.1, 3.0, -1.0])
def test_a_plant_that_runs_away_is_reported_early_and_once(pole, sensors):
    loop = online(Problem(0.9, W=0.0025, V=1e-4, R=0.01), "one-step", actuators=1, sensors=sensors)
    x = drive(loop, lambda tick, x, u: pole * x + u, 1, 400)
    (note,) = [each for each in loop.notes if "running away" in each.message]
    assert abs(x[-1]) > 4e5 and abs(x[note.first]) < 1000


def test_a_much_larger_offset_is_named_though_a_lesser_came_first():
    loop = online(Problem(0.5 * np.eye(2), W=0.0025, R=0.01), "one-step", actuators=2)
    drive(loop, lambda tick, x, u: 0.5 * x + u + [1, 8 * (tick >= 128)], [0, 0], 330)
    lesser, larger = (first(f"state {each} has settled off", loop.notes) for each in (0, 1))
    assert lesser.first < 128 and lesser.last < larger.first <= 128 + 3 * symptoms.WINDOW + 1


def test_the_decision_of_that_tick_carries_the_note():
    loop = online(Problem(0.5), "one-step", actuators=1)
    said = [any("running away" in note for note in loop.step([2.1**tick]).notes) for tick in range(8)]
    assert said == [False] * 5 + [True] * 3


def test_a_dead_heater_on_its_limit_is_named():
    model = Problem(0.9, input_limits=(0, 3), actuator_columns={"boiler": [0]}, **HEATER)
    loop = online(model, "one-step", actuators=1)
    drive(loop, lambda tick, x, u: 0.9 * x + u * (tick < 50) + 2, 25, 170)
    assert first("actuator boiler has sat on its limit", loop.notes).first <= 160
    assert not any("running away" in note.message for note in loop.notes)


def test_a_limit_that_is_too_tight_gives_one_timely_note_on_the_goal():
    run = simulate(
        Problem(0.9, reference=25, W=0.0025, input_limits=(0, 1)), "one-step", actuators=1, steps=200
    )
    assert [note.first for note in run.notes] == [96, 96]
    assert first("ends 15", run.notes) and first("sat on its limit", run.notes)


@pytest.mark.parametrize("spread", [0.1, 0.3, 1.0])
def test_a_disturbance_with_a_mean_does_not_fit_least_squares(spread):
    def f(x, u, w, theta):
        return 0.5 * x + u + w

    plant = NonlinearProblem(f, states=1, disturbance=lambda rng: 1 + spread * rng.standard_normal(1))
    run = simulate(plant, "one-step", actuators=1, estimator="least-squares", steps=300)
    assert "'adaptive'" in first("not its model", run.notes).message


@pytest.mark.parametrize("estimator", ["least-squares", "structured", "load", "adaptive"])
def test_an_estimator_that_sets_a_fit_aside_says_so(estimator):
    rng, x = np.random.default_rng(0), [25.0]
    for each in (u := rng.uniform(0, 1, 300)):
        x.append(0.9 * x[-1] + each + 2 + 0.01 * rng.standard_normal())
    model = fit(np.array(x)[:, None], u[:, None], reference=25, R=1e-3, input_limits=(0, 5))
    loop = online(model, actuators=1, estimator=estimator)
    decision = loop.step([25])
    if estimator == "adaptive":
        assert decision.u[0] == pytest.approx(0.5, abs=0.02) and not loop.notes
    else:
        assert decision.u[0] > 2 and "use the estimator 'adaptive'" in decision.notes[0]


SOUND = {
    "a slow approach": Problem(0.9999, 1e-4, reference=25, load=25e-4, x0=[0], W=1e-6),
    "a long saturated climb": Problem(0.999, reference=25, x0=[0], input_limits=(0, 0.05), W=1e-4, R=1e-3),
    "a late step": Problem(0.9, reference=lambda tick: [50.0 * (tick > 100)], R=1e-3, W=1e-4, X0=1e-4),
    "a late load": Problem(0.99, load=lambda tick: [1.0 * (tick > 100)], R=0.1, reference=100, W=1e-4),
    "no noise": Problem([[1, 0.1], [0, 1]], [[0], [1]], x0=[5, 0]),
    "heavy tails": Problem(1.1, w=np.random.default_rng(0).standard_cauchy((600, 1))),
    "skewed noise": Problem(0.9, w=np.random.default_rng(0).exponential(1, (600, 1)) - 1),
    "a changing plant": Problem(lambda tick: 0.5 + 0.7 * np.sin(tick / 9), W=0.1),
}


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * ("saturated" in each)) for each in SOUND]
)
def test_a_sound_loop_is_not_reported(name):
    d = regulator(SOUND[name], "one-step", actuators=1, steps=600)
    assert [note for note in d.run(600, log=[]).notes if note.block == "health"] == []


@pytest.mark.parametrize("options", [{}, {"estimator": "adaptive"}, {"estimator": "adaptive", "sensors": 2}])
@pytest.mark.slow
def test_3000_ticks_of_a_sound_loop_give_no_note(options):
    A, goal = np.array([[0.9, 0.2, 0], [0, 0.8, 0.3], [0.1, 0, 1.02]]), np.array([20.0, 30, 25])
    problem = Problem(A, reference=goal, load=goal - A @ goal, W=0.01, V=0.01, R=0.1, x0_mean=goal)
    assert simulate(problem, "one-step", actuators=2, steps=3000, **options).notes == ()


def test_the_score_is_chi_squared_for_white_errors():
    rng = np.random.default_rng(0)
    sums = np.zeros((2000, 5)), np.zeros((2000, 5, 5))
    for _ in range(8):
        sums = symptoms.with_evidence(
            *sums, symptoms.Window(*rng.standard_normal((5, symptoms.WINDOW, 2000)))
        )
    statistic = symptoms.misfit(*sums) * (33 + 2.2 * np.log(2000))
    assert statistic.mean() == pytest.approx(5, abs=0.25) and statistic.var() == pytest.approx(10, abs=1.5)


def test_the_block_has_no_effect_on_the_run():
    costs = []
    for watched in (True, False):
        d = regulator(Problem(1.2, W=0.1, load=1), actuators=1, model=Problem(1.0, W=0.1), steps=70)
        if not watched:
            d.remove("health")
        result = d.run(71)
        costs.append(result["cost.stage"])
        assert bool(result.notes) == watched
    assert np.array_equal(*costs)


def test_it_bears_an_estimator_that_starts_late():
    d = regulator(Problem(0.9, W=0.1), "one-step", actuators=1, estimator="least-squares", steps=9)
    for name in ("estimator", "error", "designer", "controller", "actuators"):
        d.set_rate(name, 1, 2)
    d.remove("cost")
    assert d.run(10)["actuators.u"][-1] != 0


def test_printing_a_loop_says_what_will_run():
    problem = Problem(0.5 * np.eye(3), W=1, V=1)
    plain = str(online(problem, actuators=2))
    assert all(words in plain for words in ("Lookahead(), with 2 of 3", "8 moves", "never worse than"))
    learning = str(online(problem, "one-step", actuators=1, sensors=2, estimator="adaptive"))
    assert all(words in learning for words in ("OneStep()", "1 move", "on 2 of 3 sensors", "Adaptive()"))
    assert "does not apply: only lookahead has one, the model is learnt, the state is estimated" in learning


@pytest.mark.parametrize("sensors", [None, 1])
def test_a_gross_mismatch_is_reported_within_10_ticks(sensors):
    model = Problem(0.9, load=2, W=1e-4, V=1e-4, reference=22, x0_mean=25, input_limits=(-5, 5))
    loop = online(model, "one-step", actuators=1, sensors=sensors)
    drive(loop, lambda tick, x, u: 1.05 * x - u, 25, 11, noise=0.01)
    assert first("not its model", loop.notes).first <= 10


@pytest.mark.slow
def test_noise_100_times_the_stated_is_no_mismatch_and_no_false_reading():
    for seed in range(10):
        plant = Problem(np.random.default_rng(seed).uniform(-1, 1, (2, 2)), W=1, R=0.1)
        model = Problem(plant.A.at(0), W=1e-4, R=0.1)
        assert simulate(plant, "one-step", model=model, actuators=2, steps=300, seed=seed).notes == ()


def test_one_false_reading_is_noted_and_a_real_shock_is_not():
    def notes(is_false):
        loop, x = online(Problem(0.9, W=0.01), "one-step", actuators=1), np.zeros(1)
        for tick, noise in enumerate(0.1 * np.random.default_rng(0).standard_normal(25)):
            shock = 9999 * (tick == 20)
            x = x + shock * (not is_false)
            x = 0.9 * x + loop.step(x + shock * is_false).u + noise
        return loop.notes

    assert first("a reading of state 0 was false", notes(True)).first == 21 and not notes(False)


@pytest.mark.parametrize("sensors", [None, 2])
@pytest.mark.parametrize("fault", ["lost commands", "late readings"])
@pytest.mark.slow
def test_a_link_of_which_the_model_knows_nothing_is_noted(fault, sensors):
    A, rng = np.array([[1.02, 0.2], [0, 0.9]]), np.random.default_rng(0)
    loop = online(Problem(A, W=0.01, V=1e-4, R=1), "one-step", actuators=1, sensors=sensors)
    states = [np.zeros(2)] * 3
    for _ in range(200):
        u = loop.step(states[-3 if fault == "late readings" else -1]).u
        arrives = fault != "lost commands" or rng.random() < 0.1
        states.append(A @ states[-1] + arrives * u + 0.1 * rng.standard_normal(2))
    assert first("not its model", loop.notes).first < 130
