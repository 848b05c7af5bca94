"""The search for the best pattern with a given number of links.

A link is the block of F between one actuator's inputs d and one node's states g. In the quadratic model of the cost
(see gain.py), and once the actuator's other entries have adapted,

    dropping a link costs   tr H_dd F_dg ((S_NN^-1)_gg)^-1 F_dg',
    adding one saves        tr H_dd^-1 (ES)_dg var(x_g | x_N)^-1 (ES)_dg'.

Links are dropped a tenth at a time, and then exchanged. This is the pruning rule of B. Hassibi and D. Stork,
Advances in Neural Information Processing Systems 5, 1993.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..linalg.ties import rounded
from .gain import Loop, Plant, closed, improved, refitted, structured_gain

_DROPPED_SHARE = 0.1
_ROUGH = 1e-5  # the tolerance of the gains on the way
_FLOPS_FOR_EXCHANGES = 2e8  # over the cube of the states: the number of trials
_TRIALS = 30, 400  # at least, and at most
_FEW_STATES = 12  # with which it is quick to search anew for a gain that stabilises each trial
_SHORTLIST = 6  # links to add, and links to drop, that are tried in pairs


class Layout(NamedTuple):
    """Which entries of F belong to which link. A pattern is a mask of actuators x nodes.

    `owners` has each row's actuator, and `nodes` each state's node, or -1 for a state that needs no link.
    Entries that are not `readable` stay zero in every pattern.
    """

    owners: np.ndarray
    nodes: np.ndarray
    readable: np.ndarray

    def mask(self, pattern: np.ndarray) -> np.ndarray:
        return self.readable & (pattern[self.owners][:, self.nodes] | (self.nodes < 0))


class Found(NamedTuple):
    pattern: np.ndarray
    loop: Loop


def best_pattern(plant: Plant, layout: Layout, starts: Sequence[np.ndarray], most: int) -> Found:
    """At most so many links. The first of the `starts` has all that are allowed, and each is thinned out in turn."""
    search = _Search(plant, layout, starts[0])
    found = min(
        (search.exchanged(search.thinned(each, most)) for each in starts),
        key=lambda each: rounded(each.loop.cost),
    )
    return Found(found.pattern, structured_gain(plant, layout.mask(found.pattern), found.loop.F))


class _Search:
    def __init__(self, plant: Plant, layout: Layout, allowed: np.ndarray) -> None:
        self._plant, self._layout, self._allowed = plant, layout, allowed
        states = [np.flatnonzero(layout.nodes == node) for node in range(allowed.shape[1])]
        self._states = np.full((len(states), max(map(len, states))), -1)  # a row for each node
        for row, own in zip(self._states, states, strict=True):
            row[: len(own)] = own

    def thinned(self, pattern: np.ndarray, most: int) -> Found:
        found = Found(pattern, structured_gain(self._plant, self._layout.mask(pattern), tolerance=_ROUGH))
        while (excess := int(found.pattern.sum()) - most) > 0:
            cheapest = self._ranked(found)[0]
            count = min(excess, max(int(_DROPPED_SHARE * len(cheapest)), 1))
            while (smaller := self._changed(found, cheapest[:count])) is None and count > 1:
                count //= 2
            found = smaller or self._restarted(
                found, cheapest[:1] if found.loop.cost < np.inf else cheapest[:excess]
            )
        return found

    def exchanged(self, found: Found) -> Found:
        left = int(np.clip(_FLOPS_FOR_EXCHANGES / len(self._plant.A) ** 3, *_TRIALS))
        while left > 0:
            for links in self._exchanges(found):
                left -= 1
                other = self._changed(found, links)
                if other is None and (found.loop.cost == np.inf or len(self._plant.A) <= _FEW_STATES):
                    other = self._restarted(found, links)
                if other is not None and other.loop.cost < (1 - _ROUGH) * found.loop.cost:
                    found = other
                    break
                if not left:
                    break
            else:
                break
        return found

    def _exchanges(self, found: Found) -> Iterator[np.ndarray]:
        """All that promise to pay at once, then fewer of them, and then single pairs."""
        dropping, adding, costs, savings = self._ranked(found)
        both = min(len(dropping), len(adding))
        count = int((savings[:both] > costs[:both]).sum())
        while count > 1:
            yield np.concatenate([dropping[:count], adding[:count]])
            count //= 2
        pairs = product(range(min(len(dropping), _SHORTLIST)), range(min(len(adding), _SHORTLIST)))
        for one, other in sorted(pairs, key=sum):
            yield np.array([dropping[one], adding[other]])

    def _flipped(self, found: Found, links: np.ndarray) -> np.ndarray:
        pattern = found.pattern.copy()
        pattern.flat[links] ^= True
        return pattern

    def _changed(self, found: Found, links: np.ndarray) -> Found | None:
        """With those links added or dropped. None if the gain, refitted to them, does not stabilise."""
        mask = self._layout.mask(pattern := self._flipped(found, links))
        start = closed(self._plant, refitted(found.loop, mask)) or closed(self._plant, found.loop.F * mask)
        return start and Found(pattern, improved(self._plant, start, mask, _ROUGH))

    def _restarted(self, found: Found, links: np.ndarray) -> Found:
        pattern = self._flipped(found, links)
        return Found(pattern, structured_gain(self._plant, self._layout.mask(pattern), tolerance=_ROUGH))

    def _ranked(self, found: Found) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The links to drop, cheapest first, and those to add, best first; with their costs and their savings."""
        layout, states, (F, _, _, S) = self._layout, self._states, found.loop
        (H, gradient), mask = found.loop.gradient(self._plant), layout.mask(found.pattern)
        worth, S = np.zeros(found.pattern.shape), S + 1e-11 * np.diag(S.diagonal())
        for device, linked in enumerate(found.pattern):
            rows = np.flatnonzero(layout.owners == device)
            read, own = np.flatnonzero(mask[rows[0]]), H[np.ix_(rows, rows)]
            inverse = np.zeros_like(S)
            inverse[np.ix_(read, read)] = np.linalg.inv(S[np.ix_(read, read)])
            unexplained = S - S[:, read] @ inverse[read] @ S
            real = (states >= 0) & layout.readable[rows[0]][states]
            for nodes, blocks, values, weight in (
                (linked, inverse, F[rows], own),
                (~linked, unexplained, gradient[rows], np.linalg.inv(own)),
            ):
                places, used = states[nodes], real[nodes]
                block = blocks[places[:, :, None], places[:, None, :]] * (used[:, :, None] & used[:, None, :])
                block += (~used + 1e-300)[:, :, None] * np.eye(states.shape[1])
                entries = values.T[places] * used[:, :, None]
                worth[device, nodes] = (np.linalg.solve(block, entries) * (entries @ weight)).sum(axis=(1, 2))
        worth = rounded(worth.ravel())
        dropping, adding = np.flatnonzero(found.pattern), np.flatnonzero(self._allowed & ~found.pattern)
        dropping, adding = (
            dropping[np.argsort(worth[dropping], kind="stable")],
            adding[np.argsort(-worth[adding], kind="stable")],
        )
        return dropping, adding, worth[dropping], worth[adding]
