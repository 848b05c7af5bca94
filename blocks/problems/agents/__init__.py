"""Nonlinear problems that are put together: from a node and an edge function, or from an ODE."""
