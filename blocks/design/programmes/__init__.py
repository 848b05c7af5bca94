"""The dynamic programmes of the paper's two theorems."""
