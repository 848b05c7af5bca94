"""Many short texts as spans of one buffer, so that a large table needs no Python object for each cell."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import count

import numpy as np

_KEY_BYTES = 8
_LEADING = np.array([2**64 - 2 ** (64 - 8 * size) for size in range(_KEY_BYTES + 1)], np.uint64)


class Texts:
    def __init__(self, data: bytes, starts: np.ndarray, stops: np.ndarray) -> None:
        """`data` is UTF-8, with at least one byte after each text."""
        self.data, self.starts, self.stops = data, starts, stops

    @staticmethod
    def of(texts: Sequence[str] | Texts) -> Texts:
        if isinstance(texts, Texts):
            return texts
        if (joined := "\0".join([*texts, ""])).count("\0") > len(texts):
            joined = "".join(text.replace("\0", "\ufffd") + "\0" for text in texts)
        data = joined.encode(errors="replace")
        stops = np.flatnonzero(np.frombuffer(data, np.uint8) == 0)
        return Texts(data, np.append(0, stops + 1)[:-1], stops)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, places: np.ndarray) -> Texts:
        return Texts(self.data, self.starts[places], self.stops[places])

    def joined(self) -> str:
        """With a NUL between the texts."""
        sizes = self.stops - self.starts + 1
        ends = np.cumsum(sizes)
        codes = np.frombuffer(self.data, np.uint8)[
            np.arange(sizes.sum()) + np.repeat(self.stops + 1 - ends, sizes)
        ]
        codes[ends - 1] = 0
        return codes[:-1].tobytes().decode()

    def tolist(self) -> list[str]:
        return self.joined().split("\0") if len(self) else []


class Vocabulary:
    """Gives each distinct text its own 64-bit key: a short one's own bytes, or a long one's serial number."""

    def __init__(self) -> None:
        self._long: dict[str, int] = defaultdict(count(1).__next__)
        self._known, self._waiting = np.zeros(0, np.uint64), list[np.ndarray]()

    def keys(self, texts: Texts) -> np.ndarray:
        sizes = texts.stops - texts.starts
        words = np.ndarray(len(texts.data), ">u8", texts.data + bytes(_KEY_BYTES), strides=(1,))
        keys = words[texts.starts].astype(np.uint64) & _LEADING[np.minimum(sizes, _KEY_BYTES)]
        # A serial number begins with a zero byte, as no text does.
        long = np.flatnonzero(sizes > _KEY_BYTES)
        keys[long] = np.fromiter(map(self._long.__getitem__, texts.take(long).tolist()), np.uint64, len(long))
        self._waiting.append(keys)
        return keys

    def at_least(self) -> int:
        """How many texts there are, but for the latest. Counting them in batches keeps the work linear."""
        if sum(map(len, self._waiting)) > len(self._known):
            self.count()
        return max(len(self._known), len(self._long))

    def count(self) -> int:
        if self._waiting:
            keys = np.sort(np.concatenate([self._known, *self._waiting]))
            self._known, self._waiting = np.append(keys[:1], keys[1:][keys[1:] != keys[:-1]]), []
        return len(self._known)

    def places(self, keys: np.ndarray) -> np.ndarray:
        """Where each key's text is in `texts()`."""
        self.count()
        order, places = np.argsort(keys, axis=None), np.empty(keys.size, np.int32)
        places[order] = np.searchsorted(self._known, keys.ravel()[order])  # sorted keys miss the cache less
        return places.reshape(keys.shape)

    def texts(self) -> list[str]:
        self.count()
        packed = self._known.astype(">u8").view("S8").tolist()
        empty = [""] if packed[:1] == [b""] else []
        return [*empty, *self._long, *map(bytes.decode, packed[len(empty) + len(self._long) :])]
