"""A stochastic SIS epidemic among 1,200 people in twelve towns, by EoN.

The towns differ in how many contacts people have, and are joined by a few contacts along roads. A clinic speeds up
recovery in its town, up to fourfold, and three can be staffed in a week. The readings are the shares that are ill.
At half time a variant spreads 20% faster. The log has 200 weeks of random staffing.
"""

from __future__ import annotations

import EoN
import networkx as nx
import numpy as np

from blocks import OutsidePlant, Problem, excite, fit

from .trial import Trial, only_largest

STEPS, TOWNS, PEOPLE, CLINICS, R = 150, 12, 100, 3, 0.02
ROADS = nx.connected_watts_strogatz_graph(TOWNS, 4, 0.3, seed=0)


class Towns:
    def __init__(self, seed: int, variant: int | None = STEPS // 2) -> None:
        inside = np.random.default_rng(0).uniform(4, 10, TOWNS)
        contacts = (np.diag(inside) + 0.3 * nx.to_numpy_array(ROADS)) / PEOPLE
        self.people = nx.Graph(nx.stochastic_block_model([PEOPLE] * TOWNS, contacts, seed=0).edges)
        self.rng, self.tick, self.variant = np.random.default_rng(seed), 0, variant
        self.ill = [person for person in self.people if self.rng.random() < 0.3]

    def reset(self) -> np.ndarray:
        return np.bincount(np.array(self.ill, dtype=int) // PEOPLE, minlength=TOWNS) / PEOPLE

    def step(self, u: np.ndarray) -> np.ndarray:
        nx.set_node_attributes(self.people, {each: 1 + 3 * u[each // PEOPLE] for each in self.people}, "care")
        spreading = 0.04 * (1.2 if self.variant is not None and self.tick >= self.variant else 1.0)
        week = EoN.fast_SIS(
            self.people,
            spreading,
            0.15,
            self.ill,
            tmax=1,
            recovery_weight="care",
            rng=self.rng,
            return_full_data=True,
        )
        self.ill = [person for person, status in week.get_statuses(time=1).items() if status == "I"]
        self.tick += 1
        return self.reset()


def model(seed: int) -> Problem:
    before = OutsidePlant(lambda seed: Towns(seed, None))
    x, u = excite(before, 200, input_limits=(0, 1), inputs=TOWNS, actuators=CLINICS, seed=1000 + seed)
    return fit(x, u, order="auto", graph=ROADS, effects=-np.eye(TOWNS), R=R, input_limits=(0, 1))


def staff_the_worst(shares: np.ndarray) -> np.ndarray:
    """In full, which costs less than any staffing in proportion to the share."""
    return (only_largest(shares, CLINICS) > 0) * 1.0


TRIAL = Trial(OutsidePlant(Towns), model, staff_the_worst, CLINICS, STEPS)
