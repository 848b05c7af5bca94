import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from graphs import RULES, Adjacency, Diffusion, Epidemic, GraphDynamics, InputError, Rule, TimeVaryingGraph
from graphs.dynamics.spectrum import spectral_radius

PATH = nx.path_graph(3)


def dense_radius(matrix):
    return np.abs(np.linalg.eigvals(matrix.toarray())).max()


def test_rules_match_their_equations():
    club = nx.karate_club_graph()
    weights, laplacian, identity = nx.to_numpy_array(club), nx.laplacian_matrix(club).toarray(), np.eye(34)
    for rule, expected in [
        (Adjacency(coupling=2, self_weight=0.5), 0.5 * identity + 2 * weights),
        (Diffusion(0.01), identity - 0.01 * laplacian),
        ("diffusion", identity - laplacian / (1 + laplacian.max())),
        (Epidemic(infection=0.1, recovery=0.3), 0.7 * identity + 0.1 * weights),
    ]:
        np.testing.assert_allclose(GraphDynamics(club, rule).matrix(0).toarray(), expected, atol=1e-14)


def test_directed_diffusion_moves_the_target_and_ignores_loops():
    matrix = GraphDynamics(nx.DiGraph([(0, 1), (1, 1)]), Diffusion(0.25)).matrix(0)
    np.testing.assert_array_equal(matrix.toarray(), [[1, 0], [0.25, 0.75]])


@given(
    st.integers(0, 999),
    st.sampled_from([name for name, rule in RULES.items() if rule.scalable]),
    st.booleans(),
)
def test_one_factor_gives_the_radius(seed, rule, directed):
    graph = TimeVaryingGraph([nx.gnm_random_graph(8, m, seed + m, directed) for m in (3, 29, 9)], hold=2)
    scaled, plain = GraphDynamics(graph, rule, radius=1.2), GraphDynamics(graph, rule)
    assert max(dense_radius(scaled.matrix(tick)) for tick in (0, 2, 4)) == pytest.approx(1.2)
    for tick in (0, 2, 4):
        assert (scaled.matrix(tick) != scaled.scale * plain.matrix(tick)).nnz == 0
        assert scaled.matrix(tick) is scaled.matrix(tick + 1)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_sparse_radius_matches_dense_and_repeats(symmetric, shift):
    matrix = sparse.csr_array(sparse.random(450, 450, 0.015, random_state=0))
    matrix.data -= shift
    matrix = matrix + matrix.T if symmetric else matrix
    assert spectral_radius(matrix) == pytest.approx(dense_radius(matrix), rel=1e-10)
    assert spectral_radius(matrix) == spectral_radius(matrix)


def test_crowded_spectra_match_closed_forms():
    size = 3000
    chain = sparse.csr_array(sparse.diags([np.ones(size - 1)] * 2, [-1, 1]))
    for sign in (1, -1):
        assert spectral_radius(sign * chain) == pytest.approx(2 * np.cos(np.pi / (size + 1)), rel=1e-11)
    weights = np.random.default_rng(0).uniform(0.9, 1.1, size)
    ring = sparse.csr_array((weights, (np.arange(size), np.roll(np.arange(size), 1))))
    assert spectral_radius(ring) == pytest.approx(np.exp(np.log(weights).mean()), rel=1e-11)


def test_a_large_graph_stays_sparse():
    dynamics = GraphDynamics(nx.star_graph(40_000), radius=1)
    assert dynamics.scale == pytest.approx(1 / 200) and dynamics.matrix(0).nnz == 80_000


def test_a_function_sees_absent_nodes():
    graph = TimeVaryingGraph([PATH, nx.path_graph(2)])
    dynamics = GraphDynamics(graph, lambda snapshot, nodes: nx.to_numpy_array(snapshot, nodes).T)
    np.testing.assert_array_equal(dynamics.matrix(1), graph.adjacency(1).toarray())
    assert dynamics.input_matrix(1) is None


def test_vector_states():
    dynamics = GraphDynamics(PATH, state_sizes=2)
    np.testing.assert_array_equal(dynamics.matrix(0).toarray(), np.kron(nx.to_numpy_array(PATH), np.eye(2)))
    mixed = GraphDynamics(nx.DiGraph([("a", "b")]), Adjacency(self_weight=2), state_sizes={"b": 2})
    np.testing.assert_array_equal(mixed.matrix(0).toarray(), [[2, 0, 0], [1, 2, 0], [0, 0, 2]])


def test_a_rule_declares_its_states_and_inputs():
    class Masses(Rule):
        state_size = 2

        def matrix(self, graph, tick):
            return np.kron(np.eye(3), [[1, 1], [0, 1]])

        def input_matrix(self, graph, tick):
            return np.kron(np.eye(3), [[0.5], [1]])

    dynamics = GraphDynamics(PATH, Masses(), radius=2)
    assert (dynamics.state_sizes, dynamics.scale) == ((2, 2, 2), 2)
    assert dynamics.input_matrix(0)[:2, 0].tolist() == [0.5, 1]


def test_an_endless_graph_needs_steps_for_a_radius():
    graph = TimeVaryingGraph.from_function(lambda tick: nx.Graph([(0, 1, {"weight": tick})]), [0, 1])
    assert GraphDynamics(graph, radius=1, steps=5).scale == 0.25
    with pytest.raises(InputError, match="steps="):
        GraphDynamics(graph, radius=1)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (nx.empty_graph(3), {}, "nilpotent"),
        (nx.path_graph(900, nx.DiGraph), {}, "nilpotent"),
        (nx.path_graph(2), {"rule": lambda *_: [[3, 9], [-1, -3]]}, "nilpotent"),
        (PATH, {"rule": "difusion"}, "Did you mean 'diffusion'"),
        (PATH, {"rule": lambda *_: np.eye(2)}, r"shape \(2, 2\); expected \(3, 3\)"),
        (PATH, {"rule": lambda *_: np.full((3, 3), np.nan)}, "NaN"),
        (PATH, {"rule": lambda *_: 1j * np.eye(3)}, "real numbers"),
        (PATH, {"state_sizes": [1, 2]}, "state_sizes"),
    ],
)
def test_bad_input(graph, options, message):
    with pytest.raises(InputError, match=message):
        GraphDynamics(graph, radius=1, **options)
