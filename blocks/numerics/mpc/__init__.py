"""The solvers of model predictive control with a choice of actuators. They see only arrays."""
