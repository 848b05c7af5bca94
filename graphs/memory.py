"""The one guard against requests that cannot fit in the memory that this process can really get."""

from __future__ import annotations

import math
import os
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from .checks import whole_number
from .errors import TooLargeError

_SURE_TO_FIT = 2**24  # bytes, for which the system is not asked
_MOST = 2**47  # bytes that a 64-bit process can address; the limit where the system names none
# Of a control group of version 2, and of version 1: the root, and the files with its limit and its use.
_GROUPS = {
    "": ("/sys/fs/cgroup", "memory.max", "anon"),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
}


def require_memory(what: str, size: float, remedy: str, *, or_disk: bool = False) -> None:
    """Refuse `what` if its `size` in bytes is not free. With `or_disk`, it may be a mapped temporary file."""
    if size <= _SURE_TO_FIT:
        return
    free = min(_address_space(), _physical() + (_disk() if or_disk else 0))
    if size > free:
        raise TooLargeError(f"{what} needs about {_amount(size)}, but only {_amount(free)} is free. {remedy}")


def storable_count(name: str, value: Any, minimum: int, bytes_each: int) -> int:
    """As `whole_number`, for a count of things that must all be held in memory."""
    count = whole_number(name, value, minimum)
    require_memory(f"{name}, at {count:,},", count * bytes_each, "Give a smaller number.")
    return count


def out_of_memory(error: MemoryError) -> str:
    """The message for a request that no estimate had caught."""
    detail = f" ({error})" if str(error) else ""
    return f"the memory ran out{detail}. Make the problem, the horizon or the run smaller."


def _amount(size: float) -> str:
    size = max(0, min(size, 10**300))
    unit, factor = ("TB", 1e12) if size >= 1e12 else ("GB", 1e9) if size >= 1e9 else ("MB", 1e6)
    return f"{size / factor:.3g} {unit}"


def _entry(path: str | Path, name: str = "") -> int:
    """The number after that name in one of the system's files. Raises OSError or ValueError if there is none."""
    found = re.search(
        rf"^{name}:?\s*(\d+)", Path(path).read_text(encoding="ascii", errors="replace"), re.MULTILINE
    )
    return int(found[1] if found else "")


def _address_space() -> float:
    """What `ulimit -v` and `ulimit -d` leave."""
    left = _MOST
    if sys.platform != "win32":
        import resource

        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with suppress(OSError, ValueError):
                    limit -= 1024 * _entry("/proc/self/status", name)
                left = min(left, limit)
    return left


def _physical() -> float:
    """Linux grants more than it has, and kills the process that uses it, so a MemoryError cannot be relied on."""
    with suppress(OSError, ValueError):
        return min(
            1024 * (_entry("/proc/meminfo", "MemAvailable") + _entry("/proc/meminfo", "SwapFree")),
            _container(),
        )
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return _MOST


def _container() -> float:
    """What the limits of a container or a cluster's job leave. Cached files do not count, as they give way."""
    left, lines = math.inf, []
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines()
    for _, kind, name in (line.split(":", 2) for line in lines):
        if kind in _GROUPS:
            root, limit, used = _GROUPS[kind]
            for group in (own := Path(name.lstrip("/")), *own.parents):
                with suppress(OSError, ValueError):
                    left = min(
                        left, _entry(root / group / limit) - _entry(root / group / "memory.stat", used)
                    )
    return left


def _disk() -> int:
    with suppress(OSError):
        return shutil.disk_usage(tempfile.gettempdir()).free
    return 0
