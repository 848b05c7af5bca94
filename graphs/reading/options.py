"""What a user can say about a file. Each option has a flag of the same name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError, suggest

FORMATS = (
    *("edges", "matrix", "npy", "npz", "mat", "mtx", "graphml", "gexf", "gml", "pajek", "json"),
    *("sif", "tntp", "matpower", "epanet"),
)
DECIMALS = ("point", "comma")
DATES = ("day-first", "month-first", "year-first")
DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}


@dataclass(frozen=True)
class Options:
    directed: bool | None = None
    format: str | None = None
    columns: str | Sequence[str] | None = None
    header: bool | None = None
    weight: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    variable: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        known = {"format": FORMATS, "decimal": DECIMALS, "dates": DATES, "delimiter": tuple(DELIMITERS)}
        for name, choices in known.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--{name} cannot be {value!r}. {suggest(value, choices)}")
        for name in ("directed", "header"):
            if (value := getattr(self, name)) not in (None, True, False):
                raise InputError(f"{name} must be True, False or None; got {value!r}.")
        for name in ("weight", "encoding", "variable", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be a name; got {value!r}.")

    @property
    def unweighted(self) -> bool:
        return self.weight == "none"
