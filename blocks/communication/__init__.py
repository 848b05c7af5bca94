"""Links that lose, delay and round what they carry."""

from .channel import Channel

__all__ = ["Channel"]
