"""Blocks that learn the dynamics from the loop's own data."""

from .affine import Affine
from .least_squares import LeastSquares
from .model_error import ModelError
from .multiple_model import MultipleModel
from .probe import Probe
from .samples import SampleBuffer, Samples
from .structured import Structured

__all__ = [
    "Affine",
    "LeastSquares",
    "ModelError",
    "MultipleModel",
    "Probe",
    "SampleBuffer",
    "Samples",
    "Structured",
]
