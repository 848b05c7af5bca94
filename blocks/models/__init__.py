"""What is believed: the linear model, and its unknown parameters."""

from .error import ModelError
from .model import Dynamics, Model, Uncertainty
from .sources import Linearise, ModelSource

__all__ = ["Dynamics", "Linearise", "Model", "ModelError", "ModelSource", "Uncertainty"]
