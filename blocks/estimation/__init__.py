"""Blocks that learn the state and the dynamics from the loop's own data."""

from .filters.joint import JointKalmanFilter
from .filters.kalman import ExtendedKalmanFilter, KalmanFilter
from .learning.affine import Affine
from .learning.least_squares import LeastSquares
from .learning.model_error import ModelError
from .learning.multiple_model import MultipleModel
from .learning.probe import Probe
from .learning.samples import Sample, SampleBuffer, Samples
from .learning.structured import Structured
from .learning.tailored import OutbreakRates, UnknownEffect, UnknownLoad

__all__ = [
    "Affine",
    "ExtendedKalmanFilter",
    "JointKalmanFilter",
    "KalmanFilter",
    "LeastSquares",
    "ModelError",
    "MultipleModel",
    "OutbreakRates",
    "Probe",
    "Sample",
    "SampleBuffer",
    "Samples",
    "Structured",
    "UnknownEffect",
    "UnknownLoad",
]
