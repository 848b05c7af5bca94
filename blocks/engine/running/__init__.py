"""What a simulation is made of: the bound calls, the logs and the random streams."""
