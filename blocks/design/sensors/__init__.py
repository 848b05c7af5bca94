"""The choice of sensors."""
