"""Models in which the readings follow several past rows, for a plant that has more states than readings."""
