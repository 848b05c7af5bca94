"""The one reader of a simulator's readings."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import is_pandas, real_numbers

from ...problems.devices import Consecutive, Devices
from ..readings import by_channel

_ANSWER = "the simulator's answer"


class Reader:
    """Turns each answer into a vector, with NaN for what is missing.

    A dict is read by label. Unless a sensor has its label, a vector in it counts as the readings "label[0]",
    "label[1]" and so on, and a dict in it as "label.key".

    Without a model's `sensors`, the answers say which there are, in the order in which they first appear.
    """

    def __init__(self, sensors: Devices | None) -> None:
        self._sensors, self._is_told = sensors, sensors is not None
        self._by_label = False
        self._sizes: dict[Hashable, int | None] = {}  # of each label's first value; None for a dict

    @property
    def columns(self) -> dict[Hashable, int] | None:
        """Where each reading stands in the vector, if the labels were taken from dicts."""
        if self._sensors is None or not self._by_label:
            return None
        # A label that began as None got a column, which stays empty if it then turned out to have parts.
        return {label: k for k, label in enumerate(self._sensors.labels) if self._sizes.get(label, 1) == 1}

    def read(self, answer: Any) -> np.ndarray:
        if isinstance(answer, Mapping):
            answer = dict(pair for label, value in answer.items() for pair in self._parts(label, value))
            self._by_label |= self._sensors is None
            known = self._sensors._positions if self._sensors else {}
            if self._by_label and (new := [label for label in answer if label not in known]):
                self._sensors = _one_channel_each([*known, *new])
        elif not self._is_told:
            if is_pandas(answer) and answer.ndim == 1 and answer.index.is_unique:
                self._sensors = self._sensors or _one_channel_each(list(answer.index))
            else:
                answer = _numbers(_ANSWER, answer)
                self._sensors = self._sensors or _one_channel_each(range(len(answer)))
        if self._sensors is None:
            raise InputError(
                f"{_ANSWER} to reset() is empty. Give every reading, with None for a missing one."
            )
        return by_channel(_ANSWER, answer, self._sensors, np.nan)

    def _parts(self, label: Hashable, value: Any) -> Iterator[tuple[Hashable, Any]]:
        if self._is_told and self._sensors and label in self._sensors._positions:
            yield label, value
        elif value is None:
            if not (self._is_told or label in self._sizes):
                yield label, value
        else:
            name = f"{_ANSWER}[{label!r}]"
            values = value if isinstance(value, Mapping) else _numbers(name, value)
            size = None if isinstance(values, Mapping) else len(values)
            if size != (first := self._sizes.setdefault(label, size)):
                now = "other parts than" if None in (size, first) else f"{size} entries, and had {first}"
                raise InputError(
                    f"{name} has {now} at first. Keep its form, with None for a missing reading."
                )
            if isinstance(values, Mapping):
                for key, part in values.items():
                    yield from self._parts(f"{label}.{key}", part)
            else:
                yield from ((label if size == 1 else f"{label}[{k}]", each) for k, each in enumerate(values))


def _numbers(name: str, given: Any) -> np.ndarray:
    if isinstance(given, list | tuple):
        given = [np.nan if each is None else each for each in given]
    return real_numbers(name, given).ravel()


def _one_channel_each(labels: Any) -> Devices | None:
    return Devices("sensor", len(labels), Consecutive(labels, np.ones(len(labels), int))) if labels else None
