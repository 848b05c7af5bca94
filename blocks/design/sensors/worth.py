"""What sensors are worth to the control cost."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...arrays import dense
from ...numerics.linalg.low_rank import LowRank
from ...numerics.linalg.units import scaled
from ...numerics.riccati.modes import UnstableModes
from ...problems import Specification
from ...problems.devices import Set
from ..caches import Cache
from ..choice import Choice
from ..selection import forward_selection
from ..situation import Situation, Task
from .low_rank import sensors_by_low_rank

_WEIGHED_TICKS = 8  # beyond them, the fading leaves under a tenth of an error's cost
_FADING = 0.7  # an error counts for less on each later tick, as further readings shrink it
_LONGEST_HOLD = 6  # readings of a held sensor that are valued
_EXPLORATION_WEIGHT = 10.0  # of variance that is due to the model, since a reading there also teaches it
_MOST_GROWTH = 1e6  # of a later reading's row, beyond which it would drown the earlier ones
_LEAST_NOISE = 1e-9  # of the typical variances
_KNOWN = 1e-14  # of a state's typical variance; exact sensors leave less, which is rounding error

_MODES: Cache[UnstableModes] = Cache(2)


def error_weight(situation: Situation, input_weights: Sequence[np.ndarray]) -> np.ndarray:
    """The cost e'We of an estimation error e on the next tick.

    An error costs e'K'(R + B'PB)Ke through the input of a tick: `input_weights` has that matrix for
    the coming ticks. It also hides where the actuators should go next, which is counted as e'Qe.
    Without actuators, e'Qe is the cost itself.
    """
    A, Q = dense(situation.model.A), dense(situation.spec.Q.at(situation.tick))
    if situation.task.estimates_only:
        return Q
    weight = np.zeros_like(Q)
    for ahead in reversed(range(_WEIGHED_TICKS)):
        through_input = input_weights[min(ahead, len(input_weights) - 1)] if input_weights else 0.0
        weight = Q + through_input + _FADING * (A.T @ weight @ A)
    return weight


def sensors_for(
    situation: Situation, error: Any, by_matrix: Callable[[np.ndarray], Iterable[int]]
) -> Iterable[int]:
    """`by_matrix(error)`, unless the error's covariance is of low rank, for which there is one rule."""
    choice = situation.sensor_choice
    everyone = np.flatnonzero(choice.available)
    if len(everyone) == choice.rules.least and choice.allows(everyone):  # there is nothing to choose
        return everyone.tolist()
    if isinstance(error, LowRank):
        return sensors_by_low_rank(
            situation._lossless or situation, choice, error, _FADING, reliability(situation.task)
        )
    return by_matrix(dense(error))


def reliability(task: Task) -> np.ndarray:
    """For each sensor, the chance that a reading arrives, less what it loses by coming later than the others'."""
    if (link := task.sensor_link) is None:
        return np.ones(len(task.spec.sensors))
    delays = (link.least + link.most) / 2
    return (1 - link.loss) * _FADING ** (delays - delays.min())


def next_covariance(situation: Situation) -> Any:
    """The covariance of the next state's error, before its reading.

    What is due to an uncertain model counts several times over, since a reading also teaches the model.
    Otherwise a state that the prior takes for harmless would never be read, and never be learnt.
    """
    if isinstance(situation.covariance, LowRank):
        return situation.covariance.roughly_after(situation.model.A, situation.spec.W)
    A, error, uncertainty = dense(situation.model.A), dense(situation.covariance), situation.model.uncertainty
    covariance = A @ error @ A.T + dense(situation.spec.W)
    if uncertainty is not None:
        covariance += _EXPLORATION_WEIGHT * np.diag(
            dense(uncertainty.deviations()) ** 2 @ (situation.x**2 + error.diagonal())
        )
    return covariance


def with_some_noise(spec: Specification) -> tuple[np.ndarray, np.ndarray]:
    """W and V for the filter's Riccati equation, regularised so that every state and reading has some noise."""
    readings = dense(spec.C) ** 2 @ spec.variances
    return (
        dense(spec.W) + np.diag(_LEAST_NOISE * spec.variances),
        dense(spec.V) + np.diag(_LEAST_NOISE * np.where(readings > 0, readings, 1.0)),
    )


def negligible_cost(situation: Situation, weight: np.ndarray) -> float:
    """The cost of an error too small to choose sensors by."""
    return float(_KNOWN * weight.diagonal() @ situation.spec.variances)


def worthiest_sensors(
    situation: Situation, choice: Choice, covariance: np.ndarray, weight: np.ndarray
) -> Set:
    """One by one, the sensors that most reduce tr(weight x error covariance), less their price.

    A sensor that will be held is valued for all its readings, as if no disturbance came between them.
    One behind a lossy link counts by the chance that a reading arrives.
    """
    spec, A = (situation._lossless or situation).spec, dense(situation.model.A)
    views = [dense(spec.C)]
    while len(views) < min(max(choice.hold, choice.rules.dwell), _LONGEST_HOLD):
        if np.abs(view := views[-1] @ A).max() > _MOST_GROWTH * np.abs(views[0]).max():
            break
        views.append(view)
    channels = spec.sensors.padded_channels
    real = np.tile(channels >= 0, len(views))
    rows = np.concatenate([view[channels] for view in views], axis=1) * real[..., None]
    # Noise is taken as independent between sensors here; the filter itself uses all of V.
    own_noise = dense(spec.V)[channels[:, :, None], channels[:, None, :]]
    noise = np.kron(np.eye(len(views)), own_noise) * (real[:, :, None] & real[:, None, :])
    prices, chances = choice.prices(len(views)), reliability(situation.task)
    covariances: dict[Set, np.ndarray] = {(): covariance}

    def innovations(error: np.ndarray, sensors: list[int]) -> tuple[np.ndarray, np.ndarray]:
        own = rows[sensors]
        seen = _times(own, error)
        variance = seen @ own.swapaxes(1, 2) + noise[sensors]
        ridge = 1e-12 * np.abs(variance).max(axis=(1, 2), keepdims=True) + 1e-300
        if own.shape[1] == 1:
            return seen, seen / (variance + ridge)
        return seen, np.linalg.solve(variance + ridge * np.eye(rows.shape[1]), seen)

    def remaining(chosen: Set) -> np.ndarray:
        if chosen not in covariances:
            smaller = [tuple(each for each in chosen if each != last) for last in chosen]
            last, rest = next(
                (pair for pair in zip(chosen, smaller, strict=True) if pair[1] in covariances),
                (chosen[0], smaller[0]),
            )
            (seen,), (gain,) = innovations(remaining(rest), [last])
            covariances[chosen] = remaining(rest) - chances[last] * (seen.T @ gain)
        return covariances[chosen]

    def worth(chosen: Set, additions: list[int]) -> np.ndarray:
        seen, gain = innovations(remaining(chosen), additions)
        return chances[additions] * (_times(seen, weight) * gain).sum(axis=(1, 2)) - prices[additions]

    return forward_selection(choice, worth, negligible=negligible_cost(situation, weight))


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """As one product, which is far quicker than one for each matrix of the stack."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)


def is_detectable(situation: Situation, sensors: Set) -> bool:
    """Whether the sensors see every mode of the model that does not decay. The sparse solver does not look.

    Added states are left out: a held input does not decay, but it is known.
    """
    model, spec, added = situation.model, situation.spec, situation.task.added
    if not situation.task.dense:
        return True
    own = slice(None if added is None else added.n)
    units = np.broadcast_to(spec.units, spec.n)[own]
    modes = situation._caches.get(
        _MODES, model.key, lambda: UnstableModes(scaled(dense(model.A)[own, own], 1 / units, units).T)
    )
    return not modes.count_unreached((dense(spec.C)[spec.sensors.channels(sensors), own] * units).T)
