"""Blocks that learn the state and the dynamics from the loop's own data."""

from .adaptive.estimator import Adaptive
from .filters.joint import JointKalmanFilter
from .filters.kalman import ExtendedKalmanFilter, KalmanFilter
from .learning.affine import Affine
from .learning.least_squares import LeastSquares
from .learning.multiple_model import MultipleModel
from .learning.samples import Sample, SampleBuffer, Samples
from .learning.structured import Structured
from .learning.tailored import OutbreakRates, UnknownEffect, UnknownLoad
