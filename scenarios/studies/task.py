"""One run as it travels to a worker, local or remote."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from blocks.experiments.comparison import versions
from blocks.threads import one_blas_thread
from graphs.errors import InputError

from .recipe import Recipe, error_text
from .records import Key, Record

WORKER_DIED = Record(error="The worker died during this run, by a crash or for lack of memory.")


@dataclass(frozen=True)
class Task:
    key: Key
    recipe: bytes
    setting: dict[str, Any]
    labels: list[str]
    versions: dict[str, str]


def packed(cargo: Recipe | Task) -> bytes:
    """A recipe or a task for the journey, lambdas included. These bytes are never stored."""
    from joblib.externals.loky.backend.reduction import dumps

    try:
        return bytes(dumps(cargo))
    except Exception as error:
        raise InputError(
            f"make or cost cannot be sent to a worker ({error_text(error)}). "
            "Create open files, locks and the like inside the function."
        ) from error


def perform(task: Task) -> Record:
    """Run a task. It raises only if this worker is unfit for the whole study."""
    require_versions(task.versions)
    try:
        # A fresh copy each time, so that no run sees what an earlier one did to the user's objects.
        recipe: Recipe = pickle.loads(task.recipe)
    except Exception as error:
        raise InputError(
            f"A worker cannot load make or cost ({error_text(error)}). Install your module there, "
            "or define them in the script or notebook that starts the study."
        ) from None
    with _BLAS.held_at_one_thread():
        return recipe.run(task.key.seed, task.setting, task.labels, task.key.policy)


def require_versions(wanted: Mapping[str, str]) -> None:
    """To be called before anything is unpickled, as another Python's bytecode can crash this one."""
    if changes := version_changes(wanted, _versions_here()):
        raise InputError(f"The study uses {changes} on a worker. Install the same versions everywhere.")


def version_changes(wanted: Mapping[str, str], found: Mapping[str, str]) -> str:
    """The versions that differ, in words; empty if none does. Python's patch level does not count."""

    def counted(package: str, version: str) -> str:
        return version.rpartition(".")[0] if package == "python" else version

    return ", ".join(
        f"{package} {version} against {found.get(package)}"
        for package, version in wanted.items()
        if counted(package, version) != counted(package, found.get(package, ""))
    )


_versions_here = cache(versions)


class _SharedLimit:
    """BLAS's limit is the whole process's, so on a threaded worker only the last run to end may lift it."""

    def __init__(self) -> None:
        self._lock, self._limit, self._runs = threading.Lock(), ExitStack(), 0

    @contextmanager
    def held_at_one_thread(self) -> Iterator[None]:
        with self._lock:
            if not self._runs:
                self._limit.enter_context(one_blas_thread())
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    self._limit.close()


_BLAS = _SharedLimit()
