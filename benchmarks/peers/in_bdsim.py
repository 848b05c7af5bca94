"""The diagrams in bdsim, with clocked blocks, and with its checks on signals turned off."""

from __future__ import annotations

import contextlib
import io
from functools import partial
from typing import Any

import bdsim
import numpy as np

from benchmarks.peers.cases import Chain, Job, Loop, MultiRateLoop, Pendulum


def _blank(period: float = 1.0) -> tuple[Any, Any, Any]:
    simulator = bdsim.BDSim(
        banner=False, toolboxes=False, sysargs=False, graphics=False, progress=False, quiet=True
    )
    d = simulator.blockdiagram()
    return simulator, d, d.clock(period)


def _job(simulator: Any, d: Any, steps: int, logged: Any) -> Job:
    with contextlib.redirect_stdout(io.StringIO()):  # it remarks on an output that is only watched
        d.compile(verbose=False)
    # A clock first fires at time 1, which is thus tick 0.
    return lambda: simulator.run(d, T=steps, watch=[logged], check=False).y[1:]


def loop(case: Loop) -> Job:
    simulator, d, clock = _blank()
    m, n = case.K.shape
    plant = d.LTI_SS_S(clock, case.A, case.B, np.eye(n), x0=case.x0)
    last = d.GAIN(case.K, premul=True)
    d.connect(plant, last)
    if isinstance(case, MultiRateLoop):
        law, last = last, d.ZOH(d.clock(float(case.period)), x0=np.zeros(m))
        d.connect(law, last)
    d.connect(last, plant)
    return _job(simulator, d, case.steps, plant)


def chain(case: Chain) -> Job:
    simulator, d, clock = _blank()
    last, one = d.WAVEFORM("sine", freq=case.frequency, phase=case.frequency), np.ones((1, 1))
    for gain, pole in zip(case.gains, case.poles, strict=True):
        for block in d.GAIN(gain), d.LTI_SS_S(clock, pole * one, one, one, x0=np.zeros(1)):
            d.connect(last, block)
            last = block
    return _job(simulator, d, case.steps, last)


def pendulum(case: Pendulum, solver: str, tolerance: float) -> Job:
    simulator, d, clock = _blank(case.dt)
    plant, slope = d.INTEGRATOR(x0=np.array(case.x0)), d.FUNCTION(partial(case.slope, 0.0), nin=2)
    law = d.FUNCTION(lambda target, x: case.torque(target, *x), nin=2)
    hold = d.ZOH(clock, x0=case.torque(0.0, *case.x0))
    d.connect(d.WAVEFORM("sine", freq=case.frequency), law[0])
    d.connect(plant, law[1], slope[0])
    d.connect(law, hold)
    d.connect(hold, slope[1])
    d.connect(slope, plant)
    d.compile(verbose=False)
    options = {"rtol": tolerance, "atol": tolerance, "first_step": case.dt * (1 - 1e-9)}

    def run() -> np.ndarray:
        end = (case.steps - 1) * case.dt
        out = simulator.run(d, T=end, max_step=end, solver=solver, solver_args=dict(options), check=False)
        return out.x[np.searchsorted(out.t, case.dt * (np.arange(case.steps) - 1e-6))]

    return run


LADDERS = {
    solver: {f"tolerance 1e-{k}": partial(pendulum, solver=solver, tolerance=10.0**-k) for k in range(2, 12)}
    for solver in ("RK23", "RK45", "DOP853", "LSODA")
}
WAYS = {Loop: {"clocked": loop}, Chain: {"clocked": chain}, MultiRateLoop: {"clocked": loop}}
