"""The ready-wired diagram, and its online form."""

from . import migration  # noqa: F401  (it registers its upgrades)
from .live.loop import Decision, OnlineLoop
from .online import online
from .wiring import regulator

__all__ = ["Decision", "OnlineLoop", "online", "regulator"]
