"""Ready-made experiments, studies over many seeds, and the `netloop` command."""

from .studies import Study, load_study, study

__all__ = ["Study", "load_study", "study"]
