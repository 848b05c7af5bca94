"""An edited regulator, against a loop in plain NumPy, and wherever the ready-wired one works."""

import json
import pickle

import numpy as np
import pytest

from blocks import (
    Adaptive,
    Block,
    BlockError,
    Delay,
    Designer,
    Diagram,
    Experiment,
    Function,
    Gain,
    Greedy,
    InputError,
    JointKalmanFilter,
    Measurement,
    Policy,
    Problem,
    Result,
    Run,
    Saturation,
    Structured,
    compare,
    lower_bound,
    online,
    regulator,
    simulate,
    write_report,
)
from blocks.engine.running.streams import new_stream
from scenarios import study

A = np.array([[1.02, 0.2, 0], [0, 0.8, 0.3], [0.1, 0, 0.9]])
K, X0, W, V, STEPS = 0.7 * A, np.array([2.0, -1.0, 1.5]), 0.01, 0.04, 12
w, v = np.random.default_rng(0).standard_normal((2, STEPS, 3)) / 10
PLACES = ["controller.command", "actuators.u", "plant.u", "sensors.readings", "sensors.y"]


class Lossy(Block):
    """Each entry is lost with probability 0.4, and then half of the last one that was put out serves."""

    inputs = ("u",)

    def start(self, ctx):
        return 0.0

    def output(self, ctx, last, u):
        values = u.values if isinstance(u, Measurement) else u
        ctx.work = np.where(ctx.rng.random(len(values)) < 0.4, 0.5 * last, values)
        return Measurement(u.rows, ctx.work) if isinstance(u, Measurement) else ctx.work

    def update(self, ctx, last, u):
        return ctx.work


class Largest(Policy):
    def choose(self, situation):
        return [int(np.abs(situation.x).argmax())]

    def gains(self, situation, chosen):
        return [K[list(chosen)]]


def lossy(place, make=Lossy, **rate):
    side = "before" if place in ("plant.u", "sensors.readings", "filter.u", "dead_time.u") else "after"
    return lambda d: d.insert("link", make(), **{side: place}, **rate)


def problem(**options):
    return Problem(A, x0=X0, X0=1, W=W, V=V, w=w, v=v, **options)


def by_hand(place, sensors, seed):
    """The states, the inputs that acted, those that were sent, and the cost."""
    rng, last = new_stream(seed, "link"), 0.0

    def through(wire, values):
        nonlocal last
        if wire == place:
            values = last = np.where(rng.random(len(values)) < 0.4, last / 2, values)
        return values

    xs, acted, sent, cost, mean, P = [X0], [], [], 0.0, np.zeros(3), np.eye(3)
    for tick in range(STEPS):
        x = xs[-1]
        seen = through("sensors.y", through("sensors.readings", x + v[tick] * bool(sensors)))
        if sensors:
            gain = P @ np.linalg.inv(P + V * np.eye(3))
            seen, P = mean + gain @ (seen - mean), P - gain @ P
        chosen = np.abs(seen).argmax()
        sent.append(np.eye(3)[chosen] * through("controller.command", -K[[chosen]] @ seen))
        known = through("actuators.u", sent[-1])
        acted.append(through("plant.u", known))
        cost += x @ x + known @ known
        xs.append(A @ x + acted[-1] + w[tick])
        mean, P = A @ seen + known, A @ P @ A.T + W * np.eye(3)
    return np.array(xs), np.array(acted), np.array(sent), cost + xs[-1] @ xs[-1]


CASES = [(place, sensors) for place in PLACES for sensors in (None, 3)]


def experiment(seed):
    cases = {f"{place} {sensors}": {"edit": lossy(place), "sensors": sensors} for place, sensors in CASES}
    return Experiment(problem(), cases, policy=Largest(), actuators=1, seed=seed)


def test_a_comparison_matches_the_loop_by_hand():
    cases = {label: {**case, "policy": Largest()} for label, case in experiment(0).cases.items()}
    runs = compare(problem(), cases, seed=4)
    for (place, sensors), run in zip(CASES, runs.values(), strict=True):
        x, u, commanded, cost = by_hand(place, sensors, 4)
        assert np.allclose(run.x, x) and np.allclose(run.u, u) and np.allclose(run.commanded, commanded)
        assert run.cost == pytest.approx(cost, rel=1e-9)
    assert (
        len({round(run.cost, 6) for run in runs.values()}) == len(CASES) - 2
    )  # the last two places are alike


@pytest.mark.parametrize(("place", "sensors"), CASES)
def test_an_online_loop_matches_the_loop_by_hand_also_when_resumed(place, sensors, tmp_path):
    options = {"actuators": 1, "sensors": sensors, "edit": lossy(place), "seed": 5}
    loop, (x, u, _, _) = online(problem(), Largest(), **options), by_hand(place, sensors, 5)
    for tick in range(STEPS):
        if tick == 6:
            loop.save(tmp_path / "loop")
            loop = online(problem(), Largest(), resume=tmp_path / "loop", **options)
        assert np.allclose(loop.step(x[tick] + v[tick] * bool(sensors)).u, u[tick])


@pytest.mark.slow
def test_a_study_in_workers_matches_the_loop_by_hand():
    rows = study(experiment, seeds=[1, 2], jobs=2).rows
    expected = [by_hand(*case, seed)[3] for seed in (1, 2) for case in CASES]
    assert [row["cost"] for row in rows] == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_a_stored_study_does_not_mix_edits(tmp_path):
    def maker(edit):
        return lambda seed: Experiment(problem(), "fixed", actuators=1, seed=seed, edit=edit)

    arguments = {"seeds": 1, "jobs": 1, "out": tmp_path, "figures": "none"}
    first = study(maker(lossy("plant.u")), **arguments)
    assert study(maker(lossy("plant.u")), **arguments).rows == first.rows
    for other in (None, lossy("actuators.u"), lossy("plant.u", lambda: Gain(0.5))):
        with pytest.raises(InputError, match="a different study"):
            study(maker(other), **arguments)


@pytest.mark.slow
def test_a_study_of_a_regulators_diagram_sees_it_diverge():
    plant = Problem([[1.5, 0], [0, 0.5]], x0=[1, 1])
    edits = {"cut": lossy("plant.u", lambda: Gain(0.0)), "whole": None}
    diagrams = {label: regulator(plant, actuators=1, steps=40, edit=each) for label, each in edits.items()}
    costs = [simulate(plant, actuators=1, steps=40, edit=each).cost for each in edits.values()]
    for how in ({"cost": "cost.stage", "steps": 41}, {}):
        rows = study(diagrams, seeds=1, jobs=1, **how).rows
        assert [row["diverged"] for row in rows] == [True, False]
        assert [row["cost"] for row in rows] == pytest.approx(costs) and costs[0] > 1e14


def test_a_checkpoint_goes_on_exactly_and_only_with_its_edit(tmp_path):
    options, path = {"actuators": 1, "seed": 2, "edit": lossy("actuators.u")}, tmp_path / "run"
    whole = simulate(problem(), **options)
    simulation = regulator(problem(), actuators=1, edit=options["edit"]).start(2, log=list(whole.result))
    simulation.run(5, checkpoint=path)
    with pytest.raises(InputError, match="wired differently"):
        simulate(problem(), actuators=1, seed=2, checkpoint=path)
    assert np.array_equal(simulate(problem(), checkpoint=path, **options).x, whole.x)


def test_an_online_checkpoint_knows_the_edits_parameters(tmp_path):
    def loop(factor, **more):
        return online(problem(), actuators=1, edit=lossy("plant.u", lambda: Gain(factor)), **more)

    loop(0.5).save(tmp_path / "loop")
    assert "edit:      link" in str(loop(0.5, resume=tmp_path / "loop"))
    with pytest.raises(InputError, match="'link' has other parameters"):
        loop(0.6, resume=tmp_path / "loop")


def test_u_is_what_acted_whatever_its_form_and_rate(tmp_path):
    slow = lossy("plant.u", lambda: Saturation([0.1] * 3, 9), period=2, offset=3)
    for edit in (lossy("actuators.u", lambda: Delay(0.0, 2)), slow):
        run = simulate(problem(), actuators=1, edit=edit)
        assert np.allclose(run.u, run.x[1:] - run.x[:-1] @ A.T - w) and not np.allclose(run.u, run.commanded)
        run.result.save(tmp_path / "result"), run.save(tmp_path / "run.npz")
        assert np.array_equal(Run.from_result(problem(), Result.load(tmp_path / "result")).u, run.u)
        assert np.array_equal(np.load(tmp_path / "run.npz")["commanded"], run.commanded)
    log = ["plant.x", "actuators", "sensors.active", "cost"]
    with pytest.warns(UserWarning, match="input was not logged"):
        Run.from_result(problem(), regulator(problem(), actuators=1, edit=slow).run(STEPS + 1, log=log))


def test_an_edit_logs_through_the_diagrams_outputs_and_may_use_any_free_name():
    def edit(d):
        d.output("smooth", d.insert("filter", Gain(0.5), after="sensors.y").y)

    run = simulate(problem(), lambda readings: -readings, actuators=3, edit=edit)
    assert np.allclose(run.result["smooth"][:-1], (run.x[:-1] + v) / 2) and np.allclose(
        run.u, -(run.x[:-1] + v) / 2
    )
    assert np.array_equal(online(problem(), actuators=1, edit=edit).step(X0).x, X0 / 2)


def test_a_correction_reaches_the_filter_past_the_edit():
    """A filter that is sure of its model and gets no reading predicts A x + u, for the u that it was told."""
    for place, share in (("plant.u", 2.0), ("actuators.u", 1.0), ("filter.u", 0.5)):
        loop = online(problem(), actuators=3, sensors=3, edit=lossy(place, lambda: Gain(0.5)))
        first = loop.step(X0)
        loop.applied({0: 7.0})
        assert np.allclose(loop.step({}).x, A @ first.x + [7.0, *(share * first.u[1:])])


def test_an_undone_step_also_undoes_a_delay_line():
    def edit(d):
        d.insert("late", Delay(0.0, 2), after="actuators.u")
        d.insert("fragile", Function(lambda u: 1 / 0 if broken else u), before="plant.u")

    broken = []
    loop, twin = (online(problem(), actuators=1, edit=edit) for _ in range(2))
    for tick in range(5):
        broken.append(True)
        with pytest.raises(BlockError):
            loop.step(v[tick])
        broken.clear()
        assert np.array_equal(loop.step(v[tick]).u, twin.step(v[tick]).u)


def test_a_slower_sensor_selector_is_asked_for_the_sensors_that_it_reads():
    options = {
        "policy": "round-robin",
        "actuators": 1,
        "sensors": 1,
        "edit": lambda d: d.set_rate("sensors", 2),
    }
    run, loop = simulate(problem(), **options), online(problem(), **options)
    for tick in range(STEPS):
        assert tick % 2 or loop.sensors == run.active_sensors(tick)
        assert np.array_equal(
            loop.step({k: run.x[tick, k] + v[tick, k] for k in loop.sensors}).u, run.u[tick]
        )


def cheating(d):
    d.disconnect("controller.x")
    d.connect(d.add("peek", Gain(1.0)).y, "controller.x")
    d.connect("plant.x", "peek.u")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (cheating, "peek.u reads plant.x, which only a simulation has"),
        (
            lambda d: d.replace("designer", Designer(Greedy(), d.block("designer").task)),
            "own block 'designer'",
        ),
        (lambda d: d.set_rate("designer", 2), "'designer' runs on every tick"),
        (lambda d: d.insert("link", Gain(1.0), after="dead_time.y"), "link.u reads dead_time.y"),
        (lambda d: d.input("readings", default=0), "the input 'readings'"),
    ],
)
def test_what_cannot_work_online_is_refused_by_name(edit, message):
    with pytest.raises(InputError, match=message):
        online(problem(delay=1), actuators=1, sensors=1, edit=edit)


def test_online_leaves_out_what_serves_only_the_simulation_and_lets_no_nan_out():
    def gusty(d):
        d.insert("gust", Gain(3.0), after="disturbance.y")

    plain, edited = online(problem(), actuators=1), online(problem(), actuators=1, edit=gusty)
    assert "gust" not in edited.diagram and np.array_equal(plain.step(X0).u, edited.step(X0).u)
    loop = online(problem(), actuators=1, edit=lossy("plant.u", lambda: Function(lambda u: u * np.nan)))
    with pytest.raises(InputError, match=r"link\.y is not finite"):
        loop.step(X0)
    assert loop.tick == 0


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (Gain(1.0), "edit must be a function"),
        (lambda: None, "edit must be a function"),
        (lambda d: Diagram(), "returned another diagram"),
        (lambda d: d.remove("controller"), "Unconnected input: actuators.command"),
        (lambda d: d.remove("cost"), "has no cost.stage"),
        (lambda d: d.set_rate("plant", 2), "'plant' does not run on every tick"),
        (lambda d: d.insert("link", Lossy(), after="actuators.u", offset=2), "before its first tick"),
    ],
)
def test_a_bad_edit_is_refused_before_any_case_runs(edit, message):
    def never(readings):
        raise AssertionError

    with pytest.raises(InputError, match=message):
        compare(problem(), {"first": never, "edited": {"edit": edit}}, actuators=1)


def test_an_edited_run_has_no_bound():
    runs = compare(problem(), {"plain": {"edit": None}, "lossy": {}}, actuators=1, edit=lossy("plant.u"))
    assert list(runs.with_bounds().bounds) == ["plain"] and json.dumps(runs.summary())
    with pytest.raises(InputError, match="edited regulator has no lower bound"):
        compare(problem(), "fixed", actuators=1, edit=lossy("plant.u")).with_bounds()
    with pytest.raises(InputError, match="edited regulator has no lower bound"):
        lower_bound(simulate(problem(), "fixed", actuators=1, edit=lossy("plant.u")))


@pytest.mark.slow
def test_the_report_takes_a_run_or_a_dict_of_them(tmp_path):
    run = simulate(problem(), actuators=1, edit=lambda d: d.insert("<b>", Lossy(), before="plant.u"))
    read = Run.from_result(problem(), regulator(problem(), actuators=1).run(STEPS + 1, 3))

    def page(runs):
        write_report(runs, tmp_path / "report.html")
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    assert (
        "u &lt;- &lt;b&gt;.y" in (alone := page(run))
        and 'alt="Inputs"' in alone
        and f"{run.cost:.6g}" in alone
    )
    assert "does not hold its diagram" in page(read)
    assert "seed = 3" in (both := page({"edited": run, 2: read})) and f"{read.cost:.6g}" in both
    with pytest.raises(InputError, match="'other' has other states than 'one'"):
        page({"one": run, "other": simulate(Problem(0.5), actuators=1, steps=2)})


def test_adaptive_learns_of_its_model_only_through_its_port():
    plain = regulator(problem(), actuators=1, estimator="adaptive").run(STEPS)
    d = Diagram()
    d.connect(d.input("samples"), d.add("estimator", Adaptive()).samples)
    alone = d.run(STEPS, inputs={"samples": plain["samples.samples"]})
    assert all(
        np.array_equal(a.A, b.A)
        for a, b in zip(plain["estimator.model"], alone["estimator.model"], strict=True)
    )
    with_function = regulator(Problem(lambda tick: A), actuators=1, estimator="structured", steps=2).run(2)
    assert pickle.loads(pickle.dumps(with_function))["samples.samples"][1].nominal is None


def test_an_estimator_names_its_own_filter():
    class Own(Block):
        def as_filter(self, problem, steps):
            return JointKalmanFilter(problem, Structured(), steps)

    costs = [
        simulate(problem(), actuators=1, sensors=2, estimator=each).cost for each in (Own(), "structured")
    ]
    assert costs[0] == costs[1]


def test_a_slow_estimator_misses_no_sample_behind_a_block():
    options = {"policy": "one-step", "actuators": 1, "estimator": "structured", "estimation_period": 3}
    edited = simulate(problem(), **options, edit=lossy("samples.samples", lambda: Function(lambda u: u)))
    assert edited.cost == simulate(problem(), **options).cost
