"""The cost of holding a set of devices."""
