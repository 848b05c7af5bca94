"""Writing a problem file."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.checks import file_path
from graphs.errors import InputError
from graphs.memory import require_memory

from ...arrays import dense
from ...engine.storage.files import PathLike, atomic_write
from ..devices import Devices
from ..goals import Bounds
from ..nonlinear import NonlinearProblem
from ..problem import Problem
from ..series import Series
from .reading import LIMITS, SINCE_FORMAT_2, SINCE_FORMAT_3, TRIPLET

SUFFIXES = (".npz", ".mat")
_MOST_DENSE = 10**6  # entries
_VECTORS = ("reference", "load", "d")


def write_problem(problem: Problem, path: PathLike) -> None:
    """Write a linear problem to an .npz or .mat file that `read_problem` and the command read, with its labels.

    A large sparse matrix is stored sparse, unless it changes in time. A graph is not stored.

    Parameters
    ----------
    problem : Problem
        A linear problem, without a `terminal` weight and without functions of the tick. The labels of each kind
        of device are all text or all whole numbers, and the devices are in the order of their columns or rows.
    path : str or path
        The file, whose name ends in .npz or .mat. One that exists is replaced.

    Examples
    --------
    >>> from netloop import Problem, read_problem, write_problem
    >>> write_problem(Problem([[1.1, 0.3], [0, 0.9]], actuator_columns={"pump": [0], "valve": [1]}), "plant.npz")
    >>> read_problem("plant.npz").actuators.labels
    ('pump', 'valve')
    """
    if (
        not isinstance(problem, Problem)
        or isinstance(problem, NonlinearProblem)
        or not problem._has_equations
    ):
        raise InputError(f"Only a linear Problem can be written, not a {type(problem).__name__}.")
    if (suffix := file_path("path", path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path} is no name for a problem file. End it in .npz or .mat.")
    if problem.terminal is not None:
        raise InputError("A problem file has no terminal weight. Leave it out of the problem.")
    matlab = suffix == ".mat"
    stored: dict[str, Any] = {"sample_time": problem.dt, "uncertainty": problem.uncertainty}
    stored["drift_poles"] = problem._drift_poles
    stored["shown"] = problem.shown if problem.shown < problem.n else None
    stored["time_unit"] = None if problem.time_unit == "s" else np.array([problem.time_unit])
    stored |= {
        name: _stack(getattr(problem, name), matlab)
        for name in ("A", "B", "Q", "R", "reference", "load", "Bd", "d")
    }
    stored |= {
        name: _matrix(getattr(problem, name), matlab)
        for name in ("C", "W", "V", "X0", "x0", "x0_mean", "w", "v")
    }
    sizes = problem.actuators.channel_count, problem.n, problem.actuators.channel_count, problem.C.shape[0]
    stored |= {name: _sides(getattr(problem, name), size) for name, size in zip(LIMITS, sizes, strict=True)}
    stored |= {"rate_cost": _matrix(problem.rate_cost, matlab), "delay": problem.delay}
    stored["idle"] = None if problem.idle == "zero" else np.array([problem.idle])
    stored |= {
        f"{each.kind}_labels": _labels(each, matlab)
        for each in (problem.actuators, problem.sensors, problem.disturbances)
        if each
    }
    stored = {name: value for name, value in stored.items() if value is not None}
    # The oldest format that holds it, which an older release reads too.
    moving = any(np.ndim(stored.get(name)) == 3 for name in LIMITS)  # type: ignore[arg-type]
    stored["format"] = (
        3 if moving or stored.keys() & SINCE_FORMAT_3 else 2 if stored.keys() & SINCE_FORMAT_2 else 1
    )
    if "drift_poles" in stored or any(getattr(value, "dtype", None) == TRIPLET for value in stored.values()):
        stored["format"] = 4
    with atomic_write(path) as file:
        if matlab:
            import scipy.io

            scipy.io.savemat(file, stored, do_compression=True)
        else:
            np.savez_compressed(file, **stored)


def _matrix(matrix: Any, matlab: bool) -> Any:
    """A small one is dense, which every format holds. In .npz, a large sparse one is a list of its entries."""
    if not sp.issparse(matrix) or math.prod(matrix.shape) <= _MOST_DENSE:
        return dense(matrix)
    if matlab:
        return sp.csc_matrix(matrix)
    entries = sp.coo_array(matrix)
    triplets = np.zeros(entries.nnz + 1, TRIPLET)
    triplets["row"] = np.append(entries.row, matrix.shape[0] - 1)
    triplets["column"] = np.append(entries.col, matrix.shape[1] - 1)
    triplets["value"][:-1] = entries.data
    return triplets


def _sides(limits: Bounds, size: int) -> np.ndarray | None:
    if isinstance(limits, Series):
        return np.swapaxes(np.asarray(_stack(limits, matlab=False)), 0, 1)
    return limits and np.array([np.broadcast_to(each, size) for each in limits])


def _stack(series: Series | None, matlab: bool) -> np.ndarray | None:
    if series is None:
        return None
    if series.varies and series.length is None:
        raise InputError(
            f"{series.name} is a function of the tick, which no file holds. Give a stack of its values."
        )
    if series.length is None and series.name not in _VECTORS:
        return _matrix(series.at(0), matlab)
    size = 16 * (series.length or 1) * math.prod(series.shape)
    require_memory(
        f"A dense stack of {series.name}", size, "Write a problem with fewer ticks, or a constant one."
    )
    stack = np.array([dense(series.at(tick)) for tick in range(series.length or 1)])
    if series.name in _VECTORS:
        return stack[:, :, 0] if series.length else stack[0, :, 0]
    return np.moveaxis(stack, 0, 2) if matlab else stack


def _labels(devices: Devices, matlab: bool) -> np.ndarray | None:
    """For each channel, its device's label. The devices come back in the order of their first channels."""
    channels = np.concatenate(devices.groups)
    if not devices.named and np.array_equal(channels, np.arange(len(devices))):
        return None
    labels = [devices.labels[owner] for owner in devices.owners]
    texts = all(isinstance(each, str) and each == each.rstrip(" \0") for each in labels)
    if not texts and not all(
        isinstance(each, int | np.integer) and abs(int(each)) < 2**53 for each in labels
    ):
        raise InputError(
            f"A file holds the {devices.kind}s' labels only if all are whole numbers, or all are text that ends "
            "in no space. Rename them."
        )
    if matlab and texts and re.search("[\0\ud800-\udfff]", "".join(map(str, labels))):
        raise InputError(
            f"A .mat file holds no NUL or lone surrogate, as in the {devices.kind}s' labels. Write an .npz file."
        )
    if (np.diff(channels) != 1).any():
        raise InputError(
            f"A file holds the {devices.kind}s only in the order of their channels. Reorder them."
        )
    return np.array(labels, dtype=object if matlab and texts else None)
