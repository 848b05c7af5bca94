"""`copy.deepcopy` of a simulation, an online loop or an environment: each goes on as an unbroken one would."""

import copy

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import (
    Block,
    Delay,
    Diagram,
    InputError,
    Limits,
    Lookahead,
    Noise,
    Outbreak,
    OutsidePlant,
    Policy,
    Problem,
    as_env,
    online,
    regulator,
)
from blocks.engine.running import recording

A = np.array([[1.02, 0.2, 0], [0, 0.8, 0.3], [0.1, 0, 0.9]])
TICKS = 6


class Remembering(Policy):
    def choose(self, situation):
        situation.memory.setdefault("draws", []).append(situation.ctx.rng.integers(3))
        return [int(sum(situation.memory["draws"]) % 3)]


class Untidy(Block):
    """It changes its state in place, keeps a count on itself, and fills its cache when it starts."""

    inputs = ("u",)

    def __init__(self):
        self.calls = 0

    def start(self, ctx):
        ctx.cache["share"] = 0.1
        return []

    def output(self, ctx, seen, u):
        self.calls += 1
        return u * ctx.rng.random() + ctx.cache["share"] * sum(seen) / self.calls

    def update(self, ctx, seen, u):
        seen.append(u)
        return seen


def edit(d):
    d.insert("late", Delay(np.zeros(3)), after="actuators.u")
    d.insert("untidy", Untidy(), before="plant.u", period=2)


def plant(**options):
    return Problem(A, W=0.01, V=0.01, **options)


SETUPS = {
    "plain": lambda: (plant(), {}),
    "edited": lambda: (plant(Bd=1.0), {"edit": edit, "sensors": 2, "probing": 0.1}),
    "own policy": lambda: (plant(), {"policy": Remembering()}),
    "priced": lambda: (plant(), {"actuators": Limits(1, 2, switching_cost=0.01, dwell=2), "gain_period": 2}),
    "adaptive": lambda: (plant(Bd=1.0, input_limits=(-1, 1)), {"estimator": "adaptive"}),
    "adaptive filter": lambda: (plant(Bd=1.0), {"estimator": "adaptive", "sensors": 2}),
    "sampled": lambda: (plant(), {"policy": Lookahead(samples=2), "estimator": "structured"}),
    "real actuators": lambda: (plant(Bd=1.0, rate_limits=0.1, delay=[1, 0, 0]), {"sensors": 3}),
    "foreseeing": lambda: (plant(load=lambda tick: np.sin(tick) / 9), {"preview": True, "steps": 20}),
    "continuous": lambda: (Problem.from_continuous(A - 1, dt=0.1, Bd=1.0, load=np.sin), {"policy": "greedy"}),
    "sparse": lambda: (plant(), {"solver": "sparse", "sensors": 2}),
    "nonlinear": lambda: (Outbreak(nx.path_graph(3)), {"estimator": "rates"}),
}


def made(kind, name):
    problem, options = SETUPS[name]()
    return kind(problem, **{"actuators": 1, **options})


def assert_twins(start, step, split):
    """`step(thing, tick, branch)` gives an array. Each branch is held to an unbroken run with its history."""

    def unbroken(branch):
        thing = start()
        return [step(thing, tick, branch * (tick >= split)) for tick in range(TICKS)][split:]

    original = start()
    for tick in range(split):
        step(original, tick, 0)
    first, second = copy.deepcopy(original), copy.deepcopy(original)
    early = [step(first, tick, 1) for tick in range(split, TICKS)]
    # The two others take turns, so that neither can lean on what the other has just set.
    turns = [(step(original, tick, 0), step(second, tick, 1)) for tick in range(split, TICKS)]
    assert np.array_equal([own for own, _ in turns], unbroken(0))
    assert np.array_equal([twin for _, twin in turns], early) and np.array_equal(early, unbroken(1))


def check_a_simulation(name, split, seed):
    def step(simulation, tick, branch):
        simulation.step()
        log = simulation.result()["plant.x"]
        assert simulation.tick == len(log) == tick + 1
        return np.append(log.sum(axis=0), simulation["plant.u"])

    assert_twins(lambda: made(regulator, name).start(seed), step, split)


def check_an_online_loop(name, split, seed):
    def step(loop, tick, branch):
        rng, news = np.random.default_rng([seed, tick, branch]), {}
        if tick and rng.random() < 0.3:
            loop.applied({0: 0.01})
        if rng.random() < 0.2 and name != "own policy":
            loop.failed(actuators=[1])
        if rng.random() < 0.4 and name != "nonlinear":
            news["reference"] = rng.random((2, 3))
        if rng.random() < 0.5 and loop.problem.Bd is not None:
            news["d"] = rng.random((2, 3)) / 9
        decision = loop.step(rng.random(3), **news)
        return np.concatenate([decision.u, decision.x, [decision.tick, len(decision.notes)]])

    assert_twins(lambda: made(online, name), step, split)


@pytest.mark.parametrize("check", [check_a_simulation, check_an_online_loop])
def test_an_edited_regulator(check):
    check("edited", 3, 1)


@pytest.mark.slow
@pytest.mark.parametrize("check", [check_a_simulation, check_an_online_loop])
@pytest.mark.parametrize("name", SETUPS)
@settings(max_examples=3)
@given(split=st.integers(0, TICKS - 1), seed=st.integers(0, 99))
def test_any_regulator(check, name, split, seed):
    check(name, split, seed)


@pytest.mark.parametrize("split", [0, 3])
def test_an_environment(split):
    pytest.importorskip("gymnasium")

    def start():
        env = as_env(plant(rate_limits=0.5), actuators=Limits(1, dwell=2), steps=TICKS)
        env.reset(seed=1)
        return env

    def step(env, tick, branch):
        readings, reward, _, truncated, _ = env.step(np.random.default_rng([tick, branch]).normal(size=3))
        return np.append(readings, [reward, env.reset()[0][0] if truncated else 0])

    assert_twins(start, step, split)


def test_twins_write_their_long_logs_to_files_of_their_own(monkeypatch):
    monkeypatch.setattr(recording, "MOST_IN_MEMORY", 64)
    d = Diagram()
    d.connect(d.input("u"), d.add("late", Delay(0.0)).u)
    d.add("noise", Noise(1.0))
    original = d.start()
    original.run(40, inputs={"u": np.zeros(40)})
    twin = copy.deepcopy(original)
    for simulation, value in ((twin, 1.0), (original, 2.0)):
        simulation.run(40, inputs={"u": np.full(40, value)})
    assert [each.result()["u"].sum() for each in (twin, original)] == [40, 80]
    assert np.array_equal(twin.result()["noise.y"], original.result()["noise.y"])


def test_a_run_with_an_outside_simulator_is_not_copied():
    class Still:
        reset = step = staticmethod(lambda *_: [0.0])

    d = Diagram()
    d.connect(d.input("u", default=0.0), d.add("tank", OutsidePlant(lambda seed: Still())).u)
    with pytest.raises(InputError, match="'tank' keeps its state in another program"):
        copy.deepcopy(d.start())
