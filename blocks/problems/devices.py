"""The candidate actuators, or sensors, of a network."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from graphs.checks import collection
from graphs.errors import InputError, suggest

Set = tuple[int, ...]  # positions among the candidates, in rising order


CHANNELS = {"actuator": "column of B", "sensor": "row of C", "disturbance": "column of Bd", "state": "state"}


_LARGE_SET = 1000  # devices
_last_large_set: list[tuple[Any, np.ndarray]] = [(None, np.zeros(0, dtype=int))]


def _places(chosen: Iterable[int]) -> np.ndarray:
    """As an array. Several blocks ask for the same set on a tick, so a large one is converted once."""
    if type(chosen) is not tuple or len(chosen) < _LARGE_SET:
        return np.fromiter(chosen, int)
    last = _last_large_set[0]
    if last[0] is not chosen:
        last = _last_large_set[0] = chosen, np.fromiter(chosen, int, len(chosen))
    return last[1].copy()


class Consecutive(NamedTuple):
    """Devices whose channels follow one another, without an object for each of a million."""

    labels: Sequence[Hashable]
    widths: np.ndarray


class Devices:
    """Labelled candidates, each of which owns some columns of B or rows of C: its channels.

    `groups` lists each device's channels, or maps its label to them. By default each channel is a device.
    """

    def __init__(
        self,
        kind: str,
        channel_count: int,
        groups: Sequence[Any] | Mapping[Any, Any] | Consecutive | None = None,
    ) -> None:
        self.kind, self.channel_count = kind, channel_count
        self.named = isinstance(groups, Mapping | Consecutive)
        labels: Any = None
        channels, widths = np.arange(channel_count), np.ones(channel_count, dtype=int)
        if isinstance(groups, Consecutive):
            labels, widths = groups.labels, groups.widths
        elif groups is not None:
            labels = groups.keys() if isinstance(groups, Mapping) else None
            given: Any = (
                groups.values() if isinstance(groups, Mapping) else collection(f"The {kind} groups", groups)
            )
            listed = [np.ravel(each) for each in given]
            whole = all(each.size and each.dtype.kind in "iu" for each in listed) and listed
            channels, widths = (
                np.concatenate(listed if whole else [[-1]]),
                np.array([len(each) for each in listed]),
            )
        if not channel_count or not np.array_equal(np.sort(channels), np.arange(channel_count)):
            parts = CHANNELS[kind]
            raise InputError(
                f"The {kind} groups must give each {parts}, 0 to {channel_count - 1}, to exactly one {kind}."
            )
        self.labels, self.widths = tuple(range(len(widths)) if labels is None else labels), widths
        self._channels, self._ends = channels.astype(int), np.cumsum(widths)
        self._plain = len(widths) == channel_count and bool((np.diff(self._channels) == 1).all())

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def groups(self) -> tuple[np.ndarray, ...]:
        """Each device's channels."""
        return tuple(np.split(self._channels, self._ends[:-1]))

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def answer_to_positions(self) -> None:
        """Let a device be asked for by its position too, where the user did not choose its label here."""
        self._positions.update({place: place for place in range(len(self))})

    def channels(self, chosen: Iterable[int]) -> np.ndarray:
        """The columns, or rows, of the chosen devices, one device after the other."""
        if self._plain:
            return _places(chosen)
        table = self.padded_channels[_places(chosen)]
        return table[table >= 0]

    @cached_property
    def padded_channels(self) -> np.ndarray:
        """A row for each device with its channels, filled up with -1."""
        table = np.full((len(self), self.widths.max()), -1)
        table[np.arange(table.shape[1]) < self.widths[:, None]] = self._channels
        return table

    def channel_table(self, sets: Iterable[Iterable[int]]) -> np.ndarray:
        """A row for each set with its channels, filled up with -1."""
        channels = [self.channels(each) for each in sets]
        table = np.full((len(channels), max(map(len, channels))), -1)
        for row, own in zip(table, channels, strict=True):
            row[: len(own)] = own
        return table

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each device, the sum of its channels' values, which are along the first axis."""
        if self._plain:
            return np.array(values, dtype=float)
        real = (self.padded_channels >= 0)[(..., *[None] * (np.ndim(values) - 1))]
        return np.where(real, values[self.padded_channels], 0.0).sum(axis=1)

    def by_channel(self, values: np.ndarray) -> np.ndarray:
        """For each channel, its device's value."""
        return np.asarray(values, dtype=float)[self.owners]

    @cached_property
    def owners(self) -> np.ndarray:
        """For each channel, its device."""
        return np.repeat(np.arange(len(self)), self.widths)[np.argsort(self._channels)]

    def mask(self, chosen: Iterable[int]) -> np.ndarray:
        """For each device, whether it is chosen."""
        mask = np.zeros(len(self.labels), dtype=bool)
        mask[_places(chosen)] = True
        return mask

    def labels_of(self, active: np.ndarray) -> list[Hashable]:
        """Of the devices that a mask marks."""
        positions: list[Any] = np.flatnonzero(active).tolist()
        return list(map(self.labels.__getitem__, positions)) if self.named else positions

    def positions(self, labels: Iterable[Hashable]) -> Set:
        """The set with these labels."""
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            raise InputError(f"Name the {self.kind}s in a list, such as [{labels!r}].")
        listed = list(labels)
        for label in listed:
            if not isinstance(label, Hashable) or label not in self._positions:
                raise InputError(f"{label!r} is no candidate {self.kind}. {suggest(label, self.labels)}")
        if len(set(listed)) < len(listed):
            raise InputError(f"The {self.kind}s {listed} name one twice. Name each once.")
        return tuple(sorted(self._positions[label] for label in listed))

    def checked_count(self, count: Any) -> int:
        """K, or L, provided that there are that many candidates."""
        if isinstance(count, list | tuple | set):
            raise InputError(
                f"{self.kind}s is a count, not a list. To name them, use the policy Fixed({self.kind}s={count!r})."
            )
        if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= len(self):
            raise InputError(
                f"{self.kind}s must be a whole number from 1 to the {len(self)} candidates, not {count!r}."
                + " With 0, give sensors=L to schedule sensors alone."
                * (self.kind == "actuator" and str(count) == "0")
            )
        return int(count)
