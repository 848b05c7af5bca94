"""Logs, with a row for each tick."""
