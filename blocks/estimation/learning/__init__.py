"""Estimators of the model, from the whole state."""
