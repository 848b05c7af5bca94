"""Layouts and drawings of snapshots. matplotlib is loaded only when one is drawn."""
