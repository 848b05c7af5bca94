"""Whether a link loses more packets than any gain can stabilize, found before the run.

While every link that reaches an unstable mode is down, the mode grows freely. Its mean square stays bounded only if

    P(they all stay down for one more tick) |lambda|^2 < 1.

That holds for the sensors that see the mode, too. Several modes that share few actuators need more: the modified
Riccati equation must have a solution. See B. Sinopoli et al., IEEE TAC 49(9), 2004.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from ...arrays import dense
from ...communication.statistics import LinkStatistics
from ...numerics.linalg.units import scaled
from ...numerics.riccati.doubling import riccati_doubling
from ...numerics.riccati.modes import REACH, UnstableModes
from ...numerics.riccati.modified import surcharge
from ...problems import Problem
from ..situation import Task


def excessive_losses(
    model: Problem, task: Task, actuators: np.ndarray, sensors: np.ndarray | None, unlimited: bool
) -> Iterator[str]:
    """A warning for each link that is beyond help, if only the devices in those masks can be used.

    An `unlimited` policy may use them all at once.
    Nothing is said of a model that changes or is too large for dense matrices.
    """
    if not task.dense or model.A.varies or model.B.varies:
        return
    units = np.sqrt(model.variances)
    A, B = scaled(dense(model.A.at(0)), 1 / units, units), scaled(dense(model.B.at(0)), 1 / units, 1.0)
    if (link := task.actuator_link) is not None and link.loss.any():
        reason = _lost_mode(A, B, link, actuators, None if unlimited else task.count) or _shared_modes(
            A, B, link, actuators
        )
        if reason:
            yield f"No gain can stabilize the model at this loss of commands: {reason}."
    if (link := task.sensor_link) is not None and link.loss.any():
        C = np.eye(model.shown, model.n) if task.sensors is None else dense(model.C)
        usable = np.ones(len(link.devices), dtype=bool) if sensors is None else sensors
        count = None if task.sensors is None or unlimited else task.sensors.most
        if reason := _lost_mode(A.T, (C * units).T, link, usable, count):
            yield f"No filter can follow the model at this loss of readings: {reason}."


def _lost_mode(
    A: np.ndarray, B: np.ndarray, link: LinkStatistics, usable: np.ndarray, count: int | None
) -> str | None:
    modes, kind = UnstableModes(A), link.devices.kind
    directions = B / np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    for place in np.argsort(-np.abs(modes.values))[: np.count_nonzero(np.abs(modes.values) > 1)]:
        reach = usable & (link.devices.totals(np.abs(modes.vectors[:, place] @ directions)) > REACH)
        # Of links with bursts, one may move on to those that are up; otherwise only so many are tried on a tick.
        tried = None if (link.after_loss != link.loss)[reach].any() else count
        chance, size = np.prod(np.sort(link.after_loss[reach])[:tried]), abs(modes.values[place])
        if reach.any() and chance * size**2 >= 1:
            return (
                f"a mode grows by the factor {size:.3g} on each tick, so the chance that its {kind}s' links all stay "
                f"down for another tick must be below {size**-2:.3g}, and it is {chance:.3g}. "
                f"Lower the loss or the burst, sample the plant more often, or use more {kind}s"
            )
    return None


def _shared_modes(A: np.ndarray, B: np.ndarray, link: LinkStatistics, usable: np.ndarray) -> str | None:
    """For independent losses and a lost input of 0, with all the usable actuators on. Only the unstable part counts."""
    if (
        link.buffer > 1
        or link.missing != "zero"
        or (link.after_loss != link.loss).any()
        or link.longest_delay
    ):
        return None
    columns = np.flatnonzero((usable & (link.loss < 1))[link.devices.owners])
    form, basis, count = scipy.linalg.schur(A.T, sort="ouc")
    A, B, owners = form[:count, :count].T, basis[:, :count].T @ B[:, columns], link.devices.owners[columns]
    B = B / np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    if count < 2 or not len(columns) or UnstableModes(A).count_unreached(B):
        return None
    R, odds = (
        np.eye(len(columns)),
        (link.loss[owners] / (1 - link.loss[owners]))[:, None] * (owners[:, None] == owners),
    )

    def update(S: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            P = riccati_doubling(
                A, B @ np.linalg.cholesky(np.linalg.inv(R if S is None else R + S)), np.eye(count)
            )
        if P is None:
            raise np.linalg.LinAlgError
        return odds * (R + B.T @ P @ B)

    try:
        if surcharge(update, 1e-4)[1]:
            return None
    except np.linalg.LinAlgError:  # the model is barely stabilizable even without losses
        return None
    limit = f" With one input, the loss must be below {np.linalg.det(A) ** -2:.3g}." * (len(columns) == 1)
    return (
        f"its {count} unstable modes leave the modified Riccati equation without a solution.{limit} "
        "Lower the loss, send a buffer of moves, or use more actuators"
    )
