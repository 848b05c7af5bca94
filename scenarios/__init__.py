"""Ready-made experiments, and the `netloop` command."""

__all__: list[str] = []
