"""Graphs that change from tick to tick."""
