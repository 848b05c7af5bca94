"""The candidate actuators, or sensors, of a network."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from graphs.errors import InputError, suggest

Set = tuple[int, ...]  # positions among the candidates, in rising order


class Devices:
    """Labelled candidates, each of which owns some columns of B or rows of C: its channels.

    `groups` lists each device's channels, or maps its label to them. By default each channel is a device.
    """

    def __init__(
        self,
        kind: str,
        channel_count: int,
        groups: Sequence[Any] | Mapping[Any, Any] | None = None,
    ) -> None:
        self.kind, self.channel_count = kind, channel_count
        self.named = isinstance(groups, Mapping)
        labels = None
        if isinstance(groups, Mapping):
            labels, groups = groups.keys(), list(groups.values())
        self.groups = tuple(np.ravel(g) for g in (np.arange(channel_count) if groups is None else groups))
        self.labels = tuple(range(len(self.groups)) if labels is None else labels)
        self._positions = {label: position for position, label in enumerate(self.labels)}
        whole = all(group.size and group.dtype.kind in "iu" for group in self.groups) and self.groups
        if not whole or not np.array_equal(np.sort(np.concatenate(self.groups)), np.arange(channel_count)):
            parts = "column of B" if kind == "actuator" else "row of C"
            raise InputError(
                f"The {kind} groups must give each {parts}, 0 to {channel_count - 1}, to exactly one {kind}."
            )
        self.widths = np.array([len(group) for group in self.groups])

    def __len__(self) -> int:
        return len(self.groups)

    def channels(self, chosen: Iterable[int]) -> np.ndarray:
        """The columns, or rows, of the chosen devices, one device after the other."""
        return np.concatenate([np.empty(0, dtype=int), *(self.groups[position] for position in chosen)])

    @cached_property
    def padded_channels(self) -> np.ndarray:
        """A row for each device with its channels, filled up with -1."""
        table = np.full((len(self), self.widths.max()), -1)
        table[np.arange(table.shape[1]) < self.widths[:, None]] = np.concatenate(self.groups)
        return table

    def channel_table(self, sets: Iterable[Iterable[int]]) -> np.ndarray:
        """A row for each set with its channels, filled up with -1."""
        channels = [self.channels(each) for each in sets]
        table = np.full((len(channels), max(map(len, channels))), -1)
        for row, own in zip(table, channels, strict=True):
            row[: len(own)] = own
        return table

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each device, the sum of its channels' values."""
        return np.where(self.padded_channels >= 0, values[self.padded_channels], 0.0).sum(axis=1)

    def by_channel(self, values: np.ndarray) -> np.ndarray:
        """For each channel, its device's value."""
        return np.asarray(values, dtype=float)[self.owners]

    @cached_property
    def owners(self) -> np.ndarray:
        """For each channel, its device."""
        return np.repeat(np.arange(len(self)), self.widths)[np.argsort(np.concatenate(self.groups))]

    def mask(self, chosen: Iterable[int]) -> np.ndarray:
        """For each device, whether it is chosen."""
        mask = np.zeros(len(self), dtype=bool)
        mask[list(chosen)] = True
        return mask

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
                f"{self.kind}s is a count. To name them, use the policy Fixed({self.kind}s={count!r})."
            )
        if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= len(self):
            raise InputError(
                f"{self.kind}s must be a whole number from 1 to the {len(self)} candidates, not {count!r}."
                + " With 0, give sensors=L to schedule sensors alone."
                * (self.kind == "actuator" and str(count) == "0")
            )
        return int(count)
