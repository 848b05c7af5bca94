"""Timing that treats both sides of a ratio alike."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits


def side_by_side(*jobs: Callable[[], Any], repeats: int = 5) -> tuple[list[float], list[Any]]:
    """Each job's least time in seconds over interleaved repeats on one BLAS thread, and its result."""
    seconds, results = [float("inf")] * len(jobs), [None] * len(jobs)
    with threadpool_limits(1):
        for _ in range(repeats):
            for position, job in enumerate(jobs):
                began = time.perf_counter()
                results[position] = job()
                seconds[position] = min(seconds[position], time.perf_counter() - began)
    return seconds, results
