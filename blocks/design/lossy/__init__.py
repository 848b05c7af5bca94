"""Designs for links that lose packets."""
