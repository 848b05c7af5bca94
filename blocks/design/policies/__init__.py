"""A file for each policy. No policy imports another."""
