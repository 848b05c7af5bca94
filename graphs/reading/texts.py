"""Many short texts as spans of one buffer, so that a large table needs no Python object for each cell."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import count

import numpy as np

_KEY_BYTES, _HASHED_BYTES = 8, 256
_BATCH = 32  # blocks that are looked up together
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_LEADING = np.array([2**64 - 2 ** (64 - 8 * size) for size in range(_KEY_BYTES + 1)], np.uint64)
_NUL = b"\xc0\x80"  # stands for a NUL within a text, as in modified UTF-8, since a zero byte ends one


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _decoded(data: bytes) -> str:
    return data.replace(_NUL, b"\0").decode(errors="surrogatepass")


class Texts:
    def __init__(self, data: bytes, starts: np.ndarray, stops: np.ndarray) -> None:
        """`data` is UTF-8, with at least one byte after each text."""
        self.data, self.starts, self.stops = data, starts, stops

    @staticmethod
    def of(texts: Sequence[str] | Texts) -> Texts:
        if isinstance(texts, Texts):
            return texts
        if (data := _encoded("\0".join([*texts, ""]))).count(0) > len(texts):
            data = b"".join(_encoded(text).replace(b"\0", _NUL) + b"\0" for text in texts)
        stops = np.flatnonzero(np.frombuffer(data, np.uint8) == 0)
        return Texts(data, np.append(0, stops + 1)[:-1], stops)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, places: np.ndarray) -> Texts:
        return Texts(self.data, self.starts[places], self.stops[places])

    def joined(self) -> str:
        """With a NUL between the texts. It is for numbers and dates, so what can be part of neither is replaced."""
        return self._bytes().decode(errors="replace")

    def _bytes(self) -> bytes:
        sizes = self.stops - self.starts + 1
        ends = np.cumsum(sizes)
        codes = np.frombuffer(self.data, np.uint8)[
            np.arange(sizes.sum()) + np.repeat(self.stops + 1 - ends, sizes)
        ]
        codes[ends - 1] = 0
        return codes[:-1].tobytes()

    def tolist(self) -> list[str]:
        if not len(self):
            return []
        data = self._bytes()
        return [*map(_decoded, data.split(b"\0"))] if _NUL in data else _decoded(data).split("\0")


def _words(texts: Texts, offset: int) -> np.ndarray:
    """Eight bytes of each text from an offset on, as a number, with zeros past its end."""
    words = np.ndarray(len(texts.data), ">u8", texts.data + bytes(_KEY_BYTES), strides=(1,))
    sizes = np.minimum(texts.stops - texts.starts - offset, _KEY_BYTES)
    return words[texts.starts + offset].astype(np.uint64) & _LEADING[sizes]


def _hashes(texts: Texts) -> np.ndarray:
    hashes, going = np.zeros(len(texts), np.uint64), np.arange(len(texts))
    for offset in range(0, _HASHED_BYTES, _KEY_BYTES):
        mixed = (hashes[going] ^ _words(texts, offset)) * _MIXER
        hashes[going] = mixed ^ (mixed >> np.uint64(32))
        if not (longer := texts.stops - texts.starts > offset + _KEY_BYTES).any():
            break
        if not longer.all():
            going, texts = going[longer], texts.take(longer)
    return hashes


class Vocabulary:
    """Numbers the distinct texts, by 64-bit keys. A short text's key is its own bytes.

    A long one has a hash at first, which is quick and can only undercount, so that too many are refused early.
    It gets a serial number once all are in. Both begin with a zero byte, as no text does.
    """

    def __init__(self) -> None:
        self._keys: list[np.ndarray] = []
        self._long: list[tuple[np.ndarray, np.ndarray, Texts]] = []
        self._known, self._waiting = np.zeros(0, np.uint64), list[np.ndarray]()

    def add(self, texts: Texts) -> None:
        keys = _words(texts, 0)
        if (is_long := texts.stops - texts.starts > _KEY_BYTES).any():
            long = texts.take(is_long)
            keys[is_long] = _hashes(long) >> np.uint64(8)
            self._long.append(
                (keys, is_long, Texts(long.data, long.starts.astype("i4"), long.stops.astype("i4")))
            )
        self._keys.append(keys)
        self._waiting.append(keys)

    def at_least(self, *, with_latest: bool = False) -> int:
        """A lower bound on the number of texts. Counting them in batches keeps the work linear."""
        if sum(map(len, self._waiting)) > (0 if with_latest else 4 * len(self._known)):
            keys = np.sort(np.concatenate([self._known, *self._waiting]))
            self._known, self._waiting = np.append(keys[:1], keys[1:][keys[1:] != keys[:-1]]), []
        return len(self._known)

    def numbered(self) -> tuple[list[str], list[np.ndarray]]:
        """The distinct texts, and for each call of `add`, the places of its texts among them."""
        serials: dict[str, int] = defaultdict(count(1).__next__)
        if self._long:
            self._known, self._waiting = self._known[:0], list(self._keys)
        for keys, is_long, texts in self._long:
            keys[is_long] = np.fromiter(map(serials.__getitem__, texts.tolist()), np.uint64, len(texts))
        self._long = []
        self.at_least(with_latest=True)
        packed = self._known.astype(">u8").view("S8").tolist()
        empty = [""] if packed[:1] == [b""] else []
        texts_in_order = [*empty, *serials, *map(_decoded, packed[len(empty) + len(serials) :])]
        batches = (self._keys[first : first + _BATCH] for first in range(0, len(self._keys), _BATCH))
        return texts_in_order, [places for batch in batches for places in self._places(batch)]

    def _places(self, batch: list[np.ndarray]) -> list[np.ndarray]:
        keys = np.concatenate(batch)
        order, places = np.argsort(keys), np.empty(len(keys), np.int32)
        places[order] = np.searchsorted(self._known, keys[order])  # sorted keys miss the cache less
        return np.split(places, np.cumsum([len(each) for each in batch[:-1]], dtype=int))
