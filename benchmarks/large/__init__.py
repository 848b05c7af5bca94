"""Benchmarks of large networks."""
