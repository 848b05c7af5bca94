"""Archives, checkpoints and exports. They take plain data, and know nothing of the scheduler."""
