"""Drawings and text of diagrams, made from a `Sketch`, and tables as HTML."""
