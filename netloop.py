"""Self-tuning network control: every public name of `blocks`, `graphs` and `scenarios`."""

import importlib.util as _importing
from pathlib import Path as _Path


def _refuse_namesakes() -> None:
    """Python would import a user's own graphs.py in place of our package, and then fail obscurely."""
    for name in ("graphs", "blocks", "scenarios"):
        if (found := _importing.find_spec(name)) is None:
            continue
        place = _Path(next(iter(found.submodule_search_locations or [found.origin or name])))
        if place.resolve() != (_Path(__file__).parent / name).resolve():
            message = f"{place} hides netloop's own package {name!r}. Rename it, or work in another folder."
            if __name__ == "__main__":
                raise SystemExit(f"netloop: error: {message}")
            raise ImportError(message, name=name, path=str(place))


_refuse_namesakes()

if __name__ == "__main__":  # before the libraries load, as --help needs none
    from scenarios.cli import main

    raise SystemExit(main())

import blocks as _blocks
import graphs as _graphs
import scenarios as _scenarios
from blocks import *
from graphs import *
from graphs.version import VERSION as _VERSION
from scenarios import *

__version__ = _VERSION
__all__ = sorted({*_blocks.__all__, *_graphs.__all__, *_scenarios.__all__})
