"""Studies: an experiment over many seeds and settings, in parallel and resumable."""

from .folder import refuse_study_folder
from .results import Study
from .runner import load_study, study

__all__ = ["Study", "load_study", "refuse_study_folder", "study"]
