"""Plants that another program simulates."""
