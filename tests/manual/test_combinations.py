"""Each cell of the manual's table of what combines, held to the code by tiny runs."""

import re
import tempfile
from contextlib import nullcontext
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from netloop import (
    POLICIES,
    Agents,
    Battery,
    Block,
    Channel,
    DutyCycle,
    Function,
    InputError,
    Limits,
    Links,
    Mobile,
    NonlinearProblem,
    Policy,
    Problem,
    Proximity,
    Quota,
    TooLargeError,
    excite,
    fit,
    online,
    regulator,
    simulate,
)

pytestmark = pytest.mark.slow

PAGE = Path(__file__).resolve().parents[2] / "docs" / "reference" / "policies.md"
LIMITED = ("plans", "clips", "reports")
A = np.array([[0.9, 0.4], [0.3, 0.8]])


class First(Policy):
    def choose(self, situation):
        return situation.actuators.nearest(range(situation.task.count))


def small(**options):
    return Problem(A, x0=[3, 1], W=1e-4, V=1e-4, **options)


def ring(n):
    step = sp.eye(n, k=1) + sp.eye(n, k=1 - n)
    return Problem(sp.csr_array(0.45 * (step + step.T) + 0.05 * sp.eye(n)), W=0.01, V=0.01)


def f(x, u, w, theta):
    return A @ np.sin(x) + u + w


def agents(graph, **options):
    return NonlinearProblem.from_agents(
        graph,
        lambda x, u, pull: pull + u - 0.1 * x,
        lambda own, other: np.sin(other - own),
        states=1,
        dt=0.5,
        x0=[0, 0],
        W=1e-4,
        V=1e-4,
        **options,
    )


CARS = Agents([[0, 1], [-1, -1]], [0, 1], coupling=[[0, 0], [1, 1]])
PUMPED = Problem.from_graph(
    nx.path_graph(2), CARS, dt=0.5, actuator_edges=[(0, 1)], actuator_nodes=[0], W=1e-4, V=1e-4
)

# For each column, its problems and the options of their runs.
CASES = {
    "sensors": [(each, {"sensors": 1}) for each in (small(), PUMPED)],
    "device limits": [
        (small(), {"actuators": Limits(1, 2, running_cost=0.1, dwell=2)}),
        (small(), {"actuators": Limits(0, 2, rules=[Battery(2), DutyCycle(1, 2)])}),
        (small(), {"actuators": Limits(1, rules=[Mobile(nx.path_graph(2)), Quota([0, 1], least=1)])}),
    ],
    "reference, load": [(small(reference=1), {}), (small(load=0.1), {})],
    "input limits, on/off": [(small(input_limits=([-0.1, -9], [high, 9])), {}) for high in (9, -0.1)],
    "state, output limits": [(small(state_limits=(-0.1, 0.1)), {}), (small(output_limits=(-0.1, 0.1)), {})],
    "rate limits": [(small(rate_limits=([-0.1, -9], 9)), {})],
    "delay, rate cost": [(small(delay=1), {}), (small(rate_cost=1), {})],
    "holding": [(small(idle="hold"), {})],
    "nonlinear": [
        (NonlinearProblem(f, states=2, W=1e-4), {}),
        (agents(nx.path_graph(2)), {}),
        (agents(Proximity(2, 2.0), position=0), {}),
    ],
    "sparse solver": [(small(), {"solver": "sparse"})],
    "links": [(each, {"links": Links(hops=1)}) for each in (small(), PUMPED)],
    "channels": [
        (small(), {"sensor_channel": Channel(0.3, delay=(0, 1)), "actuator_channel": Channel(0.3, buffer=2)}),
        (small(), {"sensors": 1, "actuator_channel": Channel(0.3, delay=1, acknowledged=False)}),
    ],
}


def table():
    """For each policy and estimator: the options that select it, and its cells by column."""
    lines = [line for line in PAGE.read_text(encoding="utf-8").splitlines() if line.startswith("| ")]
    (_, *columns), *rows = (re.sub(r"\[(.*?)\]\(.*?\)", r"\1", line)[2:-2].split(" | ") for line in lines)
    for names, *cells in rows:
        row = dict(zip(columns, cells, strict=True))
        for name in re.findall(r"`(.*?)`", names):
            is_estimator = names.startswith("estimator")
            yield name, {"policy": "one-step", "estimator": name} if is_estimator else {"policy": name}, row
        if "your own" in names:
            yield "your own", {"policy": First()}, row


CHOICES = {name: choice for name, choice, _ in table()}
ROWS = {name: row for name, _, row in table()}
ESTIMATORS = [name for name, choice in CHOICES.items() if "estimator" in choice]


def cells(holds):
    return [(name, column) for name, row in ROWS.items() for column in row if holds(column, row[column])]


def chosen(name, options):
    """An estimator is tried under a policy that takes the options."""
    return (
        CHOICES[name] | ({"policy": "local"} if "links" in options and name in ESTIMATORS else {}) | options
    )


def run(name, problem, **options):
    return simulate(problem, **{"actuators": 1, "steps": 2, **chosen(name, options)})


def test_the_table_has_every_policy_and_only_known_words():
    assert set(ROWS) - set(ESTIMATORS) == {*POLICIES, "your own"}
    for row in ROWS.values():
        assert list(row) == [*CASES, "most states"]
        assert all(re.fullmatch(r"yes|no|plans|clips|reports|[\d,]+", row[column]) for column in CASES)
        assert re.fullmatch(r"any|few|[\d,]+", row["most states"])


@pytest.mark.parametrize(
    ("name", "column"), cells(lambda column, cell: column in CASES and cell not in LIMITED)
)
def test_it_runs_or_is_refused(name, column):
    for problem, options in CASES[column]:
        with pytest.raises(InputError) if ROWS[name][column] == "no" else nullcontext():
            assert np.isfinite(run(name, problem, **options).cost)


@pytest.mark.parametrize(("name", "column"), cells(lambda _, cell: cell in LIMITED))
def test_only_a_plan_changes_the_other_input(name, column):
    free = run(name, small(), actuators=2).u[0]
    for problem, _ in CASES[column]:
        limited = run(name, problem, actuators=2).u[0]
        assert (abs(limited[1] - free[1]) > 0.02) == (ROWS[name][column] == "plans")
        assert column == "state, output limits" or limited[0] == pytest.approx(-0.1, abs=1e-4)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_takes_every_estimator(policy, estimator):
    assert np.isfinite(run(policy, small(), estimator=estimator).cost)


@pytest.mark.parametrize(("name", "column"), cells(lambda _, cell: cell[0].isdigit()))
def test_a_size_is_the_last_that_is_accepted(name, column):
    most = int(ROWS[name][column].replace(",", ""))
    options = {"actuators": 1, "steps": 1, "sensors": 1 if column == "sensors" else None, **CHOICES[name]}
    regulator(ring(most), **options)
    with pytest.raises(TooLargeError):
        regulator(ring(most + 1), **options)


@pytest.mark.parametrize(("name", "column"), cells(lambda _, cell: cell in ("any", "few")))
def test_sizes_without_a_number(name, column):
    if ROWS[name][column] == "any":
        assert np.isfinite(run(name, ring(2000), steps=1).cost)
    else:
        with pytest.raises(TooLargeError):
            run(name, ring(50), actuators=10)


class Fading(Block):
    """It has a state, and draws."""

    inputs = ("u",)

    def start(self, ctx):
        return 1.0

    def output(self, ctx, share, u):
        return share * u

    def update(self, ctx, share, u):
        return share * ctx.rng.uniform(0.5, 1)


@st.composite
def combinations(draw):
    name, column = draw(st.sampled_from(cells(lambda column, cell: column in CASES and cell != "no")))
    problem, options = draw(st.sampled_from(CASES[column]))
    return problem, {"actuators": 1, "steps": 4, "seed": draw(st.integers(0, 9)), **chosen(name, options)}


@settings(max_examples=120)
@given(combinations(), st.data())
def test_a_block_that_changes_nothing_may_be_put_into_any_wire(combination, data):
    problem, options = combination

    def edit(d):
        sink, source = data.draw(st.sampled_from(sorted(d._wires.items(), key=str)))
        d.insert(
            "same", Function(lambda u: u), **data.draw(st.sampled_from([{"before": sink}, {"after": source}]))
        )

    plain, edited = simulate(problem, **options), simulate(problem, **options, edit=edit)
    assert (
        np.array_equal(plain.x, edited.x) and np.array_equal(plain.u, edited.u) and plain.cost == edited.cost
    )


@settings(max_examples=120)
@given(combinations(), st.sampled_from(["actuators.command", "actuators.u", "plant.u", "sensors.readings"]))
def test_an_edit_does_online_what_it_does_in_a_simulation(combination, port):
    problem, options = combination
    assume("actuator_channel" not in options)  # online, the real link does the losing

    def edit(d):
        d.insert("fading", Fading(), **{"after" if port == "actuators.u" else "before": port})
        d.output("read", "plant.y" if "sensors" in options else "plant.x")

    simulated, loop = simulate(problem, **options, edit=edit), online(problem, **options, edit=edit)
    assert np.array_equal([loop.step(each).u for each in simulated.result["read"][:-1]], simulated.u)
    assert np.array_equal(simulated.u, simulated.commanded) == (
        port[-2:] != ".u" or not simulated.u[1:].any()
    )


@given(
    seed=st.integers(0, 10**6),
    sensors=st.sampled_from([None, 1, 2]),
    is_fitted=st.booleans(),
    period=st.sampled_from([1, 3]),
    channel=st.sampled_from([None, Channel(0.2, delay=(0, 1))]),
    saved=st.integers(5, 35),
)
@settings(max_examples=30, deadline=None, derandomize=True)
@pytest.mark.filterwarnings("ignore")
def test_a_drifting_load_and_a_stuck_sensor_combine_with_failures_and_checkpoints(
    seed, sensors, is_fitted, period, channel, saved
):
    rng, plant = np.random.default_rng(seed), 0.4 * A
    loads = lfilter([1], [1, -0.97], 0.1 * rng.standard_normal((240, 2)), axis=0)
    noise, model = 0.01 * rng.standard_normal((40, 2)), Problem(plant, W=0.01, V=1e-4, R=0.1)
    if is_fitted:
        logged = Problem(plant, w=loads[40:], V=1e-4)
        log = excite(logged, 199, controller=lambda y: -0.2 * y, dither=1, seed=seed)
        model = fit(*log, order="auto", reference=0, R=0.1, V=1e-4)
    options = {"estimator": "adaptive", "estimation_period": period, "sensor_channel": channel}
    options |= {"actuators": 2, "sensors": sensors}

    def driven(loop, x, until):
        for tick in range(loop.tick, until):
            if tick == 20:
                loop.failed(actuators=[0])
            y = np.where([False, tick >= 12], 0.5, x + noise[tick])
            x = plant @ x + loop.step(y).u + loads[tick]
        return x

    loop = online(model, "one-step", **options)
    x = driven(loop, np.zeros(2), saved)
    with tempfile.TemporaryDirectory() as folder:
        loop.save(path := Path(folder, "loop.checkpoint"))
        resumed = online(model, "one-step", resume=path, **options)
    last = driven(loop, x, 40)
    assert np.array_equal(last, driven(resumed, x, 40)) and np.abs(last).max() < 20
