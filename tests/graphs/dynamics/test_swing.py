import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from blocks import Problem, simulate
from graphs import GraphDynamics, InputError, Swing, ieee_grid
from scenarios import power_grid


def test_one_step_equals_the_integrated_equation_and_energy_is_conserved():
    graph = nx.Graph([("a", "b", {"weight": 3.0}), ("b", "c", {"weight": 40.0})])
    L, M, D = nx.laplacian_matrix(graph).toarray(), np.array([1.0, 0.1, 2.0]), np.array([0.0, 0.3, 0.1])
    inertia, damping = dict(zip("abc", M, strict=True)), dict(zip("abc", D, strict=True))
    dynamics = GraphDynamics(graph, Swing(inertia=inertia, damping=damping, dt=0.7))
    x, u = np.arange(6.0) ** 2, np.array([1.0, -2.0, 0.5])

    def rates(_, state):
        return np.column_stack([state[1::2], (u - D * state[1::2] - L @ state[::2]) / M]).ravel()

    expected = solve_ivp(rates, (0, 0.7), x, rtol=1e-11, atol=1e-11).y[:, -1]
    assert np.allclose(dynamics.matrix(0) @ x + dynamics.input_matrix(0) @ u, expected, rtol=1e-7)
    lossless = GraphDynamics(graph, Swing(inertia=inertia, damping=0))
    A, Q = lossless.matrix(0), lossless.state_weight(0)
    assert np.allclose(A.T @ Q @ A, Q)


@pytest.mark.parametrize("policy", ["best-fixed", "greedy", "lookahead"])
def test_the_common_angle_of_each_island_is_left_alone(policy):
    x0 = np.array([5.0, 0, 5, 0, 5, 0, -2, 0, -2, 0])
    problem = Problem.from_graph(nx.Graph([(0, 1), (1, 2), (3, 4)]), "swing", x0=x0, W=0)
    run = simulate(problem, policy, actuators=1, steps=12)
    assert np.allclose(run.x, x0) and abs(run.cost) < 1e-9 and not run.diverged


def test_swing_refuses_what_makes_no_sense():
    with pytest.raises(InputError, match="cannot be scaled"):
        GraphDynamics(nx.path_graph(2), "swing", radius=1.2)
    with pytest.raises(InputError, match="inertia has no value for the node 1"):
        GraphDynamics(nx.path_graph(2), Swing(inertia={0: 1}))


@pytest.mark.parametrize(("buses", "lines"), [(39, 46), (118, 179), (300, 409)])
def test_the_ieee_grids_match_pypowers_own_susceptances(buses, lines):
    case = getattr(pytest.importorskip(f"pypower.case{buses}"), f"case{buses}")()
    grid, numbers = ieee_grid(buses), case["bus"][:, 0].astype(int).tolist()
    assert (len(grid), grid.number_of_edges()) == (buses, lines)
    assert sum(injection for _, injection in grid.nodes(data="injection")) == pytest.approx(0, abs=1e-9)
    expected = np.zeros((buses, buses))
    for branch in case["branch"]:
        ends = [numbers.index(int(bus)) for bus in branch[:2]]
        expected[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / (branch[3] * (branch[8] or 1))
    ours = nx.laplacian_matrix(grid, numbers).toarray()
    assert np.linalg.eigvalsh(ours)[0] > -1e-9 and (np.linalg.eigvalsh(expected)[0] < -1) == (buses == 300)
    # Seen from every bus but the capacitor's own, the network is unchanged.
    others = np.array(numbers) != 1201
    assert np.allclose(*(np.linalg.inv(L[1:, 1:])[np.ix_(others[1:], others[1:])] for L in (ours, expected)))


@pytest.mark.slow
@pytest.mark.parametrize(("power", "left"), [(np.inf, 0.02), (0.5, 0.03)])
def test_moving_batteries_damp_the_swing_after_a_trip(monkeypatch, power, left):
    monkeypatch.setattr(power_grid, "POWER", power)
    pytest.importorskip("pypower")
    experiment = power_grid.experiment(buses=39)
    runs, graph = experiment.run(), experiment.problem.graph
    assert [len(power_grid.tripped_lines(graph, tick)) for tick in (0, 9, 36, 63)] == [0, 1, 2, 3]
    assert runs["lookahead"].cost < runs["best-fixed"].cost
    assert runs["lookahead"].stage_cost[25:36].max() < left * runs["lookahead"].stage_cost[9]
    assert all(np.abs(run.u).max() <= power for run in runs.values())


@pytest.mark.parametrize("buses", [39, 118, 300])
def test_a_trip_takes_out_one_circuit_and_never_a_transformer(buses):
    case = getattr(pytest.importorskip(f"pypower.case{buses}"), f"case{buses}")()
    voltage, pairs_left = dict(case["bus"][:, [0, 9]]), 0
    for seed in range(6):
        rng, grid = np.random.default_rng(seed), ieee_grid(buses)
        for _ in range(3):
            before, grid = grid, power_grid.after_a_trip(grid, rng)
            lost = nx.to_numpy_array(before) - nx.to_numpy_array(grid)
            ((i, j),) = np.argwhere(np.triu(lost))
            ends = {list(grid)[i], list(grid)[j]}
            lines = [branch for branch in case["branch"] if set(branch[:2]) == ends and not branch[8]]
            assert any(lost[i, j] == pytest.approx(1 / line[3]) for line in lines)
            assert len({voltage[bus] for bus in ends}) == 1 and nx.is_connected(grid)
            pairs_left += grid.has_edge(*ends)
    assert pairs_left or buses != 118
