import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from blocks.numerics.linalg.bounded import Box, solve_in_box


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([1, 1e-4]))
def test_the_best_input_in_a_box_equals_scipys(seed, size, ridge):
    rng = np.random.default_rng(seed)
    F, target = (
        np.vstack([rng.standard_normal((3, size)), ridge**0.5 * np.eye(size)]),
        3 * rng.standard_normal(3 + size),
    )
    box = Box(rng.choice([-np.inf, -1, 0], size), rng.choice([np.inf, 0.5], size))
    u, saturated = solve_in_box(F.T @ F, -F.T @ target, box)
    assert np.allclose(u, lsq_linear(F, target, box, "bvls", tol=1e-14).x, atol=1e-5)
    assert ((u == box.low) | (u == box.high))[saturated].all()
