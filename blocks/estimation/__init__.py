"""Blocks that learn the state and the dynamics from the loop's own data."""

from .affine import Affine
from .joint import JointKalmanFilter
from .kalman import ExtendedKalmanFilter, KalmanFilter
from .least_squares import LeastSquares
from .model_error import ModelError
from .multiple_model import MultipleModel
from .probe import Probe
from .samples import Sample, SampleBuffer, Samples
from .structured import Structured
from .tailored import OutbreakRates, UnknownEffect, UnknownLoad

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
