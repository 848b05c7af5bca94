"""Eleven storm-water ponds in SWMM: the network gamma of pystorms, run by pyswmm.

A storm fills them within six hours, and four valves may be open. Valve 10 sticks shut at half time. A log is of no use
for a storm that has not come yet, so the model is a guess. Each seed has its own size of storm and its reading noise.
"""

from __future__ import annotations

import re
import tempfile
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import numpy as np
import pyswmm

from blocks import OutsidePlant, Problem

from .trial import Trial, only_largest

STEPS, SECONDS, PONDS = 144, 1200, range(1, 12)
DRAINS_TO = {2: 1, 3: 2, 4: 3, 5: 4, 6: 5, 7: 6, 8: 6, 9: 8, 10: 4, 11: 10}


class Ponds:
    def __init__(self, seed: int) -> None:
        self.rng, self.tick, self.folder = np.random.default_rng(seed), 0, tempfile.TemporaryDirectory()
        text = (Path(find_spec("pystorms").origin).parent / "networks" / "gamma.inp").read_text()
        storm = self.rng.uniform(0.8, 1.2)
        text = re.sub(
            r"(?m)^(DESIGN\S+\s+[\d:]+\s+)([\d.]+)", lambda row: f"{row[1]}{storm * float(row[2]):.6f}", text
        )
        (path := Path(self.folder.name) / "gamma.inp").write_text(text)
        self.swmm = pyswmm.Simulation(str(path))
        self.swmm.step_advance(SECONDS)
        self.swmm.start()
        self.ponds = [pyswmm.Nodes(self.swmm)[str(pond)] for pond in PONDS]
        self.valves = [pyswmm.Links(self.swmm)[f"O{pond}"] for pond in PONDS]

    def reset(self) -> np.ndarray:
        return np.array([pond.depth for pond in self.ponds]) + 0.01 * self.rng.standard_normal(len(PONDS))

    def step(self, u: np.ndarray) -> np.ndarray:
        for pond, valve, opening in zip(PONDS, self.valves, u, strict=True):
            valve.target_setting = 0.0 if pond == 10 and self.tick >= STEPS // 2 else opening
        next(self.swmm)
        self.tick += 1
        return self.reset()

    def close(self) -> None:
        self.swmm.close()
        self.folder.cleanup()


def guess(seed: int) -> Problem:
    """Each valve takes 0.3 ft from its pond on a tick, and gives 0.15 to the next."""
    graph = nx.DiGraph(DRAINS_TO.items())
    B = 0.15 * nx.to_numpy_array(graph, PONDS).T - 0.3 * np.eye(len(PONDS))
    return Problem(np.eye(len(PONDS)), B, R=0.1, W=0.01, input_limits=(0, 1))


def open_the_deepest(depths: np.ndarray) -> np.ndarray:
    return only_largest(np.maximum(depths, 1e-9), 4).astype(bool) * 1.0


TRIAL = Trial(OutsidePlant(Ponds), guess, open_the_deepest, 4, STEPS)
