"""The voltages of the IEEE 30-bus system, by PYPOWER's AC power flow, while every load drifts and none is measured.

Six buses have a source of reactive power, of which three may act. The readings are those buses' voltages, in percent
above 0.98 per unit. The grid has no dynamics of its own, so all that is slow in a log is the loads' drift.
"""

from __future__ import annotations

import numpy as np
from pypower.api import bustypes, case30, ext2int, makeSbus, makeYbus, newtonpf, ppoption

from blocks import OutsidePlant, Problem, excite, fit

from .trial import Trial, only_largest

BUSES = np.array([7, 8, 16, 19, 26, 30]) - 1
LIMITS = (-15.0, 15.0)  # MVAr
POLE, SPREAD = 0.97, 0.3  # of each load's drift, as a share of the load
QUIET = ppoption(VERBOSE=0)


class Grid:
    def __init__(self, seed: int) -> None:
        self.rng, case = np.random.default_rng(seed), ext2int(case30())
        self.base, self.bus, self.generators = case["baseMVA"], case["bus"], case["gen"]
        self.admittances = makeYbus(self.base, self.bus, case["branch"])[0]
        self.kinds = bustypes(self.bus, self.generators)
        self.voltages, self.drift = np.ones(30, complex), SPREAD * self.rng.standard_normal(30)

    def reset(self) -> np.ndarray:
        return self.step(np.zeros(len(BUSES)))

    def step(self, u: np.ndarray) -> np.ndarray:
        self.drift = POLE * self.drift + SPREAD * np.sqrt(1 - POLE**2) * self.rng.standard_normal(30)
        bus = self.bus.copy()
        bus[:, 2:4] *= 1 + self.drift[:, None]  # the active and reactive demand
        bus[BUSES, 3] -= u
        powers = makeSbus(self.base, bus, self.generators)
        self.voltages = newtonpf(self.admittances, powers, self.voltages, *self.kinds, QUIET)[0]
        return 100 * (np.abs(self.voltages[BUSES]) - 0.98) + 0.02 * self.rng.standard_normal(len(BUSES))


def model(seed: int) -> Problem:
    x, u = excite(OutsidePlant(Grid), 300, input_limits=(-3, 3), inputs=len(BUSES), seed=1000 + seed)
    return fit(x, u, order="auto", reference=0, Q=1, R=0.001, input_limits=LIMITS)


def integrate_the_largest(readings: np.ndarray, memory: dict[str, np.ndarray]) -> np.ndarray:
    """Each source would move against its own voltage, and those that ask for most act."""
    wanted = memory.get("u", 0.0) - 2.8 * readings  # the best of eight gains
    memory["u"] = np.clip(only_largest(wanted, 3), *LIMITS)
    return memory["u"]


TRIAL = Trial(OutsidePlant(Grid), model, integrate_the_largest, 3, 200)
