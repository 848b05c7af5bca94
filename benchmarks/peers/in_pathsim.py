"""The diagrams in PathSim, in two ways.

Its discrete blocks are scheduled events, and the diagram is evaluated again after each. Continuous blocks
with the matrix A - I, under forward Euler with a step of 1, give the same recursion without events.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from pathsim import Connection, Simulation, solvers
from pathsim.blocks import (
    ODE,
    Amplifier,
    DiscreteStateSpace,
    Matrix,
    Scope,
    SinusoidalSource,
    StateSpace,
    Wrapper,
)
from pathsim.solvers import EUF

from benchmarks.peers.cases import Chain, Job, Loop, MultiRateLoop, Pendulum


def _system(A: np.ndarray, B: np.ndarray, x0: np.ndarray, events: bool) -> Any:
    if not events:
        identity = np.eye(len(A))
        return StateSpace(A - identity, B, identity, np.zeros(B.shape), initial_value=x0)
    # An event reads its input before it shows its output. With C = A and D = B it shows the new state,
    # so the event at time k takes the system from k - 1 to k.
    return DiscreteStateSpace(A, B, A, B, T=1, tau=1, initial_value=x0)


def _job(blocks: list[Any], wires: list[Any], scope: Any, steps: int, held: Any = None) -> Job:
    simulation = Simulation([*blocks, scope], wires, dt=1.0, Solver=EUF, log=False)

    def run() -> np.ndarray:
        simulation.reset()
        if held is not None:  # a discrete block shows zero until its first event
            held.outputs.update_from_array(held.initial_value)
        simulation.run(steps - 1, adaptive=False)
        return scope.read()[1].T

    return run


def loop(case: Loop, events: bool) -> Job:
    m, n = case.K.shape
    plant, scope = _system(case.A, case.B, case.x0, events), Scope()
    if isinstance(case, MultiRateLoop):
        # The first sample is of tick period - 1, and the plant must take one more step with the old input.
        sampler = Wrapper(lambda *x: case.K @ x, T=case.period, tau=case.period - 1)
        law = Wrapper(lambda *u: u, T=case.period, tau=case.period)
        blocks, wires = [plant, sampler, law], [Connection(sampler[:m], law[:m])]
    else:
        sampler = law = Matrix(case.K)
        blocks, wires = [plant, law], []
    wires += [Connection(plant[:n], sampler[:n], scope[:n]), Connection(law[:m], plant[:m])]
    return _job(blocks, wires, scope, case.steps, plant if events else None)


def chain(case: Chain, events: bool) -> Job:
    # An event at time k must see the source's value of tick k - 1.
    blocks = [SinusoidalSource(case.frequency, phase=-2 * np.pi * case.frequency * events)]
    for gain, pole in zip(case.gains, case.poles, strict=True):
        blocks += [Amplifier(gain), _system(np.array([[pole]]), np.ones((1, 1)), np.zeros(1), events)]
    scope = Scope()
    wires = [Connection(*pair) for pair in pairwise([*blocks, scope])]
    return _job(blocks[::-1], wires, scope, case.steps)  # events fire in this order: readers first


def pendulum(case: Pendulum, solver: str, substeps: int, adaptive: bool) -> Job:
    """The steps divide the sample, so that no time goes into locating events. No tolerance shortens them."""
    plant, scope = ODE(lambda x, u, t: case.slope(t, x, u[0]), np.array(case.x0)), Scope()
    target, law = SinusoidalSource(case.frequency), Wrapper(case.torque, T=case.dt)
    wires = [Connection(target, law[0]), Connection(plant[:2], law[1:3], scope[:2]), Connection(law, plant)]
    step = case.dt / substeps
    options = {"dt": step, "dt_max": step, "tolerance_lte_rel": 0.1, "tolerance_lte_abs": 0.1, "log": False}
    simulation = Simulation([target, law, plant, scope], wires, Solver=getattr(solvers, solver), **options)

    def run() -> np.ndarray:
        simulation.reset()
        simulation.run((case.steps - 1) * case.dt, adaptive=adaptive)
        times, states = scope.read()
        return states.T[np.searchsorted(times, case.dt * (np.arange(case.steps) - 1e-6))]

    return run


_EMBEDDED = ("RKBS32", "RKCK54", "RKDP54", "RKV65", "RKF78", "RKDP87")
LADDERS = {
    solver + " adaptive" * adaptive: {
        f"step dt/{n}": partial(pendulum, solver=solver, substeps=n, adaptive=adaptive) for n in (1, 2, 4)
    }
    for adaptive, names in ((False, ("SSPRK22", "SSPRK33", "RK4", *_EMBEDDED)), (True, _EMBEDDED))
    for solver in names
}
WAYS = {
    kind: {"discrete blocks": partial(build, events=True), "Euler": partial(build, events=False)}
    for kind, build in ((Loop, loop), (Chain, chain), (MultiRateLoop, loop))
}
