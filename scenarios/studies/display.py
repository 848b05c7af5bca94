"""A study's summary as text and as HTML."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from blocks.engine.display.markup import html_table, text_table

from .statistics import FEWEST_SEEDS

Table = list[list[str]]
_MOST_POLICIES_PAIRED = 4


def is_shown(baseline: str, policies: Sequence[str]) -> bool:
    """Many policies have too many pairs to show, and are set against the first one only."""
    return len(policies) <= _MOST_POLICIES_PAIRED or baseline == policies[0]


def as_text(summary: Mapping[str, Any], notes: Sequence[str]) -> str:
    names, parts = len(summary["sweep"]) + 1, [_headline(summary)]
    parts += [text_table(table, right=range(names, len(table[0]))) for table in _tables(summary)]
    return "\n\n".join([*parts, "\n".join([*_notes(summary), *notes])]).rstrip()


def as_html(summary: Mapping[str, Any], notes: Sequence[str]) -> str:
    tables = _tables(summary)
    return "".join(
        html_table(
            table,
            caption=_headline(summary) if table is tables[0] else "",
            notes=[*_notes(summary), *notes] if table is tables[-1] else (),
            right=range(len(summary["sweep"]) + 1, len(table[0])),
        )
        for table in tables
    )


def _headline(summary: Mapping[str, Any]) -> str:
    seeds = len(summary["seeds"])
    return f"Study of {summary['study']} over {seeds} seed{'s' * (seeds != 1)}"


def _tables(summary: Mapping[str, Any]) -> list[Table]:
    swept, interval = list(summary["sweep"]), f"{summary['confidence']:.0%} interval"
    medians = [
        [
            *swept,
            "policy",
            f"median {summary.get('quantity', 'cost')}",
            interval,
            "runs",
            "diverged",
            "failed",
        ]
    ]
    for row in summary["medians"]:
        counts = (str(row[name]) for name in ("runs", "diverged", "failed"))
        medians.append([*map(str, row["setting"].values()), row["policy"], *_estimate(row, 4), *counts])
    ratios = [[*swept, "paired ratio", "median", interval, "range", "wins-ties-losses"]]
    for row in summary["ratios"]:
        policies = [each["policy"] for each in summary["medians"] if each["setting"] == row["setting"]]
        if is_shown(row["baseline"], policies):
            names = [*map(str, row["setting"].values()), f"{row['baseline']} / {row['policy']}"]
            score = f"{row['wins']}-{row['ties']}-{row['losses']}"
            ratios.append([*names, *_estimate(row, 3), _span(row["range"], 3), score])
    return [medians, ratios] if summary["ratios"] else [medians]


def _estimate(row: Mapping[str, Any], digits: int) -> list[str]:
    if row["median"] is None:
        return ["-", "-"]
    interval = _span(row["interval"], digits) if row["interval"] else "too few seeds"
    return [f"{row['median']:.{digits}g}", interval]


def _span(ends: Sequence[float] | None, digits: int) -> str:
    return " to ".join(f"{end:.{digits}g}" for end in ends) if ends else "-"


def _notes(summary: Mapping[str, Any]) -> list[str]:
    medians, ratios = summary["medians"], summary["ratios"]
    diverged, failed = (sum(row[name] for row in medians) for name in ("diverged", "failed"))
    undefined = sum(row["undefined"] for row in ratios)
    notes = {
        "A ratio a / b is taken seed by seed. Above 1, b is cheaper, which counts as a win.": ratios,
        f"An interval needs at least {FEWEST_SEEDS} seeds.": any(
            row["median"] is not None and not row["interval"] for row in medians + ratios
        ),
        f"Diverged runs: {diverged}. They stay in the statistics, at the cost that they reached.": diverged,
        f"Failed runs: {failed}. They have no cost, so the statistics leave them out. "
        "--retry-failed, or retry_failed=True, runs them again.": failed,
        f"Pairs without a ratio, as a cost is negative or both are 0 or infinite: {undefined}.": undefined,
        f"Unfinished runs: {summary['unfinished']}. Start the study again to finish them.": summary[
            "unfinished"
        ],
    }
    return [note for note, applies in notes.items() if applies]
