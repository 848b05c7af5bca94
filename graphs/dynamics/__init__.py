"""From a graph to the matrices of a linear system."""
