"""An argument works, or gets a clear error. None is ignored."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import netloop as nl

A = [[0.9, 0.1], [0, 0.8]]
LINE = nx.path_graph(3)


@pytest.fixture(scope="module")
def run():
    yield nl.simulate(nl.Problem.from_graph(LINE), "greedy", actuators=1, steps=3)
    plt.close("all")


def test_from_graph_takes_the_state_sizes_that_a_message_asks_for():
    def rule(graph, nodes):
        return np.eye(6) / 2

    with pytest.raises(nl.InputError, match="give state_sizes"):
        nl.Problem.from_graph(LINE, rule)
    problem = nl.Problem.from_graph(LINE, rule, state_sizes=2)
    assert (problem.n, len(problem.actuators), problem.state_sizes) == (6, 3, (2, 2, 2))
    assert nl.Problem.from_graph(LINE, "diffusion", state_sizes={1: 3}, dt=0.1).n == 5


def test_a_snapshot_of_a_run_may_show_other_values(run):
    values = [100.0, 200.0, 400.0]
    own, plain = nl.plot_snapshot(run, values=values, actuators=[2]), nl.draw_snapshot(LINE, values=values)
    assert own.actuators == (2,) and own.figure.axes[1].get_ylim() == plain.figure.axes[1].get_ylim()
    assert len(nl.plot_snapshots(run, [0, 1], values=[values, values]).panels) == 2


@pytest.mark.parametrize("initial", [np.nan, [np.nan]])
def test_a_delay_may_start_without_a_value(initial):
    d = nl.Diagram()
    d.connect(d.add("one", nl.Constant(np.ones(np.shape(initial)))).y, d.add("late", nl.Delay(initial)).u)
    with pytest.warns(RuntimeWarning, match="late.y is NaN or infinite on tick 0"):
        np.testing.assert_array_equal(d.run(3)["late.y"].ravel(), [np.nan, 1, 1])


def test_probing_reaches_the_active_inputs_of_a_function():
    run = nl.simulate(nl.Problem(A), lambda y: [0.0, 0.01], actuators=1, steps=400, probing=2.0)
    assert not run.u[:, 0].any() and run.u[:, 1].std() == pytest.approx(2, rel=0.1) and not run.notes


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda run: nl.Limits(1, outages=lambda tick: [0]), "outages must be a dict"),
        (lambda run: nl.Limits(1, outages=[(0, 1, 3)]), "outages must be a dict"),
        (lambda run: nl.Delay(0.0, np.nan), "steps of Delay"),
        (lambda run: nl.Delay(np.inf), "infinite"),
        (lambda run: nl.Sequence(3), "values of Sequence"),
        (lambda run: nl.Function(abs, inputs=2), "ports' names"),
        (lambda run: nl.Problem(A, actuator_columns=2), "actuator groups"),
        (lambda run: nl.Problem.from_graph(LINE, actuator_nodes=1), "actuator_nodes"),
        (lambda run: nl.Problem.from_graph(nl.GraphDynamics(LINE), state_sizes=2), "state_sizes already"),
        (lambda run: nl.simulate(run.problem, actuators=1, architecture_period=None), "architecture_period"),
        (lambda run: nl.simulate(run.problem, actuators=1, checkpoint=True), "checkpoint"),
        (lambda run: nl.compare(run.problem, 3, actuators=1), "policies"),
        (lambda run: nl.write_problem(run.problem, None), "name of a file"),
        (lambda run: nl.plot_snapshot(run, colour="red"), "no option 'colour'"),
        (lambda run: nl.plot_snapshots(run, 2), "ticks"),
        (lambda run: nl.plot_snapshot(run, ax=np.array([None])), "one matplotlib Axes"),
        (lambda run: nl.plot_cost(run, ax=2), "one matplotlib Axes"),
    ],
)
def test_a_wrong_kind_of_argument_is_named(run, call, words):
    with pytest.raises(nl.InputError, match=words):
        call(run)
