import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from graphs import GraphDynamics
from graphs.dynamics.spectrum import spectral_radius


def chain(n, forth, back):
    return sp.diags_array([forth, back], offsets=[1, -1], shape=(n, n), format="csr")


@pytest.mark.parametrize("n", [200, 1000])
def test_a_chain_with_a_drift(n):
    graph = nx.from_scipy_sparse_array(chain(n, 0.9, 0.1), create_using=nx.DiGraph)
    radius = 0.6 * np.cos(np.pi / (n + 1))
    assert GraphDynamics(graph).radius() == pytest.approx(radius, rel=1e-12)
    assert GraphDynamics(graph, radius=1.2).matrix(0).max() == pytest.approx(0.9 * 1.2 / radius, rel=1e-12)


def test_a_lattice_with_a_drift_and_signs():
    lattice = sp.kronsum(chain(60, -0.95, 0.05), chain(8, -0.7, 0.3))
    radius = 2 * np.sqrt(0.95 * 0.05) * np.cos(np.pi / 61) + 2 * np.sqrt(0.21) * np.cos(np.pi / 9)
    assert spectral_radius(lattice) == pytest.approx(radius, rel=1e-10)


@given(st.integers(0, 9999))
def test_a_drift_on_any_long_graph_keeps_the_radius(seed):
    rng, n = np.random.default_rng(seed), 120
    band = sp.diags_array(
        [rng.uniform(0.2, 1, n - abs(k)) for k in (-2, -1, 0, 1)], offsets=[-2, -1, 0, 1]
    ).toarray()
    heights = np.cumsum(rng.uniform(0, 2, n))
    radius = spectral_radius(band * np.exp(heights[:, None] - heights))
    # For a nonnegative matrix, the radius is the least s at which s I - A has positive leading minors.
    for shift, is_above in ((1 + 1e-9, True), (1 - 1e-9, False)):
        signs = [np.linalg.slogdet(shift * radius * np.eye(k) - band[:k, :k])[0] for k in range(1, n + 1)]
        assert (min(signs) > 0) == is_above
