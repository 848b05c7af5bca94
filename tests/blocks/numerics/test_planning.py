import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from blocks.numerics.mpc.condensing import CondensedCost, Inputs, condensed_laws
from blocks.numerics.mpc.exchange import Selection, Table
from blocks.numerics.mpc.move_blocking import held_for
from blocks.numerics.mpc.rules import ScheduleRules, TableRules
from blocks.numerics.mpc.stage import Stage, riccati_recursion


def random_stages(rng, n=6, m=4, ticks=4):
    def thin(*shape):
        return rng.standard_normal(shape) * (rng.random(shape) < 0.4)

    def weight(size):
        root = thin(size, size)
        return root @ root.T + np.eye(size)

    return [Stage(thin(n, n), thin(n, m), weight(n), weight(m)) for _ in range(ticks)]


def stacked(stages):
    """G and F, from the lifted system written out in full."""
    n, m = stages[0].B.shape
    rows, state = [], np.eye(n, n + m * len(stages))
    for tick, stage in enumerate(stages):
        state = stage.A @ state
        state[:, n + tick * m : n + (tick + 1) * m] = stage.B
        rows.append(state)
    lifted = np.vstack(rows)
    whole = lifted.T @ block_diag(*(stage.Q for stage in stages)) @ lifted
    return whole[n:, n:] + block_diag(*(stage.R for stage in stages)), whole[n:, :n]


@given(st.integers(0, 10**6), st.booleans())
def test_the_horizon_matches_the_lifted_system(seed, sparse):
    rng = np.random.default_rng(seed)
    stages, x = random_stages(rng), rng.standard_normal(6)
    G, F = stacked(stages)
    horizon = CondensedCost(
        [Stage(*map(sp.csr_array, (s.A, s.B, s.Q, s.R))) for s in stages] if sparse else stages
    )
    picked, values = rng.permutation(16)[:7], rng.standard_normal(7)
    inputs = Inputs(*np.divmod(picked, 4))
    assert np.allclose(horizon.hessian(inputs), G[np.ix_(picked, picked)])
    slopes = horizon.linear_terms(x)[0] + horizon.hessian_product(inputs, values, np.arange(horizon.m))
    assert np.allclose(slopes.ravel(), F @ x + G[:, picked] @ values)
    schedule = [rng.permutation(4)[:2] for _ in stages]
    expected = riccati_recursion(stages, schedule).gains
    assert np.allclose([law.K for law in condensed_laws(horizon, schedule, 4)], expected, atol=1e-7)


@given(st.integers(0, 10**6), st.integers(1, 11), st.booleans())
def test_a_held_stage_equals_its_ticks_one_by_one(seed, ticks, sparse):
    rng = np.random.default_rng(seed)
    (stage,), x, u = random_stages(rng, ticks=1), rng.standard_normal(6), rng.standard_normal(4)
    A, B = np.eye(6) + 0.1 * stage.A, stage.B
    form = sp.csr_array if sparse else np.array
    held = held_for(Stage(form(A), form(B), stage.Q, stage.R), ticks, np.ones(6))
    expected = x
    for _ in range(ticks):
        expected = A @ expected + B @ u
    assert np.allclose(held.A @ x + held.B @ u, expected, atol=1e-2 if sparse else 1e-12)


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_every_predicted_exchange_equals_a_fresh_solve(seed, width):
    rng = np.random.default_rng(seed)
    root, b = rng.standard_normal((12 * width,) * 2), rng.standard_normal(12 * width)
    G = root @ root.T + np.eye(len(b))
    chosen = np.array([rng.permutation(4) < 2 for _ in range(3)])

    def value(mask):
        kept = np.repeat(mask.ravel(), width)
        return -b[kept] @ np.linalg.solve(G[np.ix_(kept, kept)], b[kept])

    every, nothing = np.ones(4, dtype=bool), np.zeros(4)
    free = ScheduleRules(np.arange(4), np.ones(3), 2, 2, every, chosen & False, None, nothing, nothing)
    fit = Selection(Table(G, 3, 4, width), b, chosen, TableRules(free, np.tile(np.arange(4), (3, 1)), 1.0))
    for row, (segment, leaving) in zip(fit.exchanges(), np.argwhere(chosen), strict=True):
        for slot in np.flatnonzero(~chosen[segment]):
            other = chosen.copy()
            other[segment, [leaving, slot]] = False, True
            assert fit.value + row[slot] == pytest.approx(value(other))


@given(st.integers(0, 10**6))
def test_affine_stages_have_the_laws_of_the_linear_ones_with_a_constant_state(seed):
    rng = np.random.default_rng(seed)
    stages = [
        Stage(
            rng.normal(size=(3, 3)),
            rng.normal(size=(3, 2)),
            np.eye(3),
            np.eye(2),
            *rng.normal(size=(2, 3)),
            9.0,
        )
        for _ in range(4)
    ]
    lifted, schedule, x = (
        [each.lifted for each in stages],
        [np.arange(2), np.array([1])] * 2,
        rng.normal(size=3),
    )
    expected = riccati_recursion(lifted, schedule).gains
    for laws in (
        riccati_recursion(stages, schedule).laws,
        condensed_laws(CondensedCost(stages), schedule, 4),
    ):
        assert all(
            np.allclose(np.column_stack([K, -f]), gain) for (K, f), gain in zip(laws, expected, strict=True)
        )
    for ours, theirs in zip(
        CondensedCost(stages).linear_terms(x, 2.0),
        CondensedCost(lifted).linear_terms(np.append(x, 1), 2.0),
        strict=True,
    ):
        assert np.allclose(ours, theirs)
