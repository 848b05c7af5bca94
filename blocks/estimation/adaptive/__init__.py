"""The estimator `adaptive`: hypotheses about how the plant differs from its model."""
