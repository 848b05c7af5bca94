"""netloop as a predictive controller, beside solvers that are made for that."""
