"""The diagrams in netloop."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from benchmarks.peers.cases import Chain, Job, Loop, MultiRateLoop, Pendulum
from blocks import ODE, Delay, Diagram, Function, Gain, Sine, StateSpace


def _job(d: Diagram, steps: int, signal: str) -> Job:
    return lambda: d.run(steps, log=[signal], progress=False)[signal]


def loop(case: Loop) -> Job:
    d = Diagram()
    d.add("plant", StateSpace(case.A, case.B, x0=case.x0))
    if isinstance(case, MultiRateLoop):
        law = d.add("law", Gain(case.K), period=case.period, offset=case.period - 1)
        last = d.add("delay", Delay(np.zeros(len(case.K))))
        d.connect(law.y, last.u)
    else:
        law = last = d.add("law", Gain(case.K))
    d.connect("plant.y", law.u)
    d.connect(last.y, "plant.u")
    return _job(d, case.steps, "plant.y")


def _chain(d: Diagram, source: Any, case: Chain) -> Any:
    for k, (gain, pole) in enumerate(zip(case.gains, case.poles, strict=True)):
        for name, block in ((f"gain{k}", Gain(gain)), (f"lag{k}", StateSpace(pole, 1.0))):
            d.connect(source, d.add(name, block).u)
            source = d[name].y
    return source


def chain(case: Chain) -> Job:
    d = Diagram()
    return _job(d, case.steps, str(_chain(d, d.add("source", Sine(case.frequency)).y, case)))


def merged_chain(case: Chain) -> Job:
    inner, d = Diagram(), Diagram()
    inner.output("y", _chain(inner, inner.input("u"), case))
    d.connect(d.add("source", Sine(case.frequency)).y, d.add("chain", inner.merged()).u)
    return _job(d, case.steps, "chain.y")


def merged_loop(case: Loop) -> Job:
    inner, d = Diagram(), Diagram()
    plant, law = inner.add("plant", StateSpace(case.A, case.B, x0=case.x0)), inner.add("law", Gain(case.K))
    inner.connect(plant.y, law.u)
    inner.connect(law.y, plant.u)
    inner.output("y", plant.y)
    d.add("loop", inner.merged())
    return _job(d, case.steps, "loop.y")


def pendulum(case: Pendulum, tolerance: float) -> Job:
    d = Diagram(dt=case.dt)
    plant = d.add("plant", ODE(case.slope, case.x0, tolerance=tolerance))
    law = d.add("law", Function(lambda target, x: case.torque(target, *x), inputs=["target", "x"]))
    d.connect(d.add("target", Sine(case.frequency)).y, law.target)
    d.connect(plant.y, law.x)
    d.connect(law.y, plant.u)
    return _job(d, case.steps, "plant.y")


LADDERS = {"LSODA": {f"tolerance 1e-{k}": partial(pendulum, tolerance=10.0**-k) for k in range(2, 13)}}
WAYS = {Loop: {"blocks": loop}, Chain: {"blocks": chain}, MultiRateLoop: {"blocks": loop}}
SHORTCUTS = {Loop: {"merged": merged_loop}, Chain: {"merged": merged_chain}}
