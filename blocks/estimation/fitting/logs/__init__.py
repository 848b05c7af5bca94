"""A log as users hold it, as one table."""
