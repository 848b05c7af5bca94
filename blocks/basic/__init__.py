"""Sources, arithmetic, routing, nonlinearities, delays, dynamics, and the systems of other libraries."""

from .arithmetic import Function, Gain, Product, Saturation, Sum, Switch
from .conditional import Enabled, Triggered
from .discontinuities import DeadZone, Lookup, Quantizer, RateLimiter, Relay
from .dynamics import ODE, Integrator
from .foreign import from_system
from .linear import StateSpace, TransferFunction
from .memory import Delay, Hold
from .pid import PID
from .routing import Demux, Mux
from .sources import Clock, Constant, Noise, Pulse, Ramp, Sequence, Sine, Step

__all__ = [
    "ODE",
    "PID",
    "Clock",
    "Constant",
    "DeadZone",
    "Delay",
    "Demux",
    "Enabled",
    "Function",
    "Gain",
    "Hold",
    "Integrator",
    "Lookup",
    "Mux",
    "Noise",
    "Product",
    "Pulse",
    "Quantizer",
    "Ramp",
    "RateLimiter",
    "Relay",
    "Saturation",
    "Sequence",
    "Sine",
    "StateSpace",
    "Step",
    "Sum",
    "Switch",
    "TransferFunction",
    "Triggered",
    "from_system",
]
