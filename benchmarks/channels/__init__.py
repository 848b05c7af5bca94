"""Control over links that lose, delay and round packets."""
