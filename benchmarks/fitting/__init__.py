"""How well `fit` forecasts real logs, and how well the loops that are designed on it do."""
