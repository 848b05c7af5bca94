"""Schedules that are settled ahead, without a look at the state."""
