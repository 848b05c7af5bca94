"""The soft-constrained QP against SciPy, and the local search against brute force."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from blocks.numerics.linalg.bounded import Box
from blocks.numerics.mpc import qp
from blocks.numerics.mpc.condensing import CondensedCost, Inputs
from blocks.numerics.mpc.local_search import HoldEvaluator, QPEvaluator, local_search
from blocks.numerics.mpc.qp import SoftQP, StateLimits
from blocks.numerics.mpc.rules import ScheduleRules
from blocks.numerics.mpc.stage import Stage

N, M, MOVES, WEIGHT = 5, 3, 3, 50.0
INPUTS = Inputs(*np.divmod(np.arange(MOVES * M), M))


def drawn(seed, form=np.array):
    """The programme, and its objective written out."""
    rng = np.random.default_rng(seed)
    A, B = (rng.standard_normal(shape) * (rng.random(shape) < 0.5) for shape in ((N, N), (N, M)))
    x, c, box = (
        rng.standard_normal(N),
        rng.standard_normal(N),
        Box(np.full(MOVES * M, -0.5), np.full(MOVES * M, 1.0)),
    )
    stage = Stage(*map(form, (0.5 * A, B, np.eye(N), np.eye(M))), c)
    sides = np.ones((MOVES, N))
    limits = StateLimits(np.arange(N), -sides, 0.3 * sides, sides / WEIGHT, np.full(N, -1))

    def objective(u):
        state, cost = x, u @ u
        for own in u.reshape(MOVES, M):
            state = 0.5 * A @ state + B @ own + c
            cost += state @ state + WEIGHT * np.sum((state - state.clip(-1, 0.3)) ** 2)
        return cost

    return SoftQP(CondensedCost([stage] * MOVES), x, INPUTS, box, limits), objective


def free_rules(segments, devices, least, most):
    nothing, every = np.zeros(devices), np.ones(devices, dtype=bool)
    locked = np.zeros((segments, devices), dtype=bool)
    return ScheduleRules(
        np.arange(devices), np.ones(segments), least, most, every, locked, None, nothing, nothing
    )


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([np.array, sp.csr_array]))
def test_it_has_the_optimum_that_scipy_finds(seed, form):
    programme, objective = drawn(seed, form)
    for acting in (
        np.random.default_rng(seed).random((2, MOVES * M)) < 0.6
    ):  # the second reuses the first's rows
        solution, bounds = programme.solve(acting), [(-0.5 * each, 1.0 * each) for each in acting]
        found = minimize(objective, np.zeros(len(acting)), bounds=bounds, method="L-BFGS-B", tol=1e-13)
        assert objective(solution.inputs) == pytest.approx(found.fun, rel=1e-6)
        assert not solution.inputs[~acting].any()


def test_where_rows_are_too_many_it_keeps_those_that_matter_most(monkeypatch):
    """A hundred states exceed their limits, and the input barely reaches all but the last."""
    monkeypatch.setattr(qp, "_MOST_ROWS", 4)
    n = 100
    B = sp.csr_array(np.append(np.full(n - 1, 1e-6), 1.0)[:, None])
    stage = Stage(
        sp.eye_array(n, format="csr"), B, 0 * sp.eye_array(n, format="csr"), sp.eye_array(1, format="csr")
    )
    sides = np.ones((1, n))
    limits = StateLimits(np.arange(n), -sides, sides, 1e-4 * sides, np.full(n, -1))
    programme = SoftQP(
        CondensedCost([stage]), np.full(n, 2.0), Inputs(*np.zeros((2, 1), int)), Box.unlimited(1), limits
    )
    assert programme.solve(np.ones(1, dtype=bool)).inputs == pytest.approx([-1], rel=1e-3)


def test_the_local_search_with_the_qp_is_near_brute_force():
    ratios = []
    for seed in range(12):
        programme, objective = drawn(seed)
        every = [np.eye(M, dtype=bool)[list(each)] for each in product(range(M), repeat=MOVES)]
        found = local_search(
            every[:1], QPEvaluator(programme, np.arange(MOVES * M)), free_rules(MOVES, M, 1, 1)
        )
        least, *others = (objective(programme.solve(each.ravel()).inputs) for each in (found, *every))
        ratios.append(least / min(others))
    assert np.median(ratios) < 1 + 1e-3 and max(ratios) < 1.2


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_the_local_search_finds_the_best_set_of_devices_that_do_not_interact(seed, least):
    worth = np.random.default_rng(seed).standard_normal(8)
    worth[:3] = np.abs(worth[:3])
    evaluator = HoldEvaluator(
        lambda chosen: (False, -worth[list(chosen)].sum()), lambda _: worth, np.ones(8, dtype=bool)
    )
    (found,) = local_search([np.arange(8)[None] >= 8 - least], evaluator, free_rules(1, 8, least, 3))
    assert set(np.flatnonzero(found)) == set(np.argsort(-worth)[:3])
