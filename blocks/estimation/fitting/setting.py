"""A standardised log, together with the user's prior knowledge of the plant."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError, suggest
from graphs.values import is_pandas, real_numbers

from .gaps import usable_steps

_STILL = 1e-13  # of a column's size: a spread that is only rounding


class Setting(NamedTuple):
    """The standardised `log`, whose columns are `p` readings, `m` inputs, and then the disturbances.

    Reading i may depend on the columns `allowed[i]`. `moves` marks the columns that vary. `free` marks those whose
    effect can be identified: they vary, or they are nonzero while the model's constant term is known. If that term is
    known, the model must pass through the `pivot`, a point made of the columns and the next readings. `goal` has the
    readings' set point, if it is known.
    """

    log: np.ndarray
    labels: list[Hashable]
    p: int
    m: int
    means: np.ndarray
    spreads: np.ndarray
    moves: np.ndarray
    free: np.ndarray
    allowed: np.ndarray
    pivot: np.ndarray | None
    goal: np.ndarray | None

    @classmethod
    def of(
        cls, log: np.ndarray, labels: list[Hashable], m: int, allowed: np.ndarray, load: Any, goal: Any
    ) -> Setting:
        p, means, spreads = len(allowed), np.nanmean(log, axis=0), np.nanstd(log, axis=0)
        acting = log[usable_steps(log[:, :p], log[:, p:]), p:]
        moves = np.append(spreads[:p], acting.std(axis=0)) > _STILL * np.abs(means)
        spreads = np.where(moves, spreads, np.where(means != 0, np.abs(means), 1.0))
        pivot, free = None, moves
        if load is not None:  # then a steady column has an effect that the log can tell
            pivot, free = np.append(-means / spreads, (load - means[:p]) / spreads[:p]), moves | (means != 0)
            goal = None if np.any(goal) else 0.0  # the constant is that of a linearisation at 0
        goal = None if goal is None else (goal - means[:p]) / spreads[:p]
        return cls(
            (log - means) / spreads * moves,
            labels,
            p,
            m,
            means,
            spreads,
            moves,
            free,
            allowed & free,
            pivot,
            goal,
        )


def checked_effects(effects: Any, readings: Sequence[Hashable], inputs: Sequence[Hashable]) -> np.ndarray:
    """Readings x inputs: 0 where an input does not act, 1 or -1 where its sign is known, and else NaN."""
    signs = np.full((len(readings), len(inputs)), np.nan)
    if is_pandas(effects) and effects.ndim == 2:
        effects = {label: effects[label].to_dict() for label in effects.columns}
    if isinstance(effects, Mapping):
        for label, where in effects.items():
            column = _position(label, inputs, "u")
            if isinstance(where, str | list | tuple | set):
                where = dict.fromkeys([where] if isinstance(where, str) else where)
            if not isinstance(where, Mapping):
                where = dict.fromkeys(readings, where)
            signs[:, column] = 0.0
            for reading, sign in where.items():
                signs[_position(reading, readings, "x"), column] = _sign(sign)
    elif effects is not None:
        table = np.array(effects, dtype=object)
        if table.size != signs.size or (table.shape != signs.shape and min(signs.shape) > 1):
            raise InputError(
                f"effects has shape {table.shape}. Give a row for each of the {len(readings)} columns of x, and a "
                f"column for each of the {len(inputs)} of u; or a dict such as {{'heater': {{'room': 1}}}}."
            )
        signs = np.reshape([_sign(each) for each in table.flat], signs.shape)
    return signs


def _sign(given: Any) -> float:
    if given is None or isinstance(given, bool | np.bool_):
        return np.nan if given is None or given else 0.0
    words = {"+": 1.0, "-": -1.0, "?": np.nan}
    if isinstance(given, str) and given in words:
        return words[given]
    if isinstance(given, str) or (value := real_numbers("effects", given)).ndim:
        raise InputError(f"effects has the entry {given!r:.40}. Give 1, -1, 0, or None for an unknown sign.")
    return float(np.sign(value))


def _position(label: Hashable, labels: Sequence[Hashable], whose: str) -> int:
    if label not in labels:
        raise InputError(f"effects names {label!r}, which is no column of {whose}. {suggest(label, labels)}")
    return labels.index(label)
