import pickle

import networkx as nx
import numpy as np
import pytest

from blocks import (
    BlockError,
    Constant,
    Diagram,
    Experiment,
    InputError,
    Limits,
    OutsidePlant,
    Problem,
    compare,
    device_curve,
    excite,
    fit,
    lower_bound,
    online,
    place,
    simulate,
    write_problem,
    write_report,
)
from scenarios import study

A = np.array([[0.9, 0.1, 0.0], [0.1, 0.8, 0.1], [0.0, 0.1, 0.95]])
MODEL = Problem(A, R=0.1, W=1e-4, reference=[1, 0, -1], input_limits=(-1, 1))


class Chain:
    """`fault(tick, readings)` may spoil an answer."""

    def __init__(self, seed, fault=lambda tick, readings: readings):
        self.rng, self.fault, self.tick, self.closed = np.random.default_rng(seed), fault, 0, 0

    def reset(self):
        self.x = self.rng.normal(size=3)
        return self.fault(0, self.x)

    def step(self, u):
        self.tick += 1
        self.x[:] = A @ self.x + u + 0.01 * self.rng.normal(size=3)  # in place, as simulators do
        return self.fault(self.tick, self.x)

    def close(self):
        self.closed += 1


def kept(made, *arguments, **options):
    return OutsidePlant(lambda seed: made.append(Chain(seed, *arguments)) or made[-1], **options)


def oppose(readings):
    return [1, 0, -1] - readings


@pytest.mark.parametrize("options", [{}, {"estimator": "adaptive"}, {"sensors": 1}])
def test_a_run_is_the_online_loop_on_the_simulator_charged_by_the_model(options):
    made = []
    run = simulate(kept(made), model=MODEL, actuators=1, steps=20, seed=4, **options)
    loop, chain, cost = online(MODEL, actuators=1, steps=20, seed=4, **options), Chain(4), 0.0
    y = chain.reset()
    for tick in range(20):
        u = loop.step(y).u
        assert np.array_equal(u, run.u[tick])
        cost += oppose(y) @ oppose(y) + 0.1 * u @ u
        y = chain.step(u)
    assert run.cost == pytest.approx(cost + oppose(y) @ oppose(y)) and run.estimation_error is None
    assert [(each.tick, each.closed) for each in made] == [(20, 1)]


def test_a_rule_stands_in_the_table_and_only_its_largest_inputs_act():
    runs = compare(
        OutsidePlant(Chain), [oppose, "lookahead"], model=MODEL, actuators=1, estimator="adaptive", steps=30
    )
    rule, wanted = runs["oppose"], np.clip(oppose(runs["oppose"].x[:-1]), -1, 1)
    assert np.array_equal(rule.u, wanted * (np.arange(3) == abs(wanted).argmax(axis=1)[:, None]))
    assert np.array_equal(rule.x[0], runs["lookahead"].x[0]) and runs["lookahead"].cost < rule.cost
    assert "only the largest did" in str(runs)


def test_a_rule_has_a_memory_for_each_run_and_keeps_to_the_limits_on_devices():
    def counting(readings, tick, memory):
        memory["calls"] = memory.get("calls", 0) + 1
        assert memory["calls"] == tick + 1
        return {tick % 3: 1.0}

    for _ in range(2):
        run = simulate(Problem(A), counting, actuators=Limits(1, dwell=2), steps=6)
        assert run.actuators.argmax(axis=1).tolist() == [0, 0, 2, 2, 1, 1] and not run.u[1::2].any()
    with pytest.raises(BlockError, match=r"'rule' failed at tick 0.*Give 3 numbers"):
        simulate(Problem(A), lambda y: y[:2], actuators=1)


@pytest.mark.parametrize(("option", "words"), [({"sensors": 1}, "every sensor")])
def test_a_rule_says_which_options_do_not_bind_it(option, words):
    plain, given = (simulate(Problem(A), oppose, actuators=1, steps=3, **each) for each in ({}, option))
    assert np.array_equal(plain.u, given.u) and words in str(given.notes) and words not in str(plain.notes)


@pytest.mark.parametrize(("d", "noted"), [(1.0, True), (lambda tick: tick, False)])
def test_disturbances_that_are_only_assumed_are_noted(d, noted):
    run = simulate(OutsidePlant(Chain), "one-step", model=Problem(A, Bd=[1, 0, 0], d=d), actuators=1, steps=3)
    assert ("disturbances stay constant" in str(run.notes)) == noted


def test_a_given_cost_sees_the_simulator_and_all_cases_are_charged_alike():
    plant = OutsidePlant(Chain, cost=lambda y, u, tick, simulator: tick * abs(simulator.x).sum() + u.sum())
    run = simulate(plant, model=MODEL, actuators=1, steps=9)
    assert np.allclose(
        run.stage_cost, np.arange(10) * abs(run.x).sum(axis=1) + np.append(run.u.sum(axis=1), 0)
    )
    cases = {"a": {"policy": oppose, "model": MODEL}, "b": {"policy": oppose, "model": Problem(A, Q=100)}}
    runs = compare(OutsidePlant(Chain), cases, actuators=1, steps=9)
    assert runs["a"].cost == runs["b"].cost


def test_a_model_with_other_states_is_charged_on_what_the_readings_show():
    C = [[2.0, 0, 0], [0, 0, 1]]
    plant = OutsidePlant(lambda seed: Chain(seed, lambda tick, x: C @ x))
    run = simulate(plant, model=Problem(A, C=C, W=1e-4, V=1e-6), actuators=1, sensors=2, steps=5)
    assert run.cost_parts["state"] == pytest.approx(((run.x / [2, 1]) ** 2).sum())
    assert "weighs states that the readings do not show" in run.notes[0].message


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda y: 1 / 0, "ZeroDivisionError"),
        (lambda y: y[:2], r"has shape \(2,\). Give 3 numbers"),
        (lambda y: None, "returned None"),
        (lambda y: ["a", "b", "c"], "the simulator's answer"),
        (lambda y: {"level": 1.0}, "'level' is no candidate sensor"),
    ],
)
def test_a_failure_is_named_keeps_the_run_and_closes_the_simulator(fault, message):
    made = []
    plant = kept(made, lambda tick, y: fault(y) if tick == 7 else y)
    with pytest.raises(BlockError, match=f"'plant' failed at tick 6.*{message}") as failure:
        compare(plant, "lookahead,one-step", model=MODEL, actuators=1)
    whole = simulate(OutsidePlant(Chain), model=MODEL, actuators=1)
    assert np.array_equal(failure.value.runs["lookahead (unfinished)"].x, whole.x[:7])
    assert [each.closed for each in made] == [1]


def test_gaps_are_noted_and_a_long_silence_is_an_error():
    plant = OutsidePlant(lambda seed: Chain(seed, lambda tick, y: {0: y[0], 1: y[1]} if tick == 3 else y))
    run = simulate(plant, model=MODEL, actuators=1, steps=8)
    assert run.x[3, 2] == run.x[2, 2] and np.isfinite(run.cost) and "missing" in str(run.notes)
    plant = OutsidePlant(lambda seed: Chain(seed, lambda tick, y: y * np.nan if tick > 3 else y))
    with pytest.raises(BlockError, match="every reading has been NaN"):
        simulate(plant, model=MODEL, actuators=1)


def test_what_needs_equations_or_a_state_is_refused_before_any_step(tmp_path):
    made = []
    plant, options = kept(made), {"model": MODEL, "actuators": 1}
    for call, message in [
        (lambda: simulate(plant, actuators=1), "needs model="),
        (lambda: simulate(plant, checkpoint=tmp_path / "c", **options), "no checkpoint can hold it"),
        (lambda: Experiment(plant, "lookahead", **options).run(checkpoints=tmp_path / "d"), "no checkpoint"),
        (lambda: simulate(plant, model=MODEL, actuators=0, sensors=1), "does not show"),
        (lambda: simulate(plant, model=Problem(np.eye(2)), actuators=1), r"shape \(3,\). Give 2 numbers"),
        (lambda: place(plant, actuators=1), "needs equations"),
        (lambda: device_curve(plant, actuators=2), "needs equations"),
        (lambda: online(plant, actuators=1), "needs equations"),
        (lambda: OutsidePlant(Chain(0)), "function of the seed"),
        (lambda: simulate(OutsidePlant(lambda seed: 3), **options), r"has no reset\(\)"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert all((each.tick, each.closed) == (0, 1) for each in made) and not list(tmp_path.iterdir())
    run = simulate(plant, steps=5, **options)
    with pytest.raises(InputError, match="no lower bound"):
        lower_bound(run)
    with pytest.raises(InputError, match="Only a linear Problem"):
        write_problem(run.problem, tmp_path / "plant.npz")


def test_studies_saving_and_the_report_work(tmp_path):
    model = Problem.from_graph(nx.path_graph("abc"), "diffusion", reference=[1, 0, -1])

    def make(seed):
        return Experiment(
            OutsidePlant(Chain), [oppose, "lookahead"], model=model, actuators=1, steps=8, seed=seed
        )

    runs = make(1).run()
    runs.save(tmp_path)
    write_report(runs, tmp_path / "report.html")
    assert (
        "oppose" in (tmp_path / "report.html").read_text() and runs["oppose"].active_actuators(0)[0] in "abc"
    )
    rows = study(make, seeds=2, jobs=1).rows
    assert {row["policy"]: row["cost"] for row in rows if row["seed"] == 1} == {
        k: v.cost for k, v in runs.items()
    }


def test_an_experiment_keeps_to_its_limits_and_is_ready_for_fit():
    made = []
    plant = kept(made, lambda tick, y: dict(zip("abc", y, strict=True)))
    x, u = excite(plant, 400, input_limits=([0, -1, -2], 1), inputs=["p", "q", "r"], actuators=2)
    table, model = np.column_stack(list(u.values())), fit(x, u)
    assert (table >= [0, -1, -2]).all() and (table <= 1).all() and ((table != 0).sum(axis=1) == 2).all()
    assert abs(model.A.at(0) - A).max() < 0.01 and abs(model.B.at(0) - np.eye(3)).max() < 0.01
    assert (model.sensors.labels, model.actuators.labels) == (tuple("abc"), tuple("pqr"))
    assert made[-1].tick == 400 and all(each.closed == 1 for each in made)
    assert np.array_equal(np.diff(excite(MODEL, 30, hold=10)[1], axis=0).any(axis=1).nonzero()[0], [9, 19])
    for call, message in [
        (lambda: excite(plant, inputs=3), "finite input_limits"),
        (lambda: excite(plant, input_limits=(0, 1)), "how many inputs"),
        (lambda: excite(Problem(3.0), input_limits=(0, 1)), "ran away"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def first_readings(*names, seed=5):
    d = Diagram()
    d.connect(d.add("u", Constant(np.zeros(3))).y, *(d.add(name, OutsidePlant(Chain)).u for name in names))
    result = d.run(1, seed)
    return {name: tuple(result[f"{name}.y"][0]) for name in names}


def test_plants_in_one_diagram_have_their_own_noise_and_one_has_the_runs_seed():
    three, own = first_readings("a", "b", "c"), tuple(Chain(5).reset())
    assert len({*three.values(), *first_readings("a", "b", "c", seed=6).values()}) == 6
    assert three == first_readings("c", "b", "a") and three["c"] == first_readings("a", "c")["c"]
    assert three["a"] == first_readings("z")["z"] == first_readings("a", "plant")["plant"] == own


def test_a_plant_that_an_edit_adds_leaves_the_regulators_its_seed():
    def edit(d):
        d.connect("actuators.u", d.add("another", OutsidePlant(Chain)).u)
        d.output("another", "another.y")

    run = simulate(OutsidePlant(Chain), model=MODEL, actuators=1, steps=2, seed=5, edit=edit)
    assert np.array_equal(run.x[0], Chain(5).reset()) and (run.result["another.y"][0] != run.x[0]).all()


@pytest.mark.parametrize("V", [[1e-2, 1e-4, 1e-3, 1e-2], [0, 1e-4, 0, 1e-2]])
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_the_cost_on_more_sensors_than_states_is_the_same_in_any_units(V, unit):
    C = np.vstack([np.eye(3), [1, 1, 0]])

    def run(units):
        def make(seed):
            rng = np.random.default_rng(1)
            return Chain(seed, lambda tick, x: units * (C @ x + np.sqrt(V) * rng.normal(size=4)))

        model = Problem(A, C=units[:, None] * C, V=V * units**2, W=1e-4, R=0.1, reference=[1, 0, -1])
        return simulate(OutsidePlant(make), "one-step", model=model, actuators=2, sensors=4, steps=10)

    plain, other = run(np.ones(4)), run(np.array([1, 1, 1, unit]))
    assert np.allclose(plain.u, other.u, atol=1e-6) and other.cost == pytest.approx(plain.cost, rel=1e-6)
    weights = 1 / np.sqrt(np.add(V, 1e-14))
    states = np.linalg.lstsq(weights[:, None] * C, (weights * plain.x).T, rcond=None)[0].T
    assert plain.cost_parts["state"] == pytest.approx(((states - [1, 0, -1]) ** 2).sum(), rel=1e-6)


def test_a_simulator_that_fails_to_close_does_not_cost_the_run():
    class Stubborn(Chain):
        def close(self):
            raise OSError("busy")

    with pytest.warns(UserWarning, match="did not close properly. OSError: busy"):
        assert simulate(OutsidePlant(Stubborn), model=MODEL, actuators=1, steps=3).steps == 3


def test_a_reset_that_hands_its_keywords_to_one_without_any_still_works():
    class Wrapped(Chain):
        def reset(self, **keywords):
            return super().reset(**keywords)

    run = simulate(OutsidePlant(Wrapped), model=MODEL, actuators=1, steps=1, seed=2)
    assert np.array_equal(run.x[0], Chain(2).reset())


def test_its_run_comes_back_from_another_process():
    run = simulate(OutsidePlant(Chain), model=MODEL, actuators=1, steps=3)
    twin = pickle.loads(pickle.dumps(run))
    assert np.array_equal(twin.x, run.x) and twin.cost == run.cost
