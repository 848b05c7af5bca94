"""Ready-made experiments, studies over many seeds, and the `netloop` command."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .cli import run_script
    from .studies import Study, load_study, study

__all__ = ["Study", "load_study", "run_script", "study"]


def __getattr__(name: str) -> Any:
    """The names are loaded on first use, so that `netloop --help` need not wait for SciPy."""
    if name not in (*__all__, "studies"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    if name == "run_script":
        return import_module(".cli", __name__).run_script
    studies = import_module(".studies", __name__)
    return studies if name == "studies" else getattr(studies, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
