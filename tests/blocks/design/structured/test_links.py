"""A communication pattern is kept, or refused by name."""

import copy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import links as benchmark
from blocks import (
    InputError,
    Law,
    Limits,
    Links,
    Local,
    NonlinearProblem,
    Policy,
    Problem,
    Result,
    online,
    simulate,
)
from graphs import TimeVaryingGraph

CHAIN, ONE_HOP = nx.path_graph(8), Links(hops=1)


class Ends(Policy):
    def choose(self, situation):
        return [0, 7]


def chain(**options):
    return Problem.from_graph(CHAIN, radius=0.95, **{"W": 0.1, "X0": 1, **options})


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["fixed", "best-fixed", "all", "gramian", "local", Ends()]),
    st.sampled_from(
        [Links(hops=0), ONE_HOP, Links(most=5), Links(hops=2, delay=1), Links(allowed=nx.star_graph(7))]
    ),
    st.sampled_from(
        [{}, {"reference": 1, "load": 0.2}, {"rate_cost": 1}, {"delay": 1}, {"Q": np.logspace(-3, 3, 8)}]
    ),
    st.sampled_from(["dense", "sparse"]),
)
def test_an_input_does_not_change_with_a_state_outside_its_pattern(seed, policy, links, features, solver):
    problem, rng = chain(**features), np.random.default_rng(seed)
    options = {"actuators": 8 if policy == "local" else 2, "links": links, "steps": 4}
    options["solver"] = "dense" if links.most else solver
    used, loop = simulate(problem, policy, **options).links(0), online(problem, policy, **options)
    assert links.most is None or len(used) <= links.most
    assert links.hops is None or all(abs(node - actuator) <= links.hops for node, actuator in used)
    twin, path, node = copy.deepcopy(loop), rng.standard_normal((3, 8)), int(rng.integers(8))
    for tick, x in enumerate(path):
        changed = loop.step(x).u != twin.step(x + (np.arange(8) == node)).u
        told = {
            actuator for each, actuator in used if each == node and (tick >= links.delay or actuator == node)
        }
        assert set(np.flatnonzero(changed)) <= told


def test_without_a_coordinator_a_distant_state_changes_nothing_and_k_holds_on_average():
    problem = benchmark.weighted(nx.path_graph(30), 1.05)
    loop = online(problem, Local(False), actuators=6, links=ONE_HOP)
    twin, counts = copy.deepcopy(loop), []
    for x in np.random.default_rng(0).standard_normal((150, 30)):
        decision = loop.step(x)
        assert np.array_equal(decision.u[4:], twin.step(x + 9 * (np.arange(30) == 0)).u[4:])
        counts.append(len(decision.actuators))
    assert np.mean(counts) == pytest.approx(6, abs=0.4) and len(set(counts)) > 1


@pytest.mark.parametrize(
    "plant",
    ["chain", *(pytest.param(each, marks=pytest.mark.slow) for each in ("grid", "geometric", "springs"))],
)
def test_one_hop_is_nearly_as_good_as_centralised_planning(plant):
    fixed, local, alone = benchmark.over_lookahead(benchmark.four_plants()[plant], range(2)).mean(axis=0)
    assert local <= (1.15 if plant == "springs" else 1.05) and local < fixed and alone <= 1.3


@pytest.mark.parametrize("policy", ["local", "all"])
def test_a_link_that_the_graph_loses_is_dropped_at_once(policy):
    graph = TimeVaryingGraph([nx.cycle_graph(6)] * 3 + [nx.path_graph(6)] * 3)
    periods = {"architecture_period": 5, "gain_period": 5}
    run = simulate(
        Problem.from_graph(graph, radius=0.9), policy, actuators=6, links=ONE_HOP, steps=6, **periods
    )
    assert (5, 0) in run.links(2) and (5, 0) not in run.links(3) and (1, 0) in run.links(3)


def test_hops_are_counted_before_sampling():
    run = simulate(benchmark.springs(5), "all", actuators=5, links=ONE_HOP, steps=1)
    assert len(run.links(0)) == 13
    bare = Problem.from_continuous(-np.eye(4) + np.eye(4, k=1), dt=0.5)
    assert simulate(bare, "fixed", actuators=1, links=ONE_HOP, steps=1).links(0) == [(0, 0), (1, 0)]


@pytest.mark.parametrize("policy", ["local", "all"])
@pytest.mark.parametrize("links", [ONE_HOP, Links(hops=1, delay=2)])
def test_it_reaches_the_cheapest_steady_state(policy, links):
    problem = chain(reference=np.arange(8), load=0.3, W=0, R=0.5)
    local, central = (
        simulate(problem, each, actuators=8, links=own, steps=80)
        for each, own in ((policy, links), ("all", None))
    )
    assert np.allclose(local.x[40], central.x[40], atol=1e-4)


def test_local_works_round_a_valve_that_is_stuck_open():
    problem = Problem(0.8, [[1, 1]], x0=[0], reference=5, R=1e-3, idle="hold")
    run = simulate(problem, "local", actuators=Limits(1, outages={0: (10, None)}), links=ONE_HOP, steps=60)
    assert run.u[-1, 0] > 0.1 and run.x[50, 0] == pytest.approx(5, abs=0.01) and not run.notes


def test_local_keeps_limits_on_inputs_and_devices_and_learns():
    limits = Limits(
        1, 3, dwell=2, required=[7], forbidden=[0], outages={3: (5, 15)}, max_changes=1, running_cost=0.01
    )
    problem = chain(input_limits=(-0.4, 0.2))
    run = simulate(
        problem,
        "local",
        actuators=limits,
        links=ONE_HOP,
        estimator="structured",
        estimation_period=5,
        steps=30,
    )
    assert run.actuators[:, 7].all() and not run.actuators[:, 0].any() and not run.actuators[5:15, 3].any()
    assert (
        -0.4 <= run.u.min() <= run.u.max() <= 0.2
        and run.switches
        and run.estimation_error[-1] < run.estimation_error[0]
    )


def test_a_run_with_links_resumes_and_its_result_is_stored(tmp_path):
    options = {"actuators": 2, "links": Links(most=14, delay=1), "estimator": "load"}
    loop, path = online(chain(), Local(False), **options), np.random.default_rng(0).standard_normal((4, 8))
    for x in path[:2]:
        loop.step(x)
    loop.save(tmp_path / "loop")
    resumed = online(chain(), Local(False), resume=tmp_path / "loop", **options)
    assert all(np.array_equal(loop.step(x).u, resumed.step(x).u) for x in path[2:])
    with pytest.raises(InputError, match="cannot be opened"):
        online(chain(), Local(False), resume=tmp_path / "loop", **options | {"links": Links(most=9, delay=1)})
    run = simulate(chain(), "local", actuators=2, links=ONE_HOP, steps=3)
    run.result.save(tmp_path / "result")
    assert Result.load(tmp_path / "result")["links.pattern"][1].matrix.nnz == 22


def stored_loop(**more):
    return online(chain(), "local", actuators=2, links=Links(hops=1, delay=1), gain_period=9, **more)


def test_a_stored_loop_with_links_resumes():
    """It was saved after two steps at x = [0, ..., 7], and is never written again."""
    resumed, unbroken = (
        stored_loop(resume=Path(__file__).parent / "stored" / "local-3.checkpoint"),
        stored_loop(),
    )
    expected = [unbroken.step(np.arange(8)).u for _ in range(4)][2:]
    assert np.allclose([resumed.step(np.arange(8)).u for _ in range(2)], expected, atol=1e-3)


def test_a_users_own_gain_is_checked():
    class Own(Ends):
        def __init__(self, far):
            self.far = far

        def laws(self, situation, actuators):
            return [Law(0.5 * np.eye(8)[[0, 7]] + self.far * np.eye(8)[[3, 7]])]

    assert simulate(chain(), Own(0), actuators=2, links=ONE_HOP, steps=2).links(0) == [(0, 0), (7, 7)]
    with pytest.raises(Exception, match="uses what its actuators' links do not carry"):
        simulate(chain(), Own(0.1), actuators=2, links=ONE_HOP, steps=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(
            ({"policy": each}, "policy 'local'")
            for each in ("lookahead", "one-step", "greedy", "swap", "random", np.negative)
        ),
        ({"sensors": 2}, "state feedback"),
        ({"links": 1}, "must be a Links"),
        ({"links": Links(hops=-1)}, "hops"),
        ({"links": Links(allowed=np.ones((3, 3)))}, r"actuators x nodes.*\(8, 8\)"),
        ({"links": Links(allowed=nx.DiGraph([("z", 0)]))}, "'z', which is no node"),
        ({"links": Links(most=5), "solver": "sparse"}, "dense solver"),
        ({"policy": Local(False), "actuators": Limits(2, max_changes=1)}, "max_changes"),
        ({"policy": "fixed", "problem": chain(idle="hold")}, "idle='hold'"),
        (
            {"problem": NonlinearProblem(lambda x, u, w, theta: np.sin(x) + u, states=2)},
            "linearise_at='origin'",
        ),
    ],
)
def test_what_cannot_keep_to_links_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        simulate(
            **{"problem": chain(), "policy": "local", "actuators": 2, "links": ONE_HOP, "steps": 2, **options}
        )
