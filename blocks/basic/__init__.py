"""Sources, arithmetic, delays, linear systems, and the systems of other libraries."""

from .arithmetic import Function, Gain, Product, Saturation, Sum, Switch
from .foreign import from_system
from .linear import StateSpace, TransferFunction
from .memory import Delay, Hold
from .pid import PID
from .sources import Clock, Constant, Noise, Sequence, Sine, Step

__all__ = [
    "PID",
    "Clock",
    "Constant",
    "Delay",
    "Function",
    "Gain",
    "Hold",
    "Noise",
    "Product",
    "Saturation",
    "Sequence",
    "Sine",
    "StateSpace",
    "Step",
    "Sum",
    "Switch",
    "TransferFunction",
    "from_system",
]
