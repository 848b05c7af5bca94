"""Where to install devices, and how many."""

from .curve import DeviceCurve, device_curve
from .placement import Placement
from .search import place

__all__ = ["DeviceCurve", "Placement", "device_curve", "place"]
