"""The diagrams in netloop."""

from __future__ import annotations

import numpy as np

from benchmarks.peers.cases import Chain, Job, Loop, MultiRateLoop
from blocks import Delay, Diagram, Gain, Sine, StateSpace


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


def chain(case: Chain) -> Job:
    d = Diagram()
    last = d.add("source", Sine(case.frequency))
    for k, (gain, pole) in enumerate(zip(case.gains, case.poles, strict=True)):
        for name, block in ((f"gain{k}", Gain(gain)), (f"lag{k}", StateSpace(pole, 1.0))):
            following = d.add(name, block)
            d.connect(last.y, following.u)
            last = following
    return _job(d, case.steps, str(last.y))


WAYS = {Loop: {"blocks": loop}, Chain: {"blocks": chain}, MultiRateLoop: {"blocks": loop}}
