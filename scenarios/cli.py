"""The public names of the command: `main`, and `run_script` for a scenario's own script."""

from .command.main import main
from .command.running import run_script

__all__ = ["main", "run_script"]
