"""Any period and offset on any block of the regulator: the run is right, or is refused before tick 0."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from blocks import (
    ActuatorSelector,
    Controller,
    Delay,
    Designer,
    Diagram,
    Function,
    Greedy,
    Hold,
    InputError,
    Limits,
    Lookahead,
    ModelSource,
    NetworkPlant,
    Noise,
    Optimal,
    Problem,
    Run,
    StateSpace,
    Task,
    WiringError,
    regulator,
    simulate,
)

STEPS, N = 12, 4
LOOPS = {
    "state": {},
    "probed": {"probing": 1e-9},
    "learning": {"estimator": "least-squares"},
    "output": {"sensors": 2},
    "joint": {"sensors": 3, "estimator": "structured"},
}


def random_problem(seed, **options):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(N, N))
    A *= 1.1 / abs(np.linalg.eigvals(A)).max()
    return Problem(A, **{"W": 0.05, "V": 0.01, **options})


def last_tick(result, signal, tick):
    ticks = result.ticks(signal)
    return max(ticks[ticks <= tick], default=None)


def check_inner_loop(result, path):
    """Each input is the command that the controller made for that very actuator, traced along the path by hand."""
    for tick in result.ticks("actuators.u")[:-1]:
        made = tick
        for signal, lag in path:
            made = None if made is None else last_tick(result, signal, made)
            made = None if made is None or made < lag else made - lag
        expected = np.zeros(N)
        if made is not None and last_tick(result, "designer.design", made) is not None:
            design, seen = (
                result.at("designer.design", made),
                "filter.x" if "filter.x" in result else "sensors.y",
            )
            expected[list(design.actuators)] = -design.gain(made) @ result.at(seen, made)
        assert np.allclose(
            result.at("actuators.u", tick), expected * result.at("actuators.active", tick), atol=1e-7
        )


def check_plant_and_cost(problem, result, run):
    assert run.steps == STEPS
    for tick in range(STEPS):
        w = 0 if last_tick(result, "disturbance.y", tick) is None else result.at("disturbance.y", tick)
        assert np.allclose(run.x[tick + 1], problem.A.at(tick) @ run.x[tick] + run.u[tick] + w)
    assert run.cost == pytest.approx((run.x**2).sum() + (run.u**2).sum())


def check_filter(problem, result, run):
    """The textbook filter, which takes each reading once."""
    A, mean, error = problem.A.at(0), np.zeros(N), problem.X0
    for tick in range(STEPS):
        if tick in result.ticks("sensors.y"):
            reading = result.at("sensors.y", tick)
            C = np.eye(N)[reading.rows]
            gain = error @ C.T @ np.linalg.inv(C @ error @ C.T + C @ problem.V @ C.T)
            mean, error = mean + gain @ (reading.values - C @ mean), error - gain @ C @ error
        assert np.allclose(run.estimate[tick], mean)
        mean, error = A @ mean + run.u[tick], A @ error @ A.T + problem.W


def check_estimate(problem, result, run):
    """Ridge regression on every transition so far."""
    tick = result.ticks("estimator.model")[-1]
    x, target = run.x[:tick], run.x[1 : tick + 1] - run.u[:tick]
    if not any(note.block == "estimator" for note in result.notes):
        ridge = np.linalg.solve(x.T @ x / 0.05 + N * np.eye(N), x.T @ target / 0.05).T
        assert np.allclose(result.at("estimator.model", tick).A, ridge)


@pytest.mark.slow
@pytest.mark.parametrize("loop", LOOPS)
def test_any_rates(loop):
    ran = []

    @settings(max_examples=60, phases=[Phase.generate], derandomize=True)
    @given(st.data())
    def each(data):
        ran.append(is_run_rightly(loop, data))

    each()
    assert sum(ran) >= 20, "too many diagrams were refused for the test to mean anything"


def is_run_rightly(loop, data):
    """False if it is refused."""
    seed = data.draw(st.integers(0, 99))
    problem, limited = random_problem(seed), data.draw(st.booleans())
    policy = data.draw(
        st.sampled_from(["lookahead", "greedy", "round-robin", "best-fixed", "open-loop", "swap"])
    )
    limits = Limits(2, dwell=3, outages={0: (5, 8)}) if limited else 2
    period = data.draw(st.sampled_from([1, 5]))
    d = regulator(problem, policy, actuators=limits, steps=STEPS, architecture_period=period, **LOOPS[loop])
    for name in data.draw(st.lists(st.sampled_from(sorted(d)), min_size=1, max_size=3)):
        d.set_rate(name, data.draw(st.integers(1, 4)), data.draw(st.sampled_from([0, 0, 1, 3])))
    try:
        simulation = d.start(seed)
    except WiringError:
        return False
    result = simulation.run(STEPS + 1)
    run = Run.from_result(problem, result)
    check_plant_and_cost(problem, result, run)
    check_inner_loop(result, [("probe.command", 0)] * (loop == "probed") + [("controller.command", 0)])
    assert not (limited and run.actuators[5:8, 0].any()) and run.actuators.sum(axis=1).max() <= 2
    if loop == "output":
        check_filter(problem, result, run)
    if loop == "learning":
        check_estimate(problem, result, run)
    if "estimator" in d:
        assert len(run.estimation_error) == STEPS and isinstance(run.notes, tuple)
    return True


def test_a_slow_controllers_command_reaches_only_its_own_actuators():
    problem = random_problem(0)
    d = regulator(problem, "round-robin", actuators=2, steps=STEPS, architecture_period=5)
    d.set_rate("controller", period=2)
    result = d.run(STEPS + 1)
    assert result["actuators.active"][5].tolist() == [False, False, True, True]
    assert not result["actuators.u"][5].any() and result["actuators.u"][6, 2:].all()
    assert [(note.block, note.first) for note in result.notes] == [("actuators", 5)]


def with_block_on_the_command(block, **rate):
    d = regulator(random_problem(1), "lookahead", actuators=2, steps=STEPS, architecture_period=3)
    between = d.add("between", block, **rate)
    d.disconnect("actuators.command")
    d.connect("controller.command", between.u)
    d.connect(between.y, "actuators.command")
    return d


@pytest.mark.parametrize(
    ("block", "period", "lag"),
    [(Delay(0.0, 2), 1, 2), (Delay(0.0), 2, 2), (Hold(), 2, 0), (Function(list), 4, 0)],
)
def test_a_command_that_is_held_up_on_its_way(block, period, lag, tmp_path):
    d = with_block_on_the_command(block, period=period)
    result = d.run(STEPS + 1)
    check_inner_loop(result, [("between.y", lag), ("controller.command", 0)])
    d.run(7, checkpoint=tmp_path / "half")
    assert np.array_equal(d.run(STEPS + 1, checkpoint=tmp_path / "half")["plant.x"], result["plant.x"])


def test_a_filter_on_the_command_gets_a_note():
    notes = with_block_on_the_command(StateSpace(0.5 * np.eye(2), 0.5 * np.eye(2))).run(STEPS + 1).notes
    assert any("'between' may carry one actuator's command over" in note.message for note in notes)


def by_hand(problem, policy, task, limits=None, noise=False, **rate):
    d = Diagram()
    plant, model = d.add("plant", NetworkPlant(problem)), d.add("model", ModelSource(problem))
    designer, controller = (
        d.add("designer", Designer(policy, task), **rate),
        d.add("controller", Controller()),
    )
    selector = d.add("actuators", ActuatorSelector(problem.actuators, limits))
    d.connect(model.model, designer.model)
    d.connect(plant.x, designer.x, controller.x)
    d.connect(designer.design, controller.design, selector.design)
    d.connect(controller.command, selector.command)
    d.connect(selector.u, plant.u)
    if noise:
        d.connect(d.add("disturbance", Noise(problem.W)).y, plant.w)
    return d


@pytest.mark.parametrize("policy", [Lookahead(), Optimal()])
@pytest.mark.parametrize("limits", [1, Limits(1, running_cost=[0.1, 0, 0.3, 0])])
def test_a_slow_designer_plans_for_its_own_period(policy, limits):
    problem, limits = random_problem(2), 1 if isinstance(policy, Optimal) else limits
    future = (problem.A, problem.B) if policy.offline else None
    slow = by_hand(
        problem, policy, Task(problem.specification(6), limits, future=future), noise=True, period=3
    )
    told = simulate(problem, policy, actuators=limits, steps=6, architecture_period=3, gain_period=3)
    assert np.allclose(slow.run(7)["plant.x"], told.x)


def test_hand_wiring_says_what_is_unwired():
    problem = random_problem(3, input_limits=(-0.1, 0.1))
    task = Task(problem.specification(), 2)
    notes = " ".join(note.message for note in by_hand(problem, Greedy(), task).run(5).notes)
    assert (
        "input 'w' is unwired" in notes
        and "ActuatorSelector(problem.actuators, problem.input_limits)" in notes
    )
    assert not by_hand(problem, Greedy(), task, problem.input_limits, noise=True).run(5).notes


def test_a_slow_estimator_misses_nothing():
    problem = random_problem(4)
    d = regulator(problem, actuators=2, steps=STEPS, estimator="structured")
    d.set_rate("estimator", period=3)
    told = simulate(problem, actuators=2, steps=STEPS, estimator="structured", estimation_period=3)
    assert np.array_equal(d.run(STEPS + 1)["plant.x"], told.x)


@pytest.mark.parametrize("name", ["plant", "cost", "samples", "sensors"])
def test_a_rate_that_cannot_work_is_refused_by_name(name):
    d = regulator(random_problem(0), actuators=2, steps=STEPS, estimator="structured")
    d.set_rate(name, period=2)
    with pytest.raises(WiringError, match=f"cannot start.*'{name}'"):
        d.start()


@pytest.mark.parametrize("thinning", [{"log_every": 10}, {"log_last": 5}])
def test_a_thinned_log_has_no_cost(thinning):
    problem = Problem(0.5, x0=1)
    d = regulator(problem, actuators=1, steps=20)
    assert Run.from_result(problem, d.run(21)).cost == pytest.approx(1.1328, abs=1e-4)
    with pytest.raises(InputError, match="log_every"):
        Run.from_result(problem, d.run(21, **thinning))
