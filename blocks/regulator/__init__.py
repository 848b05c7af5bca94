"""The ready-wired diagram, and its online form."""

from .online import Decision, OnlineLoop, online
from .wiring import regulator

__all__ = ["Decision", "OnlineLoop", "online", "regulator"]
