"""The search for one set to hold."""
