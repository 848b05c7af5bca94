"""ARX models, in which the readings depend on several past rows, for a plant with more states than readings."""
