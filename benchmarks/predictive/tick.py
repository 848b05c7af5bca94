"""An online tick with every actuator on, beside OSQP, DAQP alone and do-mpc, on a chain of masses.

    python -m benchmarks.predictive.tick

Each peer has the LQR's terminal cost, and the shortest horizon whose closed loop costs within 0.5% of netloop's.
Its matrices are set up once, outside the timing. State limits are soft for netloop, and hard for the peers.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import daqp
import numpy as np
import osqp
import scipy.linalg
import scipy.sparse as sp

from blocks import Problem, online
from blocks.threads import one_blas_thread

TICKS, KICK_EVERY, HORIZONS = 240, 60, (4, 8, 16, 32)
Step = Callable[[np.ndarray], np.ndarray]


def masses(count: int, limited: bool) -> Problem:
    """Every second mass can be pushed."""
    none, springs = np.zeros((count, count)), np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    A, B = np.block([[none, np.eye(count)], [springs, none]]), np.eye(2 * count)[:, count::2]
    state_bound = np.full(2 * count, np.inf)
    # Limit the pushed masses' speeds. Tighter limits cannot always be kept.
    state_bound[count::2] = 0.85 if count < 10 else 1.35
    limits = (-state_bound, state_bound) if limited else None
    return Problem.from_continuous(A, B, dt=0.5, input_limits=(-0.5, 0.5), state_limits=limits)


def matrices(problem: Problem) -> tuple[np.ndarray, ...]:
    A, B, Q, R = (each.at(0) for each in (problem.A, problem.B, problem.Q, problem.R))
    state_bound = np.full(problem.n, np.inf) if problem.state_limits is None else problem.state_limits[1]
    return A, B, Q, R, scipy.linalg.solve_discrete_are(A, B, Q, R), state_bound, problem.input_limits[1]


def with_netloop(problem: Problem) -> Step:
    loop = online(problem, actuators=len(problem.actuators))
    return lambda x: loop.step(x).u


def with_osqp(problem: Problem, horizon: int) -> Step:
    A, B, Q, R, P, state_bound, push = matrices(problem)
    (n, m), weights = B.shape, sp.block_diag([Q] * (horizon - 1) + [P] + [R] * horizon, format="csc")
    moves = sp.hstack([sp.eye(horizon * n) - sp.kron(sp.eye(horizon, k=-1), A), -sp.kron(sp.eye(horizon), B)])
    high = np.concatenate([np.zeros(horizon * n), np.tile(state_bound, horizon), np.tile(push, horizon)])
    rows = sp.csr_matrix(sp.vstack([moves, sp.eye(weights.shape[0])]))[np.isfinite(high)]
    high, solver = high[np.isfinite(high)], osqp.OSQP()
    low = -high
    solver.setup(
        weights,
        np.zeros(weights.shape[0]),
        rows.tocsc(),
        low,
        high,
        verbose=False,
        eps_abs=1e-4,
        eps_rel=1e-4,
    )

    def step(x: np.ndarray) -> np.ndarray:
        low[:n] = high[:n] = A @ x
        solver.update(l=low, u=high)
        return solver.solve(raise_error=False).x[horizon * n :][:m]

    return step


def with_daqp(problem: Problem, horizon: int) -> Step:
    A, B, Q, R, P, state_bound, push = matrices(problem)
    powers = [np.linalg.matrix_power(A, k) for k in range(horizon + 1)]
    free, ticks = np.vstack(powers[1:]), range(horizon)
    forced = np.block([[powers[t - k] @ B if k <= t else 0 * B for k in ticks] for t in ticks])
    weighted, state_bound = (
        forced.T @ scipy.linalg.block_diag(*[Q] * (horizon - 1), P),
        np.tile(state_bound, horizon),
    )
    slopes, own, solver = weighted @ free, np.isfinite(state_bound), daqp.Model()
    high = np.append(np.tile(push, horizon), state_bound[own])
    shifts = np.vstack([0 * slopes, free[own]])
    solver.setup(weighted @ forced + np.kron(np.eye(horizon), R), 0 * slopes[:, 0], forced[own], high, -high)

    def step(x: np.ndarray) -> np.ndarray:
        solver.update(f=slopes @ x, bupper=high - shifts @ x, blower=-high - shifts @ x)
        return solver.solve()[0][: len(push)]

    return step


def with_do_mpc(problem: Problem, horizon: int) -> Step:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc
        from casadi import DM

        A, B, Q, R, P, state_bound, push = matrices(problem)
        model = do_mpc.model.Model("discrete")
        x, u = model.set_variable("_x", "x", (len(A), 1)), model.set_variable("_u", "u", (len(push), 1))
        model.set_rhs("x", DM(A) @ x + DM(B) @ u)
        model.setup()
        mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.use_terminal_bounds = horizon, 1, True
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(mterm=x.T @ DM(P) @ x, lterm=x.T @ DM(Q) @ x + u.T @ DM(R) @ u)
        mpc.set_rterm(u=0.0)
        for side, sign in (("lower", -1), ("upper", 1)):
            mpc.bounds[side, "_x", "x"], mpc.bounds[side, "_u", "u"] = sign * state_bound, sign * push
        mpc.setup()
        mpc.set_initial_guess()
    return lambda state: mpc.make_step(state).ravel()


def closed_loop(problem: Problem, step: Step) -> tuple[float, np.ndarray]:
    """The cost, and each tick's milliseconds. Now and then the masses are moved, and let go."""
    A, B, Q, R, *_, push = matrices(problem)
    rng, cost, times = np.random.default_rng(0), 0.0, np.zeros(TICKS)
    for tick in range(TICKS):
        if tick % KICK_EVERY == 0:
            x = np.append(rng.uniform(-0.8, 0.8, problem.n // 2), np.zeros(problem.n // 2))
        began = time.perf_counter()
        u = step(x)
        times[tick], u = 1e3 * (time.perf_counter() - began), np.clip(u, -push, push)
        cost, x = cost + x @ Q @ x + u @ R @ u, A @ x + B @ u
    return cost, times


def main() -> None:
    peers = {"OSQP": with_osqp, "DAQP": with_daqp} | ({"do-mpc": with_do_mpc} if find_spec("do_mpc") else {})
    print("Milliseconds: the mean tick; and the worst after the first. A peer's horizon is in brackets.\n")
    print(f"| states | limits | netloop | {' | '.join(peers)} | over OSQP |\n{'|---' * (len(peers) + 4)}|")
    for count, limited in ((6, False), (6, True), (30, False), (30, True)):
        problem = masses(count, limited)
        own, times = closed_loop(problem, with_netloop(problem))
        cells, means = [f"{times[1:].mean():.2g}; {times[1:].max():.2g}"], [times[1:].mean()]
        for make in peers.values():
            for horizon in HORIZONS:
                cost, times = closed_loop(problem, make(problem, horizon))
                if cost <= 1.005 * own:
                    break
            cells.append(
                f"{times[1:].mean():.2g}; {times[1:].max():.2g} ({horizon}{'' if cost <= 1.005 * own else ', dearer'})"
            )
            means.append(times[1:].mean())
        limits = "inputs and states" if limited else "inputs"
        print(f"| {2 * count} | {limits} | {' | '.join(cells)} | {means[0] / means[1]:.2g} |", flush=True)


if __name__ == "__main__":
    with one_blas_thread():
        main()
