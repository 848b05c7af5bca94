"""Learning on plants that are not their models: `python -m benchmarks.wrong_models`."""
