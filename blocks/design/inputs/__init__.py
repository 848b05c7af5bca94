"""The best inputs for a given schedule of sets, and what the run will cost after it."""
