"""A loop on a fitted model that takes over a running plant, whose sensors are not all sound."""

from functools import cache

import numpy as np
import pytest

from blocks import InputError, Problem, fit, online, simulate

STEADY, GOAL = np.array([4.0, 6.0]), np.array([8.0, 12.0])


class Dryer:
    """Two zones, each behind a slow burner. At rest a zone is at twice its input, plus the load."""

    def __init__(self, seed):
        self.rng, self.x, self.burners = np.random.default_rng(seed), GOAL.copy(), STEADY.copy()

    def read(self):
        return dict(zip("ab", self.x + 0.01 * self.rng.normal(size=2), strict=True))

    def step(self, u, load=0.0):
        self.x = 0.8 * self.x + 0.4 * self.burners + 0.2 * load + 0.01 * self.rng.normal(size=2)
        self.burners = 0.6 * self.burners + 0.4 * u


@cache
def log():
    plant, u = Dryer(0), np.repeat(STEADY + np.random.default_rng(1).uniform(-2, 2, (100, 2)), 5, axis=0)
    x = [(plant.read(), plant.step(each))[0] for each in u]
    return {label: np.array([row[label] for row in x]) for label in "ab"}, u


@cache
def model(order=4):
    return fit(*log(), order=order, reference={"b": 12, "a": 8}, R=1e-4, rate_limits=1, idle="hold")


def operate(spoil=lambda tick, readings: readings, ticks=40, load=lambda tick: 0.0, **options):
    """The zones' errors, and the loop."""
    plant, loop, errors = Dryer(2), online(model(), "one-step", actuators=1, **options), []
    loop.applied(STEADY)
    for tick in range(ticks):
        decision = loop.step(spoil(tick, plant.read()))
        errors.append(plant.x - GOAL)
        plant.step(decision.u, load(tick))
    return np.array(errors), loop


@pytest.mark.parametrize("estimator", ["known", "adaptive"])
def test_a_sensor_that_never_answers_does_not_stop_the_plant(estimator):
    errors, loop = operate(lambda tick, readings: readings | {"b": None}, estimator=estimator)
    assert abs(errors[:, 0]).max() < 0.2 and abs(errors[-10:, 1]).max() < 0.2
    assert "prediction took its place" in str(loop.notes)


@pytest.mark.parametrize("estimator", ["known", "adaptive"])
@pytest.mark.parametrize("value", [-999, 15, 1e6])
def test_a_stray_reading_counts_as_a_missing_one(value, estimator):
    (stray, loop), (missing, _) = (
        operate(lambda tick, y, each=each: y | {"b": each} if tick == 20 else y, estimator=estimator)
        for each in (value, None)
    )
    assert np.allclose(stray, missing, atol=1e-9) and abs(stray).max() < 0.2
    assert [note.first for note in loop.notes if "sensor b was far" in note.message] == [20]
    assert "being learnt" not in str(loop.notes)


def test_a_real_jump_is_believed_a_tick_later_with_its_past():
    loop, plant, seen = online(model(), "one-step", actuators=1), Dryer(2), []
    loop.applied(STEADY)
    for tick in range(22):
        plant.x += 3 * (tick == 20) * np.array([0, 1])
        seen.append(readings := plant.read())
        plant.step((decision := loop.step(readings)).u)
    state = loop._simulation["history.x"]
    assert decision.x[1] == seen[21]["b"] and np.isclose(state, seen[20]["b"], rtol=0, atol=1e-12).any()


def test_a_dead_sensor_is_predicted_by_what_was_learnt():
    errors, _ = operate(
        lambda tick, y: y | {"b": None} if tick >= 90 else y,
        130,
        lambda tick: 2.0 * (tick >= 10),
        estimator="adaptive",
    )
    assert abs(errors[85:]).max() < 0.3  # by the fit alone, the zone would settle 2 off


def test_the_loops_health_is_still_watched_while_a_sensor_is_dead():
    _, loop = operate(lambda tick, y: y | {"b": None}, 130, lambda tick: 2.0)
    assert "predicting state a do not look like noise" in str(loop.notes)


def test_a_resumed_loop_takes_over_from_where_the_operator_left_the_inputs(tmp_path):
    _, loop = operate(ticks=5)
    saved = loop.step(GOAL).u
    loop.save(path := tmp_path / "loop.checkpoint")
    with pytest.raises(InputError, match="no input to correct"):
        loop.applied({0: 9})
    again = online(model(), "one-step", actuators=1, resume=path)
    again.applied({0: 9})
    steps = abs(again.step(GOAL).u - [9, saved[1]])
    assert steps.max() <= 1 + 1e-9 and steps.min() < 1e-9


def test_without_lags_a_takeover_needs_every_first_reading():
    problem = Problem(0.8 * np.eye(2), 0.4, reference=GOAL, R=1e-4, rate_limits=1, idle="hold")
    loop = online(problem, "one-step", actuators=1)
    loop.applied(STEADY)
    with pytest.raises(InputError, match=r"first reading of 1.*sensors="):
        loop.step([8, None])
    assert loop.tick == 0 and np.allclose(loop.step(GOAL).u, STEADY, atol=0.01)
    idle = online(problem, "one-step", actuators=1).step([8, None])
    assert not idle.u.any() and any("so there is no input" in note for note in idle.notes)


def test_a_missing_disturbance_or_set_point_is_noted_but_one_that_is_left_out_is_not():
    loop = online(Problem(0.5 * np.eye(2), Bd=1, disturbance_columns={"sun": [0], "wind": [1]}), actuators=1)
    assert not loop.step([0, 0], d={"sun": 1}).notes
    assert "measured disturbance was missing" in loop.step([0, 0], d={"sun": np.nan}).notes[0]
    assert "set point was missing" in loop.step([0, 0], reference=[1, np.nan]).notes[0]
    assert not loop.step([0, 0]).notes
    with pytest.raises(InputError, match=r"d=\{'sun'"):
        loop.step({0: 0, 1: 0, "sun": 1})


@pytest.mark.parametrize(("pole", "noted"), [(0.9, False), (1.1, True)])
def test_a_held_input_is_no_mode_that_the_sensors_must_detect(pole, noted):
    problem = Problem(pole * np.eye(2), W=0.01, V=0.01, idle="hold")
    run = simulate(problem, "one-step", actuators=1, sensors=1, steps=4)
    assert ("cannot detect" in str(run.notes)) == noted


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: online(model(), "adaptive", actuators=1), "estimator='adaptive'"),
        (lambda: online(model(), actuators=1, idle="hold"), "to Problem or to fit"),
        (lambda: fit(*log(), reference={"a": 1}), "no value for b"),
        (lambda: fit(*log(), reference={"a": 1, "c": 2}), "'c', which is no column"),
    ],
)
def test_a_newcomers_mistake_gets_its_remedy(mistake, advice):
    with pytest.raises(InputError, match=advice):
        mistake()


def test_a_loop_resumes_just_after_a_stray_reading_and_says_which_arguments_must_match(tmp_path):
    _, loop = operate(lambda tick, y: y | {"b": 15} if tick == 20 else y, 21)
    loop.save(path := tmp_path / "loop.checkpoint")
    again = online(model(), "one-step", actuators=1, resume=path)
    assert np.array_equal(again.step([8, 14.4]).u, loop.step([8, 14.4]).u)
    for other in ({"actuators": 2}, {"actuators": 1, "estimator": "adaptive"}):
        with pytest.raises(InputError, match="Give the same model, weights, policy, estimator, actuators"):
            online(model(), "one-step", resume=path, **other)
