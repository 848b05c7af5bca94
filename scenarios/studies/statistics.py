"""Medians and paired ratios, with intervals that assume nothing about the distribution."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

CONFIDENCE = 0.95
FEWEST_SEEDS = 6  # the whole range of n values misses the median with probability 2^(1 - n)


def describe(values: Iterable[float]) -> dict[str, Any]:
    """The `median`, its confidence `interval` and the `range`; None where there are too few values.

    The interval runs from the k-th smallest to the k-th largest of n values, for the largest k with
    2 P(Binomial(n, 1/2) < k) <= 5%. It covers the true median with probability at least 95%.
    """
    ordered = sorted(values)
    if not ordered:
        return {"median": None, "interval": None, "range": None}
    n, k = len(ordered), _rank(len(ordered))
    return {
        "median": ordered[n // 2] if n % 2 else ordered[n // 2 - 1] / 2 + ordered[n // 2] / 2,
        "interval": [ordered[k - 1], ordered[-k]] if k else None,
        "range": [ordered[0], ordered[-1]],
    }


def ratio(baseline: float, cost: float) -> float | None:
    """baseline / cost; None if a cost is negative, or both are zero or both infinite."""
    if min(baseline, cost) < 0 or (baseline == cost and cost in (0, math.inf)):
        return None
    return baseline / cost if cost else math.inf


def describe_pairs(pairs: Sequence[tuple[float, float]]) -> dict[str, Any]:
    """The ratios of (baseline, cost) pairs, and how often the cost was lower, equal and higher."""
    ratios = [ratio(*pair) for pair in pairs]
    return {
        "pairs": len(pairs),
        **describe(each for each in ratios if each is not None),
        "wins": sum(cost < baseline for baseline, cost in pairs),
        "ties": sum(cost == baseline for baseline, cost in pairs),
        "losses": sum(cost > baseline for baseline, cost in pairs),
        "undefined": ratios.count(None),
    }


@cache
def _rank(n: int) -> int:
    from scipy.special import bdtr

    return int((2 * bdtr(range(n // 2 + 1), n, 0.5) <= 1 - CONFIDENCE).sum())
