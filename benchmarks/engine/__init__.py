"""Benchmarks of the scheduler, the readers and studies."""
