"""Runs on an existing Dask cluster."""

from __future__ import annotations

import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from graphs.errors import InputError, NetloopError

from .recipe import error_text
from .records import Key, Record
from .task import WORKER_DIED, Task, perform

_CONNECT_SECONDS = 4


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client of the scheduler at `address`."""
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786; got {address!r}.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install netloop with the extra 'cluster'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error_text(error)}). "
            "Check the address, or leave it out to use this computer's cores."
        ) from None
    with client:
        if not client.nthreads():
            print(f"The cluster at {address} has no workers yet. Waiting for one.", file=sys.stderr)
        yield client


def run_on_cluster(tasks: Sequence[Task], client: Any) -> Generator[tuple[Key, Record], None, None]:
    """Each task's record, as it finishes."""
    suspects = []
    for task, record in _outcomes(tasks, client):
        if record is WORKER_DIED:
            suspects.append(task)
        else:
            yield task.key, record
    # Dask blames every task that was on a dying worker, so each suspect is tried again alone.
    for suspect in suspects:
        for task, record in _outcomes([suspect], client):
            yield task.key, record


def _outcomes(tasks: Sequence[Task], client: Any) -> Iterator[tuple[Task, Record]]:
    from distributed import KilledWorker, as_completed

    # Dask would take a bare dataclass apart in search of futures; a closure passes as it is.
    futures = {client.submit(_bound(task), pure=False): task for task in tasks}
    for future in as_completed(futures, loop=client.loop):
        try:
            record = future.result()
        except KilledWorker:
            record = WORKER_DIED
        except NetloopError:
            raise
        except Exception as error:
            raise NetloopError(
                f"The cluster failed ({error_text(error)}). Check that it is up and that its workers have "
                "netloop, and start the study again; it keeps what it has saved."
            ) from error
        yield futures.pop(future), record


def _bound(task: Task) -> Any:
    def study_run() -> Record:
        return perform(task)

    return study_run
