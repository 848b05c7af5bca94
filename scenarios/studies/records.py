"""What a study consists of, and what is kept of each run."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

FORMAT = 1
OWN_COLUMNS = ("seed", "policy", "cost", "diverged", "error", "seconds")
ESTIMATION_ERROR = "estimation_error"  # the measure of a run without actuators


class Key(NamedTuple):
    """One run: its seed, and the positions of its setting and its policy in the `Plan`."""

    seed: int
    setting: int
    policy: int


@dataclass(frozen=True)
class Record:
    """A finished run. It has either a cost or an error."""

    cost: float | None = None
    diverged: bool | None = None
    measures: dict[str, float] = field(default_factory=dict)
    seconds: float | None = None
    error: str | None = None
    traceback: str | None = None


@dataclass(frozen=True)
class Plan:
    """Everything but the seeds that makes one study differ from another.

    `definition` is a digest of the user's code and data, and `policies` has the labels for each setting.
    `details` has further digests by name, such as of imported modules. Earlier studies have none.
    """

    name: str
    definition: str | None
    settings: dict[str, Any]
    sweep: dict[str, list[Any]]
    policies: list[list[str]]
    versions: dict[str, str]
    details: dict[str, str] | None = None

    def keys(self, seeds: Iterable[int]) -> Iterator[Key]:
        for seed in seeds:
            for setting, labels in enumerate(self.policies):
                yield from (Key(seed, setting, policy) for policy in range(len(labels)))


def grid(sweep: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Every combination of the swept values; the last parameter varies fastest."""
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


def setting_text(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in setting.items())


def as_json(contents: Mapping[str, Any]) -> str:
    """Strict JSON with exact floats. It has no infinity, which becomes the text "inf"."""
    return json.dumps(_strict({"format": FORMAT, **contents}), indent=1, allow_nan=False) + "\n"


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _strict(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
