"""Converts logs, in the forms that users have them, into one table."""
