"""Each block's random stream."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np


def new_stream(seed: int, block: str) -> np.random.Generator:
    """It depends on nothing but the run's seed and the block's full name."""
    key = np.frombuffer(hashlib.sha256(block.encode(errors="surrogatepass")).digest(), dtype="<u4").tolist()
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def stream_state(rng: np.random.Generator) -> dict[str, Any]:
    """The generator's state, and how many children it has spawned, which NumPy counts apart from that."""
    seeds: Any = rng.bit_generator.seed_seq
    return {**rng.bit_generator.state, "spawned": seeds.n_children_spawned}


def restore_stream(rng: np.random.Generator, state: dict[str, Any]) -> None:
    """Bring a stream that has only been started to a saved state."""
    seeds: Any = rng.bit_generator.seed_seq
    seeds.spawn(max(state.get("spawned", 0) - seeds.n_children_spawned, 0))
    rng.bit_generator.state = state
