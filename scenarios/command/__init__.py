"""The `netloop` command."""
