import pickle
import subprocess
import sys
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import (
    BlockError,
    Constant,
    Diagram,
    InputError,
    Limits,
    Outbreak,
    OutsidePlant,
    Problem,
    as_env,
    compare,
    excite,
    simulate,
)

gymnasium = pytest.importorskip("gymnasium")


def drawn(seed, **options):
    rng = np.random.default_rng(seed)
    return Problem(0.6 * rng.normal(size=(3, 3)), rng.normal(size=(3, 4)), W=0.01, R=0.1, **options)


@pytest.mark.parametrize(
    "problem",
    [drawn(0), drawn(1, C=np.ones((2, 3)), V=0.1, input_limits=(-1, 1)), Outbreak(nx.path_graph(4))],
)
def test_it_passes_the_checker(problem):
    from gymnasium.utils.env_checker import check_env

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        check_env(as_env(problem, actuators=2, steps=20))
    assert all("Box" in str(each.message) for each in said)  # it dislikes spaces that are not normalised


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(0, 1000), st.sampled_from([None, 1, 2]), st.sampled_from(["known", "adaptive"]), st.booleans()
)
@pytest.mark.slow
def test_wrapped_and_run_as_an_outside_plant_it_gives_the_inputs_of_simulate(
    seed, sensors, estimator, limited
):
    goals = {"input_limits": (-0.5, 0.7), "reference": [1, 0, -1]} if limited else {}
    reading = {"C": np.random.default_rng(seed).normal(size=(2, 3)), "V": 0.01} if sensors else {}
    problem = drawn(seed, **goals, **reading)
    options = {
        "actuators": 2,
        "sensors": sensors,
        "estimator": estimator,
        "steps": 15,
        "seed": seed,
        "model": problem,
    }
    plant = OutsidePlant(lambda seed: as_env(problem, actuators=2, steps=15), cost="reward")
    inside, outside = simulate(problem, **options), simulate(plant, **options)
    assert np.array_equal(inside.u, outside.u) and outside.cost == pytest.approx(inside.cost, rel=1e-12)


def test_an_agents_return_is_its_cost_in_a_comparison_with_the_bound():
    problem, gain = drawn(3, V=0.01), np.random.default_rng(0).normal(size=(4, 3)) / 10
    limits = Limits(2, switching_cost=0.3)
    env, total, ended = as_env(problem, actuators=limits, steps=25), 0.0, False
    readings, _ = env.reset(seed=5)
    while not ended:
        wanted = gain @ readings
        readings, reward, terminated, ended, info = env.step(wanted)
        assert set(np.flatnonzero(info["u"])) == set(np.argsort(-abs(wanted))[:2]) and not terminated
        total += reward
    runs = compare(
        problem, {"agent": lambda y: gain @ y, "lookahead": "lookahead"}, actuators=limits, steps=25, seed=5
    )
    assert runs["agent"].cost == pytest.approx(-total) and runs["agent"].cost_parts["switching"] > 0
    assert runs.with_bounds().bounds["agent"] <= runs["lookahead"].cost < runs["agent"].cost
    with pytest.raises(InputError, match=r"Call reset\(\)"):
        env.step(wanted)


def test_a_bad_action_leaves_the_episode_and_a_runaway_ends_it():
    env = as_env(Problem(1e9, x0=1), actuators=1, steps=50)
    env.reset()
    for action, message in ([np.nan], "not finite"), ([1, 2], "Give 1 number"):
        with pytest.raises(InputError, match=message):
            env.step(action)
    assert [env.step([0])[2] for _ in range(4)] == [False, False, False, True]


def pendulum(seed, steps=200):
    env = gymnasium.make("Pendulum-v1", max_episode_steps=steps)
    angle_and_speed = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    env = gymnasium.wrappers.TransformObservation(
        env, lambda y: np.array([np.arctan2(y[1], y[0]), y[2]]), angle_and_speed
    )
    reset = env.reset
    env.reset = lambda seed: reset(seed=seed, options={"x_init": 0.2, "y_init": 0.1})
    return env


def test_it_holds_gymnasiums_pendulum_upright_from_a_rough_model():
    rough = Problem.from_continuous([[0, 1], [10, 0]], [0, 2], dt=0.05, R=0.01, W=1e-4, input_limits=(-2, 2))
    runs = compare(
        OutsidePlant(pendulum, cost="reward"),
        {"none": lambda y: {}, "adaptive": {"estimator": "adaptive"}},
        model=rough,
        actuators=1,
    )
    assert abs(runs["adaptive"].x[-1]).max() < 0.01 and runs["adaptive"].cost < runs["none"].cost / 100


def test_what_an_environment_cannot_do_is_said():
    rough = Problem(np.eye(2), [0, 1])
    with pytest.raises(BlockError, match="ended its episode after 10 steps") as failure:
        simulate(OutsidePlant(lambda seed: pendulum(seed, 10)), model=rough, actuators=1, steps=11)
    assert failure.value.run.steps == 10
    with pytest.raises(InputError, match="action space is Discrete"):
        simulate(OutsidePlant(lambda seed: gymnasium.make("CartPole-v1")), model=rough, actuators=1)
    with pytest.raises(InputError, match="action has 1 entries, and the model's B has 2"):
        simulate(OutsidePlant(pendulum), model=Problem(np.eye(2)), actuators=1)
    run = simulate(OutsidePlant(pendulum), lambda y: [5], model=rough, actuators=1, steps=3)
    assert "clipped to the environment's action space" in run.notes[0].message


def test_importing_netloop_loads_neither_extra():
    code = "import sys, netloop; sys.exit('gymnasium' in sys.modules or 'fmpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


class HandsOn(gymnasium.Wrapper):
    def reset(self, **kwargs):
        return self.env.reset(**kwargs)


class TakesNothing(gymnasium.Wrapper):
    def reset(self):
        return self.env.reset()


class DropsTheSeed(gymnasium.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset()


class NoSubclass:
    def __init__(self, env):
        self.reset, self.step = lambda *args, **kwargs: env.reset(*args, **kwargs), env.step


@pytest.mark.parametrize("wrapper", [HandsOn, TakesNothing, DropsTheSeed, NoSubclass])
def test_a_wrapped_environment_is_seeded_so_that_all_cases_start_alike(wrapper):
    plant = OutsidePlant(lambda seed: wrapper(gymnasium.make("Pendulum-v1")))
    cases = {"none": lambda y: {}, "push": lambda y: [1]}
    runs = compare(plant, cases, model=Problem(np.eye(3), [0, 0, 1]), actuators=1, steps=2, seed=7)
    start = gymnasium.make("Pendulum-v1").reset(seed=7)[0]
    assert all(np.array_equal(run.x[0], start) for run in runs.values())
    assert np.array_equal(excite(plant, 2, input_limits=(-1, 1), inputs=1, seed=7)[0][0], start)


def test_an_episode_may_end_on_the_last_step_and_an_earlier_end_says_which_kind_it_was():
    d = Diagram()
    d.connect(d.add("u", Constant(0.0)).y, d.add("plant", OutsidePlant(lambda seed: pendulum(seed, 3))).u)
    assert len(d.run(4)["plant.y"]) == len(excite(d.block("plant"), 3)[0]) == 4
    with pytest.raises(BlockError, match=r"after 3 steps \(truncated\).*max_episode_steps"):
        d.run(5)
    plant = OutsidePlant(lambda seed: as_env(Problem(1e9, x0=1), actuators=1))
    with pytest.raises(BlockError, match=r"after 4 steps \(terminated\).*state_limits"):
        simulate(plant, lambda y: {}, model=Problem(1.0), actuators=1)
    with pytest.raises(InputError, match="vector of environments"):
        excite(OutsidePlant(lambda seed: gymnasium.make_vec("Pendulum-v1", 2)))


def test_a_dict_observation_is_logged_by_label_with_the_actions_that_were_taken():
    def make(seed):
        env = as_env(Problem(np.eye(2) / 2, x0=[0, 0]), actuators=2, steps=9)
        env.action_space = gymnasium.spaces.Box(1.0, 2.0, (2,), np.float64)
        return gymnasium.wrappers.TimeAwareObservation(env, flatten=False)

    x, u = excite(OutsidePlant(make), 9, actuators=1)
    assert list(x) == ["obs[0]", "obs[1]", "time"] and x["time"].tolist() == list(range(10))
    assert np.allclose(x["obs[1]"][1:], x["obs[1]"][:-1] / 2 + u[:, 1]) and (u.min(axis=1) == 1).all()


@pytest.mark.filterwarnings("ignore:.*Box")
def test_its_spec_serves_gymnasiums_wrappers_and_makers():
    env = as_env(drawn(0, input_limits=(-1, 1)), actuators=2, steps=3)
    timed = gymnasium.wrappers.TimeAwareObservation(env, normalize_time=True)
    for each in (
        timed,
        gymnasium.make(timed.spec),
        pickle.loads(pickle.dumps(env.spec)).make(render_mode=None),
    ):
        assert each.spec.max_episode_steps == 3
        assert np.array_equal(each.reset(seed=1)[0][:3], env.reset(seed=1)[0])
        assert [each.step(np.zeros(4))[2:4] for _ in range(3)] == [(False, False)] * 2 + [(False, True)]
    many = gymnasium.make_vec(env.spec, 2, "sync")
    assert np.array_equal(many.reset(seed=1)[0][1], env.reset(seed=2)[0])
    assert [many.step(np.zeros((2, 4)))[3].all() for _ in range(7)] == [0, 0, 1, 0, 0, 0, 1]


def test_what_it_returns_may_be_changed_and_closing_ends_the_episode():
    env = as_env(Problem(0.5, x0=[8.0], rate_limits=1), actuators=1, steps=10**10)
    readings, info = env.reset(seed=0)
    for expected in 5, 4.5:
        for each in readings, *info.values():
            each[:] = 0
        readings, *_, info = env.step([9])
        assert readings == expected
    env.close()
    env.close()
    with pytest.raises(InputError, match=r"Call reset\(\)"):
        env.step([0])
