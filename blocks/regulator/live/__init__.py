"""The parts of an online loop."""
