"""Runs, their diagnosis and bound, comparisons, and where to place devices."""
