"""What is believed: the linear model, and its unknown parameters."""

from .model import Dynamics, Model, Uncertainty
from .sources import Linearise, ModelSource

__all__ = ["Dynamics", "Linearise", "Model", "ModelSource", "Uncertainty"]
