"""Keeping to the rules on sets: now, for the rest of the run, and when failures make them clash."""
