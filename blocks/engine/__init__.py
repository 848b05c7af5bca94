"""Blocks, diagrams and the scheduler. Nothing here knows about control."""

from .block import Block, Context
from .codec import Record, storable
from .diagram import Diagram
from .errors import AlgebraicLoopError, BlockError, Interrupted, WiringError
from .result import Note, Result
from .signals import Immutable
from .simulation import Simulation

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
