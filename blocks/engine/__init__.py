"""Blocks, diagrams and the scheduler. Nothing here knows about control."""

from .block import Block, Context
from .diagram import Diagram
from .errors import AlgebraicLoopError, BlockError, WiringError
from .result import Note, Result
from .signals import Immutable
from .simulation import Interrupted, Simulation
from .storage.codec import Record, storable

__all__ = [
    "AlgebraicLoopError",
    "Block",
    "BlockError",
    "Context",
    "Diagram",
    "Immutable",
    "Interrupted",
    "Note",
    "Record",
    "Result",
    "Simulation",
    "WiringError",
    "storable",
]
