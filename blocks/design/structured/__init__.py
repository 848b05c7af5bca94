"""Designs that keep to a communication pattern."""
