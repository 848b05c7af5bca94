"""The same diagrams in each library.

A library's `WAYS` maps a kind of diagram to its named ways of running it. A way builds the diagram and
returns a job, which simulates it from the start and gives the logged signal, one row for each tick.
"""
