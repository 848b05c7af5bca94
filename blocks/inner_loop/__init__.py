"""The blocks of the inner loop, and their signals."""

from .controller import Controller
from .cost import Cost
from .plant import NetworkPlant, NonlinearPlant
from .probe import Probe
from .selectors import ActuatorSelector, SensorSelector
from .signals import Design, Estimate, LowRankEstimate, Measurement

__all__ = [
    "ActuatorSelector",
    "Controller",
    "Cost",
    "Design",
    "Estimate",
    "LowRankEstimate",
    "Measurement",
    "NetworkPlant",
    "NonlinearPlant",
    "Probe",
    "SensorSelector",
]
