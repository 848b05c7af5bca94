"""The search for a schedule of actuators and its inputs, and the bound on it."""
