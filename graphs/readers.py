"""Networks from files."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path

from .errors import InputError
from .temporal import TimeVaryingGraph

_INTEGER = re.compile(r"0|-?[1-9][0-9]*")


def read_temporal(
    path: str | os.PathLike[str], *, window: float | None = None, directed: bool | None = None
) -> TimeVaryingGraph:
    """Read lines of `t i j`, separated by white space, as `TimeVaryingGraph.from_edges` gathers them.

    Blank lines and those that start with # or % are skipped. Labels written as plain integers become
    ints; "007" stays text, apart from 7. Edges are undirected unless `directed` is true.
    """
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Unpack or convert it to lines of 't i j'.") from None
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if not fields or fields[0][0] in "#%":
            continue
        where = f"{path}, line {number}"
        if len(fields) != 3:
            raise InputError(f"{where}: expected the three fields 't i j'; got {line.strip()[:60]!r}.")
        ends = [int(field) if _INTEGER.fullmatch(field) else field for field in fields[1:]]
        rows.append((_time(fields[0], where), *ends))
    if not rows:
        raise InputError(f"{path} has no edges. Expected lines of 't i j'.")
    return TimeVaryingGraph.from_edges(rows, window=window, directed=bool(directed))


def _time(field: str, where: str) -> float:
    try:
        time = int(field) if _INTEGER.fullmatch(field) else float(field)
        if math.isfinite(time):
            return time
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{where}: the time {field[:40]!r} is not a finite number. Start a header with #.")
