"""Checks, units, sampling and other linear algebra."""
