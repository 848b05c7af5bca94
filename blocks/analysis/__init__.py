"""The linear model of a diagram, and the margins of its loops."""

from ..engine.linear_forms import Analysis
from .linear_model import LinearModel, linear_model, merged
from .margins import Margins, margins

Analysis.merged, Analysis.linear_model, Analysis.margins = merged, linear_model, margins

__all__ = ["LinearModel", "Margins"]
