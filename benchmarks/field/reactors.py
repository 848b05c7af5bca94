"""Five stirred reactors in a row, in Cantera, in which a gas reacts and gives off heat.

Each has its own feed, and passes its contents on. Only the temperatures are read. Two jackets at a time can be heated
or cooled by 30 K. At half time the feed becomes a fifth richer. The log has 300 ticks of random jackets.
"""

from __future__ import annotations

import cantera
import numpy as np

from blocks import OutsidePlant, Problem, excite, fit

from .trial import Trial, shared_pi_loops

STEPS, COUNT, TICK, SET_POINT, LIMITS, R = 200, 5, 0.1, 560.0, (-30.0, 30.0), 1e-3
GAS = """
phases: [{name: gas, thermo: ideal-gas, species: [A, B], kinetics: gas}]
species:
- {name: A, composition: {N: 2}, thermo: {model: constant-cp, h0: 3.0e+7, cp0: 3.0e+4}}
- {name: B, composition: {N: 2}, thermo: {model: constant-cp, h0: 0, cp0: 3.0e+4}}
reactions: [{equation: A => B, rate-constant: {A: 1.0e+7, b: 0, Ea: 7.5e+7}}]
"""


def _gas(temperature: float, share: float) -> cantera.Solution:
    gas = cantera.Solution(yaml=GAS)
    gas.TPX = temperature, cantera.one_atm, {"A": share, "B": 1 - share}
    return gas


class Reactors:
    def __init__(self, seed: int, richer: int | None = STEPS // 2) -> None:
        self.rng, self.tick, self.richer = np.random.default_rng(seed), 0, richer
        self.u = np.zeros(COUNT)
        self.tanks = [
            cantera.IdealGasConstPressureReactor(_gas(SET_POINT, 0.05), clone=True) for _ in range(COUNT)
        ]
        lean, rich, outside = (cantera.Reservoir(_gas(500, share), clone=True) for share in (0.2, 0.24, 0.0))
        jacket, flow = cantera.Reservoir(_gas(540, 0.0), clone=True), self.tanks[0].mass
        for k, (tank, following) in enumerate(zip(self.tanks, [*self.tanks[1:], outside], strict=True)):
            cantera.MassFlowController(lean, tank, mdot=lambda t: flow * (not self._is_rich()))
            cantera.MassFlowController(rich, tank, mdot=lambda t: flow * self._is_rich())
            cantera.MassFlowController(tank, following, mdot=flow * (k + 1))
            cantera.Wall(jacket, tank, A=1.0, U=2000.0, Q=lambda t, k=k: 2000.0 * self.u[k])
        self.network = cantera.ReactorNet(self.tanks)

    def reset(self) -> np.ndarray:
        return np.array([tank.T for tank in self.tanks]) + 0.1 * self.rng.standard_normal(COUNT)

    def step(self, u: np.ndarray) -> np.ndarray:
        self.u = u
        self.network.reinitialize()
        self.network.advance((self.tick + 1) * TICK)
        self.tick += 1
        return self.reset()

    def _is_rich(self) -> bool:
        return self.richer is not None and self.tick >= self.richer


def model(seed: int) -> Problem:
    before = OutsidePlant(lambda seed: Reactors(seed, None))
    x, u = excite(before, 300, input_limits=LIMITS, inputs=COUNT, seed=1000 + seed)
    return fit(x, u, order="auto", R=R, reference=SET_POINT, input_limits=LIMITS)


# The best of five gains and six integral times.
TRIAL = Trial(OutsidePlant(Reactors), model, shared_pi_loops(2.0, 10, SET_POINT, LIMITS, 2), 2, STEPS)
