"""Networks of agents against the Kronecker form, SciPy's integrators and plain loops over the edges."""

import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime
from scipy.signal import cont2discrete
from scipy.spatial.distance import pdist, squareform

from blocks import Channel, InputError, Links, NonlinearProblem, Problem, online, regulator, simulate
from blocks.arrays import dense
from graphs import Agents, Proximity, TimeVaryingGraph


def drawn_graph(rng, count, directed):
    graph = nx.gnp_random_graph(count, 0.5, int(rng.integers(999)), directed)
    nx.set_edge_attributes(graph, {edge: rng.uniform(0.2, 1) for edge in graph.edges}, "weight")
    return graph


@settings(max_examples=15)
@given(st.integers(0, 999), st.booleans(), st.sampled_from([None, 0.3]))
def test_linear_agents_are_the_kronecker_form(seed, directed, dt):
    rng = np.random.default_rng(seed)
    graphs, (A, G), B = (
        [drawn_graph(rng, 4, directed) for _ in "ab"],
        rng.standard_normal((2, 3, 3)),
        rng.standard_normal((3, 2)),
    )
    problem = Problem.from_graph(
        TimeVaryingGraph(graphs, hold=5), Agents(A, B, G), dt=dt, actuator_nodes=[3, 1]
    )
    for tick, graph in zip((4, 5), graphs, strict=True):
        pulls = nx.to_numpy_array(graph).T
        whole = (
            np.kron(np.eye(4), A) + np.kron(pulls - np.diag(pulls.sum(axis=1)), G),
            np.kron(np.eye(4)[:, [1, 3]], B),
        )
        whole = whole if dt is None else cont2discrete((*whole, np.eye(12), np.zeros((12, 4))), dt)[:2]
        assert np.allclose(dense(problem.A.at(tick)), whole[0]) and np.allclose(
            dense(problem.B.at(tick)), whole[1]
        )
    assert problem.actuators.labels == (1, 3) and problem.actuators.widths.tolist() == [2, 2]


CARS = Agents([[0, 1], [0, 0]], [0, 1], [[0, 0], [1, 2]])


def test_what_is_given_for_one_agent_serves_for_all():
    x0 = [[1, 2], [3, 4], [5, 6]]
    problem = Problem.from_graph(
        nx.path_graph(3), CARS, Q=[[2, 1], [1, 3]], W=[0, 1], x0=x0, reference=[0, 7]
    )
    assert np.array_equal(dense(problem.Q.at(0)), np.kron(np.eye(3), [[2, 1], [1, 3]]))
    assert problem.W.diagonal().tolist() == [0, 1] * 3 and problem.x0.tolist() == [1, 2, 3, 4, 5, 6]
    assert np.ravel(problem.reference.at(0)).tolist() == [0, 7] * 3
    for wrong, words in (
        ((np.eye(2), [1, 2, 3], 1), r"B of Agents must have shape \(2, 1\)"),
        ((np.eye(2), 1, [1, 2]), "coupling"),
    ):
        with pytest.raises(InputError, match=words):
            Agents(*wrong)


def test_an_actuator_on_an_edge_moves_a_flow_while_the_edge_is_there():
    graphs = TimeVaryingGraph([nx.path_graph("abc"), nx.Graph(["ab", "ac"])], hold=3)
    problem = Problem.from_graph(graphs, "diffusion", actuator_edges=[("b", "a"), ["b", "c"]], x0=[3, 0, -3])
    assert problem.actuators.labels == (("b", "a"), ("b", "c"))
    assert problem.B.at(0).T.tolist() == [[1, -1, 0], [0, -1, 1]] and problem.B.at(3).T.tolist() == [
        [1, -1, 0],
        [0, 0, 0],
    ]
    run = simulate(problem, actuators=1, steps=6)
    assert run.active_actuators(4) == [("b", "a")] and set(run.graph(3).edges) == {("a", "b"), ("a", "c")}
    both = Problem.from_graph(nx.path_graph(3), CARS, actuator_edges=[(0, 1)], actuator_nodes=[2])
    assert both.actuators.labels == (2, (0, 1)) and both.B.at(0).T.tolist() == [
        [0, 0, 0, 0, 0, 1],
        [0, -1, 0, 1, 0, 0],
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"actuator_edges": [(0, 2)]}, "no such edge"),
        ({"actuator_edges": (0, 1)}, "list of pairs"),
        ({"actuator_edges": [(0, 1), (0, 1)]}, "twice"),
        ({"actuator_edges": []}, "empty"),
        ({"actuator_edges": [(0, 1)], "B": np.eye(3)}, "not both"),
        ({"actuator_edges": [(0, 1)], "state_sizes": [1, 2, 1]}, "differ in size"),
    ],
)
def test_bad_edges_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        Problem.from_graph(nx.path_graph(3), **options)


def node(x, u, pull):
    return np.column_stack(
        [x[:, 1] + pull[:, 1], -np.sin(x[:, 0]) + pull[:, 0] + (1 + 0.3 * x[:, 1]) * u[:, 0]]
    )


def edge(own, other):
    return np.column_stack([np.sin(other[:, 0] - own[:, 0]), 0.1 * np.tanh(other[:, 1]) * own[:, 0]])


def by_loops(graph, x, u):
    x, pull = x.reshape(-1, 2), np.zeros((len(graph), 2))
    for source, target, weight in graph.to_directed().edges(data="weight", default=1):
        pull[target] += weight * edge(x[[target]], x[[source]])[0]
    return node(x, u[:, None], pull).ravel()


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.sampled_from(["fixed", "directed", "changing", "proximity"]),
    st.sampled_from([None, 0.05, 0.8]),
)
def test_nonlinear_agents_follow_their_equations_and_have_their_derivatives(seed, kind, dt):
    rng = np.random.default_rng(seed)
    x, u, graph = rng.standard_normal(10), rng.standard_normal(5), drawn_graph(rng, 5, kind == "directed")
    given = TimeVaryingGraph([nx.path_graph(5), graph], hold=2) if kind == "changing" else graph
    if kind == "proximity":
        given, graph = (
            Proximity(5, 0.8),
            nx.Graph((squareform(pdist(x[::2, None])) <= 0.8) & ~np.eye(5, dtype=bool)),
        )
    problem = NonlinearProblem.from_agents(given, node, edge, states=2, dt=dt, position=0, load=[0, 0.1])

    def later(point):
        if dt is None:
            return by_loops(graph, point[:10], point[10:]) + [0, 0.1] * 5
        return solve_ivp(
            lambda t, x: by_loops(graph, x, point[10:]) + [0, 0.1] * 5,
            (0, dt),
            point[:10],
            "DOP853",
            rtol=1e-11,
            atol=1e-12,
        ).y[:, -1]

    assert np.allclose(problem.predict(2, x, u), later(np.append(x, u)), rtol=0, atol=1e-6)
    if dt != 0.8:
        assert np.allclose(
            np.hstack(problem.derivatives(2, x, u)),
            approx_fprime(np.append(x, u), later, 1e-7),
            atol=3e-4 if dt else 1e-5,
        )


def test_a_large_network_has_sparse_derivatives():
    ring, x = nx.cycle_graph(300), np.random.default_rng(0).standard_normal(600)
    problem, step = NonlinearProblem.from_agents(ring, node, edge, states=2, dt=0.05), 1e-6 * x[::-1]
    A, B = problem.derivatives(0, x)
    moved = problem.predict(0, x + step, step[:300]) - problem.predict(0, x, np.zeros(300))
    assert A.nnz < 20 * 600 and np.allclose(A @ step + B @ step[:300], moved, atol=2e-9)


def test_a_linear_ode_is_sampled_as_the_linear_problem_is():
    A, B, options = (
        np.array([[0, 1], [-2, -0.5]]),
        np.array([[0], [1]]),
        {"dt": 0.2, "W": [0, 3], "V": 2, "Q": 4, "load": [0, 1]},
    )
    found = NonlinearProblem.from_continuous(
        lambda x, u, w, theta: A @ x + B @ u + w, states=2, inputs=1, **options
    )
    exact = Problem.from_continuous(A, B, **options)
    for name in ("A", "B", "Q", "R", "load"):
        assert np.allclose(getattr(found, name).at(0), getattr(exact, name).at(0), atol=1e-6)
    assert np.allclose(found.W, exact.W) and np.allclose(found.V, exact.V) and found.dt == 0.2
    rng, x = np.random.default_rng(0), np.zeros(2)
    pushes = [found.advance(0, x, x[:1], found.disturbance(rng)) for _ in range(600)]
    assert np.var(pushes, axis=0)[1] == pytest.approx(exact.W[1, 1], rel=0.15)


def test_a_stiff_ode_is_followed_too():
    def f(x, u, w, mu):
        return [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0] + u[0]]

    problem = NonlinearProblem.from_continuous(f, states=2, inputs=1, dt=2.0, theta=300, reference=[2, 0])
    exact = solve_ivp(lambda t, x: f(x, [0.5], 0, 300), (0, 2), [2, 1], "Radau", rtol=1e-10, atol=1e-12).y[
        :, -1
    ]
    assert np.allclose(problem.predict(0, np.array([2.0, 1]), np.array([0.5])), exact, atol=1e-6)


@pytest.mark.parametrize(
    "jacobian",
    [lambda x, u, theta: (theta + u, x), lambda x, theta, u=None: (theta + u, x), lambda a, b, c: (c + b, a)],
)
def test_a_jacobian_may_depend_on_the_input(jacobian):
    problem = NonlinearProblem(lambda x, u, w, theta: (theta + u) * x, states=1, theta=0.5, jacobian=jacobian)
    assert np.ravel(problem.derivatives(0, np.array([3.0]), np.array([2.0]))).tolist() == [2.5, 3]


def test_a_graph_may_have_several_states_for_each_node():
    problem = NonlinearProblem(
        lambda x, u, w, theta: x + np.repeat(u, 2), states=6, inputs=3, graph=nx.path_graph("abc")
    )
    assert problem.state_sizes == (2, 2, 2) and problem.actuators.labels == problem.sensors.labels == (
        "a",
        "b",
        "c",
    )


def flying(x, u, pull):
    return np.hstack([x[:, 2:], pull + u])


def aligning(own, other):
    return (other - own)[:, 2:] / np.linalg.norm((other - own)[:, :2], axis=1, keepdims=True).clip(0.5)


def flock(**options):
    options = {"X0": [2, 2, 0.3, 0.3], "Q": [0, 0, 1, 1], "reference": [0, 0, 1, 0], "dt": 0.2, **options}
    return NonlinearProblem.from_agents(
        Proximity(6, 1.5), flying, aligning, states=4, inputs=2, position=(0, 1), **options
    )


def test_a_flocks_graph_is_that_of_its_positions_and_leaders_steer_it():
    run = simulate(pickle.loads(pickle.dumps(flock())), "one-step", actuators=2, steps=40)
    edges = set()
    for tick in (0, 7, 40, -2):
        places, graph = run.x[tick].reshape(6, 4)[:, :2], run.graph(tick)
        assert np.array_equal(nx.to_numpy_array(graph) + np.eye(6), squareform(pdist(places)) <= 1.5)
        assert np.array_equal([graph.nodes[each]["pos"] for each in graph], places)
        edges.add(frozenset(graph.edges))
    assert len(edges) > 1 and np.abs(run.x[-1].reshape(6, 4)[:, 2:] - [1, 0]).max() < 0.2
    assert not run.diverged and not [each for each in run.notes if each.block != "designer"]
    with pytest.raises(InputError, match="40 steps"):
        run.graph(41)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_agents_work_with_channels_sensors_learning_a_checkpoint_and_online(tmp_path):
    problem = NonlinearProblem.from_agents(
        nx.path_graph(3),
        node,
        edge,
        states=2,
        dt=0.2,
        W=0.01,
        V=0.01,
        sensor_nodes=[0, 2],
        actuator_nodes=[0, 1],
    )
    options = {
        "policy": "one-step",
        "actuators": 1,
        "sensors": 1,
        "estimator": "adaptive",
        "sensor_channel": Channel(0.2, delay=(0, 1)),
    }
    d = regulator(problem, **options, actuator_channel=Channel(0.2))
    begun = d.start(log=["plant.x"])
    begun.run(3)
    begun.save(tmp_path / "run")
    assert np.array_equal(d.resume(tmp_path / "run").run(3)["plant.x"], d.run(6)["plant.x"])
    loop = online(problem, **options)
    loop.failed(actuators=[0])
    assert loop.step({loop.sensors[0]: [1.0, 0.0]}).actuators == [1] and problem.sensors.labels == (0, 2)


def test_links_are_counted_on_the_agents_graph():
    options = {"actuators": 1, "links": Links(hops=1), "steps": 2}
    at_rest = NonlinearProblem.from_agents(
        nx.path_graph(4), node, edge, states=2, dt=0.2, linearise_at="origin"
    )
    for problem in (at_rest, Problem.from_graph(nx.path_graph(4), CARS, dt=0.2)):
        assert simulate(problem, "fixed", **options).links(0) == [(0, 0), (1, 0)]
    with pytest.raises(InputError, match="Proximity"):
        simulate(flock(linearise_at="origin"), "fixed", **options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"node": lambda x, u, pull: x.T}, r"node gave shape \(2, 3\), but must give \(3, 2\)"),
        ({"edge": lambda own, other: own.T}, r"edge gave shape \(2, 4\), but must give \(4,\) or \(4, k\)"),
        ({"edge": lambda own, other: own[:, 5]}, r"edge failed.*\(4, 2\)"),
        ({"node": lambda x, u: x}, "node failed"),
        ({"node": lambda x, u, pull: x - x.mean(axis=0)}, "node lets one row change another"),
        ({"edge": lambda own, other: 1 / (own - other)}, "agents are apart"),
        ({"position": 2}, "from 0 to 1"),
        ({"graph": Proximity(3, 1.0)}, "position="),
        ({"theta": 1}, "no theta"),
        ({"radius": 1}, "radius"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bad_functions_and_options_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        NonlinearProblem.from_agents(
            **{"graph": nx.path_graph(3), "node": node, "edge": edge, "states": 2, **changes}
        )
