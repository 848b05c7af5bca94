"""Rules on the architecture, beyond the sizes of its sets."""
