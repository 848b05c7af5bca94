"""Riccati equations, algebraic and over a finite horizon."""
