"""Gains that keep to a communication pattern, and the search for a pattern."""
