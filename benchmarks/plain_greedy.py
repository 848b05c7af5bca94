"""Algorithm 1 as the paper writes it, with one SciPy solve for each candidate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_discrete_are


def plain_greedy(
    A_at: Callable[[int], np.ndarray],
    x0: np.ndarray,
    w: np.ndarray,
    count: int,
    *,
    remember: bool = False,
    riccati: Callable[..., np.ndarray] = solve_discrete_are,
) -> tuple[list[list[int]], float]:
    """The sets and the cost, for B = Q = R = I. `remember` keeps solutions, for a constant A."""
    identity, solved = np.eye(len(x0)), {}

    def solve(A: np.ndarray, chosen: list[int]) -> np.ndarray:
        key = tuple(sorted(chosen))
        if key not in solved:
            solved[key] = riccati(A, identity[:, key], identity, np.eye(len(key)))
        return solved[key]

    x, sets, cost = x0, [], 0.0
    for tick, noise in enumerate(w):
        A, chosen = A_at(tick), []
        if not remember:
            solved.clear()
        for _ in range(count):
            costs = {s: x @ solve(A, [*chosen, s]) @ x for s in range(len(x)) if s not in chosen}
            chosen = sorted([*chosen, min(costs, key=costs.__getitem__)])
        P, B = solve(A, chosen), identity[:, chosen]
        u = -np.linalg.solve(np.eye(count) + B.T @ P @ B, B.T @ P @ A @ x)
        cost += x @ x + u @ u
        x = A @ x + B @ u + noise
        sets.append(chosen)
    return sets, cost + x @ x
