"""The diagrams in PathSim, in two ways.

Its discrete blocks are scheduled events, and the diagram is evaluated again after each. Continuous blocks
with the matrix A - I, under forward Euler with a step of 1, give the same recursion without events.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from pathsim import Connection, Simulation
from pathsim.blocks import (
    Amplifier,
    DiscreteStateSpace,
    Matrix,
    Scope,
    SinusoidalSource,
    StateSpace,
    Wrapper,
)
from pathsim.solvers import EUF

from benchmarks.peers.cases import Chain, Job, Loop, MultiRateLoop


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


WAYS = {
    kind: {"discrete blocks": partial(build, events=True), "Euler": partial(build, events=False)}
    for kind, build in ((Loop, loop), (Chain, chain), (MultiRateLoop, loop))
}
