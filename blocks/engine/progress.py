"""A bar for work that turns out to take long."""

from __future__ import annotations

import sys
from typing import Any


def progress_bar(items: Any = None, *, shown: bool | None = None, **options: Any) -> Any:
    """A tqdm bar. By default it appears after a second, and only on a terminal."""
    from tqdm import tqdm

    hidden = True if sys.stderr is None else None if shown is None else not shown
    return tqdm(items, disable=hidden, delay=0 if shown else 1, leave=False, **options)
